"""Remembers evaluated designs, so that a search over integers and choices pays for each only once."""

from collections.abc import Callable
from typing import Any

import numpy as np

from designopt.common.arrays import Floats
from designopt.problem.space import Space


class DesignCache:
    """Wraps a function that gives one number or row for each point, and calls it for new designs only."""

    def __init__(self, compute: Callable[[Floats], Floats], space: Space) -> None:
        self._compute, self._space = compute, space
        #: The results so far, by the bytes of the snapped point.
        self.known: dict[bytes, Any] = {}

    def __call__(self, points: Floats) -> Floats:
        points = self._space.snap(points)
        keys = [point.tobytes() for point in points]
        if new := {key: row for row, key in enumerate(keys) if key not in self.known}:
            self.known.update(zip(new, self._compute(points[list(new.values())]).tolist(), strict=True))
        return np.array([self.known[key] for key in keys])
