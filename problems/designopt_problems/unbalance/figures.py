"""The pictures of a wheel on its mount, from the problem's outputs and details in their declared units."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.figure import Figure

BLUE, RED, GREEN = "#1f5fa8", "#d1495b", "#2e8b57"
SPEED = "Wheel speed (rad/s)"


def speed_sweep(outputs: Mapping[str, Any], details: Mapping[str, Any]) -> Figure:
    """The four limited quantities in steady state, from rest to top speed."""
    figure = Figure(figsize=(11, 7), layout="constrained")
    speeds, sag, slew = details["speeds"], outputs["sag"], outputs["slew_tilt"]
    curves = {
        "Transmitted force (N)": details["force_curve"],
        "Transmitted torque (N·m)": details["torque_curve"],
        "Deflection (mm)": sag + details["orbit_curve"],
        "Tilt (mrad)": slew + details["tilt_curve"],
    }
    panels = figure.subplots(2, 2).ravel()
    for axes, (label, curve) in zip(panels, curves.items(), strict=True):
        peak = np.argmax(curve)
        axes.plot(speeds, curve, color=BLUE)
        note = f"peak {curve[peak]:.4g} at {speeds[peak]:.4g} rad/s"
        axes.plot(speeds[peak], curve[peak], "o", color=RED, label=note)
        axes.set(xlabel=SPEED, ylabel=label)
    panels[2].axhline(sag, color="0.4", linestyle=":", label="sag")
    panels[3].axhline(slew, color="0.4", linestyle=":", label="slew at top speed")
    panels[3].plot(
        speeds, slew + details["exact_tilt_curve"], "--", color=GREEN, label="with unbalance inertia"
    )
    for axes in panels:
        axes.grid(alpha=0.3)
        axes.legend()
    figure.suptitle(f"Steady state, at a balance grade of {outputs['balance_grade']:.3g} mm/s")
    return figure


def campbell(outputs: Mapping[str, Any], details: Mapping[str, Any]) -> Figure:
    """The undamped whirl frequencies against speed, with the critical speeds that unbalance excites."""
    figure = Figure(figsize=(8, 6), layout="constrained")
    axes, speeds = figure.subplots(), details["speeds"]
    translation = np.full_like(speeds, outputs["natural_frequency"])
    axes.plot(speeds, translation, color=GREEN, label="translation")
    axes.plot(speeds, details["forward_whirl"], color=BLUE, label="rocking, forward")
    axes.plot(speeds, details["backward_whirl"], "--", color=BLUE, label="rocking, backward (not excited)")
    axes.plot(speeds, speeds, ":", color="black", label="wheel speed")
    for frequency in (translation, details["forward_whirl"]):
        if frequency[-1] <= speeds[-1]:
            critical = np.interp(0, speeds - frequency, speeds)
            axes.plot(critical, critical, "o", color=RED, label=f"critical speed {critical:.4g} rad/s")
    axes.set(xlabel=SPEED, ylabel="Whirl frequency (rad/s)", title="Campbell diagram, undamped")
    axes.grid(alpha=0.3)
    axes.legend()
    return figure


def time_response(details: Mapping[str, Any], torques: Mapping[float, Any]) -> Figure:
    """The force at top speed, and `torques` as [time, axis] by wheel speed, after an undeflected start."""
    figure = Figure(figsize=(11, 9), layout="constrained")
    force, *torque_panels = figure.subplots(3, 1, sharex=True)
    times = 1000 * details["times"]
    for values, axis, colour in zip(details["force_response"].T, "xy", (BLUE, RED), strict=True):
        force.plot(times, values, color=colour, label=f"{axis}, {details['speeds'][-1]:.4g} rad/s")
    force.set(ylabel="Transmitted force (N)", title="Starting undeflected at constant speed")
    colours = colormaps["viridis"](np.linspace(0, 0.9, len(torques)))
    for index, axes in enumerate(torque_panels):
        for (speed, torque), shade in zip(torques.items(), colours, strict=True):
            axes.plot(times, torque[:, index], color=shade, label=f"{speed:.4g} rad/s")
        axes.set(ylabel=f"Transmitted torque about {'xy'[index]} (N·m)")
    torque_panels[-1].set(xlabel="Time (ms)")
    for axes in figure.axes:
        axes.grid(alpha=0.3)
        axes.legend(loc="upper left", bbox_to_anchor=(1, 1))
    return figure
