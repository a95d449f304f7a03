"""The cheapest air receiver: a cylinder with two hemispherical heads, from plate in steps of 1/16 inch.

The problem is E. Sandgren's (1990), with the length limited to 200 inches. Its optimum costs 6059.71.
"""

from math import pi

import numpy as np

from designopt import AtLeast, Minimize, Problem, Real


class PressureVessel(Problem):
    variables = {
        "shell": Real(0.0625, 2, "inch", step=0.0625),
        "head": Real(0.0625, 2, "inch", step=0.0625),
        "radius": Real(10, 200, "inch"),
        "length": Real(10, 200, "inch"),
    }
    objectives = {"cost": Minimize()}
    constraints = {
        "volume": AtLeast("750 ft^3", "inch^3"),
        "shell_ratio": AtLeast(1),
        "head_ratio": AtLeast(1),
    }

    def evaluate(self, design):
        shell, head, r, length = (design[name] for name in ("shell", "head", "radius", "length"))
        material = 0.6224 * shell * r * length + 1.7781 * head * r**2
        welding = 3.1661 * shell**2 * length + 19.84 * shell**2 * r
        return {
            "cost": material + welding,
            "volume": pi * r**2 * length + 4 / 3 * pi * r**3,
            # Each plate over the thickness that the pressure needs.
            "shell_ratio": shell / (0.0193 * r),
            "head_ratio": head / (0.00954 * r),
        }

    def figures(self, design):
        from matplotlib.figure import Figure
        from matplotlib.patches import Polygon

        r, length = design["radius"], design["length"]
        head = r * np.exp(1j * np.linspace(-pi / 2, pi / 2, 50))
        outline = np.concatenate([length + head, -head])
        figure = Figure(figsize=(5, 3), layout="constrained")
        axes = figure.subplots(subplot_kw={"aspect": "equal", "xlabel": "inch", "ylabel": "inch"})
        axes.add_patch(Polygon(np.c_[outline.real, outline.imag], facecolor="0.85", edgecolor="k"))
        axes.vlines([0, length], -r, r, color="0.4", linestyle="dashed")
        axes.set(xlim=(-1.2 * r, length + 1.2 * r), ylim=(-1.2 * r, 1.2 * r))
        axes.set_title(f"Shell {design['shell'] * 16:.0f}/16 inch, heads {design['head'] * 16:.0f}/16 inch")
        return {"vessel": figure}
