"""Answers the points of a search that need no evaluation: those that are known, and those that break a rule.

They take no place in the journal and none of the budget. Both kinds are fixed when a run begins, so a replay
answers the same points in the same way.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from designopt.common.arrays import Floats
from designopt.problem.criteria import Criteria, Scores
from designopt.problem.evaluations import Evaluations, join, output_of
from designopt.problem.rules import Rules
from designopt.problem.space import Space, point_keys


class FreeAnswers:
    """`known` are results of the very model that is being searched."""

    def __init__(self, space: Space, criteria: Criteria, rules: Rules | None, known: Evaluations) -> None:
        self._space, self._criteria, self._rules, self._known = space, criteria, rules, known
        keys = point_keys(space.snap(known.points))
        self._rows = dict(zip(reversed(keys), reversed(range(len(keys))), strict=True))

    def scores(self, points: Floats, with_gradients: bool, pay: Callable[[Floats], Evaluations]) -> Scores:
        """The scores of all the points. `pay` evaluates those that have no free answer."""
        rows = np.full(len(points), -1)
        if self._rows and not with_gradients:
            rows[:] = [self._rows.get(key, -1) for key in point_keys(self._space.snap(points))]
        misses = np.zeros(len(points))
        if rules := self._rules:
            points = points.copy()
            points[rows < 0] = rules.onto_equalities(points[rows < 0])
            misses[rows < 0] = rules.misses(points[rows < 0])
        kinds = [np.flatnonzero(x) for x in ((rows < 0) & (misses == 0), rows >= 0, misses > 0)]
        paid, known, broken = kinds
        block = pay(points[paid])
        if len(paid) < len(points):
            nothing = np.empty((len(broken), 0))
            failed = Evaluations(broken, points[broken], (), nothing, dict.fromkeys(range(len(broken)), ""))
            block = join([block, self._known.take(rows[known]), failed]).take(np.argsort(np.hstack(kinds)))
        block = self._with_exact_equalities(block)
        scores = self._criteria.score_with_gradients(block) if with_gradients else self._criteria.score(block)
        if not len(broken):
            return scores
        # Above any tolerance, so that even the smallest miss counts.
        scores.excess[broken] = 1e-3 + misses[broken, None]
        return replace(scores, rules=rules)

    def _with_exact_equalities(self, block: Evaluations) -> Evaluations:
        """Every point is moved onto the equalities, and a search must not follow their rounding."""
        if not (self._rules and (wanted := self._rules.equalities)):
            return block
        exact = np.array([wanted.get(x, wanted.get(output_of(x), np.nan)) for x in block.names])
        is_met = np.abs(block.values - exact) <= 1e-9 * np.maximum(np.abs(exact), 1)
        return replace(block, values=np.where(is_met, exact, block.values))
