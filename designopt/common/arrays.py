"""Names for the array types that the framework passes around, and a way to pick well-spread rows."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]
Flags = NDArray[np.bool_]


def farthest_points(points: Floats, count: int, first: Sequence[int]) -> Integers:
    """Up to `count` rows: those in `first`, then always the one that is farthest from all chosen so far."""
    chosen: list[int] = []
    distance = np.full(len(points), np.inf)
    for index in range(min(count, len(points))):
        chosen.append(first[index] if index < len(first) else int(distance.argmax()))
        distance = np.minimum(distance, np.square(points - points[chosen[-1]]).sum(axis=1))
        distance[chosen[-1]] = -1
    return np.array(chosen, np.int64)
