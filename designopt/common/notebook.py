"""HTML for a notebook's cell: tables, and a small chart that needs no script."""

import base64
import io
from collections.abc import Iterable, Sequence
from html import escape

from designopt.common.arrays import Floats

_LEFT = 'style="text-align: left"'


def table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    lines = ["".join(f"<th {_LEFT}>{escape(cell)}</th>" for cell in header)]
    lines += ["".join(f"<td {_LEFT}>{escape(cell)}</td>" for cell in row) for row in rows]
    return "<table>" + "".join(f"<tr>{line}</tr>" for line in lines) + "</table>"


def paragraph(text: str, is_bold: bool = False) -> str:
    return f"<p><b>{escape(text)}</b></p>" if is_bold else f"<p>{escape(text)}</p>"


def chart(x: Floats, y: Floats, labels: tuple[str, str], title: str, *, is_history: bool) -> str:
    """A history is drawn in steps over a logarithmic axis, and anything else as dots."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(5.5, 2.8), layout="constrained")
    axes = figure.subplots()
    if is_history:
        axes.step(x, y, where="post")
        axes.set_xscale("log")
    else:
        axes.plot(x, y, ".")
    axes.set_title(title)
    axes.set_xlabel(labels[0], parse_math=False)
    axes.set_ylabel(labels[1], parse_math=False)
    figure.savefig(picture := io.BytesIO(), format="png", dpi=90)
    encoded = base64.b64encode(picture.getvalue()).decode()
    return f'<img alt="{escape(title)}" src="data:image/png;base64,{encoded}">'
