"""The one reader of users' tables of numbers, and the one writer of CSV files.

The reader finds the delimiter, the header and the units by itself, and refuses what is ambiguous.
"""

import csv
import io
import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from designopt.common.textfiles import read_text
from designopt.common.units import convert
from designopt.errors import InputError, located, suggestion

if TYPE_CHECKING:
    import pyarrow

    from designopt.common.arrays import Floats

_Row = tuple[int, list[str]]  # the line's number, and its cells
# A unit may not swallow further headings, or a whole line would pass for one under the wrong delimiter.
_HEADING = re.compile(
    r"(.*?)\s*(?:\[([^][]*)\]|\(((?:[^()]|\([^()]*\))*)\)|\s(?:in|/)\s((?:(?! in )[^,;|])*))?", re.DOTALL
)
_NUMBER = re.compile(r"[+\-−]?(\d+[.,]?\d*|[.,]\d+)([eE][+-]?\d+)?")
_COMMENT = re.compile(r"#(?![A-Z/0]+[!?]?$|#+$)")  # "#N/A" and "####" are a spreadsheet's errors
_HEADER_WITHIN = 100


def read_table(
    path: str | Path, columns: Mapping[str, str], *, optional: Collection[str] = (), differences: bool = False
) -> dict[str, "Floats"]:
    """The named columns of a CSV file, each in the unit given for it.

    A heading may bring its own unit, as in "angle [rad]", and so may the row below it. Other columns
    are ignored, as are the `optional` ones that are absent. `differences` converts 1 K to 1 degC.
    """
    required = [name for name in columns if name not in optional]
    return Table(path, required or list(columns), needs_all=bool(required)).read(columns, differences)


class Table:
    """A file's header and rows. The header is the first line that has all of the `names`, or else some."""

    def __init__(self, path: str | Path, names: list[str], *, needs_all: bool) -> None:
        self.path = path
        with located(path):
            self._delimiter, (_, self._header), self._rows = _split(read_text(Path(path)), names, needs_all)

    def match(self, known: Sequence[str]) -> tuple[list[str], list[str]]:
        """The known names that have a column, and the headings of the other columns."""
        present, others = [], []
        for cell in filter(None, self._header):
            alike = [name for name in known if _key(name) == _heading(cell)[0]]
            alike = [name for name in alike if len(alike) == 1 or cell.startswith(name)] or alike
            if len(alike) > 1:
                raise InputError(
                    f"{self.path}: the column {cell!r} may be {' or '.join(alike)}. Spell it as one of them."
                )
            present += alike
            others += [] if alike else [_heading(cell)[0]]
        return present, others

    def read(self, columns: Mapping[str, str], differences: bool = False) -> dict[str, "Floats"]:
        """Those of the columns that are there, each in the unit given for it."""
        import numpy as np

        headings, rows = [_heading(cell) for cell in self._header], list(self._rows)
        with located(self.path):
            found = {name: place for name in columns if (place := _place(name, headings)) is not None}
            units = {name: headings[place][1] for name, place in found.items()}
            if rows and not any(units.values()) and not any(re.search(r"^\W*\d", x) for x in rows[0][1]):
                below = rows.pop(0)[1] + [""] * len(headings)
                units = {name: below[place].strip("[]() -") for name, place in found.items()}
            if not rows:
                raise InputError("there are no rows below the header. Add some.")
            _require_even(rows, self._header)
            has_decimal_commas = _has_decimal_commas(rows, list(found.values()), self._delimiter)
            return {
                name: np.array(_column(rows, place, name, units[name], columns[name], has_decimal_commas))
                - (convert(f"0 {units[name]}", columns[name]) if differences else 0)
                for name, place in found.items()
            }


def heading(name: str, unit: str) -> str:
    return f"{name} [{unit}]" if unit else name


def units_of(table: "pyarrow.Table") -> dict[str, str]:
    """The unit of each column of a table of evaluations."""
    return {field.name: (field.metadata or {}).get(b"unit", b"").decode() for field in table.schema}


def write_table(path: str | Path, header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    """Write a CSV file that spreadsheets open as it is. No text in it can be taken for a formula."""
    encoding = "utf-8" if "".join(header).isascii() else "utf-8-sig"
    with Path(path).open("w", encoding=encoding, errors="replace", newline="") as file:
        writer = csv.writer(file)
        writer.writerow(map(escape_formula, header))
        writer.writerows(map(escape_formula, row) for row in rows)


def escape_formula(cell: Any) -> Any:
    return f"'{cell}" if isinstance(cell, str) and cell.lstrip(" ")[:1] in tuple("=+-@\t\r\n") else cell


def _key(name: str) -> str:
    return re.sub(r"[\s_-]+", "_", name.strip("#\u200b \t").casefold())


def _heading(cell: str) -> tuple[str, str]:
    """The name and the unit in a heading. An index, as in "alpha[2]", is part of the name."""
    parts = _HEADING.fullmatch(cell)
    assert parts
    unit = (parts[2] or parts[3] or parts[4] or "").strip()
    if indexed := re.fullmatch(r"(.*\[\d+\])\s*(?:\[(.*)\])?", cell):
        return _key(indexed[1]), indexed[2] or ""
    return _key(parts[1]), "" if unit == "-" else unit


def _place(name: str, headings: list[tuple[str, str]]) -> int | None:
    places = [index for index, (key, _) in enumerate(headings) if key == _key(name)]
    if len(places) > 1:
        raise InputError(f"the column {name!r} is there twice. Remove or rename one.")
    return places[0] if places else None


def _split(text: str, names: list[str], needs_all: bool) -> tuple[str, _Row, list[_Row]]:
    """The delimiter under which some line names the columns, that line, and the rows below it."""
    nearest: list[str] = []
    wanted = {_key(name) for name in names}
    for delimiter in ";\t,| ":
        rows = _rows(text, delimiter)
        for index, (_, cells) in enumerate(rows[:_HEADER_WITHIN]):
            keys = [_heading(cell)[0] for cell in cells]
            if wanted <= set(keys) if needs_all else wanted & set(keys):
                body = [row for row in rows[index + 1 :] if row[1] != cells and not _COMMENT.match(row[1][0])]
                return delimiter, rows[index], body
            if len(wanted & set(keys)) > len(wanted & set(nearest)):
                nearest = keys
    if missing := [name for name in names if nearest and _key(name) not in nearest]:
        hint = suggestion(missing[0], set(nearest) - wanted, "Add it.")
        raise InputError(f"there is no column {missing[0]!r}. {hint}")
    if needs_all:
        raise InputError(f"no line names the columns. Start the table with the header: {','.join(names)}")
    raise InputError(f"no line names the columns. Head them with some of: {', '.join(names[:30])}")


def _rows(text: str, delimiter: str) -> list[_Row]:
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    try:
        rows = [(reader.line_num, [" ".join(cell.split()) for cell in cells]) for cells in reader]
    except csv.Error as error:
        raise InputError(f"line {reader.line_num}: {error}. Is a quotation mark missing?") from None
    return [row for row in rows if any(row[1])]


def _require_even(rows: list[_Row], header: list[str]) -> None:
    for line, cells in rows:
        if any(cells[len(header) :]):
            raise InputError(
                f"line {line} has {len(cells)} cells under {len(header)} headings. "
                "If its commas mark decimals, save the file with semicolons between the cells."
            )


def _has_decimal_commas(rows: list[_Row], places: list[int], delimiter: str) -> bool:
    """Whether "1,234" is a little over one. If nothing in the file tells, `convert` refuses it."""
    numbers = [(line, cell) for line, cells in rows for i, cell in enumerate(cells) if i in places]
    numbers = [(line, cell) for line, cell in numbers if _NUMBER.fullmatch(cell)]
    commas, points = ([entry for entry in numbers if mark in entry[1]] for mark in ",.")
    if commas and points:
        raise InputError(
            f"line {commas[0][0]} has {commas[0][1]}, and line {points[0][0]} has {points[0][1]}. "
            "Use one decimal mark, and none for thousands."
        )
    return delimiter == ";" or any(not re.fullmatch(r"\D?[1-9]\d{0,2},\d{3}", cell) for _, cell in commas)


def _column(
    rows: list[_Row], place: int, name: str, given: str, unit: str, decimal_commas: bool
) -> list[float]:
    with located(f"column {name!r}"):
        offset = convert(f"0 {given}", unit)
        factor = convert(f"1 {given}", unit) - offset
    values = []
    for line, cells in rows:
        cell = cells[place] if place < len(cells) else ""
        with located(f"line {line}, column {name!r}"):
            if not cell:
                raise InputError("the cell is empty. Fill it, or remove the row.")
            if _NUMBER.fullmatch(cell):
                values.append(
                    offset + factor * convert(cell.replace(",", ".") if decimal_commas else cell, "")
                )
            else:
                values.append(convert(cell, unit))
    return values
