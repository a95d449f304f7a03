"""Turns points of the unit cube into the inputs of a surrogate model."""

from numbers import Real

import numpy as np

from designopt.common.arrays import Floats
from designopt.problem.space import Space
from designopt.problem.variables import Choice


class Features:
    """A choice among numbers becomes that number; any other choice, one column for each option."""

    def __init__(self, space: Space) -> None:
        self._space = space
        self._numbers: dict[int, Floats] = {}
        #: The axes along which neighbouring points are similar designs.
        self.ordered = ~space.unordered
        for axis in np.flatnonzero(space.unordered).tolist():
            variable = space.variables[space.axes[axis]]
            assert isinstance(variable, Choice)
            if all(isinstance(option, Real) for option in variable.options):
                numbers = np.array(variable.options, float)
                if np.isfinite(numbers).all() and np.ptp(numbers) > 0:
                    self._numbers[axis] = (numbers - numbers.min()) / np.ptp(numbers)
                    self.ordered[axis] = abs(np.sign(np.diff(numbers)).sum()) == len(numbers) - 1

    def __call__(self, points: Floats) -> Floats:
        columns = [points[:, ~self._space.unordered]]
        for axis in np.flatnonzero(self._space.unordered).tolist():
            levels = self._space.levels[axis]
            cells = points[:, axis, None] * levels - 0.5
            if axis in self._numbers:
                columns.append(np.interp(cells, np.arange(levels), self._numbers[axis]))
            else:
                columns.append(0.5 * (np.rint(cells) == np.arange(levels)))
        return np.hstack(columns)
