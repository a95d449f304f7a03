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
    """An output to make as small as possible."""

    direction = "minimize"


class Maximize(Objective):
    """An output to make as large as possible."""

    direction = "maximize"


DIRECTIONS = {kind.direction: kind for kind in (Minimize, Maximize)}


@dataclass(frozen=True)
class Between:
    """An output that must stay from `low` to `high`; None leaves that side open.

    A limit is met within 1e-6 of `scale`, which defaults to the size of the limit. For an array output, a
    limit holds for every element, or is a list with one value for each.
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
    """An output that must not exceed `limit`."""

    def __init__(self, limit: float | Sequence[float], unit: str = "", scale: float | None = None) -> None:
        super().__init__(None, limit, unit, scale)


class AtLeast(Between):
    """An output that must reach `limit`."""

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
