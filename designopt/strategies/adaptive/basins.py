"""Ends a descent that is on its way to an optimum which another search has found."""

from contextlib import suppress
from typing import NamedTuple

import numpy as np

from designopt.common.arrays import Floats
from designopt.problem.criteria import NEARLY_FEASIBLE, Scores
from designopt.strategies.base import Evaluate, Search

# Near an optimum is within this part of each range, and of the distance at which the descent began.
_NEAR, _PART_OF_THE_WAY = 0.3, 0.4


class _IsKnown(Exception):
    """The descent has entered the basin of a known optimum."""


class Basins(NamedTuple):
    """The feasible designs at which searches have ended, and their objectives."""

    points: Floats
    objectives: Floats

    def run_outside(self, descent: Search, start: Floats, evaluate: Evaluate) -> None:
        """Stop once two improvements in a row lie near one optimum, approach it, and are no better."""
        radii = np.minimum(_NEAR, _PART_OF_THE_WAY * self._distances(start))
        least, before = np.inf, np.zeros(len(radii))

        def watched(points: Floats, **wishes: bool) -> Scores:
            nonlocal least, before
            scores = evaluate(points, **wishes)
            is_iterate = len(points) == 1 and scores.violation(NEARLY_FEASIBLE)[0] == 0
            if is_iterate and scores.objectives[0, 0] < least:
                least, distances = scores.objectives[0, 0], self._distances(points[0])
                is_near = (distances < radii) & (least >= self.objectives)
                if (is_near & (distances < before)).any():
                    raise _IsKnown
                before = np.where(is_near, distances, 0.0)
            return scores

        with suppress(_IsKnown):
            descent(watched)

    def _distances(self, point: Floats) -> Floats:
        return np.abs(self.points - point).max(axis=1)
