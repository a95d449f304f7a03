"""The flexure-based flywheel of Flückiger, Cosandier, Schneegans and Henein (2024)."""

from designopt_problems.flywheel.problem import FlexureFlywheel

__all__ = ["FlexureFlywheel"]
