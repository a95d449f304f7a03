"""The region in which the local models are trusted.

It follows the best design, and moves on once that converges.
"""

import numpy as np

from designopt.surrogates.acquisition import Region
from designopt.surrogates.scalarization import Scalarization
from designopt.surrogates.training_data import TrainingData

_FIRST, _LARGEST, _SMALLEST = 0.3, 0.6, 2e-4
_SMALLEST_ELSEWHERE = 0.02
_BASIN = 0.25


class TrustRegion:
    """The radius grows with progress and shrinks without. A basin is left once the radius is tiny."""

    def __init__(self) -> None:
        self._region: Region | None = None
        self._finished: list[int] = []
        self._first = _FIRST

    def after(self, data: TrainingData) -> None:
        """Begin with a radius that reaches as many of the best design's neighbours as determine a plane."""
        if data.success_count > 2 * data.space.dimension + 2 and data.objectives == 1:
            best = np.lexsort((data.values[:, 0], data.violation()))[0]
            gaps = np.sort(np.abs(data.points - data.points[best]).max(axis=1))
            self._first = float(np.clip(2 * gaps[data.space.dimension + 1], 0.05, _FIRST))

    def update(
        self, data: TrainingData, scalarization: Scalarization, steps: float, is_final: bool
    ) -> Region:
        """The region for the next designs. Without progress, the radius halves with each of the `steps`."""
        self._finished = [] if is_final else self._finished
        last, row = self._region, self._best_open(data, scalarization)
        if last is None:
            radius = self._first
        else:
            step = float(np.abs(data.points[row] - data.points[last.row]).max())
            shrunk = last.radius * 0.5 ** min(1, steps)
            radius = max(shrunk, min(2 * step, _LARGEST, max(2 * last.radius, _FIRST)))
        # Only the best basin is worth its last digits.
        if radius < (_SMALLEST if row == scalarization.ranking[0] else _SMALLEST_ELSEWHERE):
            self._finished = [*self._finished[-50:], row]
            row, radius = self._best_open(data, scalarization), _FIRST
        self._region = Region(row, radius)
        return self._region

    def _best_open(self, data: TrainingData, scalarization: Scalarization) -> int:
        """The best design that is not merely a worse neighbour of a finished one."""
        points, is_open = data.points[scalarization.ranking], ~data.failed[scalarization.ranking]
        places = np.argsort(scalarization.ranking)
        for row in self._finished:
            worse = slice(places[row], None)
            is_open[worse] &= np.sqrt(np.mean((points[worse] - data.points[row]) ** 2, axis=1)) > _BASIN
        return int(scalarization.ranking[is_open.argmax()])
