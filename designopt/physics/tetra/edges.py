"""The edges of a tetrahedron, for the models that are built in NumPy."""

import math

import numpy as np
from numpy.typing import NDArray


def edge_directions(
    inner_radius: float, width: float, poisson_ratio: float, alpha: float
) -> NDArray[np.float64]:
    """Edges a, b and c at a nominal radius of one, in the edge-c frame. Eqs. 1 to 5, as in `geometry`."""
    cos, sin, middle = math.cos(alpha / 2), math.sin(alpha / 2), inner_radius + width / 2
    chord, shear = (2 * middle * sin) ** 2, 12 / 5 * (poisson_ratio + 1) * (width * cos) ** 2
    height = math.sqrt(2 * math.sqrt(chord * (chord + shear)) + chord + shear) / 2
    return np.array(
        [[-math.sin(alpha), math.cos(alpha), 0], [-sin * cos, cos * cos, height / middle], [0, 1, 0]]
    )
