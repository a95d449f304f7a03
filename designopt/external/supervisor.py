"""Stands between Python and a solver, so that the solver's processes end even if Python is killed.

Run as a script in the solver's folder: `supervisor.py PARENT_PID SECONDS COMMAND...`. It prints lines of
JSON that say how the command fared. It starts once an evaluation, so it imports nothing of designopt.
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

STDOUT, STDERR = "stdout.txt", "stderr.txt"
_PR_SET_CHILD_SUBREAPER = 36
_POLL_SECONDS = 0.2
# Time to give back a licence or to stop remote ranks, and then to die.
_GRACE_SECONDS, _KILL_SECONDS = 1.0, 10.0


class _Tree:
    """A command and all that it starts."""

    def __init__(self, command: list[str], events: "queue.SimpleQueue[dict[str, Any]]") -> None:
        # Orphans then become our children, whichever session they are in.
        self._adopts = sys.platform == "linux" and not ctypes.CDLL(None).prctl(
            _PR_SET_CHILD_SUBREAPER, *map(ctypes.c_ulong, (1, 0, 0, 0))
        )
        self._seen: set[Any] = set()
        with Path(STDOUT).open("wb") as out, Path(STDERR).open("wb") as err:
            self.root = subprocess.Popen(
                command, stdin=subprocess.DEVNULL, stdout=out, stderr=err, start_new_session=True
            )
        self._reaper = threading.Thread(target=self._reap, args=(events,), daemon=True)
        self._reaper.start()

    def _reap(self, events: "queue.SimpleQueue[dict[str, Any]]") -> None:
        if not self._adopts:
            events.put({"status": self.root.wait()})
            return
        with suppress(ChildProcessError):
            while True:
                pid, status = os.wait()
                if pid == self.root.pid:
                    self.root.returncode = os.waitstatus_to_exitcode(status)
                    events.put({"status": self.root.returncode})

    def watch(self) -> None:
        """Where orphans cannot be adopted, remember them while they still have a parent."""
        if not self._adopts:
            self._members()

    def _members(self) -> list[Any]:
        import psutil

        for ancestor in [psutil.Process(), *([] if self._adopts else self._seen)]:
            with suppress(psutil.Error):
                self._seen.update(ancestor.children(recursive=True))
        self._seen = {process for process in self._seen if process.is_running()}
        return list(self._seen)

    def _is_gone(self) -> bool:
        self._reaper.join(0.02)
        return not self._reaper.is_alive() and (self._adopts or not self._members())

    def end(self) -> None:
        began, asked = time.monotonic(), set()
        while not self._is_gone() and (waited := time.monotonic() - began) < _KILL_SECONDS:
            import psutil

            for process in self._members():
                with suppress(psutil.Error):
                    if waited > _GRACE_SECONDS:
                        process.kill()
                    elif process not in asked:
                        asked.add(process)
                        process.terminate()
            time.sleep(0.01)
        if not self._adopts:
            end_group(self.root.pid)


def end_group(leader: int) -> None:
    """Kill what is left of a process group."""
    if sys.platform != "win32":
        with suppress(OSError):
            os.killpg(leader, signal.SIGKILL)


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
        tree = _Tree(command, events)
    except OSError as error:
        _report(error=error.strerror or str(error))
        return
    _report(pid=tree.root.pid)
    deadline = time.monotonic() + seconds
    outcome: dict[str, Any] = {}
    try:
        while not outcome:
            try:
                outcome = events.get(timeout=min(max(deadline - time.monotonic(), 0), _POLL_SECONDS))
            except queue.Empty:
                tree.watch()
                # A fork of the parent may hold the pipe open after the parent's death.
                if sys.platform != "win32" and os.getppid() != parent:
                    outcome = {"abandoned": True}
                elif time.monotonic() >= deadline:
                    outcome = {"timed_out": True}
    finally:
        tree.end()
    _report(**outcome)


if __name__ == "__main__":
    _supervise(int(sys.argv[1]), float(sys.argv[2]), sys.argv[3:])
