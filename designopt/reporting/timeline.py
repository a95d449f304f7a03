"""Charts of when the workers' slots were busy."""

import heapq

import numpy as np

from designopt.common.arrays import Floats
from designopt.reporting.charts import BLUE, Chart, Part, axis, figure, trace
from designopt.reporting.formatting import duration
from designopt.reporting.run_data import RunData
from designopt.reporting.search_charts import stage_title

_MAX_BARS = 3000
_LEAST_SECONDS = 0.05


def timelines(run: RunData) -> list[Chart]:
    """One chart for each stage that had several slots, unless its work came in very many or short pieces."""
    parallel = [(stage, state) for stage in run.stages if (state := run.state_of(stage)) and state.slots > 1]
    if not parallel:
        return []
    charts = []
    with run.folder.read_journal() as journal:
        for stage, state in parallel:
            spans = np.array(journal.spans(stage.index, _MAX_BARS)).reshape(-1, 2)
            if len(spans) > 1 and (busy := np.ptp(spans, axis=1).sum()) > _LEAST_SECONDS * stage.evaluations:
                share = min(100 * busy / (state.slots * max(state.seconds, 1e-9)), 100)
                finding = f"{state.slots} slots were busy {share:.0f} % of {duration(state.seconds)}."
                charts.append(Chart(stage_title(stage), finding, _bars(spans - spans.min(), state.slots)))
    return charts


def _bars(spans: Floats, slots: int) -> Part:
    """The journal does not name workers, so each bar goes to the lowest row that is free at its start."""
    free, busy, rows = list(range(slots)), list[tuple[float, int]](), []
    for start, end in spans.tolist():
        while busy and (busy[0][0] <= start or not free):
            heapq.heappush(free, heapq.heappop(busy)[1])
        rows.append(heapq.heappop(free))
        heapq.heappush(busy, (end, rows[-1]))
    unit, seconds = next(
        x for x in (("h", 3600), ("min", 60), ("s", 1)) if spans.max() > 3 * x[1] or x[1] == 1
    )
    starts, ends = spans.T / seconds
    bars = trace("evaluation", ends - starts, np.add(rows, 1), base=starts.round(6).tolist(), orientation="h")
    del bars["mode"]
    bars |= {"type": "bar", "marker": {"color": BLUE, "line": {"color": "white", "width": 0.5}}}
    drawing = figure([bars], axis(f"time [{unit}]"), axis("slot", range=[0.4, slots + 0.6], tickformat="d"))
    drawing["layout"]["barmode"] = "overlay"
    return drawing
