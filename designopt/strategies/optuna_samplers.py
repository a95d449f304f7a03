"""Optuna's samplers on the unit cube, in in-memory studies that are renewed before they grow slow."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import optuna
from optuna.distributions import BaseDistribution, CategoricalDistribution, FloatDistribution
from optuna.samplers import BaseSampler, NSGAIISampler, QMCSampler, RandomSampler, TPESampler
from optuna.trial import Trial

from designopt.common.arrays import Floats, Integers
from designopt.problem.criteria import Scores, stack
from designopt.strategies.base import StageContext
from designopt.strategies.nsga2_operators import breed, elite
from designopt.strategies.sobol import sobol

# Optuna ignores failed trials, so they are told as the most infeasible of all.
_FAILED = 1e300
_LIMITS = "limits"


@contextmanager
def _quiet() -> Iterator[None]:
    """Only ever around our own calls: the user's problem may use Optuna too."""
    verbosity = optuna.logging.get_verbosity()
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", optuna.exceptions.ExperimentalWarning)
            warnings.filterwarnings("ignore", "The balance properties")
            yield
    finally:
        optuna.logging.set_verbosity(verbosity)


class _RestartingSampler:
    """A sampler whose Optuna study restarts from its best trials, since each proposal reads all trials."""

    def __init__(self, stage: StageContext, batch: int) -> None:
        self._space, self._rng, self._batch = stage.space, stage.rng, batch
        self._rules = stage.rules
        self._directions = [optuna.study.StudyDirection.MINIMIZE] * len(stage.criteria.objectives)
        self._distributions: dict[str, BaseDistribution] = {
            str(axis): CategoricalDistribution(range(levels)) if is_choice else FloatDistribution(0, 1)
            for axis, (is_choice, levels) in enumerate(
                zip(self._space.unordered, self._space.levels, strict=True)
            )
        }
        self._study: optuna.Study | None = None
        #: What the study knows, a batch an entry.
        self._points: list[Floats] = []
        self._scores: list[Scores] = []

    def _sampler(self, seed: int) -> BaseSampler:
        raise NotImplementedError

    def _max_trials(self) -> int:
        """The trials at which a study is renewed."""
        return 1024

    def _rows_to_keep(self, scores: Scores) -> Integers:
        """The rows that the next study starts from."""
        return np.empty(0, np.int64)

    def _add_trials(self, study: optuna.Study, points: Floats, scores: Scores) -> None:
        for params, (values, violation) in zip(self._params(points), _results(scores), strict=True):
            results: dict[str, Any] = {"values": values, "constraints": {_LIMITS: violation}}
            study.add_trial(optuna.create_trial(params=params, distributions=self._distributions, **results))

    def ask(self) -> Floats:
        with _quiet():
            if self._study is None or sum(map(len, self._points)) >= self._max_trials():
                self._study = self._restart()
            self._trials, self._asked = self._propose(self._study)
        return self._asked

    def _propose(self, study: optuna.Study) -> tuple[list[Trial], Floats]:
        trials = [study.ask(self._distributions) for _ in range(self._batch)]
        return trials, self._locate([trial.params for trial in trials])

    def tell(self, scores: Scores) -> None:
        with _quiet():
            _finish(self._trials, scores)
        self._points.append(self._asked)
        self._scores.append(scores)

    def add(self, points: Floats, scores: Scores) -> None:
        self._points.append(points)
        self._scores.append(scores)
        self._study = None

    def _restart(self) -> optuna.Study:
        sampler = self._sampler(int(self._rng.integers(2**32)))
        study = optuna.create_study(directions=self._directions, sampler=sampler)
        if self._points:
            scores = stack(self._scores)
            rows = self._rows_to_keep(scores)
            self._points, self._scores = [np.concatenate(self._points)[rows]], [scores.take(rows)]
            self._add_trials(study, self._points[0], self._scores[0])
        return study

    def _params(self, points: Floats) -> list[dict[str, Any]]:
        table = points.astype(object)
        choices = self._space.unordered
        table[:, choices] = self._space.values(points)[:, choices].astype(int)
        return [dict(zip(self._distributions, row, strict=True)) for row in table.tolist()]

    def _locate(self, params: list[dict[str, Any]]) -> Floats:
        table = np.array([[row[name] for name in self._distributions] for row in params], float)
        return np.where(self._space.unordered, self._space.points(table), table)


class Random(_RestartingSampler):
    """Independent random points."""

    def _sampler(self, seed: int) -> BaseSampler:
        return RandomSampler(seed)


class Qmc(_RestartingSampler):
    """Points of a scrambled Sobol sequence."""

    def _sampler(self, seed: int) -> BaseSampler:
        return QMCSampler(scramble=True, seed=seed)


class Tpe(_RestartingSampler):
    """The tree-structured Parzen estimator, which samples near the good designs so far."""

    def _sampler(self, seed: int) -> BaseSampler:
        # Kept designs stand in for the random ones that TPE otherwise begins with.
        return TPESampler(seed=seed, n_startup_trials=1 if self._points else 10)

    def _max_trials(self) -> int:
        return 300

    def ask_one(self) -> tuple[Trial, Floats]:
        """One more design, while others are under way. TPE keeps its distance from those."""
        point = self.ask()[0]
        return self._trials[0], point

    def tell_one(self, trial: Trial | None, point: Floats, scores: Scores) -> None:
        with _quiet():
            if trial and trial.study is self._study and (self._locate([trial.params])[0] == point).all():
                _finish([trial], scores)
            elif self._study:
                self.give_up(trial)
                self._add_trials(self._study, point[None], scores)
        self._points.append(point[None])
        self._scores.append(scores)

    def give_up(self, trial: Trial | None) -> None:
        if trial:
            with _quiet():
                trial.study.tell(trial, state=optuna.trial.TrialState.FAIL)

    def _rows_to_keep(self, scores: Scores) -> Integers:
        # TPE learns from the contrast of good and bad, so it needs some of the rest as well.
        best = elite(scores, 50)
        rest = np.setdiff1d(np.arange(len(scores.failed)), best)
        return np.union1d(best, self._rng.permutation(rest)[:150])


class Nsga2(_RestartingSampler):
    """Optuna selects the survivors, and `breed` makes their children.

    Selection needs only scores. So the trials carry no parameters, which Optuna would copy again and again.
    """

    def _sampler(self, seed: int) -> BaseSampler:
        self._genetic = NSGAIISampler(population_size=self._batch, seed=seed)
        return self._genetic

    def _max_trials(self) -> int:
        return 8 * self._batch

    def _rows_to_keep(self, scores: Scores) -> Integers:
        # Repeats would crowd out the rest. A few starts are repeated on purpose, to fill a generation.
        designs = self._space.snap(np.concatenate(self._points))
        rows = np.sort(np.unique(designs, axis=0, return_index=True)[1])
        return np.resize(rows[elite(scores.take(rows), self._batch)], self._batch)

    def _add_trials(self, study: optuna.Study, points: Floats, scores: Scores) -> None:
        # A trial that is merely added belongs to no generation, and would never be a parent.
        _finish(self._generation(study)[0], scores)

    def _propose(self, study: optuna.Study) -> tuple[list[Trial], Floats]:
        trials, generation = self._generation(study)
        rows = np.array([parent.number for parent in self._genetic.get_parent_population(study, generation)])
        if not len(rows) or (scores := stack(self._scores).take(rows)).failed.all():
            return trials, sobol(self._space.dimension, self._rng, self._rules)(self._batch)
        return trials, breed(np.concatenate(self._points)[rows], scores, self._space, self._rng)

    def _generation(self, study: optuna.Study) -> tuple[list[Trial], int]:
        """New trials, enrolled as one generation, and its number."""
        trials = [study.ask() for _ in range(self._batch)]
        for record in study.get_trials(deepcopy=False)[-self._batch :]:
            number = self._genetic.get_trial_generation(study, record)
        return trials, number


def _results(scores: Scores) -> Iterator[tuple[list[float], float]]:
    """For each design, its objectives and one constraint that is met exactly if the design is feasible."""
    values = np.where(scores.failed[:, None], 0.0, scores.objectives)
    return zip(values.tolist(), np.minimum(scores.violation(), _FAILED).tolist(), strict=True)


def _finish(trials: list[Trial], scores: Scores) -> None:
    for trial, (values, violation) in zip(trials, _results(scores), strict=True):
        trial.set_constraint(_LIMITS, violation)
        trial.study.tell(trial, values)
