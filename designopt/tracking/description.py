"""What is written only to be read in the dashboard: a run's description, and a table of its best designs."""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from designopt.common.tables import write_table
from designopt.common.units import labelled
from designopt.problem.evaluations import output_of
from designopt.tracking.child_runs import ChildRun
from designopt.tracking.fields import elements
from designopt.tracking.keys import text

_MAX_LINES = 30
_MAX_ELEMENTS = 12


def description(result: Mapping[str, Any]) -> str:
    """The best design with its units, in Markdown."""
    effort = f"{result['evaluations']:,} evaluations"
    if not (best := result["best"]):
        return f"No design could be judged in {effort}."
    verdict = "The best design" if result["feasible"] else "**No feasible design.** The least violating"
    units = result["units"]

    def line(name: str, value: Any, remark: str = "") -> str:
        unit = _markdown(units.get(name, ""))
        return f"- **{_markdown(name)}** = {_markdown(value)} {unit}".rstrip() + remark

    # A list, since the dashboard draws a table without any space between its columns.
    lines = [line(name, value) for name, value in (best["objectives"] | best["design"]).items()]
    for limit in result["constraints"]:
        bound = f"at {'most' if limit['kind'] == 'max' else 'least'} {_markdown(limit['limit'])}"
        missed = "" if limit["satisfied"] else ": **missed**"
        lines.append(line(limit["name"], limit["value"], f" ({bound}{missed})"))
    if len(lines) > _MAX_LINES:
        lines[_MAX_LINES:] = ["- The rest is in result.json."]
    return "\n".join([f"{verdict} of {effort}:", "", *lines])


def write_best_designs(file: Path, children: Sequence[ChildRun], units: Mapping[str, str]) -> None:
    """The artifact viewer shows CSV, but not Parquet."""

    def headed(values: Mapping[str, Any]) -> dict[str, Any]:
        return {labelled(name, units.get(output_of(name), "")): x for name, x in elements(values).items()}

    rows = [(child, headed(child.design), headed(child.outputs)) for child in children]
    variables = list(rows[0][1])
    outputs = list(dict.fromkeys(name for _, _, values in rows for name in values))
    lines = []
    for child, design, values in sorted(rows, key=lambda row: (-row[0].stage, row[0].rank)):
        cells = [*design.values(), *map(values.get, outputs)]
        shown = [float(f"{cell:.8g}") if isinstance(cell, float) else cell for cell in cells]
        lines.append([child.stage + 1, child.rank, child.name, child.feasible, *shown])
    write_table(file, ["stage", "rank", "name", "feasible", *variables, *outputs], lines)


def _markdown(value: Any) -> str:
    if isinstance(value, list):
        return ", ".join(map(_markdown, value[:_MAX_ELEMENTS])) + ", …" * (len(value) > _MAX_ELEMENTS)
    if isinstance(value, float):
        return f"{value:.6g}"
    return re.sub(r"[*`<\[\\\n]", lambda sign: f"&#{ord(sign[0])};", text(value, 80))
