"""Remembering designs, so that a search over integers and choices pays for each only once."""

import numpy as np

from designopt.common.arrays import Floats
from designopt.problem.space import Space
from designopt.strategies.base import Evaluate


class Merits:
    """The merit of points, evaluating only the designs that are new."""

    def __init__(self, evaluate: Evaluate, space: Space) -> None:
        self._evaluate, self._space = evaluate, space
        self._known: dict[bytes, float] = {}

    def __len__(self) -> int:
        return len(self._known)

    def __call__(self, points: Floats) -> Floats:
        points = self._space.snap(points)
        keys = [point.tobytes() for point in points]
        new = {key: row for row, key in enumerate(keys) if key not in self._known}
        if new:
            merits = self._evaluate(points[list(new.values())]).merit()
            self._known.update(zip(new, merits.tolist(), strict=True))
        return np.array([self._known[key] for key in keys])
