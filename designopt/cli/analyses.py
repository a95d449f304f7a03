"""The commands that tell how far a design can be trusted."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import typer

import designopt
from designopt.cli.options import (
    AsJson,
    Changes,
    Design,
    NewFolder,
    Scheduler,
    Seed,
    Source,
    Track,
    Workers,
    parse_changes,
)
from designopt.cli.session import session

Outputs = Annotated[
    list[str] | None, typer.Option("--output", metavar="NAME", help="Only this output. May be repeated.")
]
Surrogate = Annotated[
    bool, typer.Option("--surrogate", help="Use a surrogate of the run's results in place of the model.")
]


def sensitivity(
    source: Source,
    vary: Annotated[
        list[str] | None,
        typer.Option(
            metavar="WHAT",
            help='A name, "load ± 20 %", "load = 1 .. 2 kN", "parameters", or "variables" (the default). '
            "May be repeated.",
        ),
    ] = None,
    design: Design = None,
    across_bounds: Annotated[
        bool, typer.Option("--across-bounds", help="Move variables over all of their bounds.")
    ] = False,
    span: Annotated[
        float,
        typer.Option(metavar="PART", help="To either side: of a variable's bounds or a parameter's value."),
    ] = 0.1,
    samples: Annotated[
        int | None, typer.Option(metavar="N", help="Indices take N × (factors + 2) evaluations; 0 for none.")
    ] = None,
    points: Annotated[int | None, typer.Option(metavar="N", help="On each curve.")] = None,
    surrogate: Surrogate = False,
    outputs: Outputs = None,
    out: NewFolder = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    seed: Seed = None,
    changes: Changes = None,
    track: Track = True,
    as_json: AsJson = False,
) -> None:
    """Find what the outputs depend on."""
    start = partial(designopt.sensitivity, source, vary, across_bounds=across_bounds, span=span)
    start = partial(start, samples=samples, points=points, surrogate=surrogate, seed=seed)
    _analyse(start, design, outputs, out, workers, scheduler, changes, track, as_json)


def tolerance(
    source: Source,
    tolerances: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="[TOLERANCE]...",
            help='Like "thickness ± 50 um" or "load +- 10 %". Default: the study\'s.',
        ),
    ] = None,
    design: Design = None,
    samples: Annotated[
        int | None, typer.Option(metavar="N", help="Default: 10,000, or 500 with --adjust.")
    ] = None,
    adjust: Annotated[
        list[str] | None,
        typer.Option(
            metavar="RANGE", help='Tune each part first, as in "shim = 0 .. 2 mm". May be repeated.'
        ),
    ] = None,
    surrogate: Surrogate = False,
    outputs: Outputs = None,
    out: NewFolder = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    seed: Seed = None,
    changes: Changes = None,
    track: Track = True,
    as_json: AsJson = False,
) -> None:
    """Find a design's spread and yield under scatter."""
    start = partial(
        designopt.tolerance,
        source,
        tolerances,
        samples=samples,
        adjust=adjust,
        surrogate=surrogate,
        seed=seed,
    )
    _analyse(start, design, outputs, out, workers, scheduler, changes, track, as_json)


def calibrate(
    source: Source,
    measurements: Annotated[
        Path, typer.Argument(metavar="CSV", help="Columns named like variables, parameters and outputs.")
    ],
    fit: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help='Or "NAME = 1 .. 2". May be repeated. With none, only compare.'),
    ] = None,
    design: Design = None,
    outputs: Outputs = None,
    out: NewFolder = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    changes: Changes = None,
    track: Track = True,
    as_json: AsJson = False,
) -> None:
    """Fit parameters to measurements."""
    start = partial(designopt.calibrate, source, measurements, fit)
    _analyse(start, design, outputs, out, workers, scheduler, changes, track, as_json)


def _analyse(
    start: Callable[..., Any],
    design: Path | None,
    outputs: list[str] | None,
    out: Path | None,
    workers: int | None,
    scheduler: str | None,
    changes: list[str] | None,
    track: bool,
    as_json: bool,
) -> None:
    from designopt.cli.analysis_output import render_findings
    from designopt.cli.progress import live_progress

    start = partial(start, design=design, outputs=outputs, out=out, workers=workers, scheduler=scheduler)
    with session(as_json) as terminal:
        with live_progress(terminal.messages) as show:
            findings = start(set=parse_changes(changes), track=track, progress=show)
        if as_json:
            terminal.show_json(findings)
        else:
            terminal.output.print(*render_findings(findings), sep="\n")
            files = sorted(x for x in findings.folder.iterdir() if x.suffix in (".png", ".csv"))
            terminal.show_places(
                [("Folder", findings.folder), *(("File", x) for x in files)], findings.mlflow_run_id
            )
