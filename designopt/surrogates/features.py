"""Turns points of the unit cube into the inputs of a surrogate model."""

from numbers import Real

import numpy as np

from designopt.common.arrays import Floats
from designopt.problem.evaluations import output_of
from designopt.problem.space import Space
from designopt.problem.variables import Choice


class Features:
    """A choice among numbers becomes that number; any other choice, one column for each option."""

    def __init__(self, space: Space) -> None:
        self._space = space
        self._numbers: dict[int, Floats] = {}
        ends = space.table(np.array([[0.0], [1.0]]).repeat(space.dimension, axis=1))
        low, high = ends[:, [space.elements.index(axis) for axis in space.axes]]
        self._is_log = np.array(
            [getattr(space.variables[output_of(x)], "log", False) for x in space.axes], bool
        )
        is_positive = (low >= 0) & ~space.unordered
        # Each range over its lower bound. A range that begins at zero counts from a little below it.
        self._ratios = np.where(is_positive, (high - low) / np.where(low > 0, low, 0.01 * high + 1e-300), 0)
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

    def on_each_scale(self, points: Floats) -> list[Floats]:
        """The features on linear scales and, if that differs, on logarithmic ones."""
        if not (differs := self._ratios > 0.1).any():
            return [self(points)]
        ratios, is_log, given = self._ratios[differs], self._is_log[differs], points[:, differs]
        linear, logs, scaled = points.copy(), points.copy(), given * ratios
        linear[:, differs] = np.where(is_log, np.expm1(given.clip(max=2) * np.log1p(ratios)) / ratios, given)
        # A straight line goes on below the bound, where an analysis may ask.
        bent = (np.log1p(scaled.clip(-0.5)) + 2 * (scaled + 0.5).clip(max=0)) / np.log1p(ratios)
        logs[:, differs] = np.where(is_log, given, bent)
        return [self(linear), self(logs)]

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
