"""The KERS flywheel of Stănescu, Popa and Florescu (2013)."""

from designopt_problems.kers.problem import KersFlywheel

__all__ = ["KersFlywheel"]
