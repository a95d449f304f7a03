"""What a stage has found. Jobs are added in their own order, so that timing cannot change it."""

import math
from collections import Counter

import numpy as np

from designopt.common.arrays import Floats
from designopt.problem.criteria import Criteria, best_of
from designopt.problem.evaluations import Evaluations, join
from designopt.problem.pareto import MAX_FRONT, pareto_front

# A search that is cut short often ends a hair outside a limit; the next stage can mend that.
_HANDOVER_SLACK = 1e3
# Designs count as distinct if some variable differs by this part of its range.
_DISTINCT = 0.02
_MAX_CANDIDATES = 5000
_MAX_SAMPLE = 4000
_MAX_REASONS = 1000


class StageSummary:
    def __init__(self, criteria: Criteria, dimension: int) -> None:
        self._criteria = criteria
        self.evaluations = 0
        self.failed = 0
        self.reasons: Counter[str] = Counter()
        self.traceback = ""
        #: The best design as a block of one row, or an empty block.
        self.best = Evaluations.empty(dimension)
        #: With several objectives, the feasible designs that no other beats in all of them.
        self.front = self.best
        #: (evaluations so far, best feasible value of the first objective), thinned on a log scale.
        self.curve: list[tuple[int, float]] = []
        self._lowest = math.inf
        self._candidates = [self.best]
        self._candidate_count = 0
        self._sample, self._stride = [self.best], 1

    def add(self, block: Evaluations, is_search: bool) -> Floats:
        """Take in one job, and give its most promising point (as no row if all of it failed)."""
        scores = self._criteria.score(block)
        self._extend_curve(np.where(scores.feasible, scores.objectives[:, 0], np.inf))
        self._extend_sample(block)
        self.evaluations += len(block)
        self.failed += len(block.failures)
        self.traceback = self.traceback or block.traceback
        for reason in block.failures.values():
            self.reasons[
                reason if reason in self.reasons or len(self.reasons) < _MAX_REASONS else "others"
            ] += 1
        if scores.failed.all():
            return block.points[:0]
        self.best = best_of([self.best, block.take(scores.ranking()[:1])], self._criteria)
        self.front = pareto_front([self.front, block], self._criteria, 4 * MAX_FRONT)
        # The points of one search all lead to one optimum, so it offers one candidate.
        promising = scores.ranking(_HANDOVER_SLACK)[: 1 if is_search else len(block) - len(block.failures)]
        self._candidates.append(block.take(promising))
        self._candidate_count += len(promising)
        if self._candidate_count > 2 * _MAX_CANDIDATES:
            self._candidates = [self._ranked_candidates().take(np.arange(_MAX_CANDIDATES))]
            self._candidate_count = _MAX_CANDIDATES
        return block.points[promising[:1]]

    def handover(self, count: int) -> Floats:
        """Up to `count` of the best distinct designs: spread along the front, or best first."""
        remaining = self._ranked_candidates().points
        kept: list[Floats] = list(pareto_front([self.front], self._criteria, count).points)
        for point in kept:
            remaining = remaining[np.abs(remaining - point).max(axis=1) > _DISTINCT]
        while len(remaining) and len(kept) < count:
            kept.append(remaining[0])
            remaining = remaining[np.abs(remaining - remaining[0]).max(axis=1) > _DISTINCT]
        return np.array(kept).reshape(-1, remaining.shape[1])

    def sample(self) -> Evaluations:
        """All evaluations or, once they are thousands, an even sample and the best."""
        if self._stride == 1:
            return join(self._sample)
        best = self._ranked_candidates()
        return join([*self._sample, best.take(np.arange(min(len(best), _MAX_SAMPLE // 10)))])

    def _extend_sample(self, block: Evaluations) -> None:
        self._sample.append(block.take(np.arange(-self.evaluations % self._stride, len(block), self._stride)))
        while self.evaluations + len(block) > _MAX_SAMPLE * self._stride:
            sample = join(self._sample)
            self._sample, self._stride = [sample.take(np.arange(0, len(sample), 2))], 2 * self._stride

    def _ranked_candidates(self) -> Evaluations:
        candidates = join(self._candidates)
        return candidates.take(self._criteria.score(candidates).ranking(_HANDOVER_SLACK))

    def _extend_curve(self, objective: Floats) -> None:
        running = np.minimum.accumulate(np.concatenate([[self._lowest], objective]))
        improved = np.flatnonzero(running[1:] < running[:-1]).tolist()
        for row in improved:
            count = self.evaluations + row + 1
            if row == improved[-1] or not self.curve or count > 1.02 * self.curve[-1][0]:
                self.curve.append((count, float(objective[row] * self._criteria.signs[0])))
        self._lowest = running[-1]
