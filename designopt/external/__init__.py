"""Uses another program as a problem's model.

For each design, `templates` fills in the input decks, `command` runs the solver under a `supervisor`, and
`outputs` reads the numbers that it wrote.
"""

from designopt.external.command import SolverError
from designopt.external.numbers import read_number, read_numbers
from designopt.external.problem import ExternalProblem

__all__ = ["ExternalProblem", "SolverError", "read_number", "read_numbers"]
