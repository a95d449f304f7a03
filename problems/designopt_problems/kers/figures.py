"""The pictures of a flywheel. `values` holds a design, its outputs and its details, in the declared units."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

from designopt.physics.kers import Rotor, precession_factor
from designopt.physics.top import Top, regular_precession

BLUE, RED = "#1f5fa8", "#d1495b"


def rotor_figure(values: Mapping[str, Any]) -> Figure:
    """The section to scale (the paper's Fig. 2), beside the stresses in the ring."""
    figure = Figure(figsize=(10, 5.5), layout="constrained")
    section, stress = figure.subplots(1, 2)
    bore, rim, width = values["axle_radius"], values["ring_radius"], values["ring_width"]
    corner = (values["pivot_overhang"], -rim)
    section.add_patch(Rectangle(corner, width, 2 * rim, fc="#bcd3ee", ec="0.2", label="ring"))
    section.add_patch(
        Rectangle((0, -bore), values["axle_length"], 2 * bore, fc="0.7", ec="0.2", label="axle")
    )
    section.plot(0, 0, "k>", label="pivot")
    section.plot(values["centre_of_mass"], 0, "o", color=RED, label="centre of mass")
    section.set_aspect("equal", adjustable="datalim")
    section.set(xlabel="along the axle (mm)", ylabel="radius (mm)", title="Section")
    section.legend(frameon=False)
    stress.plot(values["radius"], values["hoop_stress"], color=RED, label="hoop")
    stress.plot(values["radius"], values["radial_stress"], color=BLUE, label="radial")
    stress.set(xlabel="radius (mm)", ylabel="stress (MPa)", title="Stress in the ring")
    stress.legend(frameon=False)
    stress.grid(alpha=0.3)
    figure.suptitle(
        f"{values['specific_energy']:.0f} J/kg: {values['energy']:.4g} kJ in {values['mass']:.4g} kg "
        f"at {values['spin'] * 30 / np.pi:.0f} rpm"
    )
    return figure


def precession_figure(rotor: Rotor, top: Top, tilt: float, spin: float) -> Figure:
    """The precession as the rotor runs down, and Eq. 71 over each of its ratios (as the paper's Fig. 4)."""
    figure = Figure(figsize=(10, 7.5), layout="constrained")
    run_down, *panels = figure.subplots(2, 2).flat
    spins = spin * np.linspace(0.1, 1, 200)
    run_down.plot(spins, regular_precession(top, tilt, spins)[0], color=BLUE)
    run_down.plot(spin, regular_precession(top, tilt, spin)[0], "o", color=RED, label="this design")
    run_down.set(xlabel="spin (rad/s)", ylabel="precession (rad/s)")
    run_down.set_title(f"Regular precession at {np.degrees(tilt):g}° of tilt")
    run_down.legend(frameon=False)
    run_down.grid(alpha=0.3)
    density = rotor.ring_material.density / rotor.axle_material.density
    ratios = [density, rotor.ring_radius / rotor.axle_radius, rotor.ring_width / rotor.axle_length]
    sweeps = {
        "ring density / axle density, δ": np.linspace(density / 4, 4 * density, 200),
        "ring radius / axle radius, ρ": np.geomspace(1, 1.5 * ratios[1], 200),
        "ring width / axle length, χ": np.linspace(ratios[2] / 4, 1, 200),
    }
    for k, (axes, (label, sweep)) in enumerate(zip(panels, sweeps.items(), strict=True)):
        varied = [*ratios[:k], sweep, *ratios[k + 1 :]]
        axes.plot(sweep, precession_factor(*varied), color=BLUE)
        axes.plot(ratios[k], precession_factor(*ratios), "o", color=RED)
        axes.set(
            xlabel=label, ylabel=r"$\omega_0 \dot\psi r^2 / (g l)$", title="Level axle, ring at its middle"
        )
        axes.grid(alpha=0.3)
    panels[1].set_yscale("log")
    return figure


def nutation_figure(values: Mapping[str, Any], tilt: float) -> Figure:
    """The dip of a released axle over time, and the path of its tip."""
    figure = Figure(figsize=(10, 4.5), layout="constrained")
    history, path = figure.subplots(1, 2, sharey=True)
    history.plot(1e3 * values["time"], values["dip"], color=BLUE, label="integrated")
    history.axhline(values["nutation_dip"], color=RED, linestyle="--", label="closed-form bound")
    history.set(xlabel="time (ms)", ylabel="dip (deg)")
    history.invert_yaxis()
    path.plot(values["azimuth"], values["dip"], color=BLUE)
    path.set(xlabel="azimuth (deg)", title="Path of the axle's tip")
    path.locator_params(axis="x", nbins=5)
    figure.legend(loc="outside lower center", ncols=2, frameon=False)
    figure.suptitle(
        f"Released at {tilt:g}° of tilt: nutation period {1e3 * values['nutation_period']:.4g} ms"
    )
    return figure
