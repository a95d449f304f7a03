"""Evaluates one design in this process, with its details, for `designopt evaluate` and for exports."""

import numpy as np

from designopt.errors import RunError, call_hook
from designopt.execution.evaluators.robust import evaluator_for
from designopt.problem.evaluations import INVALID_DESIGN, to_jsonable
from designopt.result import Assessment, Solution
from designopt.study.resolved import ResolvedProblem


def assess(resolved: ResolvedProblem) -> Assessment:
    """Evaluate the one design of a resolved problem whose variables are all fixed."""
    space, criteria = resolved.space, resolved.criteria
    block = evaluator_for(resolved).prepared()(np.zeros(1, np.int64), np.empty((1, 0)))
    design, units = space.only_design(), resolved.units
    if reason := block.failures.get(0):
        if not reason.startswith(INVALID_DESIGN):
            raise RunError(f"the evaluation failed: {reason}\n\n{block.traceback}".rstrip())
        return Assessment(
            to_jsonable(design), {}, {}, {}, False, units, [], reason.removeprefix(INVALID_DESIGN)
        )
    details, feasible = (
        dict(call_hook(resolved.problem, "details", design)),
        bool(criteria.score(block).feasible[0]),
    )
    found = Solution.of(block, 0, space, criteria)
    return Assessment(
        found.design, found.objectives, found.outputs, details, feasible, units, criteria.margins(block)
    )
