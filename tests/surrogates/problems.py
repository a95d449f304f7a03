"""Standard test functions for model-based search, with their known least values."""

import numpy as np

from designopt import AtMost, Minimize, Problem, Real


class Branin(Problem):
    least = 0.397887
    variables = {"x": Real(-5, 10), "y": Real(0, 15)}
    objectives = {"f": Minimize()}

    def evaluate(self, design):
        x, y = design["x"], design["y"]
        valley = y - 5.1 / (4 * np.pi**2) * x**2 + 5 / np.pi * x - 6
        return {"f": valley**2 + 10 * (1 - 1 / (8 * np.pi)) * np.cos(x) + 10}


_DEPTHS = np.array([1, 1.2, 3, 3.2])
_WIDTHS = np.array(
    [
        [10, 3, 17, 3.5, 1.7, 8],
        [0.05, 10, 17, 0.1, 8, 14],
        [3, 3.5, 1.7, 10, 17, 8],
        [17, 8, 0.05, 10, 0.1, 14],
    ]
)
_CENTRES = 1e-4 * np.array(
    [
        [1312, 1696, 5569, 124, 8283, 5886],
        [2329, 4135, 8307, 3736, 1004, 9991],
        [2348, 1451, 3522, 2883, 3047, 6650],
        [4047, 8828, 8732, 5743, 1091, 381],
    ]
)


class Hartmann6(Problem):
    least = -3.322368
    variables = {"x": Real(0, 1, size=6)}
    objectives = {"f": Minimize()}

    def evaluate(self, design):
        return {"f": -_DEPTHS @ np.exp(-(_WIDTHS * (design["x"] - _CENTRES) ** 2).sum(axis=1))}


class Gramacy(Problem):
    """A linear objective behind a wavy limit, with three local optima."""

    least = 0.599788
    variables = {"x": Real(0, 1), "y": Real(0, 1)}
    objectives = {"f": Minimize()}
    constraints = {"wave": AtMost(0), "disc": AtMost(1.5)}

    def evaluate(self, design):
        x, y = design["x"], design["y"]
        wave = 1.5 - x - 2 * y - 0.5 * np.sin(2 * np.pi * (x * x - 2 * y))
        return {"f": x + y, "wave": wave, "disc": x * x + y * y}
