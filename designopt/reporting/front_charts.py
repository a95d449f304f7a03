"""The Pareto front, as charts and as a table."""

from itertools import combinations, pairwise
from typing import Any

import numpy as np

from designopt.common.arrays import Floats
from designopt.problem.evaluations import output_of
from designopt.reporting.charts import BLUE, GREY, ORANGE, Chart, Part, axis, figure, literal, trace
from designopt.reporting.formatting import labelled, quantity
from designopt.reporting.run_data import Record

_MAX_CHARTS = 6
_MAX_VARIABLES = 6
_ROWS = 9


def front_charts(record: Record) -> list[Chart]:
    front, names = record.result.front, list(record.criteria.objectives)
    if not front:
        return []
    values = np.array([[design.objectives[name] for name in names] for design in front])
    cloud = np.vstack([stage.cloud for stage in record.stages if not stage.is_cheap])
    cloud = cloud[:: 1 + len(cloud) // 1001]
    hints = [
        "<br>".join(
            literal(f"{name} = {quantity(design.design[name], record.unit(name), 4)}")
            for name in _free_variables(record)
        )
        for design in front
    ]
    columns = range(len(names))
    pairs = list(combinations(columns, 2) if len(names) <= 4 else pairwise(columns))[:_MAX_CHARTS]
    charts = []
    for pair in pairs:
        others = {"color": GREY, "size": 4, "opacity": 0.4}
        ring = {"color": ORANGE, "size": 14, "symbol": "circle-open", "line": {"width": 2}}
        traces = [
            trace("feasible designs (a sample)", *cloud.T[list(pair)], marker=others, hoverinfo="skip"),
            trace("front", *values.T[list(pair)], marker={"color": BLUE, "size": 6}, hovertext=hints),
            trace("the design above", *values[:1].T[list(pair)], marker=ring, hoverinfo="skip"),
        ]
        x, y = (_axis(record, names[column], values[:, column]) for column in pair)
        charts.append(Chart(f"{names[pair[1]]} against {names[pair[0]]}", "", figure(traces, x, y)))
    return charts


def _axis(record: Record, name: str, values: Floats) -> Part:
    """Fitted to the front, which poor designs would squeeze into a corner."""
    better = "lower" if record.criteria.objectives[name].direction == "minimize" else "higher"
    result = axis(f"{labelled(name, record.unit(name))}, {better} is better", values, log_from=300)
    values = np.log10(values) if result["type"] == "log" else values
    if room := 0.1 * np.ptp(values):
        result["range"] = [values.min() - room, values.max() + room]
    return result


def front_table(record: Record) -> dict[str, Any]:
    """A few designs, evenly picked along the front."""
    result = record.result
    names = [*record.criteria.objectives, *_free_variables(record)]
    picked = sorted({round(row * (len(result.front) - 1) / (_ROWS - 1)) for row in range(_ROWS)})
    designs = [result.front[row].design | result.front[row].objectives for row in picked]
    return {
        "header": [labelled(name, record.unit(name)) for name in names],
        "rows": [[quantity(design[name]) for name in names] for design in designs],
        "hypervolume": None if result.hypervolume is None else quantity(result.hypervolume),
        "reference": ", ".join(
            f"{k} {quantity(x, record.unit(k))}" for k, x in result.reference_point.items()
        ),
    }


def _free_variables(record: Record) -> list[str]:
    return list(dict.fromkeys(map(output_of, record.folder.space.axes)))[:_MAX_VARIABLES]
