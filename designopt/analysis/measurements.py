"""A table of measurements: under which conditions each row was taken, and what was found."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from designopt.analysis.baseline import Baseline
from designopt.common.arrays import Floats
from designopt.common.tables import column_names, read_table
from designopt.errors import InputError, located, require_known, spelt_as_known
from designopt.problem.evaluations import output_of
from designopt.problem.variables import Choice
from designopt.study.uncertainty.factors import Factor, all_factors

log = logging.getLogger("designopt")

_SIGMA = "_sigma"


@dataclass(frozen=True)
class Measurements:
    conditions: dict[Factor, Floats]
    outputs: dict[str, Floats]
    #: Standard deviations, for the outputs that have them.
    sigmas: dict[str, Floats]

    def __len__(self) -> int:
        return len(next(iter(self.outputs.values())))

    def columns(self) -> dict[str, Floats]:
        return {factor.name: values for factor, values in self.conditions.items()} | self.outputs


def read_measurements(
    path: Path, baseline: Baseline, returned: Sequence[str], wanted: Sequence[str] | None
) -> Measurements:
    """`returned` names the problem's output columns. A name that is both input and output serves as both."""
    problem, space = baseline.resolved.problem, baseline.resolved.space
    factors = all_factors(problem, space)
    outputs = {name: baseline.unit(name) for name in returned}
    units = {f"{name}{_SIGMA}": unit for name, unit in outputs.items()} | outputs
    units |= {name: factor.unit for name, factor in factors.items()}
    present, others = column_names(path, list(units))
    with located(path):
        for name in [*present, *others]:
            name = spelt_as_known(name, [*space.variables, *problem.parameter_specs()])
            is_input = name in space.variables or name in problem.parameter_specs()
            if isinstance(space.variables.get(name), Choice) or (is_input and name not in factors):
                raise InputError(
                    f"{name} is not a single number, so it cannot differ between rows. Set it in the study, "
                    f"or give an array one column an element, as in {name}[0]."
                )
        measured = [name for name in present if name in outputs]
        for name in (chosen := [spelt_as_known(name, measured) for name in wanted or ()]):
            require_known(name, {*measured, *map(output_of, measured)}, "measured output")
        measured = [name for name in measured if not chosen or name in chosen or output_of(name) in chosen]
        if not measured:
            raise InputError(f"no column is named like an output. Name one: {', '.join(list(outputs)[:20])}.")
        if missing := [name for name in space.axes if name not in present and not baseline.pinned]:
            raise InputError(
                f"{missing[0]} has no value. Add a column for it, or give a design with --design."
            )
    conditions = [name for name in present if name in factors]
    sigmas = {name: f"{name}{_SIGMA}" for name in measured if f"{name}{_SIGMA}" in present}
    inputs = read_table(path, {name: factors[name].unit for name in conditions}) if conditions else {}
    found = read_table(path, {name: outputs[name] for name in measured})
    spreads = read_table(path, {x: units[x] for x in sigmas.values()}, differences=True) if sigmas else {}
    with located(path):
        for name, values in spreads.items():
            if values.min() <= 0:
                raise InputError(
                    f"column {name!r}: {values.min():g} is no standard deviation. Make it positive."
                )
        for name, values in inputs.items():
            if not factors[name].is_continuous and (values != np.round(values)).any():
                raise InputError(f"column {name!r}: it takes whole numbers only. Round them.")
    if others:
        log.warning("These columns name no input or output, and are left out: %s.", ", ".join(others))
    return Measurements(
        {factors[name]: values for name, values in inputs.items()},
        found,
        {name: spreads[column] for name, column in sigmas.items()},
    )
