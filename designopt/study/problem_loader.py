"""Finds a problem's class by its registered name, in a file, or in a module.

A file is run afresh each time, and the modules beside it can be imported. Workers load it in the same way.
"""

import re
import sys
import traceback
from importlib import import_module, invalidate_caches
from pathlib import Path
from types import ModuleType

from designopt.common import registry
from designopt.common.data_paths import problem_files
from designopt.common.recorded import recorded
from designopt.common.textfiles import require_file
from designopt.errors import InputError, describe, located, require_known
from designopt.problem.base import Problem
from designopt.study.imports import refuse_hidden_modules

# A prefix, so that a user's `random.py` or `problems.py` takes no other module's place.
_USER_MODULE = "designopt_user_"
_opened_folders: list[str] = []


def find_problem(reference: str, folder: Path, code_folder: Path) -> type[Problem]:
    """The class behind a registered name, "file.py:Class" (in `folder`) or "package.module:Class"."""
    place, colon, name = reference.rpartition(":")
    if place == "__main__" or "<locals>" in name:
        raise InputError(
            f"{name.rpartition('.')[2]} was defined in a script or notebook, so it cannot be loaded here. "
            "Pass it from Python as problem=..., or move it to a file of its own."
        )
    if reference.endswith(".py"):
        raise InputError(f'{reference!r} names no class. Write "{reference}:ClassName".')
    if not colon:
        found = registry.load("problem", reference)
    else:
        with located(place):
            module = (
                import_file(folder / place) if place.endswith(".py") else _import_module(place, code_folder)
            )
            if not hasattr(module, name):
                require_known(name, [key for key, x in vars(module).items() if _is_problem(x)], "class")
        found = getattr(module, name)
    if not _is_problem(found):
        raise InputError(f"{reference} is not a problem. Derive the class from designopt.Problem.")
    return found


def user_file(kind: type[Problem]) -> Path | None:
    """The file that a class was loaded from by path, which another process must load in the same way."""
    if kind.__module__.startswith(_USER_MODULE):
        return Path(str(sys.modules[kind.__module__].__file__))
    return None


def import_file(path: Path) -> ModuleType:
    """Run a Python file as a module, afresh, with the files beside it importable."""
    path = path.expanduser().resolve()
    require_file(recorded(path))
    open_folders(path.parent)
    refuse_hidden_modules(path, path.parent, {path})
    problem_files.add(str(path))
    module = ModuleType(_USER_MODULE + re.sub(r"\W", "_", path.stem))
    module.__file__ = str(path)
    sys.modules[module.__name__] = module
    try:
        # Compiled here, since cached bytecode misses an edit made within the same second.
        exec(compile(recorded(path).read_bytes(), str(path), "exec", dont_inherit=True), vars(module))
    except (Exception, SystemExit) as error:
        raise InputError(_import_failure(error, str(path))) from error
    return module


def _import_module(name: str, folder: Path) -> ModuleType:
    open_folders(folder.resolve(), Path.cwd())
    try:
        return import_module(name)
    except Exception as error:
        if isinstance(error, ModuleNotFoundError) and f"{name}.".startswith(f"{error.name}."):
            raise InputError('no such module. Install it, or name a file as "file.py:Class".') from None
        raise InputError(_import_failure(error, f"{name.rpartition('.')[2]}.py")) from error


def open_folders(*folders: Path) -> None:
    """Make folders importable, and forget what an earlier study imported from its own."""
    for folder in _opened_folders:
        for name, module in list(sys.modules.items()):
            if _is_found_in(folder, name, module):
                del sys.modules[name]
        if folder in sys.path:
            sys.path.remove(folder)
    _opened_folders[:] = [folder for folder in dict.fromkeys(map(str, folders)) if folder not in sys.path]
    sys.path += _opened_folders
    invalidate_caches()


def import_paths() -> list[str]:
    """Where a child process should look for modules. A study's own folder comes with its problem."""
    return [str(Path(path).absolute()) for path in sys.path if path not in _opened_folders]


def _is_found_in(folder: str, name: str, module: object) -> bool:
    file = vars(module).get("__file__") if isinstance(module, ModuleType) else None
    if not (isinstance(file, str) and file.startswith(folder)):
        return False
    stem = Path(folder, *name.split("."))
    return Path(file) in (stem.with_name(f"{stem.name}.py"), stem / "__init__.py")


def _import_failure(error: BaseException, file: str) -> str:
    lines = [
        frame.lineno for frame in traceback.extract_tb(error.__traceback__) if frame.filename.endswith(file)
    ]
    where = f"line {lines[-1]}: " if lines else ""
    return f"{where}{error}" if isinstance(error, InputError) else f"{where}{describe(error)}. Mend the file."


def _is_problem(candidate: object) -> bool:
    return isinstance(candidate, type) and issubclass(candidate, Problem) and candidate is not Problem
