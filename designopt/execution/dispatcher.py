"""Getting one stage's points evaluated, side by side where it can, with every result recorded as it comes."""

import math
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from contextlib import suppress
from functools import partial
from typing import Any

from designopt.common.arrays import Floats, Integers
from designopt.execution import tasks
from designopt.execution.placement import Placement
from designopt.execution.pool import WORTH_SENDING
from designopt.execution.replay import Compute, Replay, StopSearch
from designopt.problem.criteria import Scores
from designopt.problem.evaluations import Evaluations, join
from designopt.storage.journal import Journal

_MAX_THREADS = 4096

Report = Callable[[Evaluations], None]


class Dispatcher:
    def __init__(
        self, place: Placement, journal: Journal, stage: int, seconds: float | None, arrived: Report
    ) -> None:
        self.place, self._pool, self._journal, self._stage = place, place.pool, journal, stage
        self._arrived = arrived
        self._deadline = time.monotonic() + (math.inf if seconds is None else seconds)
        self._has_results = bool(journal.jobs(stage))
        self._abandoned = threading.Event()

    def evaluate(self, number: int, points: Floats, limit: int, inspect: Report) -> Scores:
        """The scores of a batch, of which `limit` points may be evaluated. `inspect` sees new results."""

        def record(block: Evaluations) -> None:
            self.record(number, block)
            inspect(block)

        compute = partial(self.compute, record=record)
        return Replay(self.known(number), limit, self.place.criteria, compute).evaluate(points)

    def fetch(self, number: int, points: Floats) -> Evaluations:
        """The evaluations of a batch that has no budget, and need not lie in the unit cube."""
        compute = partial(self.compute, record=partial(self.record, number))
        return Replay(self.known(number), len(points), self.place.criteria, compute).fetch(points)

    @property
    def seconds_left(self) -> float:
        return self._deadline - time.monotonic()

    def has_finished(self, number: int) -> bool:
        """Whether a search has ended by itself."""
        return self._journal.job(self._stage, number).finished

    def known(self, number: int) -> Evaluations:
        known = self._journal.read(self._stage, number)
        self.place.observe(known)
        return known

    def compute(self, positions: Integers, points: Floats, record: Report) -> Evaluations:
        """Evaluate all the points, chunk by chunk."""
        place = self.place
        blocks: list[Evaluations] = []
        pending = deque([(positions, points)])
        left = len(points)

        def next_chunk() -> tuple[Integers, Floats]:
            positions, points = pending.popleft()
            size = place.chunk_size(left)
            if size < len(points):
                pending.appendleft((positions[size:], points[size:]))
            return positions[:size], points[:size]

        def run(evaluate: Compute, positions: Integers, points: Floats) -> Evaluations:
            block = evaluate(positions, points)
            record(block)
            if len(block) < len(points):
                pending.append((positions[len(block) :], points[len(block) :]))
            return block

        while pending and not place.should_send(left):
            self.check()
            blocks.append(run(partial(place.evaluate_here, seconds=tasks.REPORT_SECONDS), *next_chunk()))
            left -= len(blocks[-1])
            if len(points) > 1 and place.seconds_for(len(points)) > 2 * WORTH_SENDING:
                place.consider_workers(blocks[-1].seconds, place.seconds_for(left))
            self._pool.refresh_workers()
        there = partial(place.evaluate_there, waiting=self.check)

        def next_task(running: int) -> Callable[[], Evaluations] | None:
            # A slow evaluation goes to whichever worker is free first, not into the queue of a busy one.
            must_wait = running >= self._pool.slots > 1 and not place.is_cheap
            return partial(run, there, *next_chunk()) if pending and not must_wait else None

        for block in self.in_threads(next_task):
            blocks.append(block)
            left -= len(block)
        return join(blocks).in_order()

    def record(
        self, number: int, block: Evaluations, *, is_search: bool = False, finished: bool = False
    ) -> None:
        self._journal.append(self._stage, number, block, is_search=is_search, finished=finished)
        if len(block):
            self._has_results = True
            self.place.observe(block)
            self._arrived(block)

    def check(self) -> None:
        """Raise if no more work is wanted. However short its time, a stage evaluates something."""
        if self._abandoned.is_set() or (self._has_results and time.monotonic() > self._deadline):
            raise StopSearch

    def in_threads(self, next_task: Callable[[int], Callable[[], Any] | None]) -> Iterator[Any]:
        """Yield the results of tasks as they end, with enough under way to keep every worker busy."""
        while (cluster := self._pool.cluster) and cluster.is_starting:
            self.check()
            time.sleep(0.02)
            self._pool.refresh_workers()
        running: set[Future[Any]] = set()
        with ThreadPoolExecutor(_MAX_THREADS, "designopt-job") as threads:
            try:
                while True:
                    while len(running) < 2 * max(self._pool.slots, 1) and (task := next_task(len(running))):
                        self.check()
                        running.add(threads.submit(task))
                    if not running:
                        return
                    done, running = wait(running, timeout=0.1, return_when=FIRST_COMPLETED)
                    # A real error must not hide behind the Spent of a thread that gave up because of it.
                    for future in sorted(done, key=lambda future: isinstance(future.exception(), StopSearch)):
                        yield future.result()
                    self._pool.refresh_workers()
            except StopSearch:
                self._abandoned.set()
                for future in running:
                    with suppress(StopSearch):
                        future.result()
                raise
            except BaseException:
                self._abandoned.set()
                raise
