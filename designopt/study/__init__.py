"""Turns a study file into a checked plan."""

from designopt.strategies.stage import Budget, Stage
from designopt.study.schema import Study

__all__ = ["Budget", "Stage", "Study"]
