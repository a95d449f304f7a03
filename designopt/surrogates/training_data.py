"""The evaluations that a search knows, and which of them a model is trained on."""

import itertools
import math

import numpy as np

from designopt.common.arrays import Floats, Integers, farthest_points
from designopt.problem.criteria import Criteria, Scores
from designopt.problem.space import Space

_POOL = 1000
_HUGE = 1e100


class TrainingData:
    """Points with their values: the objectives, then each limit's excess. An equality has one column."""

    def __init__(self, space: Space, criteria: Criteria) -> None:
        self.space, self.objectives = space, len(criteria.objectives)
        equal = [
            criteria.constraints[x.name].low == criteria.constraints[x.name].high for x in criteria.sides
        ]
        self._kept = [i for i, side in enumerate(criteria.sides) if not equal[i] or side.sign > 0]
        self.sides = [criteria.sides[i] for i in self._kept]
        self.equalities = np.array(equal, bool)[self._kept]
        self._tolerance = criteria.tolerance[self._kept]
        self.points = np.empty((0, space.dimension))
        self.values = np.empty((0, self.objectives + len(self.sides)))
        self.failed = np.empty(0, bool)
        self._taken: set[bytes] = set()

    def add(self, points: Floats, scores: Scores) -> None:
        points = self.space.snap(points)
        values = np.hstack([scores.objectives, scores.excess[:, self._kept]]).clip(-_HUGE, _HUGE)
        self.points, self.values = np.vstack([self.points, points]), np.vstack([self.values, values])
        self.failed = np.append(self.failed, scores.failed | np.isnan(values).any(axis=1))
        self._taken.update(map(_key, points))

    @property
    def success_count(self) -> int:
        return int((~self.failed).sum())

    def is_new(self, point: Floats) -> bool:
        return _key(point) not in self._taken

    def take(self, point: Floats) -> bool:
        """Reserve a snapped point for evaluation, unless it has been before."""
        is_new = self.is_new(point)
        self._taken.add(_key(point))
        return is_new

    def any_new(self, rng: np.random.Generator) -> Floats | None:
        """A point that has not been taken; None if there is none left."""
        space = self.space
        for point in space.snap(rng.random((64, space.dimension))):
            if self.is_new(point):
                return point
        if not space.discrete.all() or len(self._taken) >= math.prod(space.levels.tolist()):
            return None
        lowest = space.values(np.zeros((1, space.dimension)))
        every = (space.points(lowest + cell)[0] for cell in itertools.product(*map(range, space.levels)))
        return next(filter(self.is_new, every), None)

    def allowance(self) -> Floats:
        """The excess that passes. Hardly any design meets an equality, so those nearest to it count."""
        misses = np.abs(self.values[~self.failed, self.objectives :])
        near = np.quantile(misses, 0.12, axis=0, method="lower")
        return np.where(self.equalities, np.maximum(near, self._tolerance), self._tolerance)

    def violation(self) -> Floats:
        """The summed misses, each relative to its output's usual size: 0 if passing, infinity if failed."""
        excess = self.values[:, self.objectives :]
        excess = np.where(self.equalities, np.abs(excess), excess)
        # Early designs are spread out; later ones crowd onto the limits.
        usual = np.median(np.abs(excess[~self.failed][:20]), axis=0)
        misses = np.maximum(excess - self.allowance(), 0) / np.where(usual > 0, usual, 1)
        return np.where(self.failed, np.inf, misses.sum(axis=1))


def _key(point: Floats) -> bytes:
    return (point.round(10) + 0.0).tobytes()


def training_rows(points: Floats, ranking: Integers, count: int) -> Integers:
    """At most `count` rows: some of the best, and others that cover the space."""
    if len(ranking) <= count:
        return ranking
    best = max(1, count // 5)
    pool = np.append(ranking[:best], ranking[best :: math.ceil(len(ranking) / max(_POOL, 2 * count))])
    return pool[farthest_points(points[pool], count, range(best))]
