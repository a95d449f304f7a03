"""Other programs as problems: fill in a deck, run a command, read the results."""

from designopt.external.command import SolverError
from designopt.external.outputs import read_number, read_numbers
from designopt.external.problem import ExternalProblem

__all__ = ["ExternalProblem", "SolverError", "read_number", "read_numbers"]
