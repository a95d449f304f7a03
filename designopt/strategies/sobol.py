"""Points spread evenly over the unit cube."""

import warnings
from collections.abc import Callable

import numpy as np

from designopt.common.arrays import Floats


def sobol(dimension: int, rng: np.random.Generator) -> Callable[[int], Floats]:
    """A function that draws the next points of a scrambled Sobol sequence."""
    from scipy.stats import qmc

    engine = qmc.Sobol(dimension, rng=rng)

    def draw(count: int) -> Floats:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "The balance properties")  # any count spreads well enough
            return engine.random(count)

    return draw
