"""The tetra pendulum balancer of Barendse and Radaelli (TU Delft, 2024)."""

from designopt_problems.pendulum.problem import PendulumBalancer

__all__ = ["PendulumBalancer"]
