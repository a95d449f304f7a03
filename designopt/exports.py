"""A design's files for the workshop."""

import logging
from pathlib import Path

from designopt.definition import Definition
from designopt.errors import InputError, InvalidDesign, RunError
from designopt.execution.evaluator import user_traceback
from designopt.execution.single import assess
from designopt.problem import Problem

log = logging.getLogger("designopt")


def export_design(definition: Definition, folder: Path) -> list[Path]:
    """The problem's own files for the one design in a definition whose variables are all fixed."""
    if type(definition.problem).export is Problem.export:
        return []
    verdict = assess(definition)
    try:
        if verdict.reason:
            raise InvalidDesign(verdict.reason)
        folder.mkdir(parents=True, exist_ok=True)
        files = list(definition.problem.export(definition.space.only_design(), folder))
    except InvalidDesign as error:
        raise InputError(f"this design cannot be made: {error}") from None
    except OSError as error:
        raise InputError(
            f"{folder}: cannot be written ({error.strerror}). Choose another with --out."
        ) from None
    except Exception as error:
        raise RunError(f"the problem's export() failed:\n\n{user_traceback(error)}") from error
    if missed := [margin["name"] for margin in verdict.constraints if not margin["satisfied"]]:
        log.warning("The exported design is infeasible: it violates %s.", ", ".join(missed))
    return files
