"""Models that stand in for an expensive problem, and the search that they guide."""

from designopt.surrogates.base import Model

__all__ = ["Model"]
