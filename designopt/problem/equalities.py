"""Checks that an equality at zero, which has no size of its own, is not met by tolerance alone.

Without a `scale` it is held to 1e-6 in the output's unit. That is far too loose for an output such as a
second moment of area in m^4, and only the output's values can show that.
"""

from collections.abc import Callable

import numpy as np

from designopt.problem.criteria import FEASIBILITY_TOLERANCE, ROUNDING, Criteria
from designopt.problem.evaluations import Evaluations, output_of

# An equality that is off by more than this part of the output's size is not met in any useful sense.
_MOST = 1e-3


def missing_scales(
    criteria: Criteria, best: Evaluations, others: Callable[[], Evaluations]
) -> dict[str, float]:
    """The size of each such output whose value in `best`, a feasible design, is not small beside `others`."""
    equalities = [k for k, x in criteria.constraints.items() if x.low == x.high == 0 and not x.scale]
    off = {name: _largest(best, name) for name in equalities if criteria.score(best).feasible.any()}
    if max(off.values(), default=0) <= ROUNDING:
        return {}
    block = others()
    sizes = {name: max(_largest(block, name), off[name]) for name in off if len(block.failures) < len(block)}
    return {name: size for name, size in sizes.items() if off[name] > max(ROUNDING, _MOST * size)}


def advice_on_scale(name: str, size: float) -> str:
    return (
        f"constraints.{name}: an equality without a scale is held to {FEASIBILITY_TOLERANCE:g}, but this "
        f"output reaches only {size:.3g}. Give the constraint a scale, such as scale = {size:.1g}."
    )


def _largest(block: Evaluations, name: str) -> float:
    columns = [block.column(x) for x in block.names if name in (x, output_of(x))]
    values = np.abs(np.concatenate([np.zeros(1), *columns]))
    return float(values[np.isfinite(values)].max())


def has_equalities(criteria: Criteria) -> bool:
    """Whether a limit leaves so little room that a sample all but never meets it."""
    return any(
        x.low is not None and x.high is not None and x.high - x.low <= 1e-4 * max(abs(x.low), abs(x.high))
        for x in criteria.constraints.values()
    )
