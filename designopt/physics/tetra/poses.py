"""The poses in which a joint is judged, and the pendulum's load in each."""

import math
from collections.abc import Sequence

import numpy as np

from designopt.physics.lanes import Array


def ring_poses(
    max_polar: float, azimuth_range: tuple[float, float], ring_points: Sequence[int]
) -> tuple[Array, Array]:
    """Polar angles and azimuths (rad), ring by ring from the pole outward.

    A full circle leaves out its end point, which would repeat its start; a sector includes it.
    """
    start, end = azimuth_range
    sector = not math.isclose(abs(end - start), math.tau)
    polar = np.repeat(np.linspace(0.0, max_polar, len(ring_points)), ring_points)
    return polar, np.concatenate([np.linspace(start, end, count, endpoint=sector) for count in ring_points])


def directions(polar: Array, azimuth: Array) -> Array:
    """Unit vectors along the rod, one row a pose: Eq. 62 over R_Mo, with z corrected to cos(polar)."""
    return np.column_stack([np.sin(polar) * np.cos(azimuth), np.sin(polar) * np.sin(azimuth), np.cos(polar)])


def pendulum_loads(polar: Array, azimuth: Array, weight: float, moment: float | Array) -> Array:
    """The load at P_O, one row a pose: force along z (N), moments about x and y (N m). Eqs. 52 and 53.

    `weight` is the pendulum's (N), and `moment` is that of its weight about P_O when level (N m).
    """
    tipping = moment * np.sin(polar)
    return np.column_stack(
        [np.full(len(polar), -weight), -np.sin(azimuth) * tipping, np.cos(azimuth) * tipping]
    )
