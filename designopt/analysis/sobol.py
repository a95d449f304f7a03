"""Sobol indices by the estimators of Saltelli et al. (2010), Table 2 (b) and (f).

SciPy has the same estimators, but takes no failed evaluations, and its intervals cost the square of n.
"""

from typing import Any

import numpy as np

from designopt.common.arrays import Floats

_RESAMPLES = 300


def sample_plan(dimension: int, count: int, rng: np.random.Generator) -> Floats:
    """Points of the unit cube as [matrix, row, axis]: A, B, and then A with each axis in turn from B."""
    from scipy.stats import qmc

    a, b = np.hsplit(qmc.Sobol(2 * dimension, rng=rng).random(count), 2)
    return np.stack([a, b, *(np.where(np.arange(dimension) == axis, b, a) for axis in range(dimension))])


def indices(values: Floats, rng: np.random.Generator) -> list[dict[str, Any]]:
    """For each axis, from one output at the plan's points, as [matrix, row]. Empty if it is constant.

    Rows with a NaN are left out. The intervals hold 95 %, by the bootstrap.
    """
    values = np.where(np.isfinite(values), values, np.nan)
    known = values[:2][np.isfinite(values[:2])]
    if len(known) < 4 or np.ptp(known) <= 1e-12 * np.abs(known).max():
        return []
    a, b, *mixed = values - known.mean()
    count = len(a)
    weights = np.vstack([np.ones(count), rng.multinomial(count, np.full(count, 1 / count), _RESAMPLES)])
    found = []
    for ab in mixed:
        terms = np.column_stack([b * (ab - a), (a - ab) ** 2 / 2, (a * a + b * b) / 2, (a + b) / 2])
        usable = np.isfinite(terms).all(axis=1)
        with np.errstate(all="ignore"):
            sums = weights @ np.where(usable[:, None], terms, 0)
            first, total, square, mean = sums.T / (weights @ usable)
            estimates = {"first": first / (square - mean**2), "total": total / (square - mean**2)}
        index: dict[str, Any] = {}
        for order, estimate in estimates.items():
            index[order] = float(estimate[0])
            index[f"{order}_interval"] = np.quantile(estimate[1:], [0.025, 0.975]).tolist()
        found.append(index)
    return found
