"""One BLAS thread wherever a problem is evaluated.

More would round sums differently, and would spin against the neighbouring workers.
"""

import threading
from collections.abc import Callable
from contextlib import ExitStack
from functools import cache
from typing import Any

from threadpoolctl import ThreadpoolController

_lock = threading.Lock()
_limit = ExitStack()
_users = 0


@cache
def _libraries() -> ThreadpoolController:
    import scipy.linalg  # noqa: F401  (it brings a BLAS of its own)

    return ThreadpoolController()


def keep_to_one_thread() -> None:
    """Limit this process for good. A solver that it starts still gets the user's settings."""
    _libraries().limit(limits=1)


def on_one_thread(task: Callable[[], Any]) -> Any:
    """Limit a process for the length of a task. Of tasks in several threads, the last one lifts the limit."""
    global _users
    with _lock:
        if not _users:
            _limit.enter_context(_libraries().limit(limits=1))
        _users += 1
    try:
        return task()
    finally:
        with _lock:
            _users -= 1
            if not _users:
                _limit.close()
