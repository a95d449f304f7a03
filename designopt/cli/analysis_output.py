"""Shows the findings of the analyses in the terminal."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from rich.console import RenderableType

from designopt.analysis.findings import Calibration, Findings, Scatter, Sensitivity
from designopt.cli.terminal import columns, section_title
from designopt.common.units import with_unit
from designopt.problem.evaluations import output_of
from designopt.problem.goals import limit_in_words

_OUTPUTS, _FACTORS = 8, 8
Parts = Iterator[RenderableType]


def render_findings(findings: Findings) -> Parts:
    match findings:
        case Sensitivity():
            yield from _sensitivity(findings)
        case Scatter():
            yield from _scatter(findings)
        case Calibration():
            yield from _calibration(findings)
    if surrogate := findings.surrogate:
        yield section_title(
            f"These are {surrogate['predictions']:,} predictions by a surrogate of "
            f"{surrogate['learnt_from']} designs",
            "yellow",
        )
        yield errors_table(dict(list(surrogate["errors"].items())[: 2 * _OUTPUTS]), findings.units)
    if findings.failures:
        yield section_title(f"{findings.failed:,} evaluations failed", "yellow")
        yield columns([f"{count:,}", why] for why, count in list(findings.failures.items())[:3])
    yield section_title(
        f"Finished after {findings.evaluations:,} evaluations. All numbers are in result.json"
    )


def errors_table(errors: Mapping[str, Mapping[str, float]], units: Mapping[str, str]) -> RenderableType:
    """A surrogate's cross-validated errors."""
    rows = [["", "cross-validated error", "R²"]]
    for name, error in errors.items():
        unit = units.get(output_of(name), units.get(name, ""))
        rows.append(
            [
                name,
                with_unit(error["rmse"], unit, 2),
                f"{error['r2']:.4f}" if math.isfinite(error["r2"]) else "",
            ]
        )
    return columns(rows)


def _sensitivity(findings: Sensitivity) -> Parts:
    for output in list(next(iter(findings.curves.values()))["outputs"])[:_OUTPUTS]:
        indices, rows = findings.indices.get(output, {}), []
        for name, curve in findings.curves.items():
            values = [x for x in curve["outputs"][output] if math.isfinite(x)] or [math.nan]
            row = [name, _span(findings.ranges[name], findings.units[name])]
            row.append(_span([min(values), max(values)], findings.units[output]))
            row += [_index(indices[name], order) for order in ("first", "total") if indices]
            rows.append((indices[name]["total"] if indices else np.ptp(values), row))
        if any(weight for weight, _ in rows):
            header = ["", "varied over", "alone, it gives", *(["first order", "total"] if indices else [])]
            yield section_title(output)
            yield columns([header, *(row for _, row in sorted(rows, key=lambda x: -x[0])[:_FACTORS])])


def _span(ends: list[Any], unit: str) -> str:
    if len(ends) != 2 or any(isinstance(end, str | bool) for end in ends):
        return with_unit(ends, unit)
    return f"{with_unit(ends[0], '', 4)} to {with_unit(ends[1], unit, 4)}"


def _index(index: dict[str, Any], order: str) -> str:
    low, high = index[f"{order}_interval"]
    return f"{index[order]:z.3f} ± {(high - low) / 2:.3f}"


def _scatter(findings: Scatter) -> Parts:
    units, (low, high) = findings.units, findings.yield_interval
    yield section_title(f"Yield {findings.yield_:.2%} (95 % interval: {low:.2%} to {high:.2%})")
    yield columns(
        [x["name"], limit_in_words(x, units.get(x["name"], "")), f"met by {x['met']:.2%}"]
        for x in findings.constraints
    )
    yield section_title("Tolerances")
    yield columns(findings.tolerances.items())
    if findings.adjustments:
        yield section_title("Travel of the adjustments")
        travels = [["", "allowed", "parts that pass need", "5 % to 95 %", "parts at the ends"]]
        for name, x in findings.adjustments.items():
            spans = (
                _span(ends, units[name]) for ends in (x["range"], [x["min"], x["max"]], [x["q05"], x["q95"]])
            )
            travels.append([name, *spans, f"{x['at_low']:.1%} and {x['at_high']:.1%}"])
        yield columns(travels)
    yield section_title("Spread")
    rows = [["", "nominal", "mean", "std", "5 % to 95 %", "most of the variance"]]
    for name, spread in [item for item in findings.outputs.items() if item[1]["std"]][: 2 * _OUTPUTS]:
        shares = list(findings.contributions[name].items())[:2]
        moments = [
            with_unit(spread[key], "", digits) for key, digits in (("nominal", 5), ("mean", 5), ("std", 3))
        ]
        causes = ", ".join(f"{factor} {share:.0%}" for factor, share in shares if share >= 0.01)
        rows.append([name, *moments, _span([spread["q05"], spread["q95"]], units[name]), causes])
    yield columns(rows)


def _calibration(findings: Calibration) -> Parts:
    units = findings.units
    if findings.parameters:
        yield (
            section_title("Fitted", "green") if findings.converged else section_title("Not converged", "red")
        )
        yield columns(
            [
                name,
                with_unit(fit["value"], units[name]),
                f"± {fit['std_error']:.2g}" if math.isfinite(fit["std_error"]) else "not determined",
                f"95 %: {_span(fit['interval'], '')}" if math.isfinite(fit["std_error"]) else "",
                f"was {with_unit(fit['initial'], '')}",
            ]
            for name, fit in findings.parameters.items()
        )
    yield section_title("Residuals, model less measurement")
    keys = ["rms", "bias", "largest", *(["rms_before"] if findings.parameters else [])]
    rows = [
        [name, *(with_unit(x[key], units[name], 3) for key in keys)] for name, x in findings.residuals.items()
    ]
    yield columns([["", *(key.replace("_", " ") for key in keys)], *rows])
    if findings.agreement:
        yield section_title("Agreement")
        yield columns(
            [
                name,
                with_unit(x["after"], units[name], 4),
                f"was {x['before']:.4g}" * (x["before"] != x["after"]),
            ]
            for name, x in findings.agreement.items()
        )
