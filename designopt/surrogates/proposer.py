"""Batches of designs from two sets of models: one of the whole space, one around the best design."""

from collections.abc import Callable, Sequence

import numpy as np

from designopt.common.arrays import Floats, Integers
from designopt.surrogates.acquisition import Region, most_promising
from designopt.surrogates.base import Model
from designopt.surrogates.features import Features
from designopt.surrogates.model_optimum import ModelOptimizer
from designopt.surrogates.output_models import OutputModels
from designopt.surrogates.scalarization import Scalarization
from designopt.surrogates.training_data import TrainingData, training_rows
from designopt.surrogates.trust_region import TrustRegion

_CAUTIONS = (0.0, 1.0, 2.5)


class Proposer:
    """Each of the `cheap` data sets corrects the one before it, and `data` corrects the last."""

    def __init__(
        self,
        make: Callable[[], Model],
        data: TrainingData,
        cheap: Sequence[TrainingData],
        max_points: int,
        rng: np.random.Generator,
    ) -> None:
        self._data, self._max_points, self._rng = data, max_points, rng
        trend = None
        for past in cheap:
            trend = OutputModels(make, past, trend).fit(past, self._rows(past, Scalarization(past, rng)), rng)
        self._overall, self._nearby = OutputModels(make, data, trend), OutputModels(make, data, trend)
        self._is_smooth = make().is_smooth
        self._trust = TrustRegion()
        self._turns = self._descents = 0

    def _rows(self, data: TrainingData, scalarization: Scalarization) -> Integers:
        return training_rows(data.points, scalarization.ranking, self._max_points)

    def propose(self, count: int) -> list[Floats]:
        """New points; fewer than `count` only if no more are left."""
        data, rng = self._data, self._rng
        batch: list[Floats] = []
        picks = self._for_a_front if data.objectives > 1 else self._for_one_objective
        pick = picks(count) if data.success_count > 1 else self._for_lack_of_data
        while len(batch) < count:
            point = pick(batch)
            if point is None and (point := data.any_new(rng)) is None:
                break
            data.take(point)
            batch.append(point)
        return batch

    def _for_lack_of_data(self, batch: list[Floats]) -> Floats | None:
        from scipy.spatial.distance import cdist

        data = self._data
        points = data.space.snap(self._rng.random((8, data.space.dimension)))
        gaps = cdist(points, np.vstack([data.points[-1000:], *batch])).min(axis=1, initial=np.inf)
        return next(filter(data.is_new, points[np.argsort(-gaps)]), None)

    def _for_one_objective(self, count: int) -> Callable[[list[Floats]], Floats | None]:
        data, rng, scalarization = self._data, self._rng, Scalarization(self._data, self._rng)
        region = self._trust.update(data, scalarization, count)
        features = Features(data.space)(data.points)
        nearest = np.argsort(((features - features[region.row]) ** 2).sum(axis=1), kind="stable")
        self._nearby.fit(data, nearest[: min(10 + 6 * data.space.dimension, self._max_points)], rng)
        self._overall.fit(data, self._rows(data, scalarization), rng)
        # Sampling the whole space pays less, the more variables it has.
        period = 2 if data.space.dimension <= 10 else 4
        descends = count > 1 or self._turns > self._descents

        def pick(batch: list[Floats]) -> Floats | None:
            if (
                descends
                and not batch
                and (point := self._descend(self._nearby, scalarization, region)) is not None
            ):
                return point
            self._turns += 1
            if self._turns % period != 1:
                point = most_promising(data, self._nearby, scalarization, region, batch, rng)
                if point is not None:
                    return point
            return most_promising(
                data, self._overall, scalarization, Region(scalarization.ranking[0], 1), batch, rng
            )

        return pick

    def _for_a_front(self, count: int) -> Callable[[list[Floats]], Floats | None]:
        data, rng = self._data, self._rng
        self._overall.fit(data, self._rows(data, Scalarization(data, rng)), rng)

        def pick(batch: list[Floats]) -> Floats | None:
            self._turns += 1
            scalarization = Scalarization(data, rng)
            if self._turns % 3:
                point = self._descend(self._overall, scalarization, Region(scalarization.ranking[0], 0.4))
                # Many weights lead to the same corner of a front.
                if point is not None and np.abs(np.vstack([data.points, *batch]) - point).max(1).min() > 1e-4:
                    return point
            return most_promising(
                data, self._overall, scalarization, Region(scalarization.ranking[0], 1), batch, rng
            )

        return pick

    def _descend(self, outputs: OutputModels, scalarization: Scalarization, region: Region) -> Floats | None:
        self._descents += 1
        if not self._is_smooth:
            return None
        caution = _CAUTIONS[self._descents % len(_CAUTIONS)]
        return ModelOptimizer(self._data, outputs, scalarization, region).optimum(caution, self._rng)

    def cross_validate(self) -> tuple[Floats, Floats]:
        """True and cross-validated values, one row a design, for the models of the whole space."""
        rows = self._rows(self._data, Scalarization(self._data, np.random.default_rng(0)))
        return self._overall.cross_validate(self._data, rows)
