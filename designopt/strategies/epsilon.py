"""The epsilon-constraint method: a Pareto front from descents, which can follow equalities.

Each descent improves one objective, and holds the others to given levels. The first ones find the ends of the
front, and each later one starts in the middle of the widest gap.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from designopt.common.arrays import Flags, Floats
from designopt.problem.criteria import Scores
from designopt.problem.pareto import least_covered
from designopt.strategies.base import Evaluate, Search, StageContext, Strategy, Task
from designopt.strategies.default_budgets import front_budget
from designopt.strategies.multistart import one_objective
from designopt.strategies.slsqp import Slsqp
from designopt.strategies.sobol import sobol

_DESCENT = Slsqp(tolerance=1e-7)
_STARTS_FOR_AN_END = 3
_MAX_FRONT = 400
# With this weight on the others, a descent ends at a design that no other dominates.
_AUGMENTATION = 1e-3


class Epsilon(Strategy):
    """SLSQP for one objective at a time, with the others as limits. Integers and choices stay as they start.

    Example:
        >>> import designopt
        >>> _ = designopt.new("beam")
        >>> goals = {"mass": "minimize", "stress": "minimize"}
        >>> study = {"objectives": goals, "stages": [{"strategy": "epsilon"}], "budget": 1000}
        >>> len(designopt.run("beam.toml", set=study, track=False).front) > 10
        True
    """

    handles_discrete = handles_fronts = True

    def objection(self, task: Task) -> str | None:
        return "needs a continuous variable" if task.space.discrete.all() else None

    def run(self, stage: StageContext) -> None:
        space, rng, count = stage.space, stage.rng, len(stage.criteria.objectives)
        planned = stage.budget or front_budget(space.dimension)
        draw, limit = (
            sobol(space.dimension, rng, stage.rules),
            max(min(60 * (space.dimension + 2), planned // (2 * count)), 1),
        )
        points, values = np.empty((0, space.dimension)), np.empty((0, count))
        sample = stage.evaluate(starts := np.vstack([stage.starts, draw(min(4 * count, planned // 10 + 1))]))
        sizes = (
            np.ptp(sample.objectives[~sample.failed], axis=0) if not sample.failed.all() else np.ones(count)
        )
        starts, spent = starts[sample.ranking()], len(starts)

        def search(start: Floats, levels: Floats | None, chosen: int) -> tuple[Search, int]:
            spans = np.ptp(values, axis=0) if len(values) > count else sizes
            aim = partial(_aimed, levels, chosen, np.where(spans > 0, spans, 1.0))
            return partial(_descend, start, space.rates(start) != 0, int(rng.integers(2**32)), aim), limit

        searches = [
            search(starts[k % len(starts)], None, k % count) for k in range(_STARTS_FOR_AN_END * count)
        ]
        tried: set[bytes] = set()
        while stage.is_limited or spent < planned:
            for outcome in stage.outcomes(searches):
                spent, is_met = spent + len(outcome.points), outcome.scores.feasible
                points = np.vstack([points, outcome.points[is_met]])
                values = np.vstack([values, outcome.scores.objectives[is_met]])
            points, values = _front(points, values)
            gaps = _widest_gaps(values, tried, max(2, len(tried) // 3))
            middles = [np.where(space.discrete, points[a], points[[a, b]].mean(axis=0)) for a, b in gaps]
            searches = [
                search(start, values[[a, b]].mean(axis=0), int(rng.integers(count)))
                for start, (a, b) in zip(middles, gaps, strict=True)
            ]
            # A start from anywhere may find another branch, with other discrete values.
            for start in draw(1 + len(searches) // (1 if space.discrete.any() else 4)):
                levels = values[rng.integers(len(values))] if len(values) and rng.random() < 0.7 else None
                searches.append(search(start, levels, int(rng.integers(count))))


def _front(points: Floats, values: Floats) -> tuple[Floats, Floats]:
    """The designs that no other dominates, without near copies."""
    import moocore

    if values.shape[1] == 1:
        return points[values[:, 0].argsort()[:1]], np.sort(values, axis=0)[:1]
    if len(values) > 1:
        rows = np.flatnonzero(moocore.is_nondominated(values))
        rows = rows[least_covered(values[rows], _MAX_FRONT)]
        cells = (values[rows] / np.maximum(np.ptp(values[rows], axis=0), 1e-300) * 1e3).round()
        rows = rows[np.unique(cells, axis=0, return_index=True)[1]]
        return points[rows], values[rows]
    return points, values


def _widest_gaps(values: Floats, tried: set[bytes], count: int) -> list[tuple[int, int]]:
    """Pairs of designs with none between them, the farthest apart first, that are not yet in `tried`."""
    if len(values) < 2:
        return []
    scaled = values / np.maximum(np.ptp(values, axis=0), 1e-300)
    squares = ((scaled[:, None] - scaled) ** 2).sum(axis=2)
    # No third design lies in the sphere around such a pair (the Gabriel graph).
    is_open = np.array([(row + squares).min(axis=1) >= row * (1 - 1e-9) for row in squares])
    pairs, gaps = np.argwhere(np.triu(is_open, 1)), list[tuple[int, int]]()
    for a, b in pairs[np.argsort(-squares[tuple(pairs.T)], kind="stable")].tolist():
        if len(gaps) < count and (key := values[[a, b]].tobytes()) not in tried:
            tried.add(key)
            gaps.append((a, b))
    return gaps


def _aimed(levels: Floats | None, chosen: int, spans: Floats, scores: Scores) -> Scores:
    """Scores with one objective. Without `levels`, the others are free."""
    weights = np.where(np.arange(len(spans)) == chosen, 1, _AUGMENTATION) / spans
    single = scores if levels is None else one_objective(levels, chosen, scores)
    return replace(single, objectives=scores.objectives @ weights[:, None])


def _descend(
    start: Floats, free: Flags, seed: int, aim: Callable[[Scores], Scores], evaluate: Evaluate
) -> None:
    if free.any():
        _DESCENT.search_from(start, free, seed)(lambda points: aim(evaluate(points)))
    else:
        evaluate(start[None])
