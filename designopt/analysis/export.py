"""What leaves a run: a design's files for the workshop, and the table of evaluations."""

import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import pyarrow

from designopt.analysis.evaluate import assess
from designopt.common.files import replacing
from designopt.common.tables import heading, units_of, write_table
from designopt.errors import InputError, InvalidDesign, RunError
from designopt.execution.evaluators.nominal import user_traceback
from designopt.problem.base import Problem
from designopt.storage.folder import RunFolder
from designopt.storage.parquet import table_parts, write_parquet
from designopt.study.resolved import ResolvedProblem

log = logging.getLogger("designopt")


def export_run(
    run: Path, kind: str, folder: Path, resolve_problem: Callable[[], ResolvedProblem]
) -> list[Path]:
    """The evaluations, and the design's files if there are any. The table needs no problem and no design."""
    if kind == "none":
        return export_design(resolve_problem(), folder)
    table = _export_table(RunFolder.open(run), kind, folder)
    try:
        resolved = resolve_problem()
    except InputError as error:
        log.warning("Only the evaluations are exported: %s", error)
        return [table]
    return [*(export_design(resolved, folder) if _can_export(resolved) else []), table]


def _can_export(resolved: ResolvedProblem) -> bool:
    return type(resolved.problem).export is not Problem.export


def export_design(resolved: ResolvedProblem, folder: Path) -> list[Path]:
    """The problem's own files for the one design in a definition whose variables are all fixed."""
    if not _can_export(resolved):
        raise InputError(f"{resolved.name} has nothing to export. Give the problem an export() method.")
    verdict = assess(resolved)
    try:
        if verdict.reason:
            raise InvalidDesign(verdict.reason)
        with _writing_to(folder):
            files = list(resolved.problem.export(resolved.space.only_design(), folder))
    except InvalidDesign as error:
        raise InputError(f"this design cannot be made: {error}") from None
    except InputError:
        raise
    except Exception as error:
        raise RunError(f"the problem's export() failed:\n\n{user_traceback(error)}") from error
    if missed := [margin["name"] for margin in verdict.constraints if not margin["satisfied"]]:
        log.warning("The exported design is infeasible: it violates %s.", ", ".join(missed))
    return files


def _export_table(run: RunFolder, kind: str, folder: Path) -> Path:
    """The evaluations so far: "csv" has the units in its headings, and "parquet" in its fields."""
    file = folder / f"evaluations.{kind}"
    with _writing_to(folder):
        if kind == "parquet":
            write_parquet(run, file)
        else:
            header = [heading(name, unit) for name, unit in units_of(next(table_parts(run))).items()]
            rows = (row for part in table_parts(run) for row in zip(*map(_cells, part.columns), strict=True))
            with replacing(file) as draft:
                write_table(draft, header, rows)
    return file


def _cells(column: pyarrow.ChunkedArray) -> list[Any]:
    if pyarrow.types.is_floating(column.type):  # NaN becomes an empty cell
        return pyarrow.array(column.to_numpy(), from_pandas=True).to_pylist()
    return (column.cast(pyarrow.string()) if pyarrow.types.is_boolean(column.type) else column).to_pylist()


@contextmanager
def _writing_to(folder: Path) -> Iterator[None]:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        yield
    except OSError as error:
        raise InputError(
            f"{folder}: cannot be written ({error.strerror}). Choose another with --out."
        ) from None
