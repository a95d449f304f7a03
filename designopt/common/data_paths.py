"""Finds the data file that a problem's code means by a relative path.

It is the one beside the problem's own file, so that a study runs from any folder and on any worker. If there
is none, the path starts at the working directory.
"""

import sys
from pathlib import Path
from types import FrameType

#: The files that define a problem, as their modules' `__file__`.
problem_files: set[str] = set()


def beside(file: str | None, path: str | Path) -> Path:
    """`path` in the folder of the Python `file`, if it exists there. Otherwise `path` as it is."""
    path = Path(path).expanduser()
    candidate = Path(file).absolute().parent / path if file else path
    return candidate if candidate.exists() else path


def beside_calling_problem(path: str | Path) -> Path:
    """Like `beside`, for the file of the problem whose code led to this call, if there is one."""
    frame = sys._getframe(1)
    while frame.f_back and not _is_a_problems_code(frame):
        frame = frame.f_back
    return beside(frame.f_globals["__file__"] if _is_a_problems_code(frame) else None, path)


def _is_a_problems_code(frame: FrameType) -> bool:
    # The rest of a script, such as one that goes on to read its results, is not the problem's code.
    is_script = frame.f_globals.get("__name__") == "__main__"
    is_method = hasattr(type(frame.f_locals.get("self")), "parameter_specs") if is_script else False
    return frame.f_globals.get("__file__") in problem_files and (is_method or not is_script)
