"""Reads a unit as engineers write it, and lists what it could mean.

Data sheets leave out the signs that a parser needs: `W/mK` is per metre and kelvin, and `ft-lb` holds a
force. So a text may have several readings, and `units.py` takes the one that has the wanted dimension.
pint is asked for single names only, since its own parser evaluates any arithmetic that it is given.
"""

import re
import unicodedata
from collections.abc import Iterator
from functools import cache, lru_cache
from itertools import islice, product
from typing import Any, NamedTuple

from designopt.errors import InputError

_MAX_LENGTH, _MAX_POWER, _MAX_READINGS = 100, 12, 64
_SPELLINGS = (
    (r"(?:°|\bdeg(?:rees?)?)\s?([CFR])\b", r" deg\1"),
    (r"°\s?K\b", " K"),
    (r"°", " deg"),
    (r"μ", "u"),
    (r"[−–]", "-"),
    (r"\*\*", "^"),
    (r"\s+per\s+", "/"),
    (r"\b(?:square|sq\.?)\s+([^\W\d]+)", r"\1^2"),
    (r"\b(?:cubic|cu\.?)\s+([^\W\d]+)", r"\1^3"),
    (r"\s+squared\b", "^2"),
    (r"\s+cubed\b", "^3"),
    (r"\b[rU]/min\b", "rpm"),
)
_NAME = re.compile(r"[%‰]|[^\W\d]+(?:(?:2O|_\d+)[^\W\d]*)*")
_POWER = re.compile(
    r"\s*\^\s*(?:([+-]?\d+(?:\.\d+)?)|\(\s*([+-]?\d+(?:\.\d+)?)\s*(?:/\s*([1-9]\d*)\s*)?\))|(-?\d+)"
)
_SEPARATOR = re.compile(r"\s*([/*·⋅∙×]|[.-](?=\S))?\s*")

_TONS = '"t" (1000 kg), "short_ton" (907 kg) or "long_ton" (1016 kg)'
_GALLONS = '"US_liquid_gallon" or "imperial_gallon"'
#: Names that pint knows in one sense, and many users in another. They match in any letter case.
_AMBIGUOUS = {
    **dict.fromkeys(["ton", "tons"], _TONS),
    **dict.fromkeys(["tonf", "ton_force"], '"tf" (9.81 kN), "short_ton_force" or "long_ton_force"'),
    **dict.fromkeys(["gal", "gallon", "gallons"], _GALLONS),
    **dict.fromkeys(["pint", "pints", "quart", "quarts", "qt", "floz"], '"l", since US and UK sizes differ'),
    **dict.fromkeys(["bbl", "barrel", "barrels"], '"oil_barrel" (159 l) or "l"'),
    **dict.fromkeys(["cwt", "hundredweight"], '"short_hundredweight" or "long_hundredweight"'),
    **dict.fromkeys(["gr", "grs"], '"g" or "grain"'),
    **dict.fromkeys(["grad", "grads"], '"deg" (360 in a turn) or "gradian" (400)'),
    "gpm": f'{_GALLONS}, with "/min"',
    "mbtu": '"kBtu" or "megaBtu"',
}
#: The same, for names whose letter case matters.
_AMBIGUOUS_AS_WRITTEN = {"mt": '"t" or "kg"', "mpa": '"MPa" or "mPa"', "dBu": '"V", or "dBm" for a power'}
_ALIASES = {
    **{name: name.lower() for name in ("Kg", "KG", "Km", "PSI", "KSI", "RPM", "RPS", "Rpm")},
    **{f"K{unit}": f"k{unit}" for unit in ("N", "W", "J", "Hz")},
    **dict.fromkeys(["KPa", "Kpa", "kpa"], "kPa"),
    **dict.fromkeys(["Mpa", "MPA"], "MPa"),
    **dict.fromkeys(["Gpa", "GPA"], "GPa"),
    **dict.fromkeys(["rev", "revs"], "turn"),
    **dict.fromkeys(["mil", "mils"], "thou"),
    "hz": "Hz",
    "lbm": "pound",
    "PS": "metric_horsepower",
    "Ohm": "ohm",
    "‰": "permille",
    "%": "percent",
}
#: A second sense, which holds where only it has the wanted dimension.
_ALSO = {"C": "degC", "F": "degF", "MM": "mm", "CM": "cm"}
_ALSO_IN_A_PRODUCT = {"lb": "lbf", "lbs": "lbf", "oz": "ozf", "kg": "kgf", "g": "gf"}
# The symbols that data sheets run together. Two of one group never follow each other.
_RUN_TOGETHER = (
    ("m", "mm", "cm", "dm", "km", "um", "ft", "in"),
    ("N", "kN", "MN", "mN", "uN", "cN", "daN", "lbf", "ozf", "kgf", "kg", "g", "lb", "oz"),
    ("Pa", "mPa", "kPa", "MPa"),
    ("s", "h"),
    ("K",),
    ("W", "V", "A"),
    ("rad",),
    ("mol",),
)
# pint knows these, but seldom as they are meant: to it, Nm is a yarn count and Pas is several pascals.
_MISTAKEN_BY_PINT = re.compile(r".*(?:Nm|Pa)s|.*Nm")
_ALSO_SPLIT = ("mK", "ms")


class Reading(NamedTuple):
    """One meaning of a text, as pairs of pint's name and its power. A lower rank is likelier."""

    factors: tuple[tuple[str, float], ...] = ()
    rank: int = 0

    def times(self, other: "Reading", power: float = 1, rank: int = 0) -> "Reading":
        factors = tuple((name, own * power) for name, own in other.factors)
        return Reading(self.factors + factors, self.rank + other.rank + rank)


class UnknownUnit(InputError):
    """A text that is no unit at all, as opposed to one that could mean two things."""


@cache
def registry() -> Any:
    import pint

    units: Any = pint.UnitRegistry()
    units.define(
        "level_in_decibels = [level]"
    )  # pint takes dB for a ratio of powers, but it may be of amplitudes
    units.define("psf = force_pound / foot ** 2")
    return units


def respelt(unit: str) -> str:
    """The text with its signs in one spelling. This needs no pint, which is slow to import."""
    unit = unicodedata.normalize("NFKC", unit[: _MAX_LENGTH + 1].replace("º", "°"))
    for pattern, replacement in _SPELLINGS:
        unit = re.sub(pattern, replacement, unit)
    return " ".join(unit.split())


@lru_cache(1024)
def readings(unit: str) -> list[Reading]:
    """Everything that the text could mean. It raises InputError for an unknown or an ambiguous name."""
    text = respelt(unit)
    if not text:
        return [Reading()]
    parser = _Parser(text)
    found = parser.product() if len(unit) <= _MAX_LENGTH else []
    found = [x for x in found if all(0 < abs(power) <= _MAX_POWER for _, power in x.factors)]
    if not found or parser.position < len(text):
        raise UnknownUnit(f"unknown unit {unit[:_MAX_LENGTH]!r} (letter case matters).")
    return found


class _Parser:
    """Reads products, quotients, powers and brackets. A part that it cannot read has no readings."""

    def __init__(self, text: str) -> None:
        self._text, self.position = text, 0
        self._is_product = len(_NAME.findall(text)) > 1

    def product(self) -> list[Reading]:
        # Each reading so far, and whether a factor that follows without a slash goes below the line.
        found = [(Reading(), False)]
        sign = "*"
        if self._take(re.compile(r"\s*(?:1\s*)?(?=/)")):
            sign = self._take(_SEPARATOR)[1]
        while True:
            factor = self._factor()
            if sign == "/":
                found = [(x.times(y, -1), True) for (x, _), y in product(found, factor)]
            else:
                # "W/m K" and "J/kg-K" have both factors below the line. With "*", either is as likely.
                above = [
                    (x.times(y, 1, below and sign != "*"), False) for (x, below), y in product(found, factor)
                ]
                found = [(x.times(y, -1), True) for (x, below), y in product(found, factor) if below] + above
            found = found[:_MAX_READINGS]
            if not found or self._text[self.position :].lstrip()[:1] in ("", ")"):
                return [reading for reading, _ in found]
            sign = self._take(_SEPARATOR)[1] or " "

    def _factor(self) -> list[Reading]:
        if self._take(re.compile(r"\s*\(")):
            found = self.product()
            power = self._power() if self._take(re.compile(r"\s*\)")) else 0  # no reading has the power 0
            return [Reading().times(x, power) for x in found]
        if self._take(re.compile(r"\s*1(?=\s*(?:\)|$))")):
            return [Reading()]
        if not (name := self._take(re.compile(rf"\s*({_NAME.pattern})"))):
            return []
        power = self._power()
        # In "kgm2", the power belongs to the last symbol alone.
        meanings = _meanings(name[1], self._is_product)
        return [
            Reading((*((x, 1) for x in names[:-1]), (names[-1], power)), rank) for names, rank in meanings
        ]

    def _power(self) -> float:
        if not (power := self._take(_POWER)):
            return 1
        return float(power[1] or power[2] or power[4]) / float(power[3] or 1)

    def _take(self, pattern: re.Pattern[str]) -> Any:
        if match := pattern.match(self._text, self.position):
            self.position = match.end()
        return match


def _meanings(word: str, is_product: bool) -> list[tuple[tuple[str, ...], int]]:
    """The symbols that one word may stand for, each way with its rank."""
    if choices := _AMBIGUOUS_AS_WRITTEN.get(word) or _AMBIGUOUS.get(word.lower()):
        raise InputError(f"the unit {word!r} has several meanings. Write {choices}.")
    word = _ALIASES.get(word, word)
    is_known = not _MISTAKEN_BY_PINT.fullmatch(word) and _is_known(word)
    found: list[tuple[tuple[str, ...], int]] = [((word,), 0)] if is_known else []
    if other := _ALSO.get(word) or (is_product and _ALSO_IN_A_PRODUCT.get(word)):
        found.append(((other,), 1))
    if not is_known or (is_product and word in _ALSO_SPLIT):
        for symbols in islice(_splits(word, _RUN_TOGETHER), 8):
            found += [(symbols, 1), (tuple(_ALSO_IN_A_PRODUCT.get(x, x) for x in symbols), 2)]
    return list(dict.fromkeys(found))


def _splits(word: str, groups: tuple[tuple[str, ...], ...]) -> Iterator[tuple[str, ...]]:
    """The ways to cut a word into symbols, with at most one from each group."""
    if not word:
        yield ()
    for group in groups:
        for symbol in filter(word.startswith, group):
            others = tuple(x for x in groups if x is not group)
            yield from ((symbol, *rest) for rest in _splits(word[len(symbol) :], others))


def _is_known(word: str) -> bool:
    try:
        return word == "dimensionless" or bool(registry().get_name(word))
    except Exception:  # pint has several errors for a name, such as one for a prefix on degC
        return False
