"""Writes one value into a deck, so that the solver reads the value that was meant."""

import math
import re
from pathlib import Path
from typing import Any

from designopt.errors import InputError

_FIELD = re.compile(r"(?:.?[<>=^])?[-+ ]?z?#?0?(?P<width>\d+)[,_]?(?:\.(?P<precision>\d+))?")
_WIDTH_ALONE = re.compile(r"(?P<align>[<>^]?)(?P<width>[1-9]\d*)")
# CalculiX and Abaqus read this many characters of a number; CalculiX drops the rest, exponent and all.
_MAX_NUMBER = 20
_MAX_WIDTH = 1000
# Two significant digits are never further off than this.
_MAX_ERROR = 0.05


def formatted(value: Any, spec: str, size: float | None) -> str:
    """A number or text under a format. A number that does not fit its field, or loses its value, is refused.

    Its rounding is judged against `size` if that is larger than the number, so that a coordinate near zero
    may be written as zero. With a `size` of None, only the format itself is checked.
    """
    if any(int(digits) > _MAX_WIDTH for digits in re.findall(r"\d+", spec)):
        raise InputError(f"a field is at most {_MAX_WIDTH} characters wide. Make it narrower.")
    if isinstance(value, Path):
        value = str(value.absolute())  # the solver runs in another folder
    if isinstance(value, float) and not spec:
        forms = (repr(value), *(f"{value:.{digits}e}" for digits in (14, 13, 12)))
        return next(form for form in forms if len(form) <= _MAX_NUMBER)
    try:
        text = format(value, spec)
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"the format {spec!r} does not suit {value!r:.40}. Change or remove it.") from None
    if isinstance(value, float) and (field := _WIDTH_ALONE.fullmatch(spec)):
        text = format(_closest_within(value, int(field["width"])), f"{field['align'] or '>'}{field['width']}")
    if size is not None:
        _require_fit(text, spec)
        _require_value(text, value, size)
    return text


def _closest_within(value: float, width: int) -> str:
    """The number with as many digits as fit. It keeps a point, or Fortran and Nastran would misread it."""
    if not math.isfinite(value) or (len(text := repr(value)) <= width and "." in text):
        return repr(value)
    forms = []
    for digits in range(min(width, 17)):
        mantissa, _, exponent = f"{value:#.{digits}e}".partition("e")
        fixed = f"{value:#.{digits}f}"
        forms += [fixed, re.sub(r"^(-?)0\.(?=\d)", r"\1.", fixed), f"{mantissa}E{int(exponent)}"]
    fitting = [form for form in forms if len(form) <= width]
    return min(fitting, key=lambda form: abs(float(form) - value), default=repr(value))


def _require_fit(text: str, spec: str) -> None:
    field = _FIELD.match(spec)
    # A width that no number could fit, as in "1.6e", is a habit and not a column.
    if field and len(text) > int(field["width"]) > int(field["precision"] or 0) + 1:
        raise InputError(f"{text} would overflow its field. Widen it, or give fewer digits.")


def _require_value(text: str, value: Any, size: float) -> None:
    try:
        error = abs(float(text) - value) if isinstance(value, float) else 0
    except ValueError:  # as for a percentage, or a field that is filled with stars
        return
    if error and error > _MAX_ERROR * max(abs(value), size):
        raise InputError(
            f"{value:.6g} would be written as {text.strip()}. Give more digits, or the field's width alone, "
            "as in :8, for as many as fit."
        )
