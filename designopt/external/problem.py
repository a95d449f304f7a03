"""The base class of a problem whose model is another program, such as a finite-element solver."""

import re
import shutil
import sys
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from designopt.errors import InvalidDesign, located
from designopt.external.checks import check_declarations, check_placeholders
from designopt.external.command import new_folder, run
from designopt.external.solver_folder import find_program, read_outputs, rounding_sizes, write_inputs
from designopt.external.templates import fill, names_in
from designopt.problem.base import Problem, has_rules
from designopt.problem.parameters import Parameter

Files = Sequence[str | Path] | Mapping[str, str]
# How CalculiX, Abaqus, ANSYS, Nastran and OpenFOAM begin the message with which they give up.
_FATAL_MESSAGES = re.compile(r"(?m)^[ \t]*(?:\*+ ?ERROR\b|\*\*\* (?:USER|SYSTEM) FATAL|--> FOAM FATAL)")


class ExternalProblem(Problem):
    """A problem whose model is another program, such as a finite-element solver.

    For each design, it fills in the `templates`, runs the `command` in a fresh folder, and reads the
    `outputs` or calls `parse`. A placeholder such as <<width>> stands for a variable, a parameter or a value
    from `derived`. A solver that fails or times out fails that design alone, and its folder is kept.

    Example:
        >>> import designopt
        >>> class Plate(ExternalProblem):
        ...     variables = {"thickness": designopt.Real(2, 10, "mm")}
        ...     objectives = {"mass": designopt.Minimize("kg")}
        ...     command = [sys.executable, "-c", "print('total mass', 0.25 * <<thickness>>)"]
        ...     outputs = {"mass": "total mass"}
        >>> designopt.evaluate(Plate, {"thickness": 4}).objectives
        {'mass': 1.0}
    """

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
        @property
        def failure_texts(self) -> Sequence[Any]: ...
    else:
        #: Files or folders with placeholders, beside the class's file; or {template: name for the solver}.
        templates = ()
        #: Files or folders that are copied as they are.
        files = ()
        #: The program and its arguments, which may hold placeholders.
        command = ()
        #: For each output, a regular expression for stdout, or (file, regular expression).
        outputs = {}
        #: Texts that fail the evaluation if the solver prints them, though it exits with 0. Each is a plain
        #: text, a compiled regular expression or (file, text), as in ["diverged", ("job.msg", "ERROR")].
        failure_texts = (_FATAL_MESSAGES,)

    _home: Path

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        # On the class: a worker that loads the file from elsewhere finds the templates there,
        # and a class from a script or notebook, which is pickled by value, takes its folder along.
        file = getattr(sys.modules.get(cls.__module__), "__file__", None)
        cls._home = Path(file).absolute().parent if file else Path.cwd()

    def __init__(self, /, **parameters: Any) -> None:
        super().__init__(**parameters)
        # Not in check(), which a subclass may replace.
        check_declarations(self)
        check_placeholders(self)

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
            find_program(self, fill(program, values))

    def evaluate(self, design: Mapping[str, Any]) -> Mapping[str, Any]:
        from designopt.problem.rules import rule_outputs  # late, since it needs NumPy

        values = {**self.parameter_values(), **design, **self.derived(design)}
        with located("command"):
            program, *arguments = (fill(str(x), values, rounding_sizes(self)) for x in self.command)
        executable = find_program(self, program)
        folder = new_folder(type(self).__name__)
        keep = self.keep_folders
        try:
            write_inputs(self, folder, values)
            keep = True
            run([str(folder / executable), *arguments], folder, self.timeout)
            outputs = read_outputs(self, folder, rule_outputs(self, design) if has_rules(self) else {})
            keep = self.keep_folders
        except (InvalidDesign, KeyboardInterrupt):
            keep = self.keep_folders
            raise
        finally:
            if not keep:
                shutil.rmtree(folder, ignore_errors=True)
        return outputs
