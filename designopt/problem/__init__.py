"""A design problem: as the user declares it, and as numbers."""

from designopt.problem.base import Problem

__all__ = ["Problem"]
