"""Notices when the user's files are saved over while evaluations are under way.

Modules and a solver's input are read from their copies, so a change to them only gets a warning. Any other
file is opened by the problem itself, so the results that arrive after it has changed cannot be trusted.
"""

import logging
import threading
from collections.abc import Iterable
from pathlib import Path

from designopt.common.files import digest
from designopt.execution.errors import InputsChanged
from designopt.storage.copies import INPUTS
from designopt.study.user_files import UserFiles

log = logging.getLogger("designopt")


class FileWatch:
    """Compares the files with their copies in `folder`. Those that are `written` are the problem's output."""

    def __init__(self, files: UserFiles, folder: Path, written: Iterable[str]) -> None:
        self._files, self._copies = files, folder / INPUTS
        self._are_copies = files.root.is_relative_to(self._copies.resolve())
        self.written = sorted(written)
        names = [x for x in files.files if not x.endswith(".py") and x not in self.written]
        self._stamps = {
            name: _stamp(files.path_of(name)) for name in names if (self._copies / name).is_file()
        }
        self._is_first, self._changed = True, ""
        self._lock = threading.Lock()

    def check(self) -> None:
        """Call this before results are recorded. It raises if they may come from another model."""
        with self._lock:
            for name, before in list(self._stamps.items()):
                if (now := _stamp(self._files.path_of(name))) != before:
                    self._stamps[name] = now
                    self._judge(name)
            self._is_first = False
        if self._changed:
            raise InputsChanged(
                f"{self._changed} changed while designs were being evaluated. No result since then was kept."
            )

    def _judge(self, name: str) -> None:
        file = self._files.path_of(name)
        is_solver_file = name in self._files.solver_files
        if self._are_copies or (self._is_first and not is_solver_file):
            log.info("%s changed as the evaluations began, so it counts as the problem's own output.", file)
            self.written = sorted([*self.written, name])
        elif file.is_file() and digest(file) == digest(self._copies / name):
            return
        elif is_solver_file:
            log.warning("%s has changed. The evaluations go on with its copy, %s.", file, self._copies / name)
        else:
            self._changed = str(file)
        del self._stamps[name]


def _stamp(file: Path) -> tuple[int, int] | None:
    try:
        status = file.stat()
    except OSError:
        return None
    return status.st_size, status.st_mtime_ns
