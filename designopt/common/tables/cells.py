"""Splits a text file or an Excel workbook into rows of cells, in each way that it may be laid out."""

import csv
import io
import re
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from designopt.common.textfiles import MAX_BYTES, read_bytes, text_of
from designopt.errors import InputError, describe

_MAX_UNPACKED_BYTES = 5 * MAX_BYTES
# "#N/A" and "####" are a spreadsheet's errors, not comments.
_COMMENT = re.compile(r"\s*(?:#(?!(?:[A-Z/0]+[!?]|N/[A-Z]|NV)(?:$|[\s,;|])|#+(?:$|[,;|\t]))#*|%(?= )|//)[ ]*")
# A word with the brackets, "/ unit" or "in unit" that follow it, or a text in quotation marks.
_WORD = re.compile(r"""(?:"[^"]*"|(?:\[[^][]*\]|\([^()]*\)|\S)+)""")
_UNIT_OF_WORD = re.compile(r"\[.*\]|\(.*\)")


class Row(NamedTuple):
    """The cells of a line that is not empty. A comment's cells are those after its mark."""

    line: int
    cells: list[str]
    is_comment: bool = False


class Exact(str):
    """A number from a workbook, in which a point is certain to mark the decimals."""


class Layout(NamedTuple):
    """One way to split a file. `delimiter` is spaces for aligned columns, and empty for a sheet."""

    delimiter: str
    rows: Callable[[], Iterator[Row]]
    sheet: str = ""


def layouts(path: Path) -> list[Layout]:
    """The sheets of a workbook, or a text under each delimiter, the likeliest first."""
    data = read_bytes(path)
    if data.startswith(b"PK\x03\x04"):
        return _sheets(data)
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(
            "this is an old or encrypted Excel workbook. Save it as .xlsx without a password, or as CSV."
        )
    text = text_of(data).replace("\u200b", "")
    delimited = [Layout(delimiter, partial(_delimited, text, delimiter)) for delimiter in ";\t,|"]
    return [*delimited, *(Layout(gap, partial(_aligned, text, gap)) for gap in ("  ", " "))]


def with_units_joined(cells: list[str]) -> list[str]:
    """The headings of a line that was split at every space, as "load [kN]" or "load / kN" would be."""
    headings: list[str] = []
    for previous, cell in zip(["", *cells], cells, strict=False):
        if headings and (_UNIT_OF_WORD.fullmatch(cell) or {cell, previous} & {"/", "in"}):
            headings[-1] += f" {cell}"
        else:
            headings.append(cell)
    return headings


def _delimited(text: str, delimiter: str) -> Iterator[Row]:
    lines = text.split("\n")
    marks = [_COMMENT.match(line) for line in lines]

    def unmarked() -> Iterator[str]:
        for line, mark in zip(lines, marks, strict=True):
            # A stray quotation mark in a comment must not swallow the lines that follow.
            yield (
                line[mark.end() :].replace('"', "" if line.count('"') % 2 else '"') if mark else line
            ) + "\n"

    reader, first = csv.reader(unmarked(), delimiter=delimiter, skipinitialspace=True), 1
    try:
        for cells in reader:
            if reader.line_num > first and _has_swallowed_rows(cells, delimiter):
                raise csv.Error("a cell in quotation marks runs on into the next rows")
            cells = [" ".join(cell.split()) for cell in cells]
            if any(cells):
                mark = marks[first - 1]
                is_heading = (
                    mark and mark[0].strip() == "#" and not cells[0]
                )  # that of a column of row numbers
                cells[0] = cells[0] or "#" * bool(is_heading)
                yield Row(first, cells, bool(mark))
            first = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"line {first}: {error}. Is a quotation mark missing?") from None


def _has_swallowed_rows(cells: list[str], delimiter: str) -> bool:
    later_lines = (line for cell in cells for line in cell.split("\n")[1:])
    return any(line.count(delimiter) >= len(cells) - 1 and re.search(r"\d", line) for line in later_lines)


def _aligned(text: str, gap: str) -> Iterator[Row]:
    for number, line in enumerate(text.split("\n"), 1):
        mark = _COMMENT.match(line)
        line = line[mark.end() if mark else 0 :].strip()
        if gap == "  ":
            cells = re.split(r"\s{2,}|\t", line)
        else:  # the pattern is slow on a long line that is full of brackets
            cells = _WORD.findall(line) if len(line) < 5000 else line.split()
        if any(cells):
            yield Row(number, [" ".join(cell.strip('"').split()) for cell in cells], bool(mark))


def _sheets(data: bytes) -> list[Layout]:
    import zipfile

    import openpyxl

    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            size = sum(entry.file_size for entry in archive.infolist())
        if size > _MAX_UNPACKED_BYTES:
            raise InputError(
                f"unpacked, it is larger than the limit of {_MAX_UNPACKED_BYTES // 10**6} MB. "
                "Is it the right file?"
            )
        with warnings.catch_warnings(action="ignore"):  # about styles and extensions that it passes over
            books = [
                openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=x) for x in (True, False)
            ]
            sheets = {
                x.title: list(_sheet_rows(x, y))
                for x, y in zip(*(book.worksheets for book in books), strict=True)
            }
    except InputError:
        raise
    except Exception as error:  # a damaged file raises whatever the parser of that part happens to
        raise InputError(
            f"not a readable .xlsx workbook ({describe(error)[:100]}). Save it as .xlsx or CSV."
        ) from None
    return [Layout("", rows.__iter__, title) for title, rows in sheets.items()]


def _sheet_rows(values: Any, formulas: Any) -> Iterator[Row]:
    for sheet in (values, formulas):
        sheet.reset_dimensions()  # some programs state a wrong size, and rows beyond it would be lost
    for number, (row, sources) in enumerate(
        zip(values.rows, formulas.iter_rows(values_only=True), strict=True), 1
    ):
        cells = [_cell_text(cell, source) for cell, source in zip(row, sources, strict=True)]
        if any(cells):
            mark = _COMMENT.match(cells[0]) if cells[0] != "#" else None
            yield Row(number, [cells[0][mark.end() :], *cells[1:]] if mark else cells, bool(mark))


def _cell_text(cell: Any, source: Any) -> str:
    if type(cell.value) in (int, float):
        # A cell that shows "5 %" holds 0.05, whatever its heading says.
        is_percentage = "%" in re.sub(r'"[^"]*"|\\.', "", cell.number_format or "")
        return Exact(f"{100 * cell.value:.15g} %" if is_percentage else repr(cell.value))
    # A formula that no spreadsheet has calculated yet has no value. Its text then gets it refused.
    value = source if cell.value is None and cell.data_type != "str" else cell.value
    return "" if value is None else " ".join(str(value).split())
