"""The edges of a tetrahedron, for the models that are built in NumPy."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray


def edge_directions(
    inner_radius: float, width: float, poisson_ratio: float, alpha: float
) -> NDArray[np.float64]:
    """Edges a, b and c at a nominal radius of one, in the edge-c frame. Eqs. 1 to 5, as in `geometry`."""
    cos, sin = math.cos(alpha / 2), math.sin(alpha / 2)
    height = ridge_height(inner_radius, width, poisson_ratio, cos, sin)
    return np.array([[-math.sin(alpha), math.cos(alpha), 0], [-sin * cos, cos * cos, height], [0, 1, 0]])


def ridge_height(inner_radius: float, width: float, poisson_ratio: float, cos: Any, sin: Any) -> Any:
    """Edge b's height above blade AC at a nominal radius of one, from cos and sin of alpha / 2."""
    middle = inner_radius + width / 2
    chord, shear = (2 * middle * sin) ** 2, 12 / 5 * (poisson_ratio + 1) * (width * cos) ** 2
    return np.sqrt(2 * np.sqrt(chord * (chord + shear)) + chord + shear) / 2 / middle
