"""The public functions that run, resume, evaluate, export and report on studies.

Each command of the command line calls the function of the same name. The three analyses are in
`analysis/api.py`. Heavy modules are imported inside the functions, so that each pays only for its own.
"""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from designopt.common import registry
from designopt.errors import InputError, require_known, writing_to
from designopt.execution.progress import Progress
from designopt.problem.base import Problem
from designopt.result import Assessment, Result
from designopt.storage.folder import RunFolder
from designopt.storage.lookup import Source, load_study, pinned, run_folder_of
from designopt.study.design_file import DesignLike
from designopt.study.plan import make_plan
from designopt.study.resolved import resolve_problem
from designopt.study.schema import StudyLike


def run(
    study: StudyLike,
    *,
    out: str | Path | None = None,
    workers: int | None = None,
    scheduler: Any = None,
    client: Any = None,
    seed: int | None = None,
    set: Mapping[str, Any] | None = None,
    progress: Callable[[Progress], None] | None = None,
    track: bool = True,
) -> Result:
    """Run a study: a Study, a path, a bundled study's name, or a problem with its defaults.

    `out` is a new folder for the run; by default one under ./runs. `workers` is 0 for this process
    or a number of local workers; by default they start when it pays. To use a Dask cluster instead,
    give its `scheduler` address or a `client`. `set` changes the study by dotted key. `progress` is
    called a few times a second, from another thread. `track=False` leaves MLflow out.

    Raises InputError before any work, RunError if the run cannot go on, and Interrupted on Ctrl-C.
    """
    from designopt.optimization.attempts import Attempts

    changes = {**(set or {}), **({} if seed is None else {"seed": seed})}
    return Attempts(workers, client or scheduler, progress, track).start(
        make_plan(load_study(study, changes)), out
    )


def resume(
    folder: str | Path,
    *,
    workers: int | None = None,
    scheduler: Any = None,
    client: Any = None,
    set: Mapping[str, Any] | None = None,
    problem: Problem | type[Problem] | None = None,
    from_copies: bool = False,
    retry_failed: bool = False,
    progress: Callable[[Progress], None] | None = None,
    track: bool | None = None,
) -> Result:
    """Go on with a run, however it stopped, to the result that it would have had.

    `set` may raise the budget, and change the timeout or the cluster. `problem` is needed for a class
    from a script or notebook. `from_copies` uses the run folder's copies of files that have changed
    since. With `retry_failed`, the designs that failed with an error are evaluated again at the end. By
    default the run is tracked if it was before. All else is as for `run`.
    """
    from designopt.optimization.attempts import Attempts

    attempts = Attempts(workers, client or scheduler, progress, track, retry_failed)
    return attempts.resume(RunFolder.open(folder), set or {}, problem, from_copies)


def sync(folder: str | Path, *, to: str | None = None) -> str:
    """Send a run's record to MLflow, adding only what is not there yet, and give the id of its run there.

    The store is `to`, or MLFLOW_TRACKING_URI, or the one that the run used.
    """
    from designopt.optimization.runner import synchronize

    run_folder = RunFolder.open(folder)
    with run_folder.locked():
        return synchronize(run_folder, to)


def evaluate(
    study: Source, design: DesignLike | Result, *, set: Mapping[str, Any] | None = None
) -> Assessment:
    """Evaluate one design under a study's parameters: a dictionary, a JSON or TOML file, or a run folder."""
    from designopt.analysis.evaluate import assess

    loaded = load_study(study, set)
    return assess(pinned(loaded, design), lambda: resolve_problem(loaded))


def report(run: str | Path | Result) -> Path:
    """Write a run's HTML report from its folder, however far it has come, and give the file."""
    from designopt.reporting import write_report

    folder = RunFolder.open(run.folder if isinstance(run, Result) else run)
    with writing_to(folder.path, "Copy it elsewhere."):
        return write_report(folder)


def export(
    source: Source,
    design: DesignLike | Result | None = None,
    *,
    out: str | Path | None = None,
    format: str | None = None,
    set: Mapping[str, Any] | None = None,
) -> list[Path]:
    """Write the problem's files for the workshop and a run's evaluations, and list the files.

    `source` is a run, whose best design is meant, or a study together with a `design`. `format` is
    that of the evaluations: "csv", "parquet" or "none". The files go to `out`; by default to "export"
    in the run folder or the working directory. With a `format` and no `design`, code in the run folder
    runs only if you have the same files outside it, so a colleague's folder gives just its table.
    """
    from designopt.analysis.export import export_design, export_run

    run_folder = run_folder_of(source)
    folder = Path(out).expanduser() if out else (run_folder or Path()) / "export"
    kind = (format or ("csv" if design is None else "none")).lower()
    require_known(kind, ["csv", "parquet", "none"], "format")
    if run_folder and (design is None or kind != "none"):
        wants_table_only = format is not None and design is None
        return export_run(
            run_folder,
            kind,
            folder,
            lambda: pinned(load_study(source, set), design or run_folder),
            wants_table_only,
        )
    if design is None or kind != "none":
        raise InputError(
            f"{source}: not a run folder. Name one, or give a design with --design and no --format."
        )
    return export_design(pinned(load_study(source, set), design), folder)


def new(name: str | Path) -> list[Path]:
    """Write a small problem, NAME.py, and its study, NAME.toml, to start from."""
    from designopt.study.scaffold import write_example

    return write_example(Path(name))


def problems() -> dict[str, type[Problem]]:
    """The registered problems, by name."""
    return {name: registry.load("problem", name) for name in registry.names("problem")}


def ui(*, port: int | None = None, browser: bool = True) -> None:
    """Serve the MLflow dashboard on this machine until interrupted."""
    from designopt.common.processes import sigterm_interrupts
    from designopt.tracking.dashboard import serve

    with sigterm_interrupts():
        serve(port, browser)
