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
_AT_BOUND = 1e-6  # of the range

Bound = float | Sequence[float]


@dataclass(frozen=True)
class Real:
    """A variable that takes any number between two bounds.

    Args:
        low: The lower bound: a number, a text with a unit, or with `size` a list.
        high: The upper bound, likewise.
        unit: The unit in which `evaluate` gets the value.
        log: Spread the search evenly over orders of magnitude.
        size: Make the variable an array of so many values.
        step: Take only the values `low`, `low + step` and so on, as for sheet that comes in steps of 0.5 mm.
        when: Let it exist only for an option of a `Choice`, as in {"section": "tube"}, or for any in a list
            of them. In other designs it stays at its lowest value.

    Example:
        >>> Real(5, "5 cm", "mm", size=2).ranges()
        [(5.0, 50.0), (5.0, 50.0)]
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
    """A variable that takes the whole numbers between two bounds, both included.

    It has the arguments of `Real`. Use it for counts, such as of teeth. For stock sizes, use `Choice`.

    Example:
        >>> Integer(17, 60).ranges()
        [(17, 60)]
    """

    def _number(self, value: Any) -> int:
        number = convert(value, self.unit)
        if number != math.floor(number):
            raise InputError(f"{value!r} is not a whole number. Round it.")
        return int(number)


@dataclass(frozen=True)
class Choice:
    """A variable that takes one of a few options, such as stock sizes or materials.

    Args:
        options: Texts, numbers or booleans. For anything else, list names, and look them up in `evaluate`.
        unit: The unit of options that are numbers.
        when: As for `Real`. Where the variable does not exist, it stays at its first option.

    Example:
        >>> Choice([6, 8, 10, 12], "mm").read("1 cm")
        10
    """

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


def share_of_range(value: float, low: float, high: float, log: bool) -> float:
    return math.log(value / low) / math.log(high / low) if log else (value - low) / (high - low)


def bound_reached(share: float) -> str:
    """For a `share_of_range`: "lower" or "upper" if it lies on that bound, and otherwise ""."""
    return "lower" if share <= _AT_BOUND else "upper" if share >= 1 - _AT_BOUND else ""


def bounds_in_words(variable: Variable, value: Any) -> str:
    """Says which elements of a value lie on a bound of a variable that is free to move."""
    if isinstance(variable, Choice):
        return ""
    elements = zip([value] if variable.size is None else value, variable.ranges(), strict=True)
    sides = [bound_reached(share_of_range(x, a, b, variable.log)) if a < b else "" for x, (a, b) in elements]
    phrases = []
    for side in (side for side in ("lower", "upper") if side in sides):
        places = [f"[{index}]" for index, found in enumerate(sides) if found == side]
        which = (
            "" if variable.size is None else ", ".join(places) if len(places) < 5 else f"{len(places)} values"
        )
        phrases.append(f"{which} at the {side} bound".strip())
    return "; ".join(phrases)
