"""The problem's own figures, as far as the page has room for them."""

import base64
import json
from dataclasses import dataclass, field
from typing import Any

from designopt.reporting.charts import Chart
from designopt.reporting.run_data import RunData
from designopt.storage.best_design import figure_files


@dataclass
class ProblemFigures:
    """The figures that the problem drew of the best design."""

    charts: list[Chart] = field(default_factory=list)
    #: Titles with their PNG files in Base64.
    pictures: list[tuple[str, str]] = field(default_factory=list)
    #: The files that are too large or cannot be read.
    left_out: list[str] = field(default_factory=list)


def gallery(run: RunData, room: int) -> ProblemFigures:
    """As many figures as fit in `room` bytes."""
    found = ProblemFigures()
    files = figure_files(run.folder) if run.has_ended and run.result.best else []
    order = {name: place for place, name in enumerate(run.state.figures)}
    for file in sorted(files, key=lambda file: order.get(file.stem, len(order))):
        title = file.stem.replace("_", " ")
        title = title[:1].upper() + title[1:]
        try:
            if file.stat().st_size > room:
                raise ValueError("too large")
            is_picture = file.suffix == ".png"
            content = base64.b64encode(file.read_bytes()).decode() if is_picture else file.read_text("utf-8")
            figure = {} if is_picture else json.loads(content)
            size = len(content if is_picture else embedded(figure))
            if size > room:
                raise ValueError("too large")
            if is_picture:
                found.pictures.append((title, content))
            else:
                found.charts.append(Chart(title, _hint(figure), figure))
            room -= size
        except (OSError, ValueError, LookupError, TypeError, AttributeError):
            found.left_out.append(f"figures/{file.name}")
    return found


def embedded(content: Any) -> str:
    """JSON that no text within it can break out of a script element."""
    return json.dumps(content, separators=(",", ":"), allow_nan=False).replace("<", "\\u003c")


def _hint(figure: dict[str, Any]) -> str:
    kinds = {trace.get("type") for trace in figure["data"]}
    return "Drag to turn it." if kinds & {"mesh3d", "scatter3d", "surface"} else ""
