"""Estimates how many manufactured parts meet every limit, by Monte Carlo sampling of the tolerances.

It also gives each output's spread, and each tolerance's share in it.
"""

import logging
from typing import Any

import numpy as np

from designopt.analysis.adjustment import Adjustment
from designopt.analysis.baseline import Baseline
from designopt.analysis.case_runner import CaseRunner, RunOptions, require_count, run_analysis
from designopt.analysis.findings import Scatter
from designopt.analysis.ranges import RangeSpec, limits
from designopt.common.arrays import Floats
from designopt.common.tables import heading, write_table
from designopt.errors import InputError
from designopt.problem.evaluations import output_of
from designopt.study.uncertainty.tolerances import Tolerance, Tolerances, places_in_bands, read_tolerances

log = logging.getLogger("designopt")

_QUANTILES = {"min": 0, "q05": 0.05, "median": 0.5, "q95": 0.95, "max": 1}


def analyse(
    baseline: Baseline,
    options: RunOptions,
    given: Tolerances | None,
    samples: int | None,
    outputs: list[str] | None,
    adjust: RangeSpec | None,
) -> Scatter:
    baseline.require_design()
    problem, criteria = baseline.resolved.problem, baseline.resolved.criteria
    tolerances = read_tolerances(given or baseline.study.tolerances, problem, baseline.resolved.space)
    if not tolerances:
        raise InputError('there are no tolerances. Give some, as in "thickness ± 50 um" or "load +- 10 %".')
    factors = [x.factor for x in tolerances]
    adjustment = Adjustment(baseline, adjust or [], factors)
    default = (20 if adjust else 200) if baseline.is_expensive else (500 if adjust else 10_000)
    count = require_count("samples", samples, default, 2, 2_000_000)
    stated = {x.factor.name: str(x) for x in tolerances}
    nominal = np.array([baseline.nominal(factor) for factor in factors])
    # Independent draws, since the interval of the yield holds for those alone.
    chances = np.random.default_rng(baseline.study.seed).uniform(1e-16, 1, (count, len(factors)))
    places = places_in_bands(tolerances, chances)
    table = np.column_stack([x.apply(*at) for x, *at in zip(tolerances, nominal, places.T, strict=True)])
    _check_reach(baseline, tolerances, table)

    def work(cases: CaseRunner) -> Scatter:
        from scipy.stats import binomtest

        from designopt.analysis import figures

        def tuned(parts: Floats) -> Floats:
            return np.hstack(
                [
                    parts,
                    adjustment.settings(
                        parts, lambda rows: criteria.score(cases.evaluate(rows, counts_failures=False))
                    ),
                ]
            )

        centre = cases.evaluate(tuned(nominal[None]))
        cases.require_success(centre, "the design itself")
        columns = baseline.choose(centre.names, outputs)
        block = cases.evaluate(inputs := tuned(table))
        cases.require_success(block, "every sample")
        scores = criteria.score(block)
        values = {name: block.column(name) for name in columns}
        good, met = int(scores.feasible.sum()), (scores.excess <= scores.tolerance).mean(axis=0).tolist()
        findings = Scatter(
            **cases.common(columns),
            tolerances=stated,
            samples=count,
            yield_=good / count,
            yield_interval=[float(end) for end in binomtest(good, count).proportion_ci(0.95, "wilson")],
            constraints=[side.to_dict() | {"met": x} for side, x in zip(criteria.sides, met, strict=True)],
            outputs={name: _spread(x, centre.column(name)[0]) for name, x in values.items()},
            contributions={name: _shares(tolerances, places, x) for name, x in values.items()},
            adjustments=adjustment.summary(inputs[:, len(factors) :], scores.feasible),
        )
        if findings.surrogate:
            _doubt_the_surrogate(findings)
        header = [heading(name, findings.units[name]) for name in [*stated, *findings.adjustments, *columns]]
        numbers = np.column_stack([inputs, *values.values()]).tolist()
        rows = ([*x, bool(scores.feasible[i]), block.failures.get(i, "")] for i, x in enumerate(numbers))
        write_table(cases.folder / "samples.csv", [*header, "feasible", "failure"], rows)
        figures.save(figures.scatter(findings, values), cases.folder / "scatter.png")
        return findings

    settings: dict[str, Any] = {f"tolerance.{name}": text for name, text in stated.items()} | {
        "samples": count
    }
    settings |= {f"adjust.{factor.name}": list(ends) for factor, ends in adjustment.ranges.items()}
    planned = (count + 1) * (1 + adjustment.trials)
    return run_analysis(
        "tolerance", baseline, [*factors, *adjustment.ranges], settings, options, work, planned
    )


def _doubt_the_surrogate(findings: Scatter) -> None:
    """The yield's interval holds only the error of sampling, so say where the surrogate's own would count."""
    assert findings.surrogate
    for limit in findings.constraints:
        for name, error in findings.surrogate["errors"].items():
            spread, unsure = findings.outputs[name], error["uncertainty"]
            is_near = spread["min"] - 3 * unsure <= limit["limit"] <= spread["max"] + 3 * unsure
            if limit["name"] in (name, output_of(name)) and is_near and unsure > 0.2 * spread["std"] > 0:
                log.warning(
                    "The surrogate is unsure of %s by %.2g, against a scatter of %.2g, so the yield may be "
                    "well outside its interval. Evaluate more designs near this one, or leave out "
                    "--surrogate.",
                    name,
                    unsure,
                    spread["std"],
                )
                break


def _check_reach(baseline: Baseline, tolerances: list[Tolerance], table: Floats) -> None:
    beyond = []
    for tolerance, values in zip(tolerances, table.T, strict=True):
        name, (low, high) = tolerance.factor.name, limits(baseline, tolerance.factor)
        if not np.ptp(values):
            raise InputError(f"{name}: it is 0, so {tolerance} is nothing. Give the tolerance in its unit.")
        if not tolerance.factor.is_parameter and low < high and (values.min() < low or values.max() > high):
            beyond.append(name)
    if beyond:
        log.warning("Some samples lie beyond the bounds of %s, as real parts would.", ", ".join(beyond))


def _spread(values: Floats, nominal: float) -> dict[str, float]:
    values = values[np.isfinite(values)]
    if len(values) < 2:
        return {"nominal": float(nominal)} | dict.fromkeys(["mean", "std", *_QUANTILES], np.nan)
    quantiles = dict(zip(_QUANTILES, np.quantile(values, list(_QUANTILES.values())).tolist(), strict=True))
    deviation = float((values - values[0]).std(ddof=1))  # exactly 0 for a constant
    return {"nominal": float(nominal), "mean": float(values.mean()), "std": deviation} | quantiles


def _shares(tolerances: list[Tolerance], places: Floats, values: Floats) -> dict[str, Any]:
    """The part of the variance that each tolerance explains alone, by a sum of curves fitted to the samples.

    At an optimum the response is a bowl or a kink, on which a correlation would see nothing.
    """
    names = [x.factor.name for x in tolerances]
    places, values = places[np.isfinite(values)], values[np.isfinite(values)]
    terms = min(len(values) // (5 * len(names)), 4)
    if not terms or np.ptp(values) <= 1e-12 * np.abs(values).max():
        return {}
    shapes = np.stack([places, places**2, np.abs(places), places**3][:terms], axis=2)
    shapes -= shapes.mean(axis=0)
    weights = np.linalg.lstsq(shapes.reshape(len(values), -1), values - values.mean(), rcond=1e-9)[0]
    parts = (shapes * weights.reshape(len(names), terms)).sum(axis=2)
    shares = parts.var(axis=0) / values.var()
    if any(x.leader for x in tolerances):  # each also takes its half of the covariances
        shares = np.maximum(parts.T @ parts.sum(axis=1) / len(values) / values.var(), 0)
    shares /= max(shares.sum(), 1)
    return {names[index]: float(shares[index]) for index in np.argsort(-shares, kind="stable")}
