"""Small problems with known answers, shared by the tests. They use public names only."""

import time

import numpy as np

from designopt import AtMost, Minimize, Parameter, Problem, Real


class Cantilever(Problem):
    """The lightest steel cantilever that carries a tip load."""

    load: float = Parameter(500, "N", above=0)
    length: float = Parameter(400, "mm")
    pause: float = Parameter(0, "s")

    variables = {"width": Real(5, 50, "mm"), "height": Real(5, 80, "mm")}
    objectives = {"mass": Minimize("kg")}
    constraints = {"stress": AtMost(200, "MPa")}

    def evaluate(self, design):
        b, h = design["width"], design["height"]
        if self.pause:
            time.sleep(self.pause)
        stress = 6 * self.load * self.length / (b * h**2)
        return {"mass": 7.85e-6 * b * h * self.length, "stress": stress, "area": b * h}


def lightest_cantilever(load=500):
    """The narrowest section, just high enough."""
    return 7.85e-6 * 400 * 5 * (6 * load * 400 / (5 * 200)) ** 0.5


class Ripples(Problem):
    """Many local minima; the least is 0 at x = shift."""

    shift: float = Parameter(0.7)

    variables = {"x": Real(-3, 3, size=4)}
    objectives = {"height": Minimize()}

    def evaluate_batch(self, designs):
        offset = designs["x"] - self.shift
        return {"height": (offset**2 + 1 - np.cos(4 * offset)).sum(axis=1)}
