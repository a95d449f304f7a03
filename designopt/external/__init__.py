"""Uses another program as a problem's model.

For each design, `templates` fills in the input decks, `command` runs the solver under a `supervisor`, and
`outputs` reads the numbers that it wrote. `openmdao` and `fmu` take models of those two kinds as they are.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from designopt.external.command import SolverError
from designopt.external.numbers import read_number, read_numbers
from designopt.external.problem import ExternalProblem

if TYPE_CHECKING:
    from designopt.external.fmu import FMUProblem
    from designopt.external.openmdao import OpenMDAOProblem

__all__ = ["ExternalProblem", "FMUProblem", "OpenMDAOProblem", "SolverError", "read_number", "read_numbers"]

# These load on first use, since they need NumPy.
_LATE = {"FMUProblem": "fmu", "OpenMDAOProblem": "openmdao"}


def __getattr__(name: str) -> Any:
    if name not in _LATE:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_LATE[name]}"), name)
