"""The arguments and options that several commands share."""

from pathlib import Path
from typing import Annotated, Any

import typer

StudyName = Annotated[
    str, typer.Argument(metavar="STUDY", help="A study file, a bundled study's name, or a problem's name.")
]
Changes = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Change the study, as in parameters.tetrahedra=8."),
]
AsJson = Annotated[
    bool, typer.Option("--json", help="Print one JSON object, and nothing else, to standard output.")
]
RunFolder = Annotated[Path, typer.Argument(metavar="DIR", help="A run folder.")]
Scheduler = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="Use the Dask cluster at this address.")
]
Track = Annotated[bool, typer.Option(help="Record the run in MLflow.")]
Workers = Annotated[
    int | None,
    typer.Option(
        metavar="N", help="Local workers; 0 stays in this process. Default: start them when it pays."
    ),
]
Source = Annotated[str, typer.Argument(metavar="SOURCE", help="A run folder; or a study, with --design.")]
Design = Annotated[Path | None, typer.Option(metavar="FILE", help="Another design than the run's best.")]
NewFolder = Annotated[Path | None, typer.Option(metavar="DIR", help="A new folder. Default: under runs/.")]
Seed = Annotated[int | None, typer.Option(metavar="N", help="Another seed than the study's.")]


def parse_changes(settings: list[str] | None) -> dict[str, Any]:
    from designopt.study.schema import parse_setting

    return dict(map(parse_setting, settings or []))
