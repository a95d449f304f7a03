"""Placeholders such as `<<width>>` and `<<radii[2]:10.4f>>`, in decks and in commands."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from designopt.common.textfiles import decode
from designopt.errors import InputError, suggestion

_PLACEHOLDER = re.compile(
    r"<<(?P<literal>!?)[ \t]*(?P<name>[^\W\d](?:[\w. -]*\w)?)(?P<indices>(?:\[[^\]\n]*\])*)"
    r"[ \t]*(?::(?P<spec>[^\n]{0,30}?))?[ \t]*>>"
)
_WIDTH = re.compile(r"(?:.?[<>=^])?[-+ ]?z?#?0?(?P<width>\d+)[,_]?(?:\.(?P<precision>\d+))?")
# CalculiX and Abaqus read this many characters of a number; CalculiX drops the rest, exponent and all.
_MAX_NUMBER = 20


def fill_file(data: bytes, values: Mapping[str, Any]) -> bytes:
    """A template with its placeholders replaced, and every other byte as it was."""
    text, encoding = decode(data)
    line_end = first.group() if (first := re.search(r"\r\n?|\n", text)) else "\n"
    try:
        return fill(text, values, line_end=line_end).encode(encoding)
    except UnicodeEncodeError as error:
        raise InputError(
            f"its encoding has no {error.object[error.start]!r}. Save the template as UTF-8."
        ) from None


def names_in(text: str) -> set[str]:
    return {match["name"] for match in _PLACEHOLDER.finditer(text) if not match["literal"]}


def fill(text: str, values: Mapping[str, Any], *, line_end: str = "", is_dry_run: bool = False) -> str:
    """Replace placeholders in one pass, so that no value is read as one. A dry run ignores field widths."""

    def replace(match: re.Match[str]) -> str:
        if match["literal"]:
            return match[0].replace("!", "", 1)
        try:
            written = _written(_look_up(match, values), match["spec"] or "", is_dry_run)
        except InputError as error:
            line = text.count("\n", 0, match.start()) + 1
            where = f"line {line}: " if "\n" in text else ""
            raise InputError(f"{where}{match[0]}: {error}") from None
        return re.sub(r"\r?\n", line_end, written) if line_end else written

    return _PLACEHOLDER.sub(replace, text)


class Unknown:
    """In a dry run, stands for a value that only an evaluation can give."""


def _look_up(match: re.Match[str], values: Mapping[str, Any]) -> Any:
    name = match["name"]
    if name not in values:
        raise InputError(f"unknown placeholder. {suggestion(name, values)}")
    if (value := values[name]) is Unknown:
        return value
    for index in re.findall(r"\[(.*?)\]", match["indices"]):
        value = _plain(value)
        if not isinstance(value, list | tuple):
            raise InputError(f"{name} has no elements there. Remove [{index}].")
        try:
            value = value[int(index)]
        except (IndexError, ValueError):
            raise InputError(f"no such element. Count from 0 to {len(value) - 1}.") from None
    return value


def _plain(value: Any) -> Any:
    return value.tolist() if hasattr(value, "tolist") else value


def _written(value: Any, spec: str, is_dry_run: bool) -> str:
    value = _plain(value)
    if value is Unknown:
        return ""
    if value is None:
        raise InputError("it has no value. Give it one.")
    if isinstance(value, list | tuple):
        parts = [_written(item, spec, is_dry_run) for item in value]
        is_table = any(isinstance(_plain(item), list | tuple) for item in value)
        return ("\n" if is_table else ", ").join(parts)
    if isinstance(value, Path):
        value = str(value.absolute())  # the solver runs in another folder
    if isinstance(value, float) and not spec:
        forms = (repr(value), *(f"{value:.{digits}e}" for digits in (14, 13, 12)))
        return next(form for form in forms if len(form) <= _MAX_NUMBER)
    try:
        text = format(value, spec)
    except (TypeError, ValueError):
        raise InputError(f"the format {spec!r} does not suit {value!r:.40}. Change or remove it.") from None
    field = _WIDTH.match(spec)
    # A width that no number could fit, as in "1.6e", is a habit and not a column.
    if field and not is_dry_run and len(text) > int(field["width"]) > int(field["precision"] or 0) + 1:
        raise InputError(f"{text} would overflow its field. Widen it, or give fewer digits.")
    return text
