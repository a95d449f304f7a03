"""Reads manufacturing tolerances as a drawing states them, such as "thickness ± 50 um", and samples them.

They serve the `tolerance` analysis and robust studies. They have nothing to do with the small allowance
within which a limit counts as met, which is in `problem/criteria.py`.
"""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from designopt.common.arrays import Floats
from designopt.common.units import convert
from designopt.errors import InputError, located
from designopt.problem.base import Problem
from designopt.problem.space import Space
from designopt.study.uncertainty.factors import Factor, factors_named

_NUMBER = r"(?:\d+(?:[.,]\d*)?|[.,]\d+)(?:[eE][+-]?\d+)?"
_PLUS_MINUS = r"±|\+/?-"
_STATEMENT = re.compile(rf"(.+?)\s*(?:[=:]|(?={_PLUS_MINUS}|[+-]\s*[\d.]))\s*(.+)")
_SHAPE = re.compile(rf"[\s,(]+(?:(uniform)|normal|(?:at\s+)?({_NUMBER})\s*(?:sigma|σ))\)?$", re.IGNORECASE)
_EVEN = re.compile(rf"(?:{_PLUS_MINUS})?\s*({_NUMBER})\s*([^\d\s.,+-].*)?")
_UNEVEN = re.compile(rf"([+-]\s*{_NUMBER})\s*/?\s*([+-]\s*{_NUMBER})\s*([^\d\s.,+-].*)?")
_EXAMPLES = '"± 50 um", "± 10 %", "+0.1/-0.05 mm", "± 2 N uniform" or "± 2 N at 1 sigma"'

Tolerances = Mapping[str, Any] | Sequence[str]


@dataclass(frozen=True)
class Tolerance:
    """A band from `low` to `high` around the nominal value, in its unit or as a part of it."""

    factor: Factor
    low: float
    high: float
    is_relative: bool
    #: The standard deviations in half the band; None for a uniform distribution.
    sigmas: float | None

    def in_band(self, probabilities: Floats) -> Floats:
        """Where these quantiles of the scatter lie: -1 and 1 are the ends of the band."""
        from scipy.special import ndtri

        return 2 * probabilities - 1 if self.sigmas is None else ndtri(probabilities) / self.sigmas

    def apply(self, nominal: Any, in_band: Any) -> Floats:
        error = (self.low + self.high) / 2 + in_band * (self.high - self.low) / 2
        return nominal + error * (np.abs(nominal) if self.is_relative else 1.0)

    def __str__(self) -> str:
        scale, unit = (100, "%") if self.is_relative else (1, self.factor.unit)
        low, high = scale * self.low, scale * self.high
        band = f"± {high:g}" if low == -high else f"{high:+g}/{low:+g}"
        shape = "uniform" if self.sigmas is None else f"at {self.sigmas:g} sigma"
        return " ".join(f"{band} {unit} {shape}".split())


def as_table(tolerances: Tolerances | str) -> dict[str, Any]:
    """Statements such as "thickness ± 50 um" as {name: scatter}."""
    if isinstance(tolerances, Mapping):
        return dict(tolerances)
    table = {}
    for text in [tolerances] if isinstance(tolerances, str) else tolerances:
        match = _STATEMENT.fullmatch(_tidy(text))
        if not match:
            raise InputError(f'{text!r} is no tolerance. Write it like "thickness ± 50 um", in quotes.')
        if match[1] in table:
            raise InputError(f"{match[1]} has two tolerances. Remove one.")
        table[match[1]] = match[2]
    return table


def read_tolerances(tolerances: Tolerances, problem: Problem, space: Space) -> list[Tolerance]:
    """One for each number that scatters. An element's own tolerance goes before its array's."""
    found: dict[str, Tolerance] = {}
    for name, scatter in as_table(tolerances).items():
        with located(name):
            factors = factors_named(name, problem, space)
            for factor in factors:
                if not factor.is_continuous:
                    raise InputError(
                        "a whole number or a choice cannot scatter. Declare it as a real number."
                    )
                if len(factors) == 1 or factor.name not in found:
                    found[factor.name] = read_band(factor, scatter)
    return list(found.values())


def read_band(factor: Factor, scatter: Any) -> Tolerance:
    text, sigmas = _tidy(scatter), 3.0
    shape = _SHAPE.search(text)
    if shape:
        text, sigmas = text[: shape.start()], convert(shape[2] or 3, "")
    if even := _EVEN.fullmatch(text):
        ends, unit = [f"-{even[1]}", even[1]], even[2] or ""
    elif uneven := _UNEVEN.fullmatch(text):
        ends, unit = [end.replace(" ", "") for end in uneven.groups()[:2]], uneven[3] or ""
    else:
        raise InputError(f"{scatter!r} is no tolerance. Write it like {_EXAMPLES}.")
    if unit == "%" == factor.unit:
        raise InputError("% could mean points or a part of the value. Give a bare number, for points.")
    if unit == "%":
        low, high = sorted(convert(end, "") / 100 for end in ends)
    else:  # a difference, so that 5 K is 5 degC
        zero = convert(f"0 {unit}", factor.unit)
        low, high = sorted(convert(f"{end} {unit}", factor.unit) - zero for end in ends)
    if low == high or not sigmas:
        raise InputError(f"{scatter!r} has no width. Give one, or remove the tolerance.")
    return Tolerance(factor, low, high, unit == "%", None if shape and shape[1] else sigmas)


def _tidy(text: Any) -> str:
    return " ".join(str(text).replace("−", "-").replace("–", "-").split())
