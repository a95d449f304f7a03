"""Stands between Python and a solver, so that the solver's processes end even if Python is killed.

Run as a script in the solver's folder: `supervisor.py PARENT_PID SECONDS COMMAND...`. It prints lines of
JSON that say how the command fared. It starts once an evaluation, so it imports only light modules.
"""

import ctypes
import json
import os
import queue
import signal
import subprocess
import sys
import threading
import time
from contextlib import suppress
from pathlib import Path
from typing import Any

from designopt.common.processes import ProcessTree, start
from designopt.common.shell import batch_call, is_batch_file

STDOUT, STDERR = "stdout.txt", "stderr.txt"
_PR_SET_CHILD_SUBREAPER = 36
_POLL_SECONDS = 0.2
# Time for a solver to give back a licence or to stop remote ranks.
_GRACE_SECONDS = 1.0


class _Solver:
    """The running command. Its exit status goes to `events`."""

    def __init__(self, command: list[str], events: "queue.SimpleQueue[dict[str, Any]]") -> None:
        # Orphans then become our children, whichever session they are in.
        self.adopts = sys.platform == "linux" and not ctypes.CDLL(None).prctl(
            _PR_SET_CHILD_SUBREAPER, *map(ctypes.c_ulong, (1, 0, 0, 0))
        )
        with Path(STDOUT).open("wb") as out, Path(STDERR).open("wb") as err:
            line, environment = batch_call(command) if is_batch_file(command[0]) else (command, None)
            self.root = start(line, env=environment, stdin=subprocess.DEVNULL, stdout=out, stderr=err)
        self.tree = ProcessTree(self.root.pid, has_orphans=self.adopts)
        self._reaper = threading.Thread(target=self._reap, args=(events,), daemon=True)
        self._reaper.start()

    def _reap(self, events: "queue.SimpleQueue[dict[str, Any]]") -> None:
        if sys.platform != "linux" or not self.adopts:
            events.put({"status": self.root.wait()})
            return
        with suppress(ChildProcessError):
            while True:
                pid, status = os.wait()
                if pid == self.root.pid:
                    self.root.returncode = os.waitstatus_to_exitcode(status)
                    events.put({"status": self.root.returncode})

    def end(self) -> None:
        self._reaper.join(0.02)
        # Usually no child is left, and then the time to import psutil is saved.
        if self._reaper.is_alive() or not self.adopts:
            self.tree.end(_GRACE_SECONDS)
            self._reaper.join(_GRACE_SECONDS)


def _report(**facts: Any) -> None:
    with suppress(OSError):  # nobody may be listening any more
        os.write(1, json.dumps(facts).encode() + b"\n")


def _supervise(parent: int, seconds: float, command: list[str]) -> None:
    events: queue.SimpleQueue[dict[str, Any]] = queue.SimpleQueue()

    def listen() -> None:
        os.read(0, 1)  # returns when the parent closes the pipe, or dies
        events.put({"abandoned": True})

    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, lambda number, _: events.put({"status": -number}))
    threading.Thread(target=listen, daemon=True).start()
    try:
        solver = _Solver(command, events)
    except OSError as error:
        _report(error=error.strerror or str(error))
        return
    _report(pid=solver.root.pid)
    deadline = time.monotonic() + seconds
    outcome: dict[str, Any] = {}
    try:
        while not outcome:
            try:
                outcome = events.get(timeout=min(max(deadline - time.monotonic(), 0), _POLL_SECONDS))
            except queue.Empty:
                # Without adoption or a job object, orphans must be noted while they still have a parent.
                if not solver.adopts and sys.platform != "win32":
                    solver.tree.members()
                # A fork of the parent may hold the pipe open after the parent's death.
                if sys.platform != "win32" and os.getppid() != parent:
                    outcome = {"abandoned": True}
                elif time.monotonic() >= deadline:
                    outcome = {"timed_out": True}
    finally:
        solver.end()
    _report(**outcome)


if __name__ == "__main__":
    _supervise(int(sys.argv[1]), float(sys.argv[2]), sys.argv[3:])
