"""Converts what users write, such as "1.2 mm", to a plain number in the declared unit.

This happens once, when a study is read. Problems and strategies see plain numbers only. pint knows the
units, and is imported only when two units really differ.
"""

import math
import re
from functools import cache
from numbers import Real
from typing import Any

from designopt.errors import InputError

_QUANTITY = re.compile(r"([+-]?(?:\d+(?:[.,]\d*)?|[.,]\d+)(?:[eE][+-]?\d+)?)\s*([^\d\s.,].{0,60})?")
_THOUSANDS_OR_DECIMAL = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")
_SPELLINGS = (
    (r"[°º]\s?([CF])\b", r"deg\1"),
    (r"[°º]", "deg"),
    (r"[µμ]", "u"),
    (r"\b([kM]?N)(mm|m)\b", r"\1*\2"),  # to pint, "Nm" is a yarn count
    (r"\bRPM\b", "rpm"),
    (r"\brev\b", "turn"),
)


def convert(value: object, unit: str) -> float:
    """`value` in `unit`. A bare number is in that unit already; a text may bring its own."""
    if isinstance(value, str):
        number, given = _split(value, unit)
        if given and _respelt(given) != _respelt(unit):
            number = _change_unit(number, given, unit)
    elif isinstance(value, Real) and not isinstance(value, bool):
        number = float(value) if abs(value) < 1e308 else math.inf  # type: ignore[operator]
    elif hasattr(value, "magnitude") and hasattr(value, "units"):
        return convert(f"{value.magnitude} {value.units}", unit)
    else:
        raise InputError(f"{value!r} is not a number. {_example(unit)}")
    if not math.isfinite(number):
        raise InputError(f"{value!r} is not a finite number. {_example(unit)}")
    return number


def with_unit(value: Any, unit: str, digits: int = 6) -> str:
    """A value, or a list of values, as it is shown to users."""
    if isinstance(value, list | tuple):
        text = "[" + ", ".join(with_unit(item, "", digits) for item in value) + "]"
    else:
        text = f"{value:.{digits}g}" if isinstance(value, float) else str(value)
    return f"{text} {unit}" if unit else text


def labelled(name: str, unit: str) -> str:
    """A name with its unit, as on the axis of a chart."""
    return f"{name} ({unit})" if unit else name


def _example(unit: str) -> str:
    return f'Write a number in {unit}, or a text such as "1.5 {unit}".' if unit else "Write a plain number."


def _split(text: str, unit: str) -> tuple[float, str]:
    match = _QUANTITY.fullmatch(" ".join(text.replace("−", "-").split()).replace(" 1/", " /"))
    if not match:
        raise InputError(f"{text!r} is not a number. {_example(unit)}")
    digits, given = match[1], (match[2] or "").strip()
    if _THOUSANDS_OR_DECIMAL.fullmatch(digits):
        raise InputError(
            f"the comma in {text!r} may mark decimals or thousands. "
            f"Write {digits.replace(',', '.')} or {digits.replace(',', '')}."
        )
    return float(digits.replace(",", ".")), f"1{given}" if given.startswith("/") else given


def _respelt(unit: str) -> str:
    for pattern, replacement in _SPELLINGS:
        unit = re.sub(pattern, replacement, unit)
    return unit


@cache
def _registry() -> Any:
    import pint

    return pint.UnitRegistry()


def _parse(unit: str, fix: str) -> Any:
    try:
        return _registry().parse_units(_respelt(unit))
    except Exception:  # pint's parser lets tokenizer, type and assertion errors through
        raise InputError(f"unknown unit {unit!r} (letter case matters). {fix}") from None


def _angle_power(unit: Any) -> float:
    return dict(_registry().Quantity(1.0, unit).to_root_units().unit_items()).get("radian", 0)


def _change_unit(number: float, given: str, declared: str) -> float:
    fix = _example(declared)
    source = _parse(given, fix)
    target = _parse(declared, f"Only a bare number, or one in {declared}, can be used here.")
    if source.dimensionality != target.dimensionality:
        wanted = f"to {declared}" if declared else "to a value that has no declared unit"
        raise InputError(f"the unit {given} does not convert {wanted}. {fix}")
    # pint takes an angle for a pure number, which makes 1 Hz equal 1 rad/s. Here a cycle is a turn.
    extra_angle = _angle_power(source) - _angle_power(target)
    if extra_angle == -1 and str(source).endswith("hertz"):
        number *= math.tau
    elif extra_angle == 1 and str(target).endswith("hertz"):
        number /= math.tau
    elif extra_angle:
        raise InputError(
            f"{given} and {declared or 'a plain number'} differ by an angle, "
            f"which could be counted in radians, degrees or turns. {fix}"
        )
    # Fifteen digits drop the rounding of the factor, so that "1.1 mm" is exactly 1100 um.
    return float(f"{_registry().Quantity(number, source).to(target).magnitude:.15g}")
