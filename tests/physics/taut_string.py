"""A string pulled taut around a polygon: a check of the pulley that shares none of its formulas."""

import numpy as np
from scipy.spatial import ConvexHull


def taut(points, anchor, distance, angles):
    """The moment arm and the length of a string that runs anticlockwise from a guide to `anchor`."""
    hull = points[ConvexHull(points).vertices] @ [1, 1j]
    hull = np.roll(hull, -1 - np.abs(hull - complex(*anchor)).argmin())
    wrapped = np.append(np.cumsum(np.abs(np.diff(hull))[::-1])[::-1], 0)
    guides = distance * np.exp(1j * angles)
    bearings = np.angle((hull - guides[:, None]) / -guides[:, None])
    touch = bearings.argmin(axis=1)
    return -distance * np.sin(bearings.min(axis=1)), np.abs(hull[touch] - guides) + wrapped[touch]


def pair_torque(points, anchor, distance, angles, stiffness, preload, return_radius):
    """The torque of that string's spring, less that of a twin winding onto a circle."""
    arm, length = taut(points, anchor, distance, angles)
    paying, winding = preload + length - length[0], preload + return_radius * angles
    return stiffness * (paying * arm - winding * return_radius)
