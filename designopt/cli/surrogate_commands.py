"""The commands that ask a surrogate, and evaluate nothing."""

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any

import typer

import designopt
from designopt.cli.options import AsJson, Changes, Seed, StudyName, parse_changes
from designopt.cli.session import session

_MOST_SHOWN = 20


def suggest(
    study: StudyName,
    count: Annotated[int, typer.Option(metavar="N", help="The number of designs.")] = 1,
    out: Annotated[
        Path | None, typer.Option(metavar="CSV", help="A new file. Default: beside the study, numbered.")
    ] = None,
    seed: Seed = None,
    changes: Changes = None,
    as_json: AsJson = False,
) -> None:
    """Write the designs to try next, as a table to fill in and list under `known`."""
    from designopt.cli.terminal import columns, section_title

    with session(as_json) as terminal:
        found = designopt.suggest(study, count, out=out, seed=seed, set=parse_changes(changes))
        if as_json:
            terminal.show_json(found)
            return
        if found.best:
            which = "best" if found.feasible else "least infeasible"
            terminal.output.print(section_title(f"The {which} of {found.results:,} known results"))
            values = found.best.objectives | found.best.design
            terminal.output.print(columns(zip(values, _cells(values, found.units), strict=True)))
        terminal.output.print(
            section_title("Try next" + f", besides the {found.under_way} under way" * bool(found.under_way))
        )
        terminal.output.print(
            columns([list(found.designs[0]), *(_cells(x, found.units) for x in found.designs)])
        )
        terminal.output.print(
            section_title("Fill in the outputs, list the table under `known`, and ask again")
        )
        terminal.show_places([("Table", found.file)], None)


def predict(
    source: Annotated[
        str, typer.Argument(metavar="RUN", help="A run folder, or a study with known results.")
    ],
    design: Annotated[
        Path, typer.Option(metavar="FILE", help="JSON or TOML for one design, or a table of many.")
    ],
    out: Annotated[Path | None, typer.Option(metavar="CSV", help="A new file for the predictions.")] = None,
    as_json: AsJson = False,
) -> None:
    """Predict outputs, with their uncertainty, from the results so far."""
    from designopt.cli.analysis_output import errors_table
    from designopt.cli.terminal import columns, section_title
    from designopt.common.units import with_unit

    with session(as_json) as terminal:
        found = designopt.predict(source, design, out=out)
        if as_json:
            terminal.show_json(found)
            return
        for row, outputs in enumerate(found.outputs[:_MOST_SHOWN]):
            title = f"Design {row + 1}" + ", outside the data" * found.outside[row]
            unsure = [f"± {with_unit(x, '', 2)}" for x in found.uncertainties[row].values()]
            terminal.output.print(section_title(title, "yellow" * found.outside[row]))
            terminal.output.print(columns(zip(outputs, _cells(outputs, found.units), unsure, strict=True)))
        if len(found.outputs) > _MOST_SHOWN and not out:
            terminal.output.print(
                section_title(f"There are {len(found.outputs):,} designs. --out writes them all")
            )
        terminal.output.print(
            section_title(
                f"These are predictions by a surrogate of {found.learnt_from} designs; ± is one "
                "standard deviation"
            )
        )
        terminal.output.print(errors_table(found.errors, found.units))
        terminal.show_places([("Table", out)] if out else [], None)


def _cells(values: Mapping[str, Any], units: Mapping[str, str]) -> list[str]:
    from designopt.common.units import with_unit

    return [with_unit(value, units.get(name, "")) for name, value in values.items()]
