"""Global search by batches: a sampler is asked for designs and told their scores."""

import math
from collections.abc import Iterator
from contextlib import suppress
from itertools import chain
from typing import Annotated, Literal, Protocol

import numpy as np
from pydantic import Field, model_validator

from designopt.common.arrays import Floats
from designopt.problem.criteria import Scores
from designopt.strategies.base import StageContext, Strategy, Task
from designopt.strategies.default_budgets import front_budget
from designopt.strategies.design_cache import DesignCache
from designopt.strategies.stage import Count
from designopt.strategies.sweep import MAX_POINTS, grid

_MAX_BATCH = 10_000
_MAX_REMEMBERED = 100_000


class Sampler(Protocol):
    """What the strategy needs of a sampler."""

    def ask(self) -> Floats:
        """The next batch of points."""

    def tell(self, scores: Scores) -> None:
        """Take the scores of the batch last asked for."""

    def add(self, points: Floats, scores: Scores) -> None:
        """Take designs that were not asked for."""


class Optuna(Strategy):
    """Optuna's samplers. A feasible design beats any other, and a failed one comes last."""

    handles_discrete = handles_fronts = True

    sampler: Literal["tpe", "cmaes", "nsga2", "qmc", "random"] = "tpe"
    #: Evaluations in all. The default is what the budget allows or, without one, depends on the sampler.
    trials: Annotated[Count, Field(le=MAX_POINTS)] | None = None
    #: Designs evaluated at once. CMA-ES and NSGA-II call that their population.
    batch: Annotated[Count, Field(le=_MAX_BATCH)] | None = None
    population: Annotated[Count, Field(ge=4, le=_MAX_BATCH)] | None = None

    @model_validator(mode="after")
    def _check_sizes(self) -> "Optuna":
        if self.sampler not in ("cmaes", "nsga2"):
            if self.population:
                raise ValueError(f"population: the {self.sampler} sampler has none. Set batch instead.")
        elif self.batch:
            raise ValueError(f"batch: {self.sampler} evaluates a generation at once. Set population instead.")
        return self

    def objection(self, task: Task) -> str | None:
        if self.sampler == "cmaes" and len(task.criteria.objectives) > 1:
            return 'takes one objective only with sampler = "cmaes"; "nsga2" and "tpe" take several'
        return None

    def run(self, stage: StageContext) -> None:
        sizes = [size for size in (self.trials, stage.budget) if size]
        planned = min(sizes, default=self._default_trials(stage.space.dimension))
        cache = _ScoreCache(stage, self.trials or (math.inf if stage.is_limited else planned))
        sampler = self._sampler(stage, planned)
        with suppress(_Done):
            if len(stage.starts):
                sampler.add(stage.starts, cache.scores(stage.starts))
            while True:
                points, before = sampler.ask(), cache.count
                sampler.tell(cache.scores(points))
                if cache.count == before:  # it only repeats itself, and would never spend the budget
                    points = cache.untried(len(points))
                    sampler.add(points, cache.scores(points))

    def _default_trials(self, dimension: int) -> int:
        return {
            "tpe": min(100 + 50 * dimension, 1000),
            "cmaes": min(2000 * dimension, 100_000),
            "nsga2": front_budget(dimension),
        }.get(self.sampler, 1024)

    def _sampler(self, stage: StageContext, planned: int) -> Sampler:
        if self.sampler == "cmaes":
            from designopt.strategies.cma import RestartingCma

            return RestartingCma(stage.space, stage.rng, self.population, planned)
        from designopt.strategies import optuna_samplers

        if self.sampler == "nsga2":
            size = self.population or int(np.clip(0.8 * planned**0.5, 12, 100))
            return optuna_samplers.Nsga2(stage, size)
        if self.sampler == "tpe":
            return optuna_samplers.Tpe(stage, self.batch or 4)
        return (optuna_samplers.Qmc if self.sampler == "qmc" else optuna_samplers.Random)(
            stage, self.batch or 256
        )


class _Done(Exception):
    """The trials are used up, or every design has been tried."""


class _ScoreCache:
    """Evaluates up to `limit` designs, and answers for those that come again from memory."""

    def __init__(self, stage: StageContext, limit: float) -> None:
        self._stage, self._space = stage, stage.space
        self._combinations = self._space.combinations
        self._limit = min(limit, self._combinations)
        self._rows = DesignCache(self._evaluate, self._space)
        self._reserve: Iterator[Floats] = chain.from_iterable(self._spare_batches())
        self.count = 0

    def scores(self, points: Floats) -> Scores:
        if len(self._rows.known) > _MAX_REMEMBERED and not self._space.discrete.all():
            self._rows.known.clear()
        criteria = self._stage.criteria
        failed, objectives, excess = np.hsplit(self._rows(points), [1, 1 + len(criteria.objectives)])
        return Scores(objectives, excess, failed[:, 0] > 0, criteria.tolerance)

    def _evaluate(self, points: Floats) -> Floats:
        points = points[: int(min(len(points), self._limit - self.count))]
        scores = self._stage.evaluate(points)
        self.count += len(points)
        if self.count >= self._limit:
            raise _Done
        return np.column_stack([scores.failed, scores.objectives, scores.excess])

    def untried(self, count: int) -> Floats:
        """Up to `count` random designs that have not been evaluated."""
        found = []
        for point in self._reserve:
            if point.tobytes() not in self._rows.known:
                found.append(point)
            if len(found) == count:
                break
        if not found:
            raise _Done
        return np.array(found)

    def _spare_batches(self) -> Iterator[Floats]:
        if 0 < math.prod(self._space.levels.tolist()) <= MAX_POINTS:
            yield from grid(self._space, 2, self._stage.rng)
            return
        while True:
            yield self._space.snap(self._stage.rng.random((256, self._space.dimension)))
