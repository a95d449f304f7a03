"""A four-bar linkage whose coupler point moves as straight as it can during half a turn of the crank."""

import numpy as np

from designopt import AtLeast, InvalidDesign, Minimize, Problem, Real

CRANK = 20  # mm


def joints(design, angles):
    """The crank's pin, the rocker's pin and the coupler point, as complex numbers."""
    coupler, rocker = design["coupler"], design["rocker"]
    crank_pin = CRANK * np.exp(1j * angles)
    diagonal = design["ground"] - crank_pin
    cosine = (coupler**2 + abs(diagonal) ** 2 - rocker**2) / (2 * coupler * abs(diagonal))
    if not (abs(cosine) <= 1).all():
        raise InvalidDesign("the crank cannot turn all the way")
    direction = diagonal / abs(diagonal) * np.exp(1j * np.arccos(cosine))
    return crank_pin, crank_pin + coupler * direction, crank_pin + design["reach"] * direction


class Linkage(Problem):
    variables = {
        "ground": Real(30, 60, "mm"),
        "coupler": Real(30, 80, "mm"),
        "rocker": Real(30, 80, "mm"),
        "reach": Real(60, 160, "mm"),  # from the crank's pin to the coupler point
    }
    objectives = {"straightness": Minimize("mm")}
    constraints = {"stroke": AtLeast(80, "mm"), "transmission_angle": AtLeast(20, "deg")}

    def evaluate(self, design):
        crank_pin, rocker_pin, point = joints(design, np.radians(np.arange(0, 360, 2)))
        path = point[45:136]  # from 90° to 270°
        chord = path[-1] - path[0]
        angles = np.degrees(abs(np.angle((rocker_pin - design["ground"]) / (rocker_pin - crank_pin))))
        return {
            "straightness": np.ptp((path * abs(chord) / chord).imag),
            "stroke": abs(chord),
            "transmission_angle": np.minimum(angles, 180 - angles).min(),
        }

    def figures(self, design):
        from matplotlib.figure import Figure

        crank_pin, rocker_pin, point = joints(design, np.radians(np.arange(361)))
        figure = Figure(figsize=(5, 3), layout="constrained")
        axes = figure.subplots(subplot_kw={"aspect": "equal", "xlabel": "mm", "ylabel": "mm"})
        for links in ([0, crank_pin[130], point[130]], [design["ground"], rocker_pin[130]]):
            axes.plot(np.real(links), np.imag(links), "o-", color="0.3")
        axes.plot(point.real, point.imag, ":", point[90:271].real, point[90:271].imag, "-", color="C0")
        axes.set_title("The path, with its straight half")
        return {"linkage": figure}
