"""Puts the page together, and writes it."""

import time
from functools import cache
from importlib.resources import files
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, Any

from designopt.common.files import replacing
from designopt.problem.evaluations import to_jsonable
from designopt.reporting import (
    design_tables,
    front_charts,
    model_charts,
    run_tables,
    search_charts,
    slice_charts,
    timeline,
)
from designopt.reporting.charts import Chart
from designopt.reporting.formatting import counted, duration
from designopt.reporting.problem_figures import embedded, gallery
from designopt.reporting.run_data import RunData
from designopt.storage.folder import RunFolder

if TYPE_CHECKING:
    from jinja2 import Template

# Of the 10 MB that a report may take, the rest is for its text and tables.
_ROOM_FOR_GRAPHICS = 9_000_000


def write_report(folder: RunFolder, is_live: bool = False) -> Path:
    """Write report.html, whether or not the run has ended. The problem's code is not needed.

    `designopt.report` does the same for a path or a result.

    Args:
        folder: The opened run folder.
        is_live: Let the page reload itself, since the run will write it again.

    Returns:
        The file.

    Example:
        >>> import designopt
        >>> _ = designopt.new("beam")
        >>> write_report(RunFolder.open(designopt.run("beam.toml", track=False).folder)).name
        'report.html'
    """
    run = RunData(folder)
    charts = {
        "front": front_charts.front_charts(run),
        "convergence": search_charts.convergence(run),
        "starts": search_charts.starts(run),
        "cheap": model_charts.cheap_stages(run),
        "surrogate": model_charts.surrogates(run),
        "slices": [] if is_live else slice_charts.slices(run),
        "timeline": timeline.timelines(run),
    }
    room = _ROOM_FOR_GRAPHICS - _plotly().stat().st_size
    shown: dict[str, list[tuple[Chart, str]]] = {section: [] for section in charts}
    left_out = 0
    for section, members in charts.items():
        for chart in members:
            content = embedded(to_jsonable(chart.figure))
            if len(content) > room:
                left_out += 1
            else:
                shown[section].append((chart, content))
                room -= len(content)
    figures = gallery(run, room)
    shown["figures"] = [(chart, embedded(chart.figure)) for chart in figures.charts]
    page = _template().render(
        _content(run), charts=shown, gallery=figures, charts_left_out=left_out, is_live=is_live
    )

    with replacing(folder.report_file) as draft, draft.open("wb") as file:
        file.write(page.encode("utf-8", "replace"))
        if any(shown.values()):  # last, so that the text shows while the scripts load
            for script in (_plotly(), files(__package__) / "report.js"):
                file.writelines([b"\n<script>", script.read_bytes(), b"</script>"])
        file.write(b"\n</body>\n</html>\n")
    return folder.report_file


def _content(run: RunData) -> dict[str, Any]:
    manifest, result = run.folder.manifest, run.result
    return {
        "name": manifest.name,
        "facts": [
            manifest.problem,
            time.strftime("%Y-%m-%d %H:%M %Z", time.localtime(manifest.created)),
            f"{counted(result.evaluations, 'evaluation')} in {duration(result.seconds)}",
            f"seed {result.seed}",
        ],
        "status": result.status if run.has_ended else "not ended",
        "written": time.strftime("%H:%M:%S %Z"),
        "error": run.state.error,
        "result": result,
        "verdict": design_tables.verdict(run),
        "design": result.best and design_tables.design_tables(run, result.best),
        "front": result.front and front_charts.front_table(run),
        "objective": next(iter(run.criteria.objectives)),
        "choices": manifest.choices,
        "stages": run_tables.stage_rows(run),
        "failures": run_tables.failure_rows(run),
        "traceback": run_tables.first_traceback(run),
        "settings": run_tables.settings(run),
    }


@cache
def _template() -> "Template":
    from jinja2 import Environment, StrictUndefined

    environment = Environment(
        autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    style, page = ((files(__package__) / name).read_text("utf-8") for name in ("report.css", "report.html"))
    return environment.from_string(page, {"style": style})


@cache
def _plotly() -> Path:
    """Plotly's script, found without importing the package."""
    spec = find_spec("plotly")
    if not (spec and spec.origin):
        raise ModuleNotFoundError("the report needs the package plotly. Install it.")
    return Path(spec.origin).parent / "package_data" / "plotly.min.js"
