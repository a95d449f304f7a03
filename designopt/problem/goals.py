"""Objectives and constraints, as a problem declares them.

`Criteria` applies them to evaluated designs.
"""

from dataclasses import dataclass
from typing import ClassVar

from designopt.common.units import convert, with_unit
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

    A limit is met within 1e-6 of `scale`, which defaults to the size of the limit.
    """

    low: float | None
    high: float | None
    unit: str = ""
    scale: float | None = None

    def __post_init__(self) -> None:
        for field in ("low", "high", "scale"):
            if (value := getattr(self, field)) is not None:
                object.__setattr__(self, field, convert(value, self.unit, is_difference=field == "scale"))
        if self.low is None and self.high is None:
            raise InputError("a constraint has no limit. Give min, max or both.")
        if self.low is not None and self.high is not None and self.low > self.high:
            low, high = with_unit(self.low, self.unit), with_unit(self.high, self.unit)
            raise InputError(f"min {low} is above max {high}. Swap them, or change one.")
        if self.scale is not None and self.scale <= 0:
            raise InputError(f"scale {self.scale:g} is not positive. Give a typical size of the output.")


class AtMost(Between):
    """An output that must not exceed `limit`."""

    def __init__(self, limit: float, unit: str = "", scale: float | None = None) -> None:
        super().__init__(None, limit, unit, scale)


class AtLeast(Between):
    """An output that must reach `limit`."""

    def __init__(self, limit: float, unit: str = "", scale: float | None = None) -> None:
        super().__init__(limit, None, unit, scale)
