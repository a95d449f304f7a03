"""The only caller of a problem's `evaluate_gradients`. It turns the derivatives into slopes in the unit cube.

A fault in the derivatives never costs the design's outputs. It is recorded, and the search takes differences.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from designopt.common.arrays import Floats
from designopt.errors import InputError, describe, require_known
from designopt.problem.base import Problem
from designopt.problem.evaluations import Evaluations
from designopt.problem.gradient import Gradient
from designopt.problem.space import Space


def gradient_of(problem: Problem, space: Space, wanted: list[str], block: Evaluations) -> Gradient:
    """The gradient of the `wanted` outputs at the one design of `block`, which was evaluated just now."""
    try:
        given, outputs = problem.evaluate_gradients(space.designs(block.points)[0]), block.outputs(0)
        if not (isinstance(given, Mapping) and all(isinstance(x, Mapping) for x in given.values())):
            raise InputError(f"it returned {given!r:.60}. Return {{output: {{variable: derivative}}}}.")
        for name in given:
            require_known(name, outputs, "output")
        rates = space.rates(block.points[0])
        tables = {x: _table(x, np.size(outputs[x]), given[x], space) * rates for x in wanted if x in given}
    except (Exception, SystemExit) as error:
        return Gradient({}, str(error) if isinstance(error, InputError) else describe(error))
    return Gradient(tables)


def _table(output: str, rows: int, derivatives: Mapping[str, Any], space: Space) -> Floats:
    table = np.zeros((rows, space.dimension))
    for name, derivative in derivatives.items():
        require_known(name, space.variables, "variable")
        array = np.asarray(derivative.toarray() if hasattr(derivative, "toarray") else derivative, float)
        size = getattr(space.variables[name], "size", None)
        columns = 1 if size is None else size
        if array.size != rows * columns or (columns > 1 and array.shape[-1] != columns):
            right = tuple(length for length in (rows, columns) if length != 1)
            raise InputError(
                f"the derivative of {output} by {name} has the shape {array.shape}. It must be {right}."
            )
        axes, elements = space.axes_of(name)
        table[:, axes] = array.reshape(rows, columns)[:, elements]
    table[:, space.discrete] = 0.0
    return table
