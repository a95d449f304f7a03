"""Answers an analysis's cases from a surrogate, in place of the model."""

import logging
from collections.abc import Sequence
from typing import Any

import numpy as np

from designopt.common.arrays import Floats
from designopt.errors import InputError
from designopt.execution.evaluators.cases import Values
from designopt.problem.evaluations import INVALID_DESIGN, Evaluations, output_of
from designopt.problem.rules import rule_columns
from designopt.study.resolved import ResolvedProblem
from designopt.study.uncertainty.factors import Factor
from designopt.surrogates.predictor import Predictor

log = logging.getLogger("designopt")

_AT_ONCE = 5000


class SurrogateCases:
    """Predicts rows of the variables' values, and notes how sure the surrogate was of them."""

    def __init__(self, predictor: Predictor, resolved: ResolvedProblem, factors: Sequence[Factor]) -> None:
        space = resolved.space
        for factor in (x for x in factors if x.name not in space.axes):
            raise InputError(
                f"{factor.name} was the same in all evaluations, so the surrogate knows nothing of its "
                "effect. Leave it out, or leave out --surrogate."
            )
        self._predictor, self._resolved = predictor, resolved
        if missing := set(resolved.criteria.required) - set(map(output_of, predictor.names)):
            raise InputError(
                f"{min(missing)} cannot be predicted, since it is not finite in every result. Leave "
                "out --surrogate."
            )
        self._rules = resolved.rules and resolved.rules.on(Values(space.variables))
        self._count = self._outside = 0
        self._variances = np.zeros(len(predictor.names))

    def __call__(self, rows: Floats) -> Evaluations:
        predictor, points = self._predictor, self._predictor.space.continued(rows)
        parts = np.array_split(points, len(points) // _AT_ONCE + 1)
        values = np.vstack([predictor.values(part) for part in parts])
        is_failing = np.concatenate([predictor.likely_to_fail(part) for part in parts])
        failures = dict.fromkeys(
            np.flatnonzero(is_failing).tolist(), f"{INVALID_DESIGN}it lies among designs that failed"
        )
        if self._rules:
            broken = np.flatnonzero(~self._rules.passes(rows)).tolist()
            failures |= dict.fromkeys(broken, f"{INVALID_DESIGN}it breaks a rule")
            self._put_rule_outputs(values, rows)
        sample = points[:: len(points) // _AT_ONCE + 1]
        self._variances += len(points) * (predictor.deviations(sample) ** 2).mean(axis=0)
        self._count, self._outside = (
            self._count + len(points),
            self._outside + int(predictor.is_outside(points).sum()),
        )
        return Evaluations(np.arange(len(rows)), rows, tuple(predictor.names), values, failures)

    def _put_rule_outputs(self, values: Floats, rows: Floats) -> None:
        """What the rules give is known exactly."""
        exact = rule_columns(self._resolved.problem, Values(self._resolved.space.variables).designs(rows))[0]
        for column, name in enumerate(self._predictor.names):
            values[:, column] = exact.get(name, values[:, column])

    def summary(self, outputs: Sequence[str]) -> dict[str, Any]:
        """The `surrogate` of the findings. It warns of cases outside the data."""
        share, predictor = self._outside / self._count, self._predictor
        if share:
            log.warning(
                "%.3g %% of the cases lie outside the evaluated designs, where the surrogate may be far off.",
                100 * share,
            )
        unsure = dict(zip(predictor.names, np.sqrt(self._variances / self._count).tolist(), strict=True))
        errors = {name: predictor.errors[name] | {"uncertainty": unsure[name]} for name in outputs}
        return {
            "learnt_from": predictor.count,
            "predictions": self._count,
            "outside": share,
            "errors": errors,
        }
