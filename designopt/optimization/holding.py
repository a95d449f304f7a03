"""Lists the limits and bounds that hold the best design, and what easing each by 1 % would gain."""

from typing import Any

import numpy as np

from designopt.common.arrays import Floats
from designopt.optimization.local_model import LocalModel
from designopt.problem.evaluations import Evaluations
from designopt.problem.variables import Choice
from designopt.study.resolved import ResolvedProblem

_EASED = 0.01
# A multiplier below this share of the objective's slope is only the error of the estimate.
_NEGLIGIBLE = 1e-5


def holding(
    resolved: ResolvedProblem, best: Evaluations, model: LocalModel | None, sides: Floats
) -> list[dict[str, Any]]:
    """The entries of `Result.trust["holding"]`, the dearest first. `sides` is -1 or 1 on a bound."""
    space, criteria, point = resolved.space, resolved.criteria, best.points[0]
    rates = space.rates(point)
    # A discrete value is on its bound anywhere in the first or the last cell.
    cells = space.values(np.array([point, np.zeros(len(point)), np.ones(len(point))]))
    sides = np.where(space.discrete, (cells[0] == cells[2]) * 1.0 - (cells[0] == cells[1]), sides)
    sides[space.idle_axes(point)] = 0
    of_limits, of_bounds = np.full(len(criteria.sides), np.nan), np.full(len(point), np.nan)
    is_active = np.array([margin["active"] for margin in criteria.margins(best)], bool)
    if model:
        of_rows, of_bounds[rates != 0] = model.multipliers(sides[rates != 0])
        least = _NEGLIGIBLE * np.linalg.norm(model.slopes[0])
        of_rows[of_rows * np.linalg.norm(model.slopes, axis=1) <= least] = 0
        of_limits = np.bincount(model.owners, of_rows, 1 + len(criteria.sides))[1:]
        is_active, sides = of_limits > 0, np.where(of_bounds <= least, 0, sides)
    entries = []
    for index in np.flatnonzero(is_active):
        side = criteria.sides[index]
        eased_by = _EASED * (abs(side.limit) or criteria.constraints[side.name].scale or 0)
        entries.append(side.to_dict() | _price(False, eased_by, of_limits[index] / (side.scale or 1.0)))
    for name, variable in space.variables.items():
        if isinstance(variable, Choice):
            continue
        # Elements of an array that lie on the same bound are eased together.
        groups: dict[tuple[float, float], list[tuple[int, float]]] = {}
        ranges = variable.ranges()
        for axis, element in zip(*space.axes_of(name), strict=True):
            if sign := sides[axis]:
                low, high = ranges[element]
                groups.setdefault((sign, high if sign > 0 else low), []).append((axis, high - low))
        for (sign, bound), members in groups.items():
            axes = [axis for axis, _ in members]
            rate = float(np.sum(of_bounds[axes] / np.where(rates[axes] == 0, np.nan, rates[axes])))
            entry = {
                "name": space.axes[axes[0]] if len(axes) == 1 else name,
                "kind": "max" if sign > 0 else "min",
            }
            entries.append(
                entry | {"limit": bound} | _price(True, _EASED * (abs(bound) or members[0][1]), rate)
            )
    return sorted(entries, key=lambda entry: -(entry["gain"] or 0))


def _price(is_bound: bool, eased_by: float, rate: float) -> dict[str, Any]:
    is_known = bool(np.isfinite(rate))
    return {
        "is_bound": is_bound,
        "eased_by": eased_by or None,
        "gain": float(rate * eased_by) if is_known and eased_by else None,
        "gain_per_unit": float(rate) if is_known else None,
    }
