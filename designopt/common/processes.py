"""Starting helper processes that work from any script or notebook and never outlive their parent."""

import os
import queue
import signal
import subprocess
import sys
import threading
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from typing import Any

_PR_SET_PDEATHSIG = 1
SINGLE_THREADED = dict.fromkeys(("OMP_NUM_THREADS", "MKL_NUM_THREADS", "OPENBLAS_NUM_THREADS"), "1")


def start_module(
    module: str, *arguments: str, environment: Mapping[str, str] | None = None, **options: Any
) -> "subprocess.Popen[bytes]":
    """Run `python -m module`. Unlike multiprocessing, this does not import the user's script again."""
    return subprocess.Popen(
        # -P: a user's random.py in the working directory must not shadow the standard library.
        [sys.executable, "-P", "-m", module, *arguments],
        env={**SINGLE_THREADED, **os.environ, **(environment or {})},
        stdin=subprocess.PIPE,
        start_new_session=True,  # Ctrl-C is for the parent, which then ends its children in order
        **options,
    )


def stop(process: "subprocess.Popen[bytes]") -> None:
    """End a helper process at once, and release its pipe."""
    process.kill()
    process.wait()
    if process.stdin:
        with suppress(OSError):  # what it had not read yet
            process.stdin.close()


def end_with_parent() -> int:
    """In a helper process: the descriptor of the pipe from the parent, which closes when that ends."""
    if sys.platform == "linux":
        import ctypes

        # The kernel can end a process even while native code keeps Python from seeing the closed pipe.
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
    # A private copy, so that nothing this process runs can read from the pipe or wait on it.
    pipe = os.dup(0)
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    return pipe


def follow_parent() -> "queue.SimpleQueue[str]":
    """In a helper process: the lines that the parent sends. The process ends when the parent does."""
    lines: queue.SimpleQueue[str] = queue.SimpleQueue()
    pipe = os.fdopen(end_with_parent())

    def listen() -> None:
        for line in pipe:
            lines.put(line.strip())
        os._exit(1)

    threading.Thread(target=listen, daemon=True).start()
    return lines


@contextmanager
def sigterm_interrupts() -> Iterator[None]:
    """Treat SIGTERM like Ctrl-C, unless the program has a handler of its own."""
    is_ours = threading.current_thread() is threading.main_thread()
    is_ours = is_ours and signal.getsignal(signal.SIGTERM) == signal.SIG_DFL
    if is_ours:
        signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        yield
    finally:
        if is_ours:
            signal.signal(signal.SIGTERM, signal.SIG_DFL)
