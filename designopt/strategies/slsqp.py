"""Multi-start SLSQP: constrained local search on the problem's own gradients, or on finite differences."""

import math
from contextlib import suppress
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from designopt.common.arrays import Floats, Integers
from designopt.problem.criteria import FEASIBILITY_TOLERANCE
from designopt.strategies.gradients import GradientStrategy, Slopes
from designopt.strategies.noise import Noise, measure_again
from designopt.strategies.subproblem import NoProgress, Subproblem, equality_pairs

_ROUNDS = 6
_MAX_STALLED, _MAX_STALLED_IN_NOISE = 20, 4
# A search gives up if the last third of its iterations, or at least so many, gained less than this share of
# its gap to a rival.
_RIVAL_ITERATIONS, _RIVAL_SHARE = 5, 0.3
# Where a limit has no tolerance, aim this far inside it, as a distance in the unit cube.
_INSET = 1e-8


class Slsqp(GradientStrategy):
    """SciPy's SLSQP from many starts: the fastest way down on a smooth model.

    It also bears rounded or slightly noisy outputs. Integers and choices stay as each kept design has them.

    Example:
        >>> import designopt
        >>> _ = designopt.new("beam")
        >>> study = {"stages": [{"strategy": "slsqp", "starts": 4}]}
        >>> round(designopt.run("beam.toml", set=study, track=False).best.objectives["mass"], 1)
        0.7
    """

    tolerance: Annotated[float, Field(gt=0, lt=1)] = 1e-9
    """A search ends when the objective changes by less than this, relative to its slope."""
    first_step: Annotated[float, Field(gt=0, le=100)] = 0.3
    """The length of a search's first try, in the unit cube. Less polishes a good design; more explores."""
    least_gain: Annotated[float, Field(ge=0, lt=1)] = 0.0
    """A search also ends when the last third of its iterations gained less than this share of the
    objective."""

    def default_starts(self, dimension: int) -> int:
        return min(16 + 4 * dimension, 64)

    def descend(self, subproblem: Subproblem) -> None:
        # SLSQP stops early when the slope shrinks by orders of magnitude, or its curvature
        # estimate breaks down. A new round from where it stopped, scaled afresh, mends both.
        point, (slopes, noise) = subproblem.start, self.first_slopes(subproblem)
        # Astride a kink the differences are wrong. Unless the user chose the step, a finer one gets closer.
        is_fixed = "step" in self.model_fields_set or noise or slopes.are_given
        finer = None if is_fixed else Slopes(subproblem, self.step / 100, self.differences == "central")
        if (
            not subproblem.all_free
            and ((subproblem.at(point) > FEASIBILITY_TOLERANCE) & ~slopes.at(point).any(axis=0))[1:].any()
        ):
            return  # the discrete values alone miss a limit
        joins_sides = True
        for _ in range(_ROUNDS):
            descent = _Round(subproblem, slopes, point, self.first_step, noise)
            descent.run(self.tolerance, self.least_gain, joins_sides)
            # SLSQP refuses equalities that depend on each other, but takes each as two inequalities.
            if joins_sides and descent.equalities and not (descent.succeeded or descent.has_given_up):
                joins_sides = False
                point = descent.point
                continue
            if descent.has_given_up:
                return
            has_moved = np.abs(descent.point - point).max() > (
                max(noise.steps.min() / 2, 1e-4) if noise else 1e-4
            )
            point = descent.point
            if noise and has_moved:
                noise = measure_again(subproblem, point, noise)
                slopes = Slopes(subproblem, noise.steps, noise.is_central)
            elif descent.settled or not (has_moved or (finer and not descent.succeeded)):
                return
            if finer and not descent.succeeded:
                slopes, finer = finer, None


class _Round:
    """One call of SLSQP, scaled by the slopes at its start so that units and magnitudes do not matter."""

    def __init__(
        self,
        subproblem: Subproblem,
        slopes: Slopes,
        point: Floats,
        first_step: float,
        noise: Noise | None,
    ) -> None:
        self._subproblem, self._slopes, self._first_step = subproblem, slopes, first_step
        #: The last iterate that did not fail.
        self.point = point
        self.succeeded = self.settled = self.has_given_up = False
        self._history: list[float] = []
        self._least, self._stalled = np.inf, 0
        first = subproblem.at(point)
        steepness = np.linalg.norm(slopes.at(point), axis=0)
        # A limit that no free axis affects may be met exactly, and then never with room to spare.
        inset = _INSET * (subproblem.unscaled & (steepness[1:] > 0))
        steepness = np.where(steepness > 0, steepness, np.where(first == 0, 1.0, np.abs(first)))
        self._scales = np.array(
            [steepness[0] / first_step, *np.where(subproblem.unscaled, steepness[1:], 1.0)]
        )
        self._shift = np.array([-first[0] / self._scales[0], *inset])
        self.equalities = equality_pairs(first, slopes.at(point))
        self._least_change, self._patience = 0.0, _MAX_STALLED + len(point)
        if noise:
            deviations = noise.deviations / self._scales
            # Aim inside each limit by its noise. The two sides of an equality leave no room for that.
            self._shift[1:] += np.where(np.isin(np.arange(len(first)), self.equalities), 0, deviations)[1:]
            self._least_change, self._patience = 0.1 * deviations[0], _MAX_STALLED_IN_NOISE
        self._failure = np.abs(first / self._scales + self._shift) + 1.0
        self._last_jacobian = b"", np.full((1, 1), first_step)
        self._last = b"", first

    def run(self, tolerance: float, least_gain: float, joins_sides: bool) -> None:
        from scipy.optimize import Bounds, minimize

        def limits(kind: str, which: Integers | slice) -> dict[str, Any]:
            return {
                "type": kind,
                "fun": lambda x: -self._row(x)[which],
                "jac": lambda x: -self._jacobian(x)[which],
            }

        constraints = [limits("ineq", slice(1, None))] if len(self._scales) > 1 else []
        if joins_sides and self.equalities:
            others = np.setdiff1d(np.arange(1, len(self._scales)), self.equalities)
            constraints = [limits("eq", np.array(self.equalities)[:, 0]), limits("ineq", others)][
                : 1 + bool(len(others))
            ]
        with suppress(NoProgress):
            outcome = minimize(
                lambda x: self._row(x)[0],
                self.point,
                jac=lambda x: self._jacobian(x)[0].copy(),
                method="SLSQP",
                bounds=Bounds(0, 1),
                constraints=constraints,
                callback=lambda _: self._stop_if_stalled(least_gain),
                options={"ftol": tolerance, "maxiter": 10**6},
            )
            self.succeeded = outcome.success
            is_steep = np.abs(self._last_jacobian[1][0]).max() > 0.01 * self._first_step
            self.settled = outcome.success and is_steep

    def _stop_if_stalled(self, least_gain: float) -> None:
        """On a kink, SLSQP circles the optimum for ever."""
        row = self._last[1]
        merit = row[0] + row[1:].max(initial=0.0)
        self._stalled = 0 if merit < self._least - max(self._least_change, 1e-8) else self._stalled + 1
        self._least = min(merit, self._least)
        self._history.append(self._least)
        if len(self._history) > (recent := max(_RIVAL_ITERATIONS, len(self._history) // 3)):
            gap = self._least - (self._subproblem.rival / self._scales[0] + self._shift[0])
            enough = least_gain * abs(self._least - self._shift[0]) * (row[1:].max(initial=0.0) < 1e-3)
            self.has_given_up = self._history[-recent - 1] - self._least < max(_RIVAL_SHARE * gap, enough)
        if self._stalled > self._patience or self.has_given_up:
            raise NoProgress

    def _row(self, point: Floats) -> Floats:
        if point.tobytes() != self._last[0]:
            row = self._subproblem.at(_inside(point))
            row = self._failure if math.isnan(row[0]) else row / self._scales + self._shift
            self._last = point.tobytes(), row
        return self._last[1]

    def _jacobian(self, point: Floats) -> Floats:
        if point.tobytes() != self._last_jacobian[0]:
            inside = _inside(point)
            self._last_jacobian = point.tobytes(), (self._slopes.at(inside) / self._scales).T
            self.point = inside
        return self._last_jacobian[1]


def _inside(point: Floats) -> Floats:
    return np.minimum(np.maximum(point, 0.0), 1.0)  # several times quicker than clip
