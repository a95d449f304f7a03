"""Refuses a wrongly declared `ExternalProblem` when it is made, before any solver runs."""

import logging
from collections import Counter, UserDict
from collections.abc import Mapping
from pathlib import PurePath
from typing import Any

from designopt.common.recorded import recorded
from designopt.common.textfiles import decode, require_file
from designopt.errors import InputError, located, suggestion
from designopt.external.outputs import OutputPattern, failure_patterns, is_inside
from designopt.external.solver_folder import overrides, sources, targets
from designopt.external.supervisor import STDERR, STDOUT
from designopt.external.templates import Unknown, elements_in, fill, names_in
from designopt.problem.base import has_rules
from designopt.problem.variables import Choice, Integer, Variable

log = logging.getLogger("designopt")


def check_declarations(problem: Any) -> None:
    if not isinstance(problem.command, list | tuple) or not problem.command:
        raise InputError(
            'command: give the program and its arguments as a list, like ["ccx", "-i", "job"]. '
            "There is no shell."
        )
    _check_files(problem)
    with located("failure_texts"):
        list(failure_patterns(problem.failure_texts))
    _check_outputs(problem)


def _check_files(problem: Any) -> None:
    counts = Counter(targets(problem))
    for attribute in ("templates", "files"):
        for source, target in sources(problem, attribute):
            with located(f"{attribute}: {source}"):
                if not source.is_dir():
                    require_file(recorded(source))
                if not is_inside(target) or str(target) in (STDOUT, STDERR):
                    raise InputError(f"it cannot be written as {target}. Give another plain file name.")
                if counts[target] > 1 and not source.is_dir():
                    raise InputError(f"two files would be written as {target}. Remove or rename one.")


def _check_outputs(problem: Any) -> None:
    if not isinstance(problem.outputs, Mapping):
        raise InputError('outputs: not a dictionary. Write {"stress": ("job.dat", r"stress =")}.')
    for name, declared in problem.outputs.items():
        with located(f"outputs.{name}"):
            if PurePath(file := OutputPattern.of(declared).file) in targets(problem):
                raise InputError(
                    f"{file} is also an input, so an old result could be read from it. "
                    "Remove it from `templates` and `files`."
                )
    if not (overrides(problem, "parse") or overrides(problem, "evaluate") or has_rules(problem)):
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
        if not source.is_dir():
            texts.append((f"templates: {source}", decode(recorded(source).read_bytes())[0]))
    middle = {name: _middle(variable) for name, variable in variables.items()}
    values, design = problem.parameter_values() | middle, _WatchedDesign(middle)
    try:
        values |= problem.derived(design)
    except Exception:
        # That design may not exist, or the hook may need prepare(). Evaluations will tell.
        values = {name: Unknown for _, text in texts for name in names_in(text)}
        design.used.update(variables)
    for place, text in texts:
        with located(place):
            fill(text, values, is_dry_run=True)
    if not overrides(problem, "evaluate"):
        _warn_of_unused(problem, design.used, {x for _, text in texts for x in elements_in(text)})


class _WatchedDesign(UserDict[str, Any]):
    """A design that notes which of its variables `derived` reads."""

    def __init__(self, design: dict[str, Any]) -> None:
        self.used: set[str] = set()
        super().__init__(design)

    def __getitem__(self, name: str) -> Any:
        self.used.add(name)
        return super().__getitem__(name)


def _warn_of_unused(problem: Any, derived: set[str], placed: set[tuple[str, str]]) -> None:
    unused = []
    for name, variable in problem.variables.items():
        if name not in derived and (name, "") not in placed:
            size = getattr(variable, "size", None) or 0
            missing = [i for i in range(size) if not {(name, f"[{i}]"), (name, f"[{i - size}]")} & placed]
            unused += [name] if len(missing) == size else [f"{name}[{index}]" for index in missing]
    # An analysis makes the problem anew for each set of parameters, and one warning is enough.
    if unused and vars(type(problem)).get("_unused") != unused:
        type(problem)._unused = unused
        names = ", ".join(unused[:20])
        log.warning("No placeholder takes %s, so the solver never sees it. Write <<%s>>.", names, unused[0])


def _middle(variable: Variable) -> Any:
    import numpy as np

    if isinstance(variable, Choice):
        return variable.options[0]
    is_whole = isinstance(variable, Integer)
    middles = [(low + high) // 2 if is_whole else (low + high) / 2 for low, high in variable.ranges()]
    return middles[0] if variable.size is None else np.array(middles)
