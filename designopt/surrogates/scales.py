"""Chooses the scales on which each output is modelled: linear or logarithmic, for it and for its inputs.

Stresses, masses and deflections are mostly products of powers, which are planes on logarithmic scales. The
choice goes by the likelihood of the data under one plain Gaussian process, which serves all outputs at once.
"""

from dataclasses import dataclass

import numpy as np

from designopt.common.arrays import Flags, Floats, Integers

# By how much the log-likelihood must rise for a scale that the data suggests, and for a natural one.
_PRICE, _NATURAL_PRICE = 3.0, 0.5
_GAPS = (0.02, 0.2, 1.5)
_LEAST_TO_CHOOSE = 5
# Beyond this a logarithm goes on as a straight line, so that every value has an image.
_LEAST_RATIO = 1e-9
# The length scale in usual lengths, and the weight of a plane, for each process that is tried.
_PROCESSES = ((1.0, 1.0), (3.0, 1.0), (2.0, 300.0), (2.0, 1e5))


@dataclass(frozen=True)
class Warp:
    """For each column, a rising map that is 0 at `origin`, and has a slope of 1 / `size` there.

    It is linear where `bend` is infinite. Else it is the logarithm of the distance from `origin - bend`, or
    logarithmic to both sides where `is_two_sided`.
    """

    origin: Floats
    bend: Floats
    is_two_sided: Flags
    size: Floats

    def __call__(self, values: Floats) -> Floats:
        bend, is_bent = self._bend
        ratio = (values - self.origin) / bend
        inside = np.maximum(ratio, _LEAST_RATIO - 1)
        bent = np.where(self.is_two_sided, np.arcsinh(ratio), np.log1p(inside) + (ratio - inside))
        return np.where(is_bent, bent, ratio) * bend / self.size

    def undo(self, warped: Floats) -> Floats:
        bend, is_bent = self._bend
        bent = (scaled := warped * self.size / bend).clip(-200, 200)
        ratio = np.where(self.is_two_sided, np.sinh(bent), np.expm1(bent))
        return self.origin + bend * np.where(is_bent, ratio, scaled)

    def stretch(self, warped: Floats) -> Floats:
        """The slope of `undo`."""
        bend, is_bent = self._bend
        bent = (warped * self.size / bend).clip(-200, 200)
        return self.size * np.where(is_bent, np.where(self.is_two_sided, np.cosh(bent), np.exp(bent)), 1)

    @property
    def _bend(self) -> tuple[Floats, Flags]:
        is_bent = np.isfinite(self.bend)
        return np.where(is_bent, self.bend, 1.0), is_bent


def choose_scales(
    inputs: list[Floats], values: Floats, origin: Floats, zeros: Floats
) -> tuple[Warp, Integers]:
    """The likeliest warp of each column of `values`, and for each the index of the likeliest of the `inputs`.

    `zeros` has rows of values, one for each column, from which a logarithm would naturally count.
    """
    shifted, count = values - origin, values.shape[1]
    low, high = np.minimum(shifted.min(axis=0), 0), np.maximum(shifted.max(axis=0), 0)
    above, below = np.median(shifted - low, axis=0), np.median(high - shifted, axis=0)
    usual = np.quantile(np.abs(shifted), 0.25, axis=0)
    guessed = [*(gap * above - low for gap in _GAPS), *(-gap * below - high for gap in _GAPS)]
    bends = np.vstack([np.full(count, np.inf), origin - zeros, *guessed, usual, 0.1 * usual])
    prices = np.array([0.0] + [_NATURAL_PRICE] * len(zeros) + [_PRICE] * (len(guessed) + 2))
    is_two_sided = np.repeat(np.arange(len(bends))[:, None] >= len(bends) - 2, count, axis=1)
    is_valid = np.where(is_two_sided, bends > 0, (bends > -low * (1 + 1e-8)) | (bends < -high * (1 + 1e-8)))
    is_valid &= (np.arange(len(bends))[:, None] == 0) | (len(values) >= _LEAST_TO_CHOOSE)
    every = Warp(origin, np.where(is_valid, bends, np.inf), is_two_sided, np.ones(count))
    warped = every(values[:, None])
    costs = np.log(every.stretch(warped)).sum(axis=0) + prices[:, None]
    costs = costs + np.array([_misfit(x, warped) + (index > 0) for index, x in enumerate(inputs)])
    costs = np.where(is_valid & np.isfinite(costs), costs, 1e300).reshape(-1, count)
    which, kind = np.divmod(costs.argmin(axis=0), len(bends))
    chosen = kind, np.arange(count)
    size = np.abs(warped[:, *chosen]).max(axis=0)
    return Warp(origin, every.bend[chosen], is_two_sided[chosen], np.where(size > 0, size, 1.0)), which


def _misfit(x: Floats, values: Floats) -> Floats:
    """The negative log-likelihood of each column, under the process that suits it best."""
    from scipy.linalg import cholesky, solve_triangular
    from scipy.spatial.distance import cdist

    count, centred = len(x), x - x.mean(axis=0)
    distances, plane = np.sqrt(5) * cdist(x, x) / (0.4 * np.sqrt(x.shape[1])), 1 + centred @ centred.T
    table, found = (values - values.mean(axis=0)).reshape(count, -1), []
    for length, weight in _PROCESSES:
        r = distances / length
        kernel = (1 + r + r * r / 3) * np.exp(-r) + weight * plane + 1e-7 * np.eye(count)
        factor = cholesky(kernel, lower=True)
        squares = (solve_triangular(factor, table, lower=True, check_finite=False) ** 2).sum(axis=0)
        found.append(0.5 * count * np.log(squares + 1e-300) + np.log(factor.diagonal()).sum())
    return np.min(found, axis=0).reshape(values.shape[1:])
