"""A model for each output, on a scale that suits it, and one of where evaluations fail."""

from collections.abc import Callable
from copy import deepcopy

import numpy as np

from designopt.common.arrays import Flags, Floats, Integers, farthest_points
from designopt.surrogates.base import Model
from designopt.surrogates.features import Features
from designopt.surrogates.training_data import TrainingData

_LONG_TAIL = 20.0
#: How far below 0 a proposal keeps the failure indicator, which is 1 at failed designs and -1 at others.
CLEAR_OF_FAILURE = 0.5


class Warp:
    """For each column, a rising map that is linear near `origin` and logarithmic in a long tail."""

    def __init__(self, values: Floats, objectives: int) -> None:
        # A limit stays at zero, so that the sign still tells whether it is met.
        self._origin = np.where(np.arange(values.shape[1]) < objectives, values.min(axis=0), 0)
        sizes = np.abs(values - self._origin)
        low, middle, top = np.quantile(sizes, [0.25, 0.5, 1], axis=0)
        self._bent = (top > _LONG_TAIL * middle) & (low > 0)
        self._scale = np.where(self._bent, low, np.where(top > 0, top, 1))

    def __call__(self, values: Floats) -> Floats:
        scaled = (values - self._origin) / self._scale
        return np.where(self._bent, np.arcsinh(scaled), scaled)

    def undo(self, warped: Floats) -> Floats:
        return self._origin + self._scale * np.where(self._bent, np.sinh(warped.clip(-200, 200)), warped)

    def stretch(self, warped: Floats) -> Floats:
        """The slope of `undo`."""
        return self._scale * np.where(self._bent, np.cosh(warped.clip(-200, 200)), 1)


class _Column:
    """A model that is given standardized values, and is spared constant ones."""

    def __init__(self, model: Model) -> None:
        self._model = model

    def fit(self, x: Floats, y: Floats, rng: np.random.Generator) -> None:
        self._centre, self._spread = y.mean(), y.std() if np.ptp(y) > 1e-13 else 0.0
        if self._spread:
            self._model.fit(x, (y - self._centre) / self._spread, rng)

    def predict(self, x: Floats) -> tuple[Floats, Floats]:
        mean, deviation = self._model.predict(x) if self._spread else np.zeros((2, len(x)))
        return self._centre + self._spread * mean, np.maximum(self._spread * deviation, 1e-12)

    def mean(self, x: Floats) -> Floats:
        return self._centre + self._spread * (self._model.mean(x) if self._spread else np.zeros(len(x)))


class OutputModels:
    """Predicts warped values. With a `cheap` model, it learns only the correction to that one."""

    def __init__(
        self, make: Callable[[], Model], data: TrainingData, cheap: "OutputModels | None" = None
    ) -> None:
        self._features, self._cheap = Features(data.space), cheap
        self._make, self._columns = make, list[_Column]()
        self._failures = _Column(make())
        self.knows_failures = False

    def fit(self, data: TrainingData, rows: Integers, rng: np.random.Generator) -> "OutputModels":
        """Train on some rows, of which one at least has not failed."""
        if len(self._columns) != data.values.shape[1]:
            self._columns = [_Column(self._make()) for _ in range(data.values.shape[1])]
        x = self._features(data.points[rows])
        spans = np.ptp(x, axis=0)
        self._corner, self._spans = x.min(axis=0), np.maximum(spans, 0.1 * spans.max() or 1.0)
        x, failed = (x - self._corner) / self._spans, data.failed[rows]
        self.knows_failures = bool(failed.any())
        self._seen = x, failed
        if self.knows_failures:
            self._failures.fit(x, np.where(failed, 1.0, -1.0), rng)
        x, points, values = x[~failed], data.points[rows[~failed]], data.values[rows[~failed]]
        # Crowds of near-optimal designs would pass for the usual size of the values.
        self.warp = Warp(values[farthest_points(x, max(8, len(x) // 4), [0])], data.objectives)
        if self._cheap:
            self._line = _line(self._cheap.values(points), values, 1 / self.warp.stretch(self.warp(values)))
        for column, y in zip(self._columns, (self.warp(values) - self._trend(points)).T, strict=True):
            column.fit(x, y, rng)
        return self

    def _x(self, points: Floats) -> Floats:
        return (self._features(points) - self._corner) / self._spans

    def _trend(self, points: Floats) -> Floats | float:
        return self.warp(self._line[0] + self._line[1] * self._cheap.values(points)) if self._cheap else 0.0

    def predict(self, points: Floats) -> tuple[Floats, Floats]:
        x = self._x(points)
        mean, deviation = np.transpose([column.predict(x) for column in self._columns], (1, 2, 0))
        return mean + self._trend(points), deviation

    def mean(self, points: Floats) -> Floats:
        x = self._x(points)
        return np.column_stack([column.mean(x) for column in self._columns]) + self._trend(points)

    def values(self, points: Floats) -> Floats:
        """The predictions on the scale of the data."""
        return self.warp.undo(self.mean(points))

    def predict_failure(self, points: Floats) -> tuple[Floats, Floats]:
        """Mean and deviation of an indicator that is positive where evaluations fail."""
        if self.knows_failures:
            return self._failures.predict(self._x(points))
        if self._cheap and self._cheap.knows_failures:  # only a hint: this model may cope there
            return self._cheap.predict_failure(points)[0].clip(max=0), np.full(len(points), 0.3)
        return np.full(len(points), -1.0), np.full(len(points), 1e-3)

    def likely_to_fail(self, points: Floats) -> Flags:
        """Where failure is likely. A smooth model of a sharp edge forgets fast, so neighbours count too."""
        from scipy.spatial.distance import cdist

        if not self.knows_failures:
            return np.zeros(len(points), bool)
        x, (seen, failed) = self._x(points), self._seen
        return (self._failures.mean(x) > -CLEAR_OF_FAILURE) | failed[cdist(x, seen).argmin(axis=1)]

    def cross_validate(self, data: TrainingData, rows: Integers, folds: int = 5) -> tuple[Floats, Floats]:
        """The values of the successful rows, and their predictions by models trained without them."""
        rng = np.random.default_rng(0)  # a report must not change the search
        rows = rng.permutation(rows[~data.failed[rows]])
        truth = data.values[rows]
        guess = np.empty_like(truth)
        for fold in range(min(folds, len(rows))):
            held: Flags = np.arange(len(rows)) % folds == fold
            twin = deepcopy(self, {id(self._cheap): self._cheap, id(self._features): self._features})
            guess[held] = twin.fit(data, rows[~held], rng).values(data.points[rows[held]])
        return truth, guess


def _line(cheap: Floats, true: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """For each column, offset and factor from cheap to true values. Two designs set the offset only."""
    weights = (weights / weights.max(axis=0)) ** 2
    cheap_mean, true_mean = (np.average(v, axis=0, weights=weights) for v in (cheap, true))
    across, along = cheap - cheap_mean, true - true_mean
    variance = (weights * across**2).sum(axis=0)
    factor = np.ones_like(variance)
    if len(true) > 2:
        np.divide((weights * across * along).sum(axis=0), variance, out=factor, where=variance > 0)
    return true_mean - factor * cheap_mean, factor
