"""The lightest compression spring of a given rate, wound from stock wire."""

import numpy as np

from designopt import AtLeast, AtMost, Between, Choice, Minimize, Parameter, Problem, Real

DENSITY = 7.85e-6  # kg/mm^3
SHEAR_MODULUS = 81.5e3  # MPa


class Spring(Problem):
    force: float = Parameter(300, "N", above=0, doc="The greatest load")

    variables = {
        "wire": Choice([2, 2.5, 2.8, 3, 3.2, 3.6, 4, 4.5, 5], "mm"),
        "diameter": Real(10, 50, "mm"),
        "coils": Real(3, 25),  # the active ones; one more at each end is closed and ground
    }
    objectives = {"mass": Minimize("g")}
    constraints = {
        "rate": Between(9.5, 10.5, "N/mm"),
        "shear_stress": AtMost(750, "MPa"),
        "index": Between(4, 12),  # what a coiling machine can wind
        "slenderness": AtMost(2.6),  # beyond it, a spring on pivots may buckle
        "surge_frequency": AtLeast(100, "Hz"),
    }

    def evaluate(self, design):
        d, mean, coils = design["wire"], design["diameter"], design["coils"]
        index, rate = mean / d, SHEAR_MODULUS * d**4 / (8 * mean**3 * coils)
        wahl = (4 * index - 1) / (4 * index - 4) + 0.615 / index
        coil_mass = DENSITY * np.pi**2 * d**2 * mean / 4  # kg
        free_length = (coils + 2) * d + 1.15 * self.force / rate
        return {
            "mass": 1000 * coil_mass * (coils + 2),
            "rate": rate,
            "shear_stress": wahl * 8 * self.force * mean / (np.pi * d**3),
            "index": index,
            "slenderness": free_length / mean,
            "surge_frequency": 0.5 * np.sqrt(1000 * rate / (coil_mass * coils)),
        }

    def figures(self, design):
        from matplotlib.figure import Figure

        turns, radius = design["coils"] + 2, design["diameter"] / 2
        length = self.evaluate(design)["slenderness"] * design["diameter"]
        angle = np.linspace(0, 2 * np.pi * turns, 600)
        figure = Figure(figsize=(5, 3), layout="constrained")
        axes = figure.subplots(subplot_kw={"aspect": "equal", "xlabel": "mm", "ylabel": "mm"})
        axes.plot(
            length * angle / angle[-1], radius * np.sin(angle), linewidth=3 * design["wire"], color="0.4"
        )
        axes.set_title(f"{design['wire']:g} mm wire, {turns:.1f} turns")
        return {"spring": figure}
