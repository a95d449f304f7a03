"""The space in which a surrogate search takes its steps.

A variable whose bounds span decades gets a logarithmic scale there, since a step that suits its upper end
would pass over all the detail at its lower one.
"""

from dataclasses import replace

import numpy as np

from designopt.common.arrays import Floats
from designopt.problem.space import Space
from designopt.problem.variables import Real, Variable

_WIDE = 100.0


def search_space(space: Space) -> Space:
    return Space({name: _on_its_scale(x) for name, x in space.variables.items()})


def _on_its_scale(variable: Variable) -> Variable:
    if type(variable) is not Real or variable.step:
        return variable
    is_wide = all(low > 0 and (high >= _WIDE * low or high == low) for low, high in variable.ranges())
    return replace(variable, log=True) if is_wide else variable


def moved(points: Floats, source: Space, target: Space) -> Floats:
    """The same designs as points of another space with the same bounds."""
    differs = [source.variables[name] != target.variables[name] for name in source.variables]
    axes = [
        source.axes_of(name)[0] for name, is_other in zip(source.variables, differs, strict=True) if is_other
    ]
    if not axes:
        return points
    columns, points = np.concatenate(axes), points.copy()
    points[:, columns] = target.points(source.values(points))[:, columns]
    return points
