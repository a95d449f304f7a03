"""What the local methods SLSQP and COBYLA share.

`LocalStrategy` picks the starts, and makes one search from each. `Subproblem` is what such a search sees.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Annotated

import numpy as np
from pydantic import Field

from designopt.common.arrays import Flags, Floats, Integers
from designopt.problem.criteria import FEASIBILITY_TOLERANCE, Criteria, Scores
from designopt.strategies.base import Evaluate, Search, StageContext, Strategy, Task
from designopt.strategies.sobol import sobol
from designopt.strategies.stage import Count

MAX_STARTS = 100_000
_TRIES_FOR_A_START = 10


class _LengthChanged(Exception):
    """An array output has another length than at the start, so its elements cannot be followed."""


class Subproblem:
    """The problem along the free axes, as rows of [objective, each limit's excess]; NaN where it fails.

    With `by_element`, each element of an array output has a column of its own.
    """

    def __init__(
        self, evaluate: Evaluate, anchor: Floats, scores: Scores, free: Flags, by_element: bool = False
    ) -> None:
        self._evaluate, self._anchor, self._free = evaluate, anchor, free
        self.all_free = bool(free.all())
        self._owners: Integers | None = None
        if by_element and scores.elements:
            owners = scores.elements[1][~np.isnan(scores.elements[0][0])]
            self._owners = owners if len(owners) > len(scores.tolerance) else None
        tolerance = scores.tolerance if self._owners is None else scores.tolerance[self._owners]
        #: The limits that have no scale of their own, and so no tolerance to end in.
        self.unscaled = tolerance < FEASIBILITY_TOLERANCE
        self.start = anchor[free]
        self._last = self.start.tobytes(), self._rows(scores)[0]

    def _rows(self, scores: Scores) -> Floats:
        if self._owners is None:
            return np.concatenate([scores.objectives, scores.excess], axis=1)
        rows = np.full((len(scores.failed), 1 + len(self._owners)), np.nan)
        if (sound := ~scores.failed).any():
            excess, owners = scores.elements or (scores.excess, np.arange(len(scores.tolerance)))
            # Rows are padded with NaN to the longest array among them.
            is_there = ~np.isnan(excess[sound])
            if (is_there != is_there[0]).any() or not np.array_equal(owners[is_there[0]], self._owners):
                raise _LengthChanged
            rows[sound] = np.hstack([scores.objectives[sound], excess[sound][:, is_there[0]]])
        return rows

    def at_many(self, points: Floats) -> Floats:
        if not self.all_free:
            moved, points = points, np.tile(self._anchor, (len(points), 1))
            points[:, self._free] = moved
        return self._rows(self._evaluate(points))

    def at(self, point: Floats) -> Floats:
        """One row. Optimizers ask for objective and constraints separately, so the last one is kept."""
        key = point.tobytes()
        if key != self._last[0]:
            self._last = key, self.at_many(point[None])[0]
        return self._last[1]


class LocalStrategy(Strategy):
    """A local method, run from the kept designs and from further starts spread over the bounds.

    With `keep`, integer and choice variables stay as each kept design has them.
    """

    #: The number of searches, kept designs included.
    starts: Annotated[Count, Field(le=MAX_STARTS)] | None = None
    evaluations_per_start: Count | None = None
    #: With several objectives, each search improves one, and lets no other get worse than at its start.
    trade_off: bool = False
    #: Follow each element of an array output, and not only the worst one.
    by_element: bool = True

    earlier_defaults = {"by_element": False}

    def objection(self, task: Task) -> str | None:
        if self.trade_off:
            first = dict(list(task.criteria.objectives.items())[:1])
            task = replace(task, criteria=Criteria(first, task.criteria.constraints))
        polishes = task.kept and not task.space.discrete.all() and len(task.criteria.objectives) == 1
        return None if polishes else super().objection(task)

    def run(self, stage: StageContext) -> None:
        free = ~stage.space.discrete
        count = self.starts or len(stage.starts) or self.default_starts(int(free.sum()))
        starts = stage.starts
        if count > len(starts):
            starts = np.vstack([starts, sobol(stage.space.dimension, stage.rng)(count - len(starts))])
        seeds = stage.rng.integers(2**63, size=len(starts)).tolist()
        searches = [self.search_from(start, free, seed) for start, seed in zip(starts, seeds, strict=True)]
        stage.search(searches, self.evaluations_per_start or self.default_evaluations(int(free.sum())))

    def search_from(self, start: Floats, free: Flags, seed: int) -> Search:
        """One search along the axes marked `free`. `seed` picks other starts if this one fails."""
        return partial(self._search, start, free, seed)

    def _search(self, start: Floats, free: Flags, seed: int, evaluate: Evaluate) -> None:
        rng = np.random.default_rng(seed)
        for _ in range(_TRIES_FOR_A_START):
            scores = evaluate(start[None])
            if not scores.failed[0]:
                if scores.objectives.shape[1] > 1:
                    single = partial(_one_objective, scores.objectives[0], seed % scores.objectives.shape[1])
                    evaluate, scores = _then(evaluate, single), single(scores)
                try:
                    self.descend(Subproblem(evaluate, start, scores, free, self.by_element))
                except _LengthChanged:
                    self.descend(Subproblem(evaluate, start, scores, free))
                return
            start = np.where(free, rng.random(len(start)), start)

    def default_starts(self, dimension: int) -> int:
        raise NotImplementedError

    def default_evaluations(self, dimension: int) -> int:
        raise NotImplementedError

    def descend(self, subproblem: Subproblem) -> None:
        """Search from `subproblem.start`, which is known not to fail."""
        raise NotImplementedError


def _one_objective(levels: Floats, chosen: int, scores: Scores) -> Scores:
    """The other objectives become limits at their `levels` (the epsilon-constraint method)."""
    others = np.arange(len(levels)) != chosen
    sizes = np.abs(levels[others])
    excess = (scores.objectives[:, others] - levels[others]) / np.where(sizes > 0, sizes, 1.0)
    tolerance = np.concatenate([scores.tolerance, np.full(len(sizes), FEASIBILITY_TOLERANCE)])
    excess = np.hstack([scores.excess, excess])
    return Scores(scores.objectives[:, [chosen]], excess, scores.failed, tolerance)


def _then(evaluate: Evaluate, change: Callable[[Scores], Scores]) -> Evaluate:
    return lambda points: change(evaluate(points))
