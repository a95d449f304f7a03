"""The pictures of a balancer. All lengths are in mm, in the joint frame."""

from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.collections import LineCollection
from matplotlib.colors import to_hex
from matplotlib.figure import Figure
from mpl_toolkits.mplot3d.art3d import Poly3DCollection
from numpy.typing import NDArray

Points = NDArray[np.float64]

GOAL, REACHED = "#1f5fa8", "#d1495b"
_BLADES = ((0, 2), (2, 4), (4, 0))


def balancer_figures(corners: Points, goals: Points, tips: Points) -> dict[str, Any]:
    return {"joint": joint_figure(corners, goals, tips), "joint_in_3D": turnable_joint(corners, goals, tips)}


def turnable_joint(corners: Points, goals: Points, tips: Points) -> dict[str, Any]:
    """The unloaded joint and the poses of the rod's foot, as a Plotly figure."""

    def xyz(points: Points) -> dict[str, Any]:
        return dict(zip("xyz", points.reshape(-1, 3).T.round(3).tolist(), strict=True))

    def scatter(name: str, points: Points, mode: str, **style: Any) -> dict[str, Any]:
        return {"type": "scatter3d", "name": name, "mode": mode, **xyz(points), **style}

    # An element's corner 2k is the inner end of edge k, and 2k + 1 the outer. A blade is two triangles.
    triangles = [(a, a + 1, b + 1) for a, b in _BLADES] + [(a, b + 1, b) for a, b in _BLADES]
    faces = dict(zip("ijk", np.transpose(triangles).tolist(), strict=True))
    elements = [
        {"type": "mesh3d", "name": f"tetrahedron {number}", "color": to_hex(colour), **xyz(element), **faces}
        | {"flatshading": True, "hoverinfo": "name", "hoverlabel": {"namelength": -1}}
        | {"lighting": {"ambient": 0.75, "diffuse": 0.5, "specular": 0.05}}
        for number, (element, colour) in enumerate(zip(corners, _colours(len(corners)), strict=True), 1)
    ]
    gap = np.full(3, np.nan)
    outlines = np.array([[*blade, blade[0], gap] for blade in _blades(corners)])
    misses = [f"{miss:.3f} mm from its goal" for miss in np.linalg.norm(tips - goals, axis=1)]
    lines = [
        scatter("edges", outlines, "lines", line={"color": "#333", "width": 2}, showlegend=False),
        scatter("fixed edge", corners[0, 0], "lines", line={"color": "black", "width": 12}),
        scatter("rod", _rod(corners), "lines", line={"color": "#666", "width": 6}),
        scatter("centre of rotation", np.zeros(3), "markers", marker={"color": "black", "size": 4}),
        scatter("goal", goals, "markers", marker={"color": GOAL, "size": 2}),
        scatter("reached", tips, "markers", marker={"color": REACHED, "size": 2}, hovertext=misses),
    ]
    scene: dict[str, Any] = {f"{axis}axis": {"title": {"text": f"{axis} (mm)"}} for axis in "xyz"}
    camera = {"eye": {"x": 1.4, "y": -1.4, "z": 0.55}, "center": {"x": 0, "y": 0, "z": -0.15}}
    scene |= {"aspectmode": "data", "camera": camera}
    legend = {"x": 0, "y": 1, "itemsizing": "constant"}
    layout = {"scene": scene, "margin": dict.fromkeys("lrtb", 0), "legend": legend}
    return {"data": elements + lines, "layout": layout}


def _blades(corners: Points) -> list[list[Points]]:
    return [[*element[k - 1], *element[k][::-1]] for element in corners for k in range(3)]


def _colours(count: int) -> Points:
    return colormaps["viridis"](np.linspace(0.15, 0.95, count))


def _rod(corners: Points) -> Points:
    return np.array([[0, 0, 0], 1.25 * corners[-1, 2, 1]])


def joint_figure(corners: Points, goals: Points, tips: Points) -> Figure:
    """The unloaded joint, from `corners` as [element, edge, end, xyz], beside a top view of the poses."""
    figure = Figure(figsize=(12, 6), layout="constrained")
    _draw_joint(figure.add_subplot(1, 2, 1, projection="3d"), corners, goals, tips)
    _draw_top_view(figure.add_subplot(1, 2, 2), goals, tips)
    misses = np.linalg.norm(tips - goals, axis=1)
    figure.suptitle(
        f"Deviation over {len(goals)} poses: mean {misses.mean():.3f} mm, largest {misses.max():.3f} mm"
    )
    return figure


def _draw_joint(axes: Any, corners: Points, goals: Points, tips: Points) -> None:
    blades, colours = _blades(corners), np.repeat(_colours(len(corners)), 3, axis=0)
    axes.add_collection3d(
        Poly3DCollection(blades, facecolors=colours, edgecolors="0.2", linewidths=0.5, alpha=0.75)
    )
    rod = _rod(corners)
    axes.plot(*corners[0, 0].T, color="black", linewidth=5, zorder=10, label="fixed edge")
    axes.plot(*rod.T, color="0.35", linewidth=2, zorder=10, label="rod")
    axes.plot(0, 0, 0, "k+", markersize=10, zorder=10, label="centre of rotation")
    axes.scatter(*goals.T, s=5, color=GOAL)
    axes.scatter(*tips.T, s=5, color=REACHED)
    points = np.vstack([corners.reshape(-1, 3), goals, tips, rod])
    low, high = points.min(axis=0), points.max(axis=0)
    axes.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]), zlim=(low[2], high[2]))
    axes.set_box_aspect(high - low, zoom=0.88)
    axes.locator_params(nbins=5)
    axes.set(xlabel="x (mm)", ylabel="y (mm)", zlabel="z (mm)", title="The joint without load")
    axes.legend(loc="upper left", frameon=False)


def _draw_top_view(axes: Any, goals: Points, tips: Points) -> None:
    axes.add_collection(
        LineCollection(list(np.stack([goals, tips], axis=1)[..., :2]), colors="0.5", linewidths=0.8)
    )
    axes.scatter(*goals[:, :2].T, s=36, facecolors="none", edgecolors=GOAL, label="goal")
    axes.scatter(*tips[:, :2].T, s=10, color=REACHED, label="reached")
    axes.set(xlabel="x (mm)", ylabel="y (mm)", title="The rod's foot under load, from above")
    axes.set_aspect("equal", adjustable="datalim")
    axes.grid(alpha=0.3)
    axes.legend(loc="upper right")
