"""A user's table, parsed once, and the public function that reads its columns."""

import logging
import math
import re
from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING

from designopt.common.data_paths import beside_calling_problem
from designopt.common.tables.body import Body
from designopt.common.tables.cells import layouts
from designopt.common.tables.header import Names, find_header, name_in
from designopt.common.tables.numbers import ColumnReader, decimal_marks, is_gap
from designopt.common.units import change_unit, is_same_unit
from designopt.errors import InputError, located

if TYPE_CHECKING:
    from designopt.common.arrays import Floats

log = logging.getLogger("designopt")

# Where a remark would put a unit, as in "all loads in kN" or "units: kN, m".
_MENTIONED_UNIT = re.compile(r"(?:\bin |[\[(:=,] ?)([^\s\[\](),;:=]{1,20})")
_NO_UNITS = ("", "in", "a", "as", "at")  # to pint: inch, year, attosecond and atmosphere


def read_table(
    path: str | Path,
    columns: Mapping[str, str],
    *,
    optional: Collection[str] = (),
    differences: bool = False,
    gaps: bool = False,
) -> dict[str, "Floats"]:
    """Read columns of numbers from a text file or an Excel workbook, each in the unit that you want.

    The delimiter, the decimal mark and the header are found by themselves. A unit may stand in a heading,
    as in "load [kN]" or "load/kN", in a row below it, or in a cell. Other columns are ignored.

    Args:
        path: The file. Called from a problem's code, a relative path starts at the problem's own file.
        columns: For each wanted name, its unit, or "" for none.
        optional: The names that may be absent.
        differences: Whether temperatures are differences, so that 1 K is 1 degC.
        gaps: Whether a cell may be empty or say "n/a". It is then NaN.

    Returns:
        For each column that is there, an array with a value for each row.

    Raises:
        InputError: If a row does not fit the header, or a value could mean two things.

    Example:
        >>> _ = Path("test.txt").write_text("# travel/cm load/kN\\n0.1 0.02\\n0.2 0.04\\n")
        >>> read_table("test.txt", {"load": "N"})["load"].tolist()
        [20.0, 40.0]
    """
    required = [name for name in columns if name not in optional]
    table = Table(beside_calling_problem(path), list(columns), required)
    return table.read(columns, differences=differences, gaps=gaps)


class Table:
    """The columns of a file that have one of the `names`. Its header must hold all the `required` ones."""

    def __init__(self, path: str | Path, names: Sequence[str], required: Sequence[str] = ()) -> None:
        self.path, known = path, Names(names)
        with located(path):
            header, *others = find_header(layouts(Path(path).expanduser()), known, required)
            self._columns = header.columns(known)
            self._body = Body(header, known, self._columns)
        self._header, cells = header, header.row.cells
        #: The names that have a column, the names of the other columns, and the line of each row.
        self.present = list(self._columns)
        taken = {column.place for column in self._columns.values()}
        self.others = [name_in(cell) for place, cell in enumerate(cells) if cell and place not in taken]
        self.lines = [row.line for row in self._body.rows]
        self._marks = decimal_marks((row.line, cell) for row in self._body.rows for cell in row.cells)
        if header.layout.sheet and others:
            sheets = ", ".join(repr(other.layout.sheet) for other in others)
            self._warn(f"the sheet {header.layout.sheet!r} is read, and not {sheets}.")
        for note in self._body.notes:
            self._warn(note)

    def read(
        self, columns: Mapping[str, str], *, differences: bool = False, gaps: bool = False
    ) -> dict[str, "Floats"]:
        """Those of the columns that are there, each in the unit given for it. A gap is NaN, if allowed."""
        with located(self.path):
            return {
                x: self._column(x, unit, differences, gaps)
                for x, unit in columns.items()
                if x in self._columns
            }

    def texts(self, name: str) -> list[str]:
        """The cells of a column that is there, as they are written."""
        place = self._columns[name].place
        return [cells[place] if place < len(cells) else "" for _, cells, _ in self._body.rows]

    def _column(self, name: str, unit: str, differences: bool, gaps: bool) -> "Floats":
        import numpy as np

        cells = list(zip(self.lines, self.texts(name), strict=True))
        with located(f"column {name!r}"):
            stated = self._unit_of(name)
            change_unit(
                1.0, stated or unit, unit, is_difference=differences
            )  # so that a wrong unit is named first
            reader = ColumnReader(
                cells, self._marks, self._header.layout.delimiter, len(self._header.row.cells) > 1
            )
        values = np.full(len(cells), np.nan)
        rows_by_unit: dict[str, list[int]] = {}
        for row, (line, cell) in enumerate(cells):
            if gaps and is_gap(cell):
                continue
            try:
                if not cell:
                    raise InputError("the cell is empty. Fill it, or remove the row.")
                values[row], own = reader(line, cell)
            except InputError as error:
                raise InputError(f"line {line}, column {name!r}: {error}") from None
            rows_by_unit.setdefault(own or stated, []).append(row)
        for given, rows in rows_by_unit.items():
            with located(f"line {cells[rows[0]][0]}, column {name!r}"):
                what = f"{self.path}: the column {name!r}"
                values[rows] = change_unit(
                    values[rows], given or unit, unit, is_difference=differences, what=what
                )
                if not np.isfinite(values[rows]).all():
                    raise InputError(f"in {unit}, not all values from here on are finite. Check their unit.")
        if reader.guess:
            self._warn(f"in the column {name!r}, {reader.guess}.")
        mentioned = (self._mentioned_unit(unit) or max(rows_by_unit)) if "" in rows_by_unit else ""
        if mentioned and not is_same_unit(mentioned, unit):
            self._warn(
                f"bare numbers in the column {name!r} are read {f'in {unit}' if unit else 'as they are'}, "
                f"though the file also mentions {mentioned}. "
                f'To convert them, head the column "{name} [{mentioned}]".'
            )
        return values

    def _unit_of(self, name: str) -> str:
        place, in_heading = self._columns[name]
        in_row = self._body.units[place]
        if in_heading and in_row and not is_same_unit(in_heading, in_row):
            raise InputError(f"its heading says {in_heading}, and the row below it {in_row}. Remove one.")
        return in_heading or in_row

    def _mentioned_unit(self, unit: str) -> str:
        """A unit of the same kind but of another size that a title or a comment names."""
        text = " ".join(", " + ", ".join(row.cells) for row in self._body.remarks[-50:])[:20_000]
        words = dict.fromkeys(word.rstrip(".") for word in _MENTIONED_UNIT.findall(text) if unit)
        for word in [x for x in words if x not in _NO_UNITS and not x[:1].isdigit()][:100]:
            with suppress(InputError):
                if not math.isclose(change_unit(1.0, word, unit), 1):
                    return word
        return ""

    def _warn(self, text: str) -> None:
        log.warning("%s: %s", self.path, text)
