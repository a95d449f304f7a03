"""One BLAS thread on other people's workers, as everywhere else.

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


def on_one_thread(task: Callable[[], Any]) -> Any:
    """The limit holds for the whole process, so it is lifted only when the last task ends."""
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
