"""How many short searches go into one task. That never changes a result, so it may follow the clock."""

import math

from designopt.execution.tasks import REPORT_SECONDS

# A longer bundle would be cut short by its worker, and a shorter one costs more to send than it evens out.
_LONGEST = 0.8 * REPORT_SECONDS
_SHORTEST = 0.15
_UNTIMED = 4


class Bundles:
    def __init__(self) -> None:
        self._seconds: float | None = None  # for one search

    def observe(self, searches: int, seconds: float) -> None:
        self._seconds = max(seconds / searches, 1e-4)

    def size(self, left: int, running: int, slots: int) -> int:
        """How many of the searches `left` to send now: ever fewer, so that the workers end together."""
        size = math.ceil(left / (2 * slots))
        if self._seconds is None:
            size = min(size, _UNTIMED)
        else:
            size = max(size, min(round(_SHORTEST / self._seconds), math.ceil(left / slots)))
            size = min(size, max(1, int(_LONGEST / self._seconds)))
        # The last go to whichever worker is free first, not into the queue of a busy one.
        return 0 if running >= slots and left <= size * slots else size
