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
_MAX_PROBES = 16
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
    residuals: Residuals, start: Floats, bounds: Floats, sizes: Floats, sigmas: Floats, is_measured: Flags
) -> Fit:
    """`sigmas` is [measurement, output], with NaN for an output whose scatter is to be estimated.

    `sizes` are the outputs' magnitudes, which weigh them until then. Where `is_measured` is false, the
    residuals must be 0.
    """
    from scipy.optimize import least_squares

    is_unknown, counts = np.isnan(sigmas).all(axis=0), is_measured.sum(axis=0)
    weights = 1 / np.where(is_unknown | ~is_measured, sizes, sigmas)
    scale = np.abs(start)
    for index in np.flatnonzero(start == 0).tolist():
        scale[index] = _natural_size(lambda sets: residuals(sets) / sizes, start, bounds, index)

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

    x = np.ones(len(start))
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
        if not is_unknown.any() or len(sizes) == 1 or counts.min() < len(start) + 3:
            break
        spread = np.sqrt(((solution.fun.reshape(sigmas.shape) / weights) ** 2).sum(axis=0) / counts)
        better = np.where(is_unknown, 1 / np.maximum(spread, 1e-9 * sizes), weights)
        if np.allclose(better, weights, rtol=0.01, atol=0):
            break
        weights = better
    freedom = int(counts.sum()) - len(start)
    variance = 2 * solution.cost / freedom if freedom > 0 else np.nan
    if not is_unknown.any():  # stated sigmas hold, unless the fit is worse than they allow
        variance = np.fmax(variance, 1.0)
    values = np.clip((x - 1) * scale + start, *bounds)
    at_limit = np.abs(values - bounds).min(axis=0) < 1e-6 * scale
    covariance = _covariance(solution.jac, variance) * np.outer(scale, scale)
    return Fit(values, covariance, freedom, at_limit, solution.status > 0)


def _natural_size(residuals: Residuals, start: Floats, bounds: Floats, index: int) -> float:
    """For a parameter that starts at zero: about the change that would move the outputs as far as they miss.

    The residuals are relative to the outputs. A probe aims at a tenth of that, where a model is linear.
    """
    here = residuals(start[None])[0]
    wanted = 0.1 * max(float(np.abs(here).max()), 1e-3)
    room = max(bounds[:, index], key=abs)  # towards the farther bound
    step = min(1e-3, abs(room) / 10)
    for _ in range(_MAX_PROBES):
        probe = start + np.copysign(step, room) * (np.arange(len(start)) == index)
        with np.errstate(all="ignore"):
            change = np.abs(residuals(probe[None])[0] - here).max()
            # A probe that fails went too far.
            factor = float(np.clip(wanted / change, 1e-5, 1e5)) if np.isfinite(change) else 1e-5
        if 1 / 3 < factor < 3 or (factor > 1 and step >= abs(room) / 10):
            return 10 * step
        step = min(step * factor**0.6, abs(room) / 10)  # damped, or a square law would never settle
    return min(abs(room), 1.0)  # it has no effect, or one that jumps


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
