"""The work that travels to a worker, and the search loop that it shares with the coordinator."""

import math
import pickle
import time
from collections.abc import Callable
from contextlib import suppress

from designopt.arrays import Floats, Integers
from designopt.criteria import Criteria, Scores
from designopt.evaluations import Evaluations, join
from designopt.execution.shipping import Parcel
from designopt.execution.trail import Compute, Spent, Trail
from designopt.strategies.base import Search

#: Finished work is passed on at least this often, which bounds what a crash can lose.
REPORT_SECONDS = 1.0
#: If this many evaluations fail before one succeeds, the fault is the problem's and not the designs'.
PATIENCE = 40


class Backlog:
    """Computes for a search, and passes the results on about once a second rather than one by one."""

    def __init__(self, compute: Compute, report: Callable[[Evaluations], None]) -> None:
        self._compute, self._report = compute, report
        self._blocks: list[Evaluations] = []
        self._due = time.monotonic() + REPORT_SECONDS

    def __call__(self, positions: Integers, points: Floats) -> Evaluations:
        block = self._compute(positions, points)
        self._blocks.append(block)
        if time.monotonic() > self._due:
            self.flush()
        return block

    def flush(self) -> None:
        blocks, self._blocks = self._blocks, []
        self._due = time.monotonic() + REPORT_SECONDS
        if blocks:
            self._report(join(blocks))


def follow(search: Search, known: Evaluations, limit: int, criteria: Criteria, compute: Compute) -> bool:
    """Run a search through its known results and on. True if it ended by itself."""
    trail = Trail(known, limit, criteria, compute)
    in_vain = 0.0

    def evaluate(points: Floats) -> Scores:
        nonlocal in_vain
        if in_vain >= PATIENCE:
            raise Spent
        scores = trail.evaluate(points)
        in_vain = in_vain + len(points) if in_vain >= 0 and scores.failed.all() else -math.inf
        return scores

    with suppress(Spent):
        search(evaluate)
        return True
    return False


def evaluate_points(parcel: Parcel, positions: Integers, points: Floats) -> Evaluations:
    """On a worker: evaluate a chunk, or as much of it as fits in one reporting interval."""
    return parcel.open()(positions, points, REPORT_SECONDS)


def run_search(
    parcel: Parcel,
    search: bytes,
    known: Evaluations,
    limit: int,
    seconds: float,
    send: Callable[[Evaluations], bool],
) -> tuple[Evaluations, bool]:
    """On a worker: a whole search. Gives all its new evaluations, and whether it ended by itself.

    `send` passes early results to the coordinator, and tells whether that still wants more.
    """
    evaluator = parcel.open()
    blocks: list[Evaluations] = []
    deadline = time.monotonic() + seconds

    def compute(positions: Integers, points: Floats) -> Evaluations:
        if blocks and time.monotonic() > deadline:
            raise Spent
        blocks.append(evaluator(positions, points))
        return blocks[-1]

    def report(block: Evaluations) -> None:
        nonlocal deadline
        if not send(block):
            deadline = -math.inf

    finished = follow(pickle.loads(search), known, limit, evaluator.criteria, Backlog(compute, report))
    return join(blocks or [known.take([])]), finished
