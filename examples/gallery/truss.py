"""The ten-bar aluminium truss of the textbooks, with two loads of 100 kips."""

import numpy as np

from designopt import Between, Minimize, Problem, Real

NODES = 360.0 * np.array([[2, 1], [2, 0], [1, 1], [1, 0], [0, 1], [0, 0]])  # the last two are on the wall
BARS = np.array([[4, 2], [2, 0], [5, 3], [3, 1], [2, 3], [0, 1], [4, 3], [5, 2], [2, 1], [3, 0]])
LOADS = np.array([0, 0, 0, -100, 0, 0, 0, -100])  # kips, along x and y at each free node
MODULUS, DENSITY = 10_000, 0.1  # ksi, lb/inch^3


class Truss(Problem):
    variables = {"areas": Real(0.1, 35, "inch^2", size=10)}
    objectives = {"weight": Minimize("lb")}
    # A limit on an array holds for every element.
    constraints = {"stresses": Between(-25, 25, "ksi"), "displacements": Between(-2, 2, "inch")}

    def evaluate(self, design):
        spans = NODES[BARS[:, 1]] - NODES[BARS[:, 0]]
        lengths = np.linalg.norm(spans, axis=1)
        # Each row gives one bar's elongation from the displacements of the nodes.
        elongation = np.zeros((10, 6, 2))
        elongation[range(10), BARS[:, 1]] = spans / lengths[:, None]
        elongation[range(10), BARS[:, 0]] = -spans / lengths[:, None]
        elongation = elongation[:, :4].reshape(10, 8)
        stiffness = elongation.T * (MODULUS * design["areas"] / lengths) @ elongation
        displacements = np.linalg.solve(stiffness, LOADS)
        return {
            "weight": DENSITY * design["areas"] @ lengths,
            "stresses": MODULUS * elongation @ displacements / lengths,
            "displacements": displacements,
        }

    def figures(self, design):
        from matplotlib.figure import Figure

        figure = Figure(figsize=(5, 3), layout="constrained")
        axes = figure.subplots(subplot_kw={"aspect": "equal", "xlabel": "inch", "ylabel": "inch"})
        for bar, area, stress in zip(BARS, design["areas"], self.evaluate(design)["stresses"], strict=True):
            axes.plot(*NODES[bar].T, linewidth=1.5 * np.sqrt(area), color="C3" if stress > 0 else "C0")
        axes.set_title("Tension in red, compression in blue")
        return {"truss": figure}
