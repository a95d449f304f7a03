"""Charts of how far cheaper models and surrogates can be trusted."""

from itertools import pairwise

import numpy as np

from designopt.common.arrays import Floats
from designopt.common.units import labelled
from designopt.reporting.charts import BLUE, ORANGE, Chart, Part, axis, figure, guide, trace
from designopt.reporting.formatting import counted, quantity
from designopt.reporting.journal_scan import StageScan
from designopt.reporting.run_data import RunData
from designopt.reporting.search_charts import stage_title

_MAX_OBJECTIVES = 4


def cheap_stages(run: RunData) -> list[Chart]:
    charts = [
        _cheap_stage(run, stage, following, column)
        for stage, following in pairwise(run.stages)
        for column in range(min(len(run.criteria.objectives), _MAX_OBJECTIVES))
    ]
    return [chart for chart in charts if chart]


def _cheap_stage(run: RunData, stage: StageScan, following: StageScan, column: int) -> Chart | None:
    name = list(run.criteria.objectives)[column]
    rows = [
        (x.earlier[0][column], x.objectives[column], x.optimum, x.earlier[1], x.is_feasible)
        for x in following.handovers.values()
        if x.earlier
    ]
    if not rows:
        return None
    cheap, true, optimum, was_feasible, is_feasible = np.array(rows, float).T
    unit, succeeded = run.unit(name), np.isfinite(true)
    finding = f"{counted(len(rows), 'design')} handed on"
    finding += f", of which {(~succeeded).sum():,} failed. " if not succeeded.all() else ". "
    if succeeded.any():
        finding += f"Median difference {quantity(float(np.median(np.abs(true - cheap)[succeeded])), unit, 3)}"
        agreement = _rank_correlation(cheap[succeeded], true[succeeded])
        finding += ". " if agreement is None else f", rank correlation {quantity(round(agreement, 2))}. "
    if run.criteria.sides and was_feasible.any():
        finding += f"{(was_feasible * is_feasible).sum():,.0f} of {was_feasible.sum():,.0f} stayed feasible."
    traces = [trace("same design", cheap, true, marker={"color": BLUE, "size": 7})]
    if len(run.criteria.objectives) == 1 and np.isfinite(optimum).any():
        marker = {"color": ORANGE, "size": 7, "symbol": "diamond-open"}
        traces.append(trace("after searching on from it", cheap, optimum, marker=marker))
    x, y = (labelled(f"{name} in stage {which.index + 1}", unit) for which in (stage, following))
    return Chart(f"{stage.title} → {stage_title(following)}", finding, _parity(traces, x, y))


def surrogates(run: RunData) -> list[Chart]:
    charts = []
    for stage, state in zip(run.stages, run.state.stages, strict=False):
        for name, output in state.predictions.items():
            unit, notes = run.unit(name), state.notes
            finding = counted(len(output["true"]), "design")
            if f"cv_rmse.{name}" in notes:
                finding += f", root-mean-square error {quantity(notes[f'cv_rmse.{name}'], unit, 3)}"
            if f"cv_r2.{name}" in notes:
                finding += f", R² {quantity(round(notes[f'cv_r2.{name}'], 3))}"
            marker = {"color": BLUE, "size": 6, "opacity": 0.75}
            points = trace("design", output["true"], output["predicted"], marker=marker)
            drawing = _parity([points], labelled(f"true {name}", unit), labelled(f"predicted {name}", unit))
            charts.append(Chart(f"{stage_title(stage)}: {name}", f"{finding}.", drawing))
    return charts


def _parity(traces: list[Part], x_title: str, y_title: str) -> Part:
    """Points with the line on which both values are equal, which is straight only if the scales agree."""
    x, y = (np.concatenate([points[key] for points in traces]) for key in "xy")
    both, x = np.append(x, y), x[np.isfinite(x)]
    ends = [x.min(), x.max()] if len(x) else []
    return figure([*traces, guide("equal", ends, ends)], axis(x_title, both), axis(y_title, both))


def _rank_correlation(first: Floats, second: Floats) -> float | None:
    """Spearman's, without importing scipy.stats, which takes longer than the whole report."""
    ranks = []
    for values in (first, second):
        _, places, ties = np.unique(values, return_inverse=True, return_counts=True)
        if len(ties) < 3:
            return None
        ranks.append((np.cumsum(ties) - ties / 2)[places])
    return float(np.asarray(np.corrcoef(ranks))[0, 1])
