"""Objectives and constraints, as a problem declares them.

`Criteria` applies them to evaluated designs.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

from designopt.common.units import as_written, convert, with_unit
from designopt.errors import InputError


@dataclass(frozen=True)
class Objective:
    """An output to optimize. A problem declares it as `Minimize` or `Maximize`."""

    unit: str = ""
    direction: ClassVar[str]


class Minimize(Objective):
    """An objective: an output to make as small as possible. With several, the result is a Pareto front.

    Args:
        unit: The unit in which `evaluate` returns the output.

    Example:
        >>> objectives = {"mass": Minimize("kg")}
        >>> [goal.direction for goal in objectives.values()]
        ['minimize']
    """

    direction = "minimize"


class Maximize(Objective):
    """An objective: an output to make as large as possible. With several, the result is a Pareto front.

    Args:
        unit: The unit in which `evaluate` returns the output.

    Example:
        >>> objectives = {"energy": Maximize("J")}
        >>> [goal.direction for goal in objectives.values()]
        ['maximize']
    """

    direction = "maximize"


DIRECTIONS = {kind.direction: kind for kind in (Minimize, Maximize)}


@dataclass(frozen=True)
class Between:
    """A constraint: an output that must stay between two limits.

    A limit may be a text with any compatible unit. For an array output, it holds for every element, or is a
    list with one value for each.

    Args:
        low: The least value, or None for no limit on that side.
        high: The greatest value, or None.
        unit: The unit in which `evaluate` returns the output.
        scale: The output's typical size. A limit is met within 1e-6 of it. It defaults to the size of the
            limit, so give one if that is zero.

    Example:
        >>> Between(40, "0.06 kHz", "Hz").high
        60.0
    """

    low: Any
    high: Any
    unit: str = ""
    scale: float | None = None

    def __post_init__(self) -> None:
        for field in ("low", "high"):
            if (value := getattr(self, field)) is not None:
                is_list = isinstance(value, list | tuple) or getattr(value, "ndim", 0) > 0
                limit = tuple(convert(x, self.unit) for x in value) if is_list else convert(value, self.unit)
                object.__setattr__(self, field, limit)
        if self.scale is not None:
            object.__setattr__(self, "scale", convert(self.scale, self.unit, is_difference=True))
        if self.elements():  # which checks each of them
            return
        if self.low is None and self.high is None:
            raise InputError("a constraint has no limit. Give min, max or both.")
        if self.low is not None and self.high is not None and self.low > self.high:
            low, high = with_unit(self.low, self.unit), with_unit(self.high, self.unit)
            raise InputError(f"min {low} is above max {high}. Swap them, or change one.")
        if self.scale is not None and self.scale <= 0:
            raise InputError(f"scale {self.scale:g} is not positive. Give a typical size of the output.")

    def elements(self) -> "list[Between]":
        """The constraint on each element if a limit is a list, and otherwise nothing."""
        sizes = {len(limit) for limit in (self.low, self.high) if isinstance(limit, tuple)}
        if len(sizes) > 1 or 0 in sizes:
            raise InputError(
                "a list of limits is empty, or min and max differ in length. Give one for each element."
            )
        ends = [x if isinstance(x, tuple) else [x] * max(sizes, default=0) for x in (self.low, self.high)]
        return [Between(low, high, self.unit, self.scale) for low, high in zip(*ends, strict=True)]

    def as_table(self, has_unit: bool) -> dict[str, Any]:
        """The constraint as a study file gives it."""
        unit = self.unit if has_unit else ""
        limits = {"min": self.low, "max": self.high, "scale": self.scale}
        return {key: as_written(value, unit) for key, value in limits.items() if value is not None}


class AtMost(Between):
    """A constraint: an output that must not exceed a limit.

    Args:
        limit: A number, a text with any compatible unit, or a list with one for each element of an array.
        unit: The unit in which `evaluate` returns the output.
        scale: The output's typical size. A limit is met within 1e-6 of it. It defaults to the size of the
            limit, so give one if that is zero.

    Example:
        >>> AtMost("0.2 GPa", "MPa").high
        200.0
    """

    def __init__(self, limit: float | Sequence[float], unit: str = "", scale: float | None = None) -> None:
        super().__init__(None, limit, unit, scale)


class AtLeast(Between):
    """A constraint: an output that must reach a limit.

    Args:
        limit: A number, a text with any compatible unit, or a list with one for each element of an array.
        unit: The unit in which `evaluate` returns the output.
        scale: The output's typical size. A limit is met within 1e-6 of it. It defaults to the size of the
            limit, so give one if that is zero.

    Example:
        >>> AtLeast([2, 3], "mm").low
        (2.0, 3.0)
    """

    def __init__(self, limit: float | Sequence[float], unit: str = "", scale: float | None = None) -> None:
        super().__init__(limit, None, unit, scale)


class Equal(Between):
    """An output that must have one value. It is the same as `Between(value, value)`.

    Args:
        value: The value, or for an array output a list with one for each element.
        unit: The output's unit.
        scale: The output's typical size. The value is met within 1e-6 of it. It defaults to the size of the
            value, so give one if that is zero.

    Example:
        >>> length = Equal("0.4 m", "mm")
        >>> length.low, length.high
        (400.0, 400.0)
    """

    def __init__(self, value: float | Sequence[float], unit: str = "", scale: float | None = None) -> None:
        super().__init__(value, value, unit, scale)


def limit_in_words(limit: Mapping[str, Any], unit: str) -> str:
    return f"{'at most' if limit['kind'] == 'max' else 'at least'} {with_unit(limit['limit'], unit)}"


def is_on_the_limit(margin: Mapping[str, Any]) -> bool:
    """Whether an entry of `Result.constraints` has a margin within the tolerance, which is shown as "≈ 0".

    A miss within the tolerance would otherwise read as a violation.
    """
    return bool(margin["active"] and margin["margin"] <= 1e-6 * (abs(margin["limit"]) or 1))


def margin_in_words(margin: Mapping[str, Any], unit: str) -> tuple[str, str]:
    """The size of the margin, and the verdict on it."""
    verdict = "violated" if not margin["satisfied"] else "active: at its limit" if margin["active"] else ""
    return "≈ 0" if is_on_the_limit(margin) else with_unit(margin["margin"], unit, 3), verdict
