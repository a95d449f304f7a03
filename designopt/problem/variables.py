"""The kinds of design variable, as a problem declares them.

`Space` maps them to the unit cube, where strategies work.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from numbers import Integral
from typing import Any

from designopt.common.units import convert, with_unit
from designopt.errors import InputError, spelt_as_known

#: The most values that all variables together may have.
MAX_ELEMENTS = 1000
_MAX_STEPS = 10**9

Bound = float | Sequence[float]


@dataclass(frozen=True)
class Real:
    """A number from `low` to `high`. With `size` it is an array, and each bound may be a list.

    `log` spreads the search evenly over orders of magnitude. With a `step`, as for sheet that comes in steps
    of 0.5 mm, the values are `low`, `low + step` and so on, up to `high`. A variable with `when`, such as
    `when={"section": "tube"}`, exists only for that option of a choice, or for any in a list of them. In
    other designs it stays at its lowest value.
    """

    low: Bound
    high: Bound
    unit: str = ""
    log: bool = False
    size: int | None = None
    step: float | None = None
    when: Mapping[str, Any] | None = field(default=None, hash=False)

    def __post_init__(self) -> None:
        if self.size is not None and (not isinstance(self.size, Integral) or self.size < 0):
            raise InputError(f"size {self.size!r} is not a count. Give a whole number, or leave it out.")
        if (self.size or 0) > MAX_ELEMENTS:
            raise InputError(f"size {self.size} is more than {MAX_ELEMENTS}, the limit. Use fewer values.")
        object.__setattr__(self, "unit", self.unit or "")
        object.__setattr__(self, "low", self.read(self.low))
        object.__setattr__(self, "high", self.read(self.high))
        if self.step is not None:
            object.__setattr__(self, "step", step := convert(self.step, self.unit, is_difference=True))
            if step <= 0 or self.log or (isinstance(self, Integer) and step != int(step)):
                raise InputError(
                    f"the step {step:g} must be positive, and whole for an integer. It cannot go with log."
                )
            if any((high - low) / step > _MAX_STEPS for low, high in self.ranges()):
                raise InputError(f"the step {step:g} gives over {_MAX_STEPS:,} values. Leave it out.")
        for low, high in self.ranges():
            if low > high:
                low_text, high_text = with_unit(low, self.unit), with_unit(high, self.unit)
                raise InputError(f"min {low_text} is above max {high_text}. Swap them, or change one.")
            if self.log and low <= 0:
                raise InputError(f"a log scale cannot start at {low:g}. Make min positive, or drop log.")

    def read(self, value: Any) -> Any:
        """A user's value in the declared unit: a number, or a tuple of `size` of them."""
        if isinstance(value, str) or not hasattr(value, "__len__"):
            return self._number(value)
        if len(value) != self.size:
            wanted = "one value" if self.size is None else f"one value or a list of {self.size}"
            raise InputError(f"a list of {len(value)} does not fit. Give {wanted}.")
        return tuple(self._number(item) for item in value)

    def spread(self, value: Any) -> list[Any]:
        """A value that was read, as one number for each element."""
        return list(value) if isinstance(value, tuple) else [value] * (1 if self.size is None else self.size)

    def ranges(self) -> list[tuple[float, float]]:
        """The bounds of each element."""
        return list(zip(self.spread(self.low), self.spread(self.high), strict=True))

    def _number(self, value: Any) -> float:
        return convert(value, self.unit)


@dataclass(frozen=True)
class Integer(Real):
    """A whole number from `low` to `high`, both included."""

    def _number(self, value: Any) -> int:
        number = convert(value, self.unit)
        if number != math.floor(number):
            raise InputError(f"{value!r} is not a whole number. Round it.")
        return int(number)


@dataclass(frozen=True)
class Choice:
    """One of `options`: texts, numbers or booleans. `when` is as for `Real`; the first is the lowest."""

    options: Sequence[Any]
    unit: str = ""
    when: Mapping[str, Any] | None = field(default=None, hash=False)

    def __post_init__(self) -> None:
        if isinstance(self.options, str):
            raise InputError(f"the options {self.options!r} are one text. Give a list.")
        options = tuple(option.item() if hasattr(option, "item") else option for option in self.options)
        if not options:
            raise InputError("a choice has no options. List at least one.")
        for option in options:
            if not isinstance(option, str | int | float):
                raise InputError(
                    f"the option {option!r} cannot be stored in a result. "
                    "List names or numbers, and look the object up in evaluate()."
                )
        object.__setattr__(self, "options", tuple(dict.fromkeys(options)))

    def read(self, value: Any) -> Any:
        """The option that a user's value stands for."""
        if isinstance(value, str) and not any(isinstance(option, str) for option in self.options):
            value = convert(value, self.unit)
        elif isinstance(value, str):
            value = spelt_as_known(value, [option for option in self.options if isinstance(option, str)])
        if value not in self.options:
            raise InputError(f"{value!r} is not an option. Use one of: {', '.join(map(repr, self.options))}.")
        return self.options[self.options.index(value)]


Variable = Real | Choice
