"""A problem whose model is another program."""

import math
import os
import shutil
import sys
from collections.abc import Mapping, Sequence
from pathlib import Path, PurePath
from typing import TYPE_CHECKING, Any

from designopt.common.textfiles import decode, require_file
from designopt.errors import InputError, InvalidDesign, describe, located, suggestion
from designopt.external.command import new_folder, run, solver_error
from designopt.external.outputs import OutputPattern, is_inside
from designopt.external.supervisor import STDERR, STDOUT
from designopt.external.templates import Unknown, fill, fill_file, names_in
from designopt.problem.base import Problem
from designopt.problem.parameters import Parameter
from designopt.problem.variables import Choice, Integer, Variable

Files = Sequence[str | Path] | Mapping[str, str]


class ExternalProblem(Problem):
    """Fills in `templates`, runs `command` in a fresh folder, and reads `outputs` or calls `parse`."""

    is_expensive = True

    timeout: float = Parameter(3600, "s", above=0, doc="The time after which the solver is ended")
    keep_folders: bool = Parameter(False, doc="Keep the solver's files also when it succeeds")

    if TYPE_CHECKING:

        @property
        def templates(self) -> Files: ...
        @property
        def files(self) -> Files: ...
        @property
        def command(self) -> Sequence[Any]: ...
        @property
        def outputs(self) -> Mapping[str, str | tuple[str, str]]: ...
    else:
        #: Files with placeholders, relative to the class's file; or {template: name for the solver}.
        templates = ()
        #: Files that are copied as they are.
        files = ()
        #: The program and its arguments, which may hold placeholders.
        command = ()
        #: For each output, a regular expression for stdout, or (file, regular expression).
        outputs = {}

    _home: Path

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        # On the class: a worker that loads the file from elsewhere finds the templates there,
        # and a class from a script or notebook, which travels by value, takes its folder along.
        file = getattr(sys.modules.get(cls.__module__), "__file__", None)
        cls._home = Path(file).absolute().parent if file else Path.cwd()

    def __init__(self, /, **parameters: Any) -> None:
        super().__init__(**parameters)
        # Not in check(), which a subclass may replace.
        self._check_declarations()
        self._check_placeholders()

    def derived(self, design: Mapping[str, Any]) -> Mapping[str, Any]:
        """More values for placeholders, such as a mesh."""
        return {}

    def parse(self, folder: Path) -> Mapping[str, Any]:
        """Outputs that a regular expression cannot give, from the files in the solver's folder."""
        return {}

    def prepare(self) -> None:
        """Look for the program. Only here, since it need not exist where no evaluation runs."""
        values = self.parameter_values()
        program = str(self.command[0])
        if names_in(program) <= values.keys() - self.variables.keys():
            self._find_program(fill(program, values))

    def evaluate(self, design: Mapping[str, Any]) -> Mapping[str, Any]:
        values = {**self.parameter_values(), **design, **self.derived(design)}
        with located("command"):
            program, *arguments = (fill(str(argument), values) for argument in self.command)
        executable = self._find_program(program)
        folder = new_folder(type(self).__name__)
        keep = self.keep_folders
        try:
            self._write_inputs(folder, values)
            keep = True
            run([str(folder / executable), *arguments], folder, self.timeout)
            outputs = self._read_outputs(folder)
            keep = self.keep_folders
        except (InvalidDesign, KeyboardInterrupt):
            keep = self.keep_folders
            raise
        finally:
            if not keep:
                shutil.rmtree(folder, ignore_errors=True)
        return outputs

    def _home_of(self, attribute: str) -> Path:
        """The folder of the class that declares an attribute, which may be a base class from elsewhere."""
        owner = next(kind for kind in type(self).__mro__ if attribute in vars(kind))
        return vars(owner).get("_home") or self._home

    def _sources(self, attribute: str) -> list[tuple[Path, PurePath]]:
        """Each of `templates` or `files`, with its name in the solver's folder."""
        declared = getattr(self, attribute)
        if isinstance(declared, str | PurePath):
            declared = [declared]
        if not isinstance(declared, Mapping):
            declared = {name: name if is_inside(name) else PurePath(name).name for name in declared}
        home = self._home_of(attribute)
        return [(home / source, PurePath(target)) for source, target in declared.items()]

    def _targets(self) -> list[PurePath]:
        return [target for attribute in ("templates", "files") for _, target in self._sources(attribute)]

    def _find_program(self, program: str) -> Path:
        """Its absolute path or, if it is one of the inputs, its name in the solver's folder."""
        program = os.path.expanduser(program)  # noqa: PTH111, since Path would drop a leading "./"
        is_path = PurePath(program).name != program
        if is_path and PurePath(program) in self._targets():
            return Path(program)
        path = self._home_of("command") / program
        if found := shutil.which(str(path) if is_path else program):
            return Path(found).absolute()
        if is_path and path.is_file():
            fix = "is not executable. List it in `files`, or put its interpreter first"
        elif " " in program:
            fix = "was not found. There is no shell: make each argument an item of its own"
        elif path.is_file():
            fix = f'is not on the PATH. Write "./{program}" and list it in `files`'
        else:
            fix = "was not found. Install it where evaluations run, or give its full path"
        raise InputError(f"command: the program {program!r} {fix}.")

    def _write_inputs(self, folder: Path, values: Mapping[str, Any]) -> None:
        for attribute in ("templates", "files"):
            for source, target in self._sources(attribute):
                path = folder / target
                path.parent.mkdir(parents=True, exist_ok=True)
                with located(f"{attribute}: {source}"):
                    require_file(source)
                    if attribute == "files":
                        shutil.copyfile(source, path)
                    else:
                        path.write_bytes(fill_file(source.read_bytes(), values))
                path.chmod(0o755)  # it may be a script, whose copy in a run folder has lost its mode

    def _read_outputs(self, folder: Path) -> dict[str, Any]:
        outputs = {}
        for name, declared in self.outputs.items():
            try:
                outputs[name] = OutputPattern.of(declared).read(folder)
            except (ValueError, OSError) as error:
                raise solver_error(f"no output {name!r}: {error}", folder) from None
        try:
            parsed = self.parse(folder)
        except InvalidDesign:
            raise
        except Exception as error:
            raise solver_error(f"parse() failed: {describe(error)}", folder) from error
        if not isinstance(parsed, Mapping):
            raise solver_error(f"parse() returned {parsed!r:.40}. Return a dictionary of outputs", folder)
        outputs.update(parsed)
        if fault := self._fault_in(outputs):
            raise solver_error(fault, folder)
        return outputs

    def _fault_in(self, outputs: Mapping[str, Any]) -> str:
        """What the engine would refuse only after the folder is gone."""
        import numpy as np

        required = [*self.objectives, *self.constraints]
        # A class with an evaluate() of its own may add outputs afterwards.
        if type(self).evaluate is ExternalProblem.evaluate:
            for name in required:
                if name not in outputs:
                    hint = suggestion(name, outputs.keys() - set(required), "Return it from parse()")
                    return f"no output {name!r}. {hint}"
            for name, value in outputs.items():
                if value is None or isinstance(value, str):
                    return f"the output {name!r} is {value!r:.40}. Return a number for it"
        for name in required:
            for number in np.ravel(outputs.get(name, 0)).tolist():
                is_float = isinstance(number, float)
                if is_float and (math.isnan(number) or (math.isinf(number) and name in self.objectives)):
                    return f"the output {name!r} is {number}"
        return ""

    def _check_declarations(self) -> None:
        if not isinstance(self.command, list | tuple) or not self.command:
            raise InputError(
                'command: give the program and its arguments as a list, like ["ccx", "-i", "job"]. '
                "There is no shell."
            )
        for attribute in ("templates", "files"):
            for source, target in self._sources(attribute):
                with located(f"{attribute}: {source}"):
                    require_file(source)
                    if not is_inside(target) or str(target) in (STDOUT, STDERR):
                        raise InputError(f"it cannot be written as {target}. Give another plain file name.")
                    if self._targets().count(target) > 1:
                        raise InputError(f"two files would be written as {target}. Remove or rename one.")
        if not isinstance(self.outputs, Mapping):
            raise InputError('outputs: not a dictionary. Write {"stress": ("job.dat", r"stress =")}.')
        for name, declared in self.outputs.items():
            with located(f"outputs.{name}"):
                if PurePath(file := OutputPattern.of(declared).file) in self._targets():
                    raise InputError(
                        f"{file} is also an input, so an old result could be read from it. "
                        "Remove it from `templates` and `files`."
                    )
        kind = type(self)
        if kind.parse is ExternalProblem.parse and kind.evaluate is ExternalProblem.evaluate:
            required = [*self.objectives, *self.constraints]
            for name in required:
                if name not in self.outputs:
                    fix = "Add a pattern for it, or define parse(self, folder)."
                    hint = suggestion(name, self.outputs.keys() - set(required), fix)
                    raise InputError(f"outputs: nothing gives {name!r}. {hint}")

    def _check_placeholders(self) -> None:
        """Fill everything in for a design in the middle of the bounds."""
        variables = self.variables
        if not (isinstance(variables, Mapping) and all(isinstance(x, Variable) for x in variables.values())):
            return  # the study says what is wrong with them
        texts = [("command", str(argument)) for argument in self.command]
        for source, _ in self._sources("templates"):
            texts.append((f"templates: {source}", decode(source.read_bytes())[0]))
        design = {name: _middle(variable) for name, variable in variables.items()}
        values = self.parameter_values() | design
        try:
            values |= self.derived(design)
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
