"""Weighted least squares on a model that is evaluated in batches, and the uncertainty of its result."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from designopt.common.arrays import Flags, Floats

#: From sets of parameters, one a row, to residuals as [set, measurement, output]; NaN where it fails.
Residuals = Callable[[Floats], Floats]

# Wide enough for a solver that prints six digits.
_STEP = 1e-3
_ROUNDS = 8
_MAX_EVALUATIONS = 100


@dataclass(frozen=True)
class Fit:
    """The values that fit best, and their uncertainty."""

    values: Floats
    #: Infinite on the diagonal for a parameter that the measurements do not determine.
    covariance: Floats
    degrees_of_freedom: int
    at_limit: Flags
    converged: bool


def least_squares_fit(
    residuals: Residuals, start: Floats, bounds: Floats, sizes: Floats, sigmas: Floats
) -> Fit:
    """`sigmas` is [measurement, output], with NaN for an output whose scatter is to be estimated.

    `sizes` are the outputs' magnitudes, which weigh them until then.
    """
    from scipy.optimize import least_squares

    width = bounds[1] - bounds[0]
    scale = np.where(start != 0, np.abs(start), np.where(np.isfinite(width), width / 10, 1.0))
    is_unknown = np.isnan(sigmas[0])
    weights = 1 / np.where(is_unknown, sizes, sigmas)

    def misfit(x: Floats) -> Floats:
        return (residuals(np.clip((x - 1) * scale + start, *bounds)[None])[0] * weights).ravel()

    def slopes(x: Floats) -> Floats:
        here = np.clip((x - 1) * scale + start, *bounds)
        steps = np.diag(_STEP * np.maximum(np.abs(here), 1e-3 * scale if start.all() else scale))
        probes = np.clip(np.vstack([here + steps, here - steps]), *bounds)
        found = (residuals(probes) * weights).reshape(len(probes), -1)
        if (failed := np.isnan(found).any(axis=1)).any():
            probes[failed], found[failed] = here, misfit(x)
        (up, down), (ahead, behind) = np.split(found, 2), np.split(probes, 2)
        spans = np.diag(ahead - behind)
        return (up - down).T * scale / np.where(spans > 0, spans, np.inf)

    x, rows = np.ones(len(start)), len(sigmas)
    for _ in range(_ROUNDS):
        solution = least_squares(
            misfit,
            x,
            slopes,
            (bounds - start) / scale + 1,
            x_scale="jac",
            gtol=1e-14,
            max_nfev=_MAX_EVALUATIONS,
        )
        x = solution.x
        # With few rows one output could be met exactly, and would then take all the weight.
        if not is_unknown.any() or len(sizes) == 1 or rows < len(start) + 3:
            break
        spread = np.sqrt((solution.fun.reshape(rows, -1) ** 2).mean(axis=0)) / weights[0]
        better = np.where(is_unknown, 1 / np.maximum(spread, 1e-9 * sizes), weights)
        if np.allclose(better, weights, rtol=0.01, atol=0):
            break
        weights = better
    freedom = solution.fun.size - len(start)
    variance = 2 * solution.cost / freedom if freedom > 0 else np.nan
    if not is_unknown.any():  # stated sigmas hold, unless the fit is worse than they allow
        variance = np.fmax(variance, 1.0)
    values = np.clip((x - 1) * scale + start, *bounds)
    at_limit = np.abs(values - bounds).min(axis=0) < 1e-6 * scale
    covariance = _covariance(solution.jac, variance) * np.outer(scale, scale)
    return Fit(values, covariance, freedom, at_limit, solution.status > 0)


def _covariance(jacobian: Floats, variance: float) -> Floats:
    lengths = np.linalg.norm(jacobian, axis=0)
    lengths = np.where(lengths > 1e-9 * lengths.max(), lengths, np.inf)
    _, singular, directions = np.linalg.svd(jacobian / lengths, full_matrices=False)
    # Below this, a direction is lost in the error of the finite differences.
    seen = singular > 1e-5
    covariance = variance * (directions[seen].T / singular[seen] ** 2) @ directions[seen]
    covariance /= np.outer(lengths, lengths)
    undetermined = (directions[seen] ** 2).sum(axis=0) < 1 - 1e-4
    covariance[undetermined] = covariance[:, undetermined] = np.nan
    covariance[undetermined, undetermined] = np.inf
    return covariance
