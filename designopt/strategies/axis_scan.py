"""Coordinate search: along each axis in turn, look over the whole range for a better value."""

import numpy as np

from designopt.common.arrays import Floats
from designopt.strategies.base import Evaluate

_SAMPLES, _MINIMA, _HALVINGS = 32, 4, 4
_AXES_WITHOUT_GAIN = 4


def scan_axes(start: Floats, seed: int, evaluate: Evaluate) -> None:
    """Go on until a few axes in a row bring nothing. It suits variables that hardly interact."""
    rng, point, misses = np.random.default_rng(seed), start.copy(), 0
    merit = evaluate(point[None]).merit()[0]
    while True:
        for axis in rng.permutation(len(point)).tolist():
            value, found = _best_along(point, axis, rng, evaluate)
            # A small shift is work for a descent.
            misses = 0 if found < merit and abs(value - point[axis]) > 1 / _SAMPLES else misses + 1
            if found < merit:
                point[axis], merit = value, found
            if misses >= min(len(point), _AXES_WITHOUT_GAIN):
                return


def _best_along(
    point: Floats, axis: int, rng: np.random.Generator, evaluate: Evaluate
) -> tuple[float, float]:
    """An even sample, whose lowest local minima are then narrowed down by halving."""

    def merits(values: Floats) -> Floats:
        points = np.tile(point, (len(values), 1))
        points[:, axis] = values
        return evaluate(points).merit()

    values = ((np.arange(_SAMPLES) + rng.random() - 0.5) / (_SAMPLES - 1)).clip(0, 1)
    padded = np.pad(found := merits(values), 1, constant_values=np.inf)
    minima = np.flatnonzero((found <= padded[:-2]) & (found <= padded[2:]))
    minima = minima[found[minima].argsort(kind="stable")[:_MINIMA]]
    values, found, columns = values[minima], found[minima], np.arange(len(minima))
    for halving in range(1, _HALVINGS + 1):
        sides = (values + np.array([[-1], [1]]) / (_SAMPLES * 2**halving)).clip(0, 1)
        table = np.vstack([found, merits(sides.ravel()).reshape(2, -1)])
        rows = table.argmin(axis=0)
        values, found = np.vstack([values, sides])[rows, columns], table[rows, columns]
    return float(values[found.argmin()]), float(found.min())
