"""Finds the constrained optimum of smooth surrogate models, which sampling would only come near."""

import numpy as np

from designopt.common.arrays import Flags, Floats
from designopt.surrogates.acquisition import Region
from designopt.surrogates.features import Features
from designopt.surrogates.output_models import CLEAR_OF_FAILURE, OutputModels
from designopt.surrogates.scalarization import Scalarization
from designopt.surrogates.training_data import TrainingData

_STEP = 1e-4
_PENALTY = 100.0


class ModelOptimizer:
    """SLSQP on the models' means, within a region."""

    def __init__(
        self, data: TrainingData, outputs: OutputModels, scalarization: Scalarization, region: Region
    ) -> None:
        self._data, self._outputs, self._scalarization = data, outputs, scalarization
        self._centre, (self._low, self._high) = data.points[region.row], region.box(data)
        self._rule_count = len(data.rules.elements(self._centre[None])[0][0]) if data.rules else 0
        self._equal = np.append(data.equalities, np.zeros(outputs.knows_failures + self._rule_count, bool))

    def optimum(self, caution: float, rng: np.random.Generator) -> Floats | None:
        """A new point that stays `caution` deviations inside each limit, or None."""
        data, outputs, space = self._data, self._outputs, self._data.space
        exact = np.zeros(data.values.shape[1])
        found = np.array([self._solve(start, ~space.discrete, exact) for start in self._starts(rng)])
        rows = self._rows(found, exact)
        misses = np.maximum(np.where(self._equal, np.abs(rows[:, 1:]), rows[:, 1:]) - 1e-5, 0).sum(axis=1)
        succeeded = np.flatnonzero(~data.failed)
        for point in found[np.lexsort((rows[:, 0], misses))]:
            # Take out the model's error at the nearest design, which matters for the last digits.
            nearest = succeeded[[((data.points[succeeded] - point) ** 2).sum(axis=1).argmin()]]
            shift = (outputs.warp(data.values[nearest]) - outputs.mean(data.points[nearest]))[0]
            margin = caution * outputs.predict(point[None])[1][0, data.objectives :] + 1e-9
            shift[: data.objectives] = 0
            shift[data.objectives :] += margin * ~data.equalities
            point = self._solve(point, ~space.discrete, shift) if data.sides else point
            if data.rules and (point := data.rules.nearest(point)) is None:
                continue
            if data.is_new(point) and np.abs(point - self._centre).max() > 1e-8:
                return point
        return None

    def _starts(self, rng: np.random.Generator) -> Floats:
        """The centre and, with discrete variables, the rounded relaxed optimum and a few neighbours."""
        space, ordered = self._data.space, Features(self._data.space).ordered
        if not space.discrete.any():
            return self._centre[None]
        relaxed = self._solve(self._centre, ordered, np.zeros(self._data.values.shape[1]))
        values = space.values(np.array([self._centre, relaxed, relaxed, self._centre]))
        for row in values[2:]:
            axis = rng.choice(np.flatnonzero(space.discrete))
            row[axis] = row[axis] + rng.choice([-1, 1]) if ordered[axis] else rng.integers(space.levels[axis])
        starts = space.points(values)
        return starts[np.sort(np.unique(starts[:, space.discrete], axis=0, return_index=True)[1])]

    def _rows(self, points: Floats, shift: Floats) -> Floats:
        """The cost, then all that must not be positive."""
        mean = self._outputs.mean(points) + shift
        columns = [self._scalarization.cost(self._outputs.warp, mean), mean[:, self._data.objectives :]]
        if self._outputs.knows_failures:
            columns.append(self._outputs.predict_failure(points)[0] + CLEAR_OF_FAILURE)
        if rules := self._data.rules:
            # An equality is a narrow band here, and the point is moved onto it afterwards.
            judged = rules.elements(points)
            columns.append(np.array([np.resize(x - allowed, self._rule_count) for x, allowed in judged]))
        return np.column_stack(columns).clip(-1e6, 1e6)

    def _solve(self, start: Floats, free: Flags, shift: Floats) -> Floats:
        from scipy.optimize import minimize

        if not free.any():
            return start
        low, width, count = self._low[free], (self._high - self._low)[free], int(free.sum())
        stencil = _STEP * np.vstack([np.zeros(count), np.eye(count), -np.eye(count)])
        known: dict[bytes, tuple[Floats, Floats]] = {}

        def model(u: Floats) -> tuple[Floats, Floats]:
            if (key := u[:count].tobytes()) not in known:
                points = np.tile(start, (len(stencil), 1))
                points[:, free] = low + width * (u[:count].clip(0, 1) + stencil)
                points[:, free] = points[:, free].clip(0, 1)
                rows, spans = self._rows(points, shift), points[1 : count + 1] - points[count + 1 :]
                slopes = (rows[1 : count + 1] - rows[count + 1 :]).T * width / spans[:, free].diagonal()
                known[key] = rows[0], slopes
            return known[key]

        # The last variable is the share of the first misses that remains, so a solution always exists.
        first = np.append(((start[free] - low) / width).clip(0, 1), 1.0)
        values, slopes = model(first)
        scales = np.maximum(np.linalg.norm(slopes, axis=1), 1e-3 / 2 * width.min())
        misses = np.where(self._equal, values[1:], np.maximum(values[1:], 0))

        def limits(kind: str, which: Flags) -> dict[str, object]:
            return {
                "type": kind,
                "fun": lambda u: ((u[-1] * misses - model(u)[0][1:]) / scales[1:])[which],
                "jac": lambda u: (np.column_stack([-model(u)[1][1:], misses]) / scales[1:, None])[which],
            }

        kinds = (("eq", self._equal), ("ineq", ~self._equal))
        solution = minimize(
            lambda u: (model(u)[0][0] - values[0]) / scales[0] + _PENALTY * u[-1],
            first if misses.any() else np.append(first[:-1], 0),
            jac=lambda u: np.append(model(u)[1][0] / scales[0], _PENALTY),
            method="SLSQP",
            bounds=[(0, 1)] * (count + 1),
            constraints=[limits(kind, which) for kind, which in kinds if which.any()],
            options={"maxiter": 20, "ftol": 1e-7},
        ).x[:count]
        point = start.copy()
        if np.isfinite(solution).all():
            point[free] = (low + width * solution).clip(0, 1)
        return point
