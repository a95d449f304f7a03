"""Reads a problem's Python files, without running them, to see which modules they import."""

import ast
import sys
from importlib.util import find_spec
from pathlib import Path

from designopt.common.recorded import recorded
from designopt.errors import InputError


def syntax_tree(file: Path) -> ast.Module:
    """A Python file's syntax. It is empty if the file has an error, which importing it will report."""
    try:
        return ast.parse(recorded(file).read_bytes())
    except (SyntaxError, ValueError):
        return ast.Module([], [])


def origin_of(module: str) -> str | None:
    """The file that importing a top-level module would load, or "built-in"."""
    if module in sys.modules:
        return getattr(sys.modules[module], "__file__", None) or "built-in"
    return getattr(find_spec(module), "origin", None)


def refuse_hidden_modules(file: Path, folder: Path, seen: set[Path]) -> None:
    """Under `python model.py`, a profile.py beside it goes before Python's own. Here it cannot, so say so.

    Putting the problem's `folder` first would hide that module from every library in this process, too.
    """
    for name, used in _imported_names(file).items():
        own = next((x for x in (folder / f"{name}.py", folder / name / "__init__.py") if x.is_file()), None)
        if own is None or own in seen:
            continue
        origin = origin_of(name)
        if origin and Path(origin).resolve() != own.resolve() and used & _defined_names(own):
            raise InputError(
                f"`import {name}` would load {origin}, not the {own.relative_to(folder)} beside the problem. "
                f"Rename yours, for example to my_{name}."
            )
        seen.add(own)
        refuse_hidden_modules(own, folder, seen)


def _imported_names(file: Path) -> dict[str, set[str]]:
    """For each top-level module that a file imports, the names that it takes from that module."""
    nodes = list(ast.walk(syntax_tree(file)))
    modules = {
        x.asname or x.name: x.name for node in nodes if isinstance(node, ast.Import) for x in node.names
    }
    used: dict[str, set[str]] = {name: set() for name in modules.values() if "." not in name}
    for node in nodes:
        if isinstance(node, ast.ImportFrom) and not node.level and "." not in (node.module or "."):
            used.setdefault(str(node.module), set()).update(alias.name for alias in node.names)
        elif isinstance(node, ast.Attribute) and isinstance(node.value, ast.Name):
            used.get(modules.get(node.value.id, ""), set()).add(node.attr)
    return used


def _defined_names(file: Path) -> set[str]:
    nodes = list(ast.walk(syntax_tree(file)))
    names = {x.id for x in nodes if isinstance(x, ast.Name) and isinstance(x.ctx, ast.Store)}
    return {"*", *names, *(x.name for x in nodes if isinstance(x, ast.FunctionDef | ast.ClassDef))}
