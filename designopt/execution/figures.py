"""A problem's own figures, as PNG files in the run folder."""

import logging
from contextlib import suppress
from pathlib import Path
from typing import Any

from designopt.errors import InputError, describe
from designopt.execution.folder import file_name
from designopt.problem import Problem

log = logging.getLogger("designopt")


def save_figures(problem: Problem, design: dict[str, Any], folder: Path) -> None:
    """A figure that fails costs a warning, never the run."""
    if type(problem).figures is Problem.figures:
        return
    try:
        with suppress(InputError):  # its solver may be on the workers only
            problem.prepare()
        for name, figure in problem.figures(design).items():
            folder.mkdir(exist_ok=True)
            figure.savefig(folder / f"{file_name(name)}.png", dpi=130)
    except Exception as error:
        log.warning("The problem's figures could not be drawn: %s", describe(error))
