"""Search guided by models of the problem, for when evaluations are expensive."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field, model_validator

from designopt.common.arrays import Floats
from designopt.strategies.base import Predictions, StageContext, Strategy
from designopt.strategies.default_budgets import surrogate_budget
from designopt.strategies.sobol import sobol
from designopt.strategies.stage import Count
from designopt.surrogates.factory import check_model, make_model
from designopt.surrogates.proposer import Proposer
from designopt.surrogates.scalarization import Scalarization
from designopt.surrogates.training_data import TrainingData

_CHEAP_STAGES = 3
_LEAST_TO_VALIDATE = 4


class Surrogate(Strategy):
    """Fit models to all that is known, evaluate the designs that they favour, and repeat."""

    handles_discrete = handles_fronts = True

    #: A registered surrogate, or the import path of a scikit-learn regressor.
    model: str = "gp"
    model_options: dict[str, Any] = {}
    #: The designs evaluated at once. The default is 1 to 8, by the budget.
    batch: Annotated[Count, Field(le=256)] | None = None
    #: The designs evaluated before any model is used, kept ones included.
    initial: Annotated[Count, Field(le=100_000)] | None = None
    #: The most designs that a model is trained on, which bounds the cost of a step.
    max_points: Annotated[Count, Field(ge=10, le=5000)] = 200
    #: Model each element of an array output that comes near its limit, and not only the worst one.
    by_element: bool = True

    earlier_defaults = {"by_element": False}

    @model_validator(mode="after")
    def _model_works(self) -> Self:
        check_model(self.model, self.model_options)
        return self

    def run(self, stage: StageContext) -> None:
        budget = stage.budget or surrogate_budget(stage.space.dimension)
        batch = self.batch or (1 if budget < 16 else min(max(2, budget // 30), 8))
        data, cheap = _earlier(stage, self.by_element)
        make = partial(make_model, self.model, self.model_options)
        modelling = _Modelling()
        with modelling():
            proposer = Proposer(make, data, cheap, self.max_points, stage.rng)
        points = self._first_points(stage, data, cheap, budget, batch)
        spent = noted = 0
        while True:
            if points:
                data.add(np.array(points), stage.evaluate(np.array(points)))
                spent += len(points)
            # The end may come unannounced, so a recent error is always on record.
            if spent >= 1.6 * noted or spent == budget:
                noted = spent
                with modelling():
                    _note_errors(stage, data, proposer)
            if spent >= budget and not stage.is_limited:
                return
            with modelling():
                points = proposer.propose(min(batch, budget - spent) if spent < budget else batch)
                if not points:
                    _note_errors(stage, data, proposer)
                    return

    def _first_points(
        self, stage: StageContext, data: TrainingData, cheap: list[TrainingData], budget: int, batch: int
    ) -> list[Floats]:
        """The kept designs, a cheap stage's best, and a Sobol sample for what earlier stages leave open."""
        dimension = stage.space.dimension
        count = max(3, min(max(2 * dimension + 2, budget // 8), budget // (5 if cheap else 3), 100))
        count = self.initial or max(count - data.success_count, 0 if data.success_count else batch)
        given = [
            stage.starts,
            *(past.points[Scalarization(past, stage.rng).ranking[:1]] for past in cheap[-1:]),
        ]
        points = list(filter(data.take, stage.space.snap(np.vstack(given))))
        # Kept designs may all lie in one spot, from which a model learns little.
        missing = max(count - len(points), 0 if self.initial else count // 2)
        if missing:
            points += filter(data.take, stage.space.snap(sobol(dimension, stage.rng)(missing)))
        return points[:budget]


class _Modelling:
    """Model work is silent, and on one thread: small matrices are faster so, and round alike everywhere."""

    def __init__(self) -> None:
        import scipy.linalg  # noqa: F401  (the controller knows only the libraries loaded so far)
        from threadpoolctl import ThreadpoolController

        self._threads = ThreadpoolController()

    @contextmanager
    def __call__(self) -> Iterator[None]:
        with (
            self._threads.limit(limits=1),
            warnings.catch_warnings(action="ignore"),
            np.errstate(all="ignore"),
        ):
            yield


def _earlier(stage: StageContext, by_element: bool) -> tuple[TrainingData, list[TrainingData]]:
    """What earlier stages found with this stage's parameters, and what each found with others."""
    history, cheap = stage.history(), []
    # The elements of another model need not match ours, as with a coarser mesh.
    data = TrainingData(
        stage.space, stage.criteria, by_element and not any(x.is_other_model for x in history)
    )
    for past in history:
        if past.is_other_model:
            cheap.append(TrainingData(stage.space, stage.criteria))
        (cheap[-1] if past.is_other_model else data).add(past.points, past.scores)
    return data, [past for past in cheap if past.success_count > 1][-_CHEAP_STAGES:]


def _note_errors(stage: StageContext, data: TrainingData, proposer: Proposer) -> None:
    if data.success_count < _LEAST_TO_VALIDATE:
        return
    sides = list(dict.fromkeys(data.sides))
    names = [*stage.criteria.objectives, *(side.name for side in sides)]
    # The models know objectives to minimize and excesses over limits; users know outputs.
    factors = np.array([*stage.criteria.signs, *(side.sign * (side.scale or 1.0) for side in sides)])
    offsets = np.array([0.0] * data.objectives + [side.limit for side in sides])
    # An array is told by its worst element.
    firsts = [*range(data.objectives), *(data.objectives + data.sides.index(side) for side in sides)]
    truth, guess = (np.maximum.reduceat(table, firsts, axis=1) for table in proposer.cross_validate())
    squares = np.mean((guess - truth) ** 2, axis=0)
    errors = np.sqrt(squares) * np.abs(factors)
    fits = 1 - squares / np.where(np.ptp(truth, axis=0) > 0, truth.var(axis=0), np.nan)
    truth, guess = offsets + factors * truth, offsets + factors * guess
    predictions = {}
    for name in dict.fromkeys(names):
        column = names.index(name)
        predictions[name] = Predictions(truth[:, column], guess[:, column])
        for label, value in (("cv_rmse", errors[column]), ("cv_r2", fits[column])):
            if np.isfinite(value):  # a constant output has no R²
                stage.note(f"{label}.{name}", float(value))
    stage.note_predictions(predictions)
