"""Shares the evaluations between the methods of the adaptive strategy, by what each has achieved."""

from collections import Counter

from designopt.problem.space import Space
from designopt.strategies.adaptive.findings import Findings
from designopt.strategies.adaptive.methods import CMA, EVOLUTION, HOP, SCAN, START, Attempt

_CONTINUOUS = {START: 1.0, SCAN: 0.3, HOP: 1.0, CMA: 3.0, EVOLUTION: 0.4}
# Samples almost never meet an equality, and they make no use of a problem's derivatives.
_DESCENTS_ONLY = {START: 1.0, HOP: 1.0}
_DISCRETE = {START: 1.0, EVOLUTION: 2.0, HOP: 1.0}
# The factors on the share of the method that found the best design, and of one that has never matched it.
_FINDER, _BEHIND = 3.0, 0.3


class Effort:
    """The next method is the one that has used the least of its share."""

    def __init__(self, space: Space, findings: Findings, descents_only: bool) -> None:
        self._shares = _DISCRETE if space.discrete.any() else _DESCENTS_ONLY if descents_only else _CONTINUOUS
        self._findings = findings
        self.spent: Counter[str] = Counter()
        self.runs: Counter[str] = Counter()
        #: Where the last coordinate search began. From the same optimum, another would find the same.
        self._scanned_at = -1

    @property
    def has_tried_all(self) -> bool:
        return all(self.runs[method] for method in self._shares)

    def add(self, attempt: Attempt, evaluations: int) -> None:
        self.spent[attempt.method] += evaluations
        self.runs[attempt.method] += 1

    def next_round(self, size: float) -> list[str]:
        """Methods for about `size` evaluations, which may run side by side."""
        findings, planned, methods = self._findings, Counter[str](), list[str]()
        matched = {end.method for end in findings.ends[-2000:] if findings.agrees(end)}
        shares = {
            method: share * (_FINDER if method == findings.finder else 1 if method in matched else _BEHIND)
            for method, share in self._shares.items()
        }
        while planned.total() < size or not methods:
            if self._scanned_at == findings.spent_at_gain:
                shares.pop(SCAN, None)
            method = min(shares, key=lambda x: (self.spent[x] + planned[x]) / shares[x])
            methods.append(method)
            # The cost of a first run is not known, and each run of CMA-ES is longer than the last.
            is_usual = self.runs[method] and method != CMA
            planned[method] += int(max(self.spent[method] / self.runs[method] if is_usual else size / 2, 1))
            self._scanned_at = findings.spent_at_gain if method == SCAN else self._scanned_at
        return methods
