"""Points spread evenly over the unit cube."""

import warnings
from collections.abc import Callable

import numpy as np

from designopt.common.arrays import Floats
from designopt.problem.rules import Rules


def sobol(dimension: int, rng: np.random.Generator, rules: Rules | None = None) -> Callable[[int], Floats]:
    """A function that draws the next points of a scrambled Sobol sequence, within the `rules`."""
    from scipy.stats import qmc

    engine = qmc.Sobol(dimension, rng=rng)

    def draw(count: int) -> Floats:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "The balance properties")  # any count spreads well enough
            points = engine.random(count)
        return rules.replacing_broken(points, rng) if rules else points

    return draw
