"""Evaluating one design, with its details."""

import numpy as np

from designopt.errors import RunError
from designopt.execution.evaluators.nominal import user_traceback
from designopt.execution.evaluators.robust import evaluator_for
from designopt.problem.evaluations import INVALID_DESIGN, to_jsonable
from designopt.result import Assessment, Solution
from designopt.study.resolved import ResolvedProblem


def assess(resolved: ResolvedProblem) -> Assessment:
    """Evaluate the one design in a definition whose variables are all fixed."""
    space, criteria = resolved.space, resolved.criteria
    block = evaluator_for(resolved).prepared()(np.zeros(1, np.int64), np.empty((1, 0)))
    design = space.only_design()
    if reason := block.failures.get(0):
        if not reason.startswith(INVALID_DESIGN):
            raise RunError(f"the evaluation failed: {reason}\n\n{block.traceback}".rstrip())
        return Assessment(
            to_jsonable(design), {}, {}, {}, False, resolved.units, [], reason.removeprefix(INVALID_DESIGN)
        )
    try:
        details = dict(resolved.problem.details(design))
    except Exception as error:
        raise RunError(f"the problem's details() failed:\n\n{user_traceback(error)}") from error
    solution = Solution.of(block, 0, space, criteria)
    feasible = bool(criteria.score(block).feasible[0])
    return Assessment(
        solution.design,
        solution.objectives,
        solution.outputs,
        details,
        feasible,
        resolved.units,
        criteria.margins(block),
    )
