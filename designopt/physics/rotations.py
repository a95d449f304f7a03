"""Right-handed rotation matrices about the coordinate axes, in plain NumPy.

Angles are in radians. An array of angles of shape S gives matrices of shape S + (3, 3). A matrix turns
column vectors, so `frame @ rotation_z(angle)` turns a frame about its own z axis.
"""

import numpy as np
from numpy.typing import ArrayLike, NDArray


def rotation_x(angle: ArrayLike) -> NDArray[np.float64]:
    """Rx: turns y towards z."""
    return _rotation(angle, 1, 2)


def rotation_y(angle: ArrayLike) -> NDArray[np.float64]:
    """Ry: turns z towards x."""
    return _rotation(angle, 2, 0)


def rotation_z(angle: ArrayLike) -> NDArray[np.float64]:
    """Rz: turns x towards y."""
    return _rotation(angle, 0, 1)


def _rotation(angle: ArrayLike, start: int, towards: int) -> NDArray[np.float64]:
    angles = np.asarray(angle, dtype=np.float64)
    matrix = np.tile(np.eye(3), (*angles.shape, 1, 1))
    matrix[..., start, start] = matrix[..., towards, towards] = np.cos(angles)
    matrix[..., towards, start] = np.sin(angles)
    matrix[..., start, towards] = -np.sin(angles)
    return matrix
