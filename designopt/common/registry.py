"""Finds the problems, strategies, surrogates and studies that installed packages offer.

They register through entry points. The bundled ones do so too, so a plug-in is treated exactly as they
are.
"""

from functools import cache
from importlib.metadata import EntryPoint, entry_points
from pathlib import Path
from typing import Any, Literal

from designopt.errors import InputError, describe, require_known, spelt_as_known

Kind = Literal["problem", "strategy", "surrogate", "study"]
_GROUPS = {
    "problem": "designopt.problems",
    "strategy": "designopt.strategies",
    "surrogate": "designopt.surrogates",
    "study": "designopt.studies",
}


@cache
def _entries(kind: Kind) -> dict[str, EntryPoint]:
    return {entry.name: entry for entry in entry_points(group=_GROUPS[kind])}


def names(kind: Kind) -> list[str]:
    """The registered names of one kind, without importing anything."""
    return sorted(_entries(kind))


def load(kind: Kind, name: str) -> Any:
    """The object registered under a name."""
    name = spelt_as_known(name, names(kind))
    require_known(name, names(kind), kind)
    entry = _entries(kind)[name]
    try:
        return entry.load()
    except Exception as error:
        raise InputError(
            f"the {kind} {name!r} ({entry.value}) does not import: {describe(error)}. "
            "Reinstall or mend the package that provides it."
        ) from error


def bundled_studies() -> dict[str, Path]:
    """The study files that installed packages ship, by name."""
    folders = [Path(load("study", name)) for name in names("study")]
    return {path.stem: path for folder in folders for path in sorted(folder.glob("*.toml"))}
