"""How the physics is compiled: `kernel` for what Python calls, `step` and `inline` for what kernels call."""

import hashlib
import logging
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

from numba import njit
from numba.core import event

Function = TypeVar("Function", bound=Callable[..., Any])

# Division by zero gives NaN, which costs one design, where an exception would cost its whole batch.
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy"}
# Only kernels allocate, so what they call needs no reference counting, nor a wrapper for Python.
_INTERNAL: dict[str, Any] = {**_OPTIONS, "_nrt": False, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}


def kernel(function: Function) -> Function:
    """Compile on first call and cache on disk, together with everything that the function calls.

    Numba checks only the kernel's own file for changes. It names cache files after the function, so
    a digest of all the physics in that name keeps a changed callee from leaving a stale kernel in use.
    """
    function.__qualname__ += f"_{source_digest()}"
    compiled = njit(cache=True, no_cfunc_wrapper=True, **_OPTIONS)(function)
    _notice.kernels.append(compiled)
    return cast(Function, compiled)


def step(function: Function) -> Function:
    """A part of a kernel. It cannot allocate arrays, and Python cannot call it."""
    return cast(Function, njit(**_INTERNAL)(function))


def inline(function: Function) -> Function:
    """A `step` that is copied into its callers, so that its values stay in registers."""
    return cast(Function, njit(forceinline=True, **_INTERNAL)(function))


@cache
def source_digest() -> str:
    sources = sorted(Path(__file__).parent.rglob("*.py"))
    return hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()[:12]


class _CompilationNotice(event.Listener):
    """Explains the wait, once. Numba sends this event only when its cache has missed."""

    def __init__(self) -> None:
        self.kernels: list[object] = []
        self.given = False

    def on_start(self, event: Any) -> None:
        if not self.given and event.data["dispatcher"] in self.kernels:
            self.given = True
            logging.getLogger("designopt.physics").info(
                "Compiling the physics kernels. This takes up to half a minute, once; later runs reuse them."
            )

    def on_end(self, event: Any) -> None:
        pass


_notice = _CompilationNotice()
event.register("numba:compile", _notice)
