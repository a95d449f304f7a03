"""The problem as one local search sees it: some axes, one objective, and a column for each limit."""

from zlib import crc32

import numpy as np

from designopt.common.arrays import Flags, Floats, Integers
from designopt.problem.criteria import FEASIBILITY_TOLERANCE, Scores, element_row, score_owners
from designopt.strategies.base import Evaluate


class LengthChanged(Exception):
    """An array output has another length than at the start, so its elements cannot be followed."""


class NoProgress(Exception):
    """The line search ended on a design that fails, or the iterations lead nowhere."""


class Subproblem:
    """The problem along the free axes, as rows of [objective, each limit's excess]; NaN where it fails.

    With `by_element`, each element of an array output has a column of its own. `trusted` marks the
    objective and the limits whose derivatives the problem gives. `rival` is an objective that another search
    has reached, so that this one may give up if it is plainly heading for a worse one.
    """

    def __init__(
        self,
        evaluate: Evaluate,
        anchor: Floats,
        scores: Scores,
        free: Flags,
        by_element: bool = False,
        trusted: Flags | None = None,
        rival: float = np.inf,
    ) -> None:
        self._evaluate, self._anchor, self._free = evaluate, anchor, free
        self.all_free = bool(free.all())
        self._owners: Integers | None = None
        if by_element and scores.elements:
            owners = scores.elements[1][~np.isnan(scores.elements[0][0])]
            self._owners = owners if len(owners) > len(scores.tolerance) else None
        tolerance = scores.tolerance if self._owners is None else scores.tolerance[self._owners]
        #: The limits that have no scale of their own, and so no tolerance to end in.
        self.unscaled = tolerance < FEASIBILITY_TOLERANCE
        self.start = anchor[free]
        self._trusted, self.rival = trusted, rival
        self._last, self._last_scores = (self.start.tobytes(), self._rows(scores)[0]), scores

    def _rows(self, scores: Scores) -> Floats:
        if self._owners is None:
            return np.concatenate([scores.objectives, scores.excess], axis=1)
        rows = np.full((len(scores.failed), 1 + len(self._owners)), np.nan)
        if (sound := ~scores.failed).any():
            excess, owners = scores.by_element
            # Rows are padded with NaN to the longest array among them.
            is_there = ~np.isnan(excess[sound])
            if (is_there != is_there[0]).any() or not np.array_equal(owners[is_there[0]], self._owners):
                raise LengthChanged
            rows[sound] = np.hstack([scores.objectives[sound], excess[sound][:, is_there[0]]])
        return rows

    def _whole(self, moved: Floats) -> Floats:
        if self.all_free:
            return moved
        points = np.tile(self._anchor, (len(moved), 1))
        points[:, self._free] = moved
        return points

    def at_many(self, points: Floats) -> Floats:
        return self._continued(whole := self._whole(points), self._evaluate(whole))

    def _continued(self, points: Floats, scores: Scores) -> Floats:
        """The rows, continued in a straight line beyond the rules, so that a descent can follow a rule."""
        rows = self._rows(scores)
        broken = np.flatnonzero(scores.failed & np.isfinite(scores.violation())) if scores.rules else ()
        pairs = {row: x for row in broken if (x := scores.rules.inward(points[row].clip(0, 1))) is not None}
        if pairs:
            inside = self._rows(self._evaluate(np.vstack(list(pairs.values()))))
            rows[list(pairs)] = 2 * inside[::2] - inside[1::2]
        return rows

    def at(self, point: Floats) -> Floats:
        """One row. Optimizers ask for objective and constraints separately, so the last one is kept."""
        key = point.tobytes()
        if key != self._last[0]:
            whole = self._whole(point[None])
            self._last_scores = evaluate_one(self._evaluate, whole[0], self._trusted)
            self._last = key, self._continued(whole, self._last_scores)[0]
        return self._last[1]

    def given_slopes(self, point: Floats) -> Floats | None:
        """The problem's own slopes, with a row for each axis. A column without trusted ones is NaN."""
        self.at(point)
        scores = self._last_scores
        if self._trusted is None or scores.gradients is None:
            return None
        owners = score_owners(scores)
        slopes = np.where(self._trusted[owners], scores.gradients[:, self._free].T, np.nan)
        if self._owners is None and len(owners) > len(self._trusted):  # each limit goes by its worst element
            row = element_row(scores)
            groups = (np.flatnonzero(owners == owner) for owner in range(len(self._trusted)))
            return slopes[:, [group[row[group].argmax()] for group in groups]]
        return slopes


def evaluate_one(evaluate: Evaluate, point: Floats, trusted: Flags | None) -> Scores:
    """The scores of one point, with the problem's gradients if any are `trusted`."""
    return evaluate(point[None]) if trusted is None else evaluate(point[None], with_gradients=True)


def equality_pairs(row: Floats, slopes: Floats) -> list[tuple[int, int]]:
    """The pairs of columns that are the two sides of one equality, from a row and its slopes."""
    pairs, seen = [], dict[tuple[float, int], int]()
    for column in np.flatnonzero(slopes[:, 1:].any(axis=0)) + 1:
        slope = slopes[:, column] + 0.0  # which has no negative zeros
        if twin := seen.pop((-row[column], crc32((0.0 - slope).tobytes())), None):
            pairs.append((twin, int(column)))
        else:
            seen[row[column], crc32(slope.tobytes())] = int(column)
    return pairs
