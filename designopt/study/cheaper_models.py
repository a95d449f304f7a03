"""Reads the cheaper models that a study or its problem lists, and checks each as a stage's parameters."""

import logging
from collections.abc import Mapping
from typing import Any

from designopt.errors import located, with_known_keys
from designopt.study.resolved import ResolvedProblem, with_overrides
from designopt.study.schema import Study

log = logging.getLogger("designopt")


def cheaper_models(resolved: ResolvedProblem, study: Study) -> tuple[tuple[Mapping[str, Any], bool], ...]:
    """For each that differs from the study's own model: its parameters, and whether it is expensive."""
    listed, models = study.cheaper_models, []
    for index, parameters in enumerate(_declared(resolved) if listed is None else listed):
        with located(f"cheaper_models[{index}]"):
            model = with_overrides(resolved, study, parameters)
        if model is not resolved:
            models.append(
                (with_known_keys(parameters, model.problem.parameter_specs()), model.problem.is_expensive)
            )
    return tuple(models)


def _declared(resolved: ResolvedProblem) -> list[Mapping[str, Any]]:
    """A class from before this attribute existed may use its name for something else."""
    declared, specs = resolved.problem.cheaper_models, resolved.problem.parameter_specs()
    if isinstance(declared, Mapping) and declared and declared.keys() <= specs.keys():
        log.warning("cheaper_models is one table, and is ignored. Write it as a list: [%r].", declared)
    is_listed = isinstance(declared, list | tuple) and all(isinstance(x, Mapping) for x in declared)
    return list(declared) if is_listed and "cheaper_models" not in specs else []
