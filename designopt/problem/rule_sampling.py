"""Finds points that pass a problem's rules, even where only a tiny part of the unit cube does.

The method is subset simulation (Au and Beck, 2001): a crowd of points walks at random, under a limit on
their misses that is lowered step by step. It needs no slopes, so it also suits integers and choices.
"""

from collections.abc import Callable

import numpy as np

from designopt.common.arrays import Floats

#: For points: those that stand for them, and by how much each misses the rules.
Judge = Callable[[Floats], tuple[Floats, Floats]]

_CROWD, _KEPT = 64, 16
_MOVES, _LAST_WALKS = 12, 8
_MAX_LEVELS = 200
_MAX_BLIND_DRAWS = 500


def first_passing(judge: Judge, dimension: int, rng: np.random.Generator) -> Floats:
    """A crowd of points that pass or, if none is found, the one point that comes nearest."""
    for _ in range(_MAX_BLIND_DRAWS):
        points, misses = judge(rng.random((_CROWD, dimension)))
        if np.ptp(misses) or not misses.any():  # rules that only raise InvalidDesign give no direction
            break
    history = []
    for _ in range(_MAX_LEVELS):
        best = np.argsort(misses, kind="stable")[:_KEPT]
        best = best[misses[best] == 0] if misses.min() == 0 else best
        history.append(level := misses[best[-1]])
        guides = np.vstack([points[best], points[:_KEPT]])
        points, misses = walk(judge, points[np.resize(best, _CROWD)], guides, level, rng)
        if level == 0:
            for _ in range(_LAST_WALKS):  # the crowd has few ancestors, and needs time to spread out
                points = walk(judge, points, points, 0, rng)[0]
            return points
        if len(history) > 10 and level > 0.99 * history[-10]:
            break
    return points[[misses.argmin()]]


def walk(
    judge: Judge, points: Floats, guides: Floats, level: float, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """Move each point at random, but never to a miss above `level`. It gives the points and their misses.

    A move follows the difference of two `guides`, and so fits the shape of the region.
    """
    points, misses = points.copy(), np.full(len(points), float(level))
    for _ in range(_MOVES):
        first, second = guides[rng.integers(len(guides), size=(2, len(points)))]
        moves = (first - second) * 10 ** rng.uniform(-1, 0, (len(points), 1))
        # Single variables move too, since a discrete one changes only by a long step.
        single = np.eye(points.shape[1])[rng.integers(points.shape[1], size=len(points))]
        alone = single * rng.normal(size=points.shape) * 10 ** rng.uniform(-1.5, -0.3, (len(points), 1))
        tried = points + np.where(rng.random((len(points), 1)) < 0.3, alone, moves)
        tried, theirs = judge(1 - np.abs(1 - np.abs(tried).clip(0, 2)))  # reflected at the bounds
        is_taken = theirs <= level
        points[is_taken], misses[is_taken] = tried[is_taken], theirs[is_taken]
    return points, misses
