"""Reads numbers from a solver's output, as C and Fortran print them."""

import re
from dataclasses import dataclass
from pathlib import Path, PurePath
from typing import Any, Self

from designopt.common.textfiles import decode
from designopt.errors import InputError
from designopt.external.supervisor import STDERR, STDOUT

_MANTISSA = r"[-+]?(?:\d+\.?\d*|\.\d+)"
# Fortran drops the letter to make room for a third digit: 1.0-100.
_EXPONENT = r"[EeDdQq][-+]?\d+|[-+]\d{3}(?![\d.])"
_NUMBER = re.compile(
    rf"[-+]?(?:\d+\.\d*|\.\d+)(?:{_EXPONENT})?|[-+]?\d+(?:[EeDdQq][-+]?\d+)?|[-+]?(?i:nan|inf(?:inity)?)\b"
)


def read_number(text: str) -> float:
    """One number, also as Fortran writes it: `1.0D+03`, `1.0-100`."""
    if not _NUMBER.fullmatch(text := text.strip()):
        raise ValueError(f"{text!r:.40} is not a number")
    return float(re.sub(r"(?<=[\d.])(?:[DdQq]|(?=[-+]))", "e", text))


def read_numbers(text: str) -> list[float]:
    """All numbers of a table that holds nothing else. Columns may touch at a sign: `1.0E+00-2.0E+00`."""
    numbers: list[float] = []
    for word in re.findall(r"[^\s,;]+", text):
        parts = _NUMBER.findall(word)
        if "".join(parts) != word or any(part[0] not in "+-" for part in parts[1:]):
            raise ValueError(f"{word!r:.40} is not a number")
        numbers += map(read_number, parts)
    return numbers


def is_inside(name: str | PurePath) -> bool:
    """Whether a path names something within the folder that it is relative to."""
    path = PurePath(name)
    return bool(path.parts) and not path.anchor and ".." not in path.parts


@dataclass(frozen=True)
class OutputPattern:
    """Where one output stands."""

    file: str
    pattern: re.Pattern[str]

    @classmethod
    def of(cls, declared: Any) -> Self:
        """From a pattern for stdout, or a pair of file and pattern."""
        pair = declared if isinstance(declared, tuple | list) else (STDOUT, declared)
        if not (
            len(pair) == 2 and isinstance(pair[0], str | PurePath) and isinstance(pair[1], str | re.Pattern)
        ):
            raise InputError(f'{declared!r} does not say where to look. Write ("job.dat", r"stress =").')
        file = {"stdout": STDOUT, "stderr": STDERR}.get(str(pair[0]), str(pair[0]))
        if not is_inside(file):
            raise InputError(
                f"{file} is outside the evaluation's folder, so it could hold another design's result. "
                "Let the solver write into its working directory."
            )
        try:
            pattern = re.compile(pair[1], re.MULTILINE) if isinstance(pair[1], str) else pair[1]
        except re.error as error:
            raise InputError(f"not a regular expression: {error}. Mend it.") from None
        if pattern.groups > 1:
            raise InputError("the pattern has several groups. Write all but the number's as (?:...).")
        return cls(file, pattern)

    def read(self, folder: Path) -> float:
        """The number at the last match, since solvers print their iterations first."""
        if not (folder / self.file).is_file():
            raise ValueError(f"the solver wrote no {self.file}")
        text = decode((folder / self.file).read_bytes())[0].lstrip("\ufeff").replace("\r\n", "\n")
        matches = list(self.pattern.finditer(text))
        if not matches:
            raise ValueError(f"nothing in {self.file} matches '{self.pattern.pattern}'")
        match = matches[-1]
        if self.pattern.groups:
            return _captured(match)
        rest = text[match.end() :].partition("\n")[0].lstrip(" \t=:")
        number = _NUMBER.match(rest)
        # 1,5 may have a decimal comma, and 1.5E is cut short.
        if not number or re.match(r"\d+,\d|[\d.]+[EeDd][-+]?$|\d*\.\d*\.\d", rest.lstrip("+-")):
            raise ValueError(f"{rest!r:.40} in {self.file} is not a number")
        return read_number(number[0])


def _captured(match: re.Match[str]) -> float:
    """The group's number, with the exponent or the decimals that a pattern like `([\\d.]+)` leaves out."""
    group = match[1] or ""
    if re.fullmatch(rf"\s*{_MANTISSA}[EeDdQq]?", group):
        whole = _NUMBER.match(match.string, match.end(1) - len(group.lstrip()))
        if whole and not match.string[match.end(1) :][:1].isdigit():
            group = whole[0] if whole.end() >= match.end(1) else group
    return read_number(group)
