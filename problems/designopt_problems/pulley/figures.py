"""The pictures of a pulley, from the model of one design in SI units."""

import numpy as np
from matplotlib.figure import Figure

from designopt.physics.pulley import Floats, Load, Profile, efficiency, effort

LOAD, PULLEY, NET = "#1f5fa8", "#d1495b", "#2a7f62"
ROTATION = "Rotation δ (deg)"


def profile_figure(profile: Profile) -> Figure:
    """The cable's path on both pulleys (the paper's Figs. 3 and 4), beside its radii over the stroke."""
    figure = Figure(figsize=(12, 5), layout="constrained")
    shape, radii = figure.subplots(1, 2)
    around = profile.normal[0] + np.linspace(0, 2 * np.pi, 181)
    circle = 1e3 * profile.return_radius * np.column_stack([np.cos(around), np.sin(around)])
    x, y = np.vstack([circle[:1], 1e3 * profile.points()]).T
    guide = 1e3 * profile.guide_distance.item()
    shape.plot(*circle.T, color=LOAD, label="return circle")
    shape.plot(x, y, color=PULLEY, linewidth=2, label="profile")
    shape.plot(x, -y, "--", color=PULLEY, alpha=0.5, label="mirrored twin")
    shape.plot([x[1], guide, x[1]], [y[1], 0, -y[1]], color="0.4", linewidth=0.8, label="cables")
    shape.plot(guide, 0, "ko", label="guide")
    shape.plot(0, 0, "k+")
    shape.set(xlabel="x (mm)", ylabel="y (mm)", title="The cables' centre lines at rest")
    shape.set_aspect("equal", adjustable="datalim")
    degrees = np.degrees(profile.angle)
    radii.plot(degrees, 1e3 * profile.arm, color=PULLEY, label="moment arm")
    radii.plot(degrees, 1e3 * profile.radius, "--", color=LOAD, label="radius")
    radii.plot(degrees, 1e3 * profile.bend_radius, color=NET, label="bend radius")
    radii.set(xlabel=ROTATION, ylabel="Length (mm)", title="Where the cable leaves the profile")
    radii.set_ylim(0, 1.05e3 * min(3 * profile.radius.max(), np.max([profile.radius, profile.bend_radius])))
    return _finished(figure)


def torque_figure(load: Load, torque: Floats, band: tuple[Floats, Floats]) -> Figure:
    """The torques in both directions (Fig. 6), and their sum within the return radius's tolerance."""

    def odd(values: Floats) -> Floats:
        return np.concatenate([-values[::-1], values])

    figure = Figure(figsize=(12, 5), layout="constrained")
    whole, net = figure.subplots(1, 2)
    degrees = odd(np.degrees(load.angle))
    whole.plot(degrees, odd(load.torque), color=LOAD, label="load")
    whole.plot(degrees, odd(-torque), color=PULLEY, label="pulleys")
    for axes in (whole, net):
        axes.plot(degrees, odd(load.torque - torque), color=NET, label="net")
        axes.set(xlabel=ROTATION, ylabel="Torque to hold (N·m)")
    low, high = (odd(load.torque - each) for each in band)
    net.fill_between(degrees, low, high, color=NET, alpha=0.15, label="within the radius tolerance")
    figure.suptitle(f"Torque balance without friction: η = {efficiency(torque, load):.5f}")
    return _finished(figure)


def energy_figure(load: Load, torque: Floats) -> Figure:
    """The actuator's effort with and without the pulleys (Fig. 7), and the part saved (Fig. 8)."""
    figure = Figure(figsize=(12, 5), layout="constrained")
    energy, saved = figure.subplots(1, 2)
    degrees = np.degrees(load.angle)
    alone, balanced = effort(load.torque, load.angle), effort(load.torque - torque, load.angle)
    energy.plot(degrees, alone, color=LOAD, label="load alone")
    energy.plot(degrees, balanced, color=NET, label="with the pulleys")
    energy.set(
        xlabel=ROTATION, ylabel="Energy (J)", title="The actuator's effort from rest, without friction"
    )
    loaded = alone > 0
    saved.plot(degrees[loaded], 1 - balanced[loaded] / alone[loaded], color=NET, label="η up to δ")
    saved.set(xlabel=ROTATION, ylabel="Efficiency η", title="The part of the effort that is saved")
    saved.ticklabel_format(useOffset=False)
    if balanced[-1] < 1e-3 * alone[-1]:  # Or rounding noise fills the axes.
        saved.set_ylim(min(saved.get_ylim()[0], 0.99), 1.001)
    return _finished(figure)


def _finished(figure: Figure) -> Figure:
    for axes in figure.axes:
        axes.grid(alpha=0.3)
        axes.legend()
    return figure
