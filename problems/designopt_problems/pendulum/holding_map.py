"""A map of the holding moment over the range, and of where a released rod comes to rest.

A direction is drawn at its polar angle from the centre, along its azimuth. `problem` is a `PendulumBalancer`.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from scipy.interpolate import LinearNDInterpolator

from designopt_problems.pendulum.fittings import Points

_RINGS, _STEPS = 13, 600


def holding_field(problem: Any, design: Mapping[str, Any]) -> tuple[Points, Points]:
    """Places (deg) on a fine grid, and the moment (N·mm) that drives a released rod from each."""
    fine = problem.with_parameters(ring_points=[1, *range(6, 6 * _RINGS, 6)])
    (polar, azimuth), couples = fine.poses(), fine.holding_couples(design)
    outward, around = (
        np.column_stack([np.cos(azimuth), np.sin(azimuth)]),
        np.column_stack([-np.sin(azimuth), np.cos(azimuth)]),
    )
    tilting = (couples[:, :2] * around).sum(axis=1)
    swivelling = couples[:, 2] * np.sin(polar) - (couples[:, :2] * outward).sum(axis=1) * np.cos(polar)
    return np.degrees(polar)[:, None] * outward, -tilting[:, None] * outward - swivelling[:, None] * around


def resting_places(places: Points, drive: Points) -> tuple[Points, float]:
    """Where a rod without friction or momentum comes to rest, and the share of places that it leaves from."""
    field, reach = LinearNDInterpolator(places, drive), np.linalg.norm(places, axis=1).max()
    edge = 0.995 * reach  # within the polygon of the outermost ring
    points = places * 0.99
    for size in reach * np.geomspace(0.015, 0.002, _STEPS):
        push = field(points)
        is_pushed_out = (np.linalg.norm(points, axis=1) > 0.999 * edge) & ((push * points).sum(axis=1) > 0)
        points = points + size * push / (np.linalg.norm(push, axis=1, keepdims=True) + 1e-12)
        # A step along the rim must not count as leaving.
        points *= np.minimum(1, edge / (np.linalg.norm(points, axis=1, keepdims=True) + 1e-12))
        points[is_pushed_out] = np.nan
    return _stable_equilibria(field.tri, drive), float(np.isnan(points[:, 0]).mean())


def _stable_equilibria(mesh: Any, drive: Points) -> Points:
    """The zeros of the drive, which is linear in each triangle, that it leads into from all sides."""
    corners, values = mesh.points[mesh.simplices], drive[mesh.simplices]
    sides, changes = corners[:, 1:] - corners[:, :1], values[:, 1:] - values[:, :1]
    slopes = np.linalg.pinv(sides) @ changes
    shares = -(values[:, :1] @ np.linalg.pinv(changes))
    is_inside = (shares[:, 0] >= 0).all(axis=1) & (shares[:, 0].sum(axis=1) < 1)
    is_stable = (np.linalg.det(slopes) > 0) & (np.trace(slopes, axis1=1, axis2=2) < 0)
    return (corners[:, 0] + (shares @ sides)[:, 0])[is_inside & is_stable]


def holding_figure(problem: Any, design: Mapping[str, Any]) -> Figure:
    figure = Figure(figsize=(7.5, 6.4), layout="constrained")
    draw_holding_map(figure.add_subplot(), problem, design)
    return figure


def draw_holding_map(axes: Any, problem: Any, design: Mapping[str, Any]) -> None:
    places, drive = holding_field(problem, design)
    sizes = np.linalg.norm(drive, axis=1)
    axes.set(xlabel="Tilt towards x (deg)", ylabel="Tilt towards y (deg)", aspect="equal")
    if (
        np.linalg.matrix_rank(places, 1e-6) < 2 or not np.isfinite(sizes).all()
    ):  # a single azimuth has no area
        shown, outcome = axes.scatter(*places.T, c=sizes, cmap="YlOrRd"), "The range is a line"
    else:
        shown = axes.tricontourf(*places.T, sizes, 12, cmap="YlOrRd")
        axes.quiver(
            *places[::3].T, *(drive / (sizes[:, None] + 1e-12))[::3].T, color="0.3", scale=40, width=0.002
        )
        rests, leaving = resting_places(places, drive)
        axes.plot(
            *rests.T, "o", color="#1f5fa8", markersize=11, markeredgecolor="white", label="comes to rest"
        )
        axes.legend(loc="upper left", bbox_to_anchor=(0, -0.1), frameon=False)
        outcome = f"Released, it leaves the range from {100 * leaving:.0f} % of the poses"
    axes.figure.colorbar(shown, ax=axes, label="Holding moment (N·mm)")
    axes.set_title(f"The holding moment, and where the rod drifts\n{outcome}")
