"""Solves random tetrahedra and pairs of them as solids and as plates, for the fit in `fit.py`."""

import numpy as np
from scipy.stats import qmc
from threadpoolctl import threadpool_limits

from benchmarks.solid import cone
from designopt.physics.tetra.edges import edge_directions
from designopt.physics.tetra.plate.element import PlateElement


def slope(width, poisson_ratio, alpha):
    """phi, the angle between a tetrahedron's blades at its edges a and c."""
    b = edge_directions(1, width, poisson_ratio, alpha)[1]
    return np.arctan2(b[2], -b[0])


def sample(number):
    """A case a little beyond the model's range on all sides. One in four is a single element."""
    u = qmc.Halton(8, rng=0).fast_forward(number).random(1)[0]
    width, poisson_ratio = 0.18 * (0.75 / 0.18) ** u[0], 0.23 + 0.24 * u[1]
    thickness = (
        width * 0.022 * (0.12 / 0.022) ** u[2] * np.array([1, 1.9 ** (2 * u[3] - 1) if number % 2 else 1])
    )
    thickness = np.minimum(thickness, 0.13 * width)
    least = np.maximum(np.radians(4.5), thickness / 0.34)
    alpha = least + (np.radians(65) - least) * u[4:6] ** 1.6
    straight = np.pi - sum(slope(width, poisson_ratio, x) for x in alpha)
    fold = np.radians(13) * ((straight + np.radians(100)) / np.radians(13)) ** u[6] ** 0.7
    count = 2 if np.random.default_rng(number).random() < 0.75 else 1
    return width, poisson_ratio, thickness[:count], alpha[:count], straight - fold


def solved(number):
    """The case, its solid compliance, and the plate compliance of each element in its own frame."""
    width, poisson_ratio, thickness, alpha, gamma = case = sample(number)
    with threadpool_limits(1):
        try:
            solid = cone.compliance(*case)
        except (AssertionError, AttributeError, ValueError):  # the mesher cannot do this section
            return None
        plates = [
            PlateElement(width, poisson_ratio, t, x).series(np.eye(6))[0] / t**3
            for t, x in zip(thickness, alpha, strict=True)
        ]
    values = width, poisson_ratio, thickness, alpha, gamma, solid, plates
    return [np.asarray(x).tolist() for x in values]
