"""The bidirectional spiral pulley of Zhang, Shaw, Amoozgar, Friswell and Woods (2019)."""

from designopt_problems.pulley.problem import SpiralPulley

__all__ = ["SpiralPulley"]
