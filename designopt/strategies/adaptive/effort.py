"""Shares the evaluations between the methods of the adaptive strategy, by what each has achieved."""

from collections import Counter

from designopt.problem.space import Space
from designopt.strategies.adaptive.findings import Findings
from designopt.strategies.adaptive.methods import CMA, EVOLUTION, HOP, SCAN, START, Attempt

_ROUGH = {SCAN: 0.3, START: 0.7, HOP: 0.7, CMA: 3.0, EVOLUTION: 0.3}
# Where descents meet again in the same optima, or have to follow limits, they do better than samples.
_SMOOTH = {SCAN: 0.3, START: 2.0, HOP: 3.0, CMA: 0.7, EVOLUTION: 0.3}
# One run of a population takes most of a short budget, and has not converged by then.
_SHORT = {SCAN: 0.3, START: 6.0, HOP: 3.0, CMA: 0.1, EVOLUTION: 0.05}
# Samples almost never meet an equality, and they make no use of a problem's derivatives.
_DESCENTS_ONLY = {START: 1.0, HOP: 1.0}
_DISCRETE = {START: 0.5, EVOLUTION: 4.0, HOP: 0.5}
# The factors on the share of the method that found the best design, and of one that has never matched it.
_FINDER, _BEHIND = 3.0, 0.3
_LONGEST_ROUND = 256


class Effort:
    """The next method is the one that has used the least of its share."""

    def __init__(self, space: Space, findings: Findings, descents_only: bool, is_short: bool) -> None:
        self._fixed = _DISCRETE if space.discrete.any() else _DESCENTS_ONLY if descents_only else None
        self._findings, self._is_short = findings, is_short
        self.spent: Counter[str] = Counter()
        self.runs: Counter[str] = Counter()
        #: Where the last coordinate search began. From the same optimum, another would find the same.
        self._scanned_at = -1

    @property
    def _shares(self) -> dict[str, float]:
        findings = self._findings
        if self._is_short and not findings.noise:
            return self._fixed or _SHORT
        return self._fixed or (_SMOOTH if findings.has_repeats or findings.meets_limits else _ROUGH)

    @property
    def has_tried_all(self) -> bool:
        return all(self.runs[method] for method in self._shares)

    def add(self, attempt: Attempt, evaluations: int) -> None:
        self.spent[attempt.method] += evaluations
        self.runs[attempt.method] += 1

    def _earned_shares(self) -> dict[str, float]:
        findings = self._findings
        matched = {end.method for end in findings.ends[-2000:] if findings.agrees(end)}
        matched.add(HOP)  # a hop gives up on its way back to the best design
        factors = dict.fromkeys(matched, 1.0) | {findings.finder: _FINDER}
        if self._shares in (_SMOOTH, _SHORT):  # hops need new optima to start from, so both keep their shares
            factors |= {START: 1.0, HOP: 1.0}
        return {method: share * factors.get(method, _BEHIND) for method, share in self._shares.items()}

    def next_round(self, size: float, least: int = 0) -> list[str]:
        """At `least` so many methods for about `size` evaluations, which may run side by side."""
        findings, planned, methods = self._findings, Counter[str](), list[str]()
        shares = self._earned_shares()
        if SCAN in shares and not self.runs[SCAN]:
            self._scanned_at = findings.gains
            return [SCAN]  # it is quick, and the others should build on what it finds
        # A method that has not run yet is taken to cost as much as the usual descent.
        like = {method: method if self.runs[method] else START for method in shares}
        costs = {method: self.spent[x] // max(self.runs[x], 1) + 1 for method, x in like.items()}
        while (planned.total() < size and len(methods) < _LONGEST_ROUND) or len(methods) < max(least, 1):
            if self._scanned_at == findings.gains:
                shares.pop(SCAN, None)
            method = min(shares, key=lambda x: (self.spent[x] + planned[x] + costs[x] / 2) / shares[x])
            methods.append(method)
            planned[method] += costs[method] if self.runs[method] else int(size) + 1
            self._scanned_at = findings.gains if method == SCAN else self._scanned_at
        return methods
