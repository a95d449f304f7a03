"""Charts of how the search went: its convergence, and where its starts ended."""

import numpy as np

from designopt.common.units import labelled
from designopt.reporting.charts import Chart, axis, colour, figure, trace
from designopt.reporting.formatting import counted, quantity
from designopt.reporting.journal_scan import StageScan
from designopt.reporting.run_data import RunData

_MAX_OBJECTIVES = 6
_MAX_STARTS = 400
_NEAR = 0.01


def stage_title(stage: StageScan) -> str:
    return stage.title + " (other parameters)" * stage.has_overrides


def convergence(run: RunData) -> list[Chart]:
    charts = []
    for column, name in enumerate(list(run.criteria.objectives)[:_MAX_OBJECTIVES]):
        if stages := [stage for stage in run.stages if stage.curves[column]]:
            label, sign = labelled(name, run.unit(name)), run.criteria.signs[column]
            charts.append(_curves(f"Best feasible {name}", "", label, stages, column, sign))
    if stages := [stage for stage in run.stages if stage.curves[-1] and not stage.is_feasible]:
        finding = (
            "The violation is the sum of all misses, each relative to its limit or scale; 0 is feasible."
        )
        charts.append(_curves("Stages without a feasible design", finding, "least violation", stages, -1, 1))
    return charts


def _curves(title: str, finding: str, label: str, stages: list[StageScan], column: int, sign: float) -> Chart:
    traces = []
    for stage in stages:
        curve = stage.curves[column]
        counts, values = np.transpose([*curve, (stage.evaluations, curve[-1][1])])
        line = {
            "color": colour(stage.index),
            "shape": "hv",
            "dash": "dot" if stage.has_overrides else "solid",
        }
        marker = {"size": [0] * len(curve) + [8], "opacity": 1}
        traces.append(
            trace(stage_title(stage), counts, sign * values, "lines+markers", line=line, marker=marker)
        )
    x, y = (np.concatenate([line[key] for line in traces]) for key in "xy")
    drawing = figure(traces, axis("evaluations within the stage", x), axis(label, y))
    drawing["layout"]["showlegend"] = True  # a lone curve may be a cheaper model's
    return Chart(title, finding, drawing)


def starts(run: RunData) -> list[Chart]:
    if len(run.criteria.objectives) > 1:
        return []
    name, sign = next(iter(run.criteria.objectives)), run.criteria.signs[0]
    unit, charts = run.unit(name), []
    for stage in run.stages:
        optima = np.sort([optimum for optimum in stage.optima if np.isfinite(optimum)])
        if len(stage.optima) < 2 or not len(optima):
            continue
        near = int((optima <= optima[0] + _NEAR * abs(optima[0])).sum())
        finding = f"{near:,} of {counted(len(stage.optima), 'start')} ended within 1 % of the stage's best, "
        finding += f"{quantity(float(sign * optima[0]), unit)}."
        if lost := len(stage.optima) - len(optima):
            finding += f" Not shown: {lost:,} that found nothing feasible."
        ranks = np.unique(np.linspace(0, len(optima) - 1, _MAX_STARTS).round().astype(int))
        marker = {"color": colour(stage.index), "size": 7 if len(ranks) < 60 else 5}
        drawing = figure(
            [trace("start", ranks + 1, sign * optima[ranks], marker=marker)],
            axis("starts, from best to worst", **({"dtick": 1} if len(optima) < 12 else {})),
            axis(labelled(name, unit), sign * optima),
        )
        charts.append(Chart(stage_title(stage), finding, drawing))
    return charts
