"""Checks a problem's `evaluate_gradients` against finite differences, before a search relies on it.

One direction along all axes tests every derivative in five evaluations. If that fails, halving the set of
axes leads to a wrong one, which a warning names.
"""

import numpy as np

from designopt.common.arrays import Flags, Floats, Integers
from designopt.problem.criteria import Scores, element_row, score_owners
from designopt.problem.evaluations import output_of
from designopt.strategies.base import StageContext

# The wider step serves outputs that are noisy or rounded. Both are distances in the unit cube.
_STEPS = (1e-4, 1e-2)
_TOLERANCE = 1e-3
_MARGIN = 0.03
_TRIES = 3
_INSTEAD = "Finite differences are used instead, at one more evaluation for each variable."


def check_gradients(stage: StageContext, near: Floats) -> Flags | None:
    """For the objective and each limit, whether to use the problem's derivatives. None if not to use any."""
    if not stage.has_gradients or len(stage.criteria.objectives) > 1:
        return None
    for _ in range(_TRIES):
        # Round numbers and equal values, as in many a start design, would hide some mistakes.
        moved = (near + _MARGIN * stage.rng.uniform(-1, 1, len(near))).clip(_MARGIN, 1 - _MARGIN)
        point = np.where(stage.space.discrete, near, moved)
        scores = stage.evaluate(point[None], with_gradients=True)
        if scores.gradient_error:
            stage.warn(f"evaluate_gradients failed: {scores.gradient_error.rstrip('.')}. {_INSTEAD}")
            return None
        if scores.gradients is not None:
            trusted = _Check(stage, point, scores, scores.gradients).trusted()
            if trusted is not None:
                return trusted if trusted.any() else None
    stage.warn("evaluate_gradients is used unchecked, since the designs for the check failed.")
    return np.ones(1 + len(stage.criteria.sides), bool)


class _Check:
    def __init__(self, stage: StageContext, point: Floats, scores: Scores, given: Floats) -> None:
        self._stage, self._point, self._given = stage, point, given
        self._here, self._owners = element_row(scores), score_owners(scores)
        self._direction = stage.rng.choice([-1, 1], len(point)) * stage.rng.uniform(0.5, 1, len(point))

    def trusted(self) -> Flags | None:
        """None if the designs for the check fail."""
        axes, names = np.flatnonzero(self._stage.space.rates(self._point)), self._names()
        is_given = np.isfinite(self._given).all(axis=1)
        for step in _STEPS:
            measured, error = self._differences(axes, step)
            sizes = np.linalg.norm(self._given, axis=1) + np.abs(measured)
            is_lost = (measured == 0) & (sizes > 0)  # in the rounding of the output
            if ((error <= 0.1 * _TOLERANCE * sizes) & ~is_lost)[is_given].all():
                break
        if np.isnan(measured[0]):
            return None
        wrongness = np.abs(self._given[:, axes] @ self._direction[axes] - measured)
        is_wrong = wrongness > _TOLERANCE * sizes + 10 * error
        trusted = np.isin(np.arange(len(names)), self._owners[is_given])
        for name in dict.fromkeys(names[self._owners[is_wrong]]):
            row = int(np.argmax(np.where(is_wrong & (names[self._owners] == name), wrongness, 0)))
            if sentence := self._describe(row, self._worst_axis(row, axes, measured[row], step), step):
                self._stage.warn(f"evaluate_gradients is wrong: {sentence}. {_INSTEAD}")
                trusted[names == name] = False
        return trusted

    def _names(self) -> np.ndarray:
        criteria = self._stage.criteria
        return np.array(
            [output_of(x) for x in (*criteria.objectives, *(side.name for side in criteria.sides))]
        )

    def _differences(self, axes: Integers, step: float) -> tuple[Floats, Floats]:
        """The slopes along the direction's part on these axes, and their errors."""
        offset = np.zeros(len(self._point))
        offset[axes] = step * self._direction[axes]
        scores = self._stage.evaluate(self._point + np.array([[-2], [-1], [1], [2]]) * offset)
        excess = scores.by_element[0]
        rows = np.hstack([scores.objectives, excess])
        if rows.shape[1] != len(self._here):
            return np.full((2, len(self._here)), np.nan)  # type: ignore[return-value]
        # An output that takes one value twice is rounded, at most to the least change that it shows.
        gaps = np.diff(np.sort(np.vstack([rows, self._here]), axis=0), axis=0)
        unit = np.where(gaps > 0, gaps, np.inf).min(axis=0)
        is_rounded = (gaps == 0).any(axis=0) & np.isfinite(unit)
        far_back, back, ahead, far_ahead = rows - self._here
        near, far = (ahead - back) / (2 * step), (far_ahead - far_back) / (4 * step)
        # The third and fourth differences show curvature, noise and kinks. Rounding is always there.
        rough = np.abs(far_back + far_ahead - 4 * (back + ahead)) / (4 * step)
        rough += np.where(is_rounded, unit / step, 0)
        return (4 * near - far) / 3, np.abs(near - far) + rough + 1e-14 * (1 + np.abs(self._here)) / step

    def _worst_axis(self, row: int, axes: Integers, measured: float, step: float) -> int:
        misses = self._given[row] * self._direction
        while len(axes) > 1:
            first, second = np.array_split(axes, 2)
            offset = np.zeros(len(self._point))
            offset[first] = step * self._direction[first]
            ends = [self._stage.evaluate((self._point + sign * offset)[None]) for sign in (-1, 1)]
            back, ahead = (np.resize(element_row(end), len(self._here))[row] for end in ends)
            part = (ahead - back) / (2 * step)
            is_first = abs(misses[first].sum() - part) >= abs(misses[second].sum() - (measured - part))
            axes, measured = (first, part) if is_first else (second, measured - part)
        return int(axes[0])

    def _describe(self, row: int, axis: int, step: float) -> str:
        """The wrong derivative in the declared units, or "" if a test of it alone finds it right."""
        space, criteria = self._stage.space, self._stage.criteria
        slopes, errors = self._differences(np.array([axis]), step)
        given, measured = self._given[row, axis], slopes[row] / self._direction[axis]
        if not abs(given - measured) > _TOLERANCE * max(abs(given), abs(measured)) + 20 * errors[row]:
            return ""
        owner = self._owners[row]
        name, factor = next(iter(criteria.objectives)), criteria.signs[0]
        if owner:
            side, rows = criteria.sides[owner - 1], np.flatnonzero(self._owners == owner)
            name = side.name if len(rows) == 1 else f"{side.name}[{row - rows[0]}]"
            factor = side.sign * (side.scale or 1.0)
        factor /= space.rates(self._point)[axis]
        return (
            f"it gives {factor * given + 0:.6g} for the derivative of {name} by {space.axes[axis]}, "
            f"where finite differences give {factor * measured + 0:.6g}"
        )
