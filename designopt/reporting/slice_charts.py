"""Charts of what a surrogate predicts along each variable, through the best design."""

from contextlib import suppress

import numpy as np

from designopt.common.arrays import Floats
from designopt.common.units import labelled
from designopt.errors import InputError
from designopt.problem.evaluations import output_of
from designopt.reporting.charts import Chart, Part, axis, colour, figure, guide, trace
from designopt.reporting.formatting import counted, quantity
from designopt.reporting.run_data import RunData
from designopt.storage.run_surrogate import run_predictor
from designopt.surrogates.predictor import Predictor

_MAX_OUTPUTS, _MAX_VARIABLES, _POINTS = 6, 6, 41
_SHARE = "place between the variable's bounds [%]"


def slices(run: RunData) -> list[Chart]:
    """For a run that searched with a surrogate: a chart for each objective, and for the tightest limits."""
    best, space = run.result.best, run.folder.space
    if not (best and any(state.predictions for state in run.state.stages)):
        return []
    limits = {x["name"]: x for x in sorted(run.result.constraints, key=lambda x: not x["active"])}
    wanted = {
        _column(name, best.outputs, limits.get(name)): limits.get(name)
        for name in [*best.objectives, *limits]
    }
    with suppress(InputError):  # too few designs
        predictor = run_predictor(run.folder, list(wanted)[:_MAX_OUTPUTS])
        centre = space.point_of(best.design)
        axes = np.flatnonzero(~space.unordered & ~space.idle_axes(centre))
        lines = np.tile(centre, (len(axes), _POINTS, 1))
        lines[np.arange(len(axes)), :, axes] = np.linspace(0, 1, _POINTS)
        names = [space.axes[x] for x in axes]
        drawn = [x for x in wanted if x in predictor.names and len(axes)]
        return [
            _chart(run, predictor, x, wanted[x], dict(zip(names, lines, strict=True)), centre) for x in drawn
        ]
    return []


def _column(name: str, outputs: Part, limit: Part | None) -> str:
    """An array is shown by its worst element."""
    if not (limit and isinstance(values := outputs.get(name), list)):
        return name
    return f"{name}[{np.nanargmax(np.array(values, float) * (1 if limit['kind'] == 'max' else -1))}]"


def _chart(
    run: RunData,
    predictor: Predictor,
    name: str,
    limit: Part | None,
    lines: dict[str, Floats],
    centre: Floats,
) -> Chart:
    column, unit, space = predictor.names.index(name), run.unit(output_of(name)), predictor.space
    means = {variable: predictor.values(points)[:, column] for variable, points in lines.items()}
    shown = sorted(means, key=lambda x: -np.ptp(means[x]))[:_MAX_VARIABLES]
    traces = []
    for index, variable in enumerate(sorted(shown, key=space.axes.index)):
        traces += _curve(run, predictor, column, variable, lines[variable], colour(index))
        at = 100 * centre[[space.axes.index(variable)]], predictor.values(centre[None])[:, column]
        traces.append(trace("best design", *at, marker={"color": colour(index), "size": 8}, showlegend=False))
    if limit:
        traces.append(guide("limit", [0, 100], [limit["limit"]] * 2))
    error = predictor.errors[name]["rmse"]
    finding = (
        f"From {counted(predictor.count, 'design')}, with a cross-validated error of "
        f"{quantity(error, unit, 3)}."
    )
    finding += f" These {len(shown)} variables matter most." * (len(lines) > len(shown))
    return Chart(name, finding, figure(traces, axis(_SHARE), axis(labelled(f"predicted {name}", unit))))


def _curve(
    run: RunData, predictor: Predictor, column: int, variable: str, points: Floats, tint: str
) -> list[Part]:
    """The band, the whole curve in dots, and over that its part within the data."""
    places, space = np.linspace(0, 100, _POINTS), predictor.space
    mean, band = predictor.values(points)[:, column], 2 * predictor.deviations(points)[:, column]
    values = space.table(points)[:, space.elements.index(variable)]
    labels = [quantity(x, run.unit(output_of(variable)), 4) for x in values.tolist()]
    around = np.append(places, places[::-1]), np.append(mean + band, (mean - band)[::-1])
    inside = np.where(predictor.is_outside(points), np.nan, mean)
    traces = [
        trace(variable, *around, "none", fill="toself", fillcolor=tint, opacity=0.12, hoverinfo="skip"),
        trace(variable, places, mean, "lines", line={"color": tint, "dash": "dot", "width": 1}, text=labels),
        trace(variable, places, inside, "lines", line={"color": tint}, hoverinfo="skip"),
    ]
    return [x | {"legendgroup": variable, "showlegend": x is traces[-1]} for x in traces]
