"""Refuses a wrongly declared `ExternalProblem` when it is made, before any solver runs."""

from collections.abc import Mapping
from pathlib import PurePath
from typing import Any

from designopt.common.textfiles import decode, require_file
from designopt.errors import InputError, located, suggestion
from designopt.external.outputs import OutputPattern, is_inside
from designopt.external.solver_folder import overrides, sources, targets
from designopt.external.supervisor import STDERR, STDOUT
from designopt.external.templates import Unknown, fill, names_in
from designopt.problem.variables import Choice, Integer, Variable


def check_declarations(problem: Any) -> None:
    if not isinstance(problem.command, list | tuple) or not problem.command:
        raise InputError(
            'command: give the program and its arguments as a list, like ["ccx", "-i", "job"]. '
            "There is no shell."
        )
    for attribute in ("templates", "files"):
        for source, target in sources(problem, attribute):
            with located(f"{attribute}: {source}"):
                require_file(source)
                if not is_inside(target) or str(target) in (STDOUT, STDERR):
                    raise InputError(f"it cannot be written as {target}. Give another plain file name.")
                if targets(problem).count(target) > 1:
                    raise InputError(f"two files would be written as {target}. Remove or rename one.")
    if not isinstance(problem.outputs, Mapping):
        raise InputError('outputs: not a dictionary. Write {"stress": ("job.dat", r"stress =")}.')
    for name, declared in problem.outputs.items():
        with located(f"outputs.{name}"):
            if PurePath(file := OutputPattern.of(declared).file) in targets(problem):
                raise InputError(
                    f"{file} is also an input, so an old result could be read from it. "
                    "Remove it from `templates` and `files`."
                )
    if not (overrides(problem, "parse") or overrides(problem, "evaluate")):
        required = [*problem.objectives, *problem.constraints]
        for name in required:
            if name not in problem.outputs:
                fix = "Add a pattern for it, or define parse(self, folder)."
                hint = suggestion(name, problem.outputs.keys() - set(required), fix)
                raise InputError(f"outputs: nothing gives {name!r}. {hint}")


def check_placeholders(problem: Any) -> None:
    """Fill everything in for a design in the middle of the bounds."""
    variables = problem.variables
    if not (isinstance(variables, Mapping) and all(isinstance(x, Variable) for x in variables.values())):
        return  # the study says what is wrong with them
    texts = [("command", str(argument)) for argument in problem.command]
    for source, _ in sources(problem, "templates"):
        texts.append((f"templates: {source}", decode(source.read_bytes())[0]))
    design = {name: _middle(variable) for name, variable in variables.items()}
    values = problem.parameter_values() | design
    try:
        values |= problem.derived(design)
    except Exception:
        # That design may not exist, or the hook may need prepare(). Evaluations will tell.
        values = {name: Unknown for _, text in texts for name in names_in(text)}
    for place, text in texts:
        with located(place):
            fill(text, values, is_dry_run=True)


def _middle(variable: Variable) -> Any:
    import numpy as np

    if isinstance(variable, Choice):
        return variable.options[0]
    is_whole = isinstance(variable, Integer)
    middles = [(low + high) // 2 if is_whole else (low + high) / 2 for low, high in variable.ranges()]
    return middles[0] if variable.size is None else np.array(middles)
