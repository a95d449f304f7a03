"""How many short searches go into one task. That never changes a result, so it may follow the clock."""

import math

from designopt.execution.tasks import REPORT_SECONDS

# A longer bundle would be cut short by its worker, and a shorter one costs more to send than it evens out.
_LONGEST = 0.8 * REPORT_SECONDS
_SHORTEST = 0.15


class Bundles:
    def __init__(self) -> None:
        self._seconds: float | None = None  # for one search

    def observe(self, searches: int, seconds: float) -> None:
        self._seconds = max(seconds / searches, 1e-4)

    def size(self, left: int, running: int, slots: int) -> int:
        """How many of the searches `left` to send now: ever fewer, so that the workers end together."""
        all_busy = running >= slots > 1
        if self._seconds is None:
            return 0 if all_busy else 1
        seconds = min(max(left * self._seconds / (2 * slots), _SHORTEST), _LONGEST)
        size = min(max(1, round(seconds / self._seconds)), math.ceil(left / slots))
        # The last go to whichever worker is free first, not into the queue of a busy one.
        return 0 if all_busy and left <= max(size, 2) * slots else size
