"""Getting one stage's jobs done, here or on workers, with every result recorded as it comes.

Where a job runs never changes what it computes, so these choices are free to follow the clock.
"""

import logging
import math
import threading
import time
from collections import deque
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Any

import cloudpickle

from designopt.arrays import Floats, Integers
from designopt.criteria import Scores
from designopt.errors import InputError, RunError
from designopt.evaluations import Evaluations, join
from designopt.execution import tasks
from designopt.execution.evaluator import Evaluator, user_traceback
from designopt.execution.journal import Journal
from designopt.execution.pool import WORTH_SENDING, Pool
from designopt.execution.shipping import Parcel
from designopt.execution.trail import Spent, Trail
from designopt.strategies.base import Search

log = logging.getLogger("designopt")

# Above this cost a search stays with the coordinator and sends out its evaluations, so that the
# probes of one gradient run side by side. Below it the whole search travels.
_SLOW_EVALUATION = 0.1
_CHUNK_SECONDS = 0.5
_MAX_CHUNK = 10_000
_MAX_THREADS = 4096


@dataclass(frozen=True)
class SearchJob:
    number: int
    search: Search
    limit: int


class _Relocate(BaseException):
    """A search should go on elsewhere. Its record lets it."""


class Dispatcher:
    def __init__(
        self,
        pool: Pool,
        journal: Journal,
        stage: int,
        evaluator: Evaluator,
        seconds: float | None,
        arrived: Callable[[Evaluations], None],
    ) -> None:
        self._pool, self._journal, self._stage, self._evaluator = pool, journal, stage, evaluator
        self._arrived = arrived
        self._deadline = time.monotonic() + (math.inf if seconds is None else seconds)
        self.has_deadline = seconds is not None
        self._has_results = bool(journal.jobs(stage))
        self._abandoned = threading.Event()
        self._cost: float | None = None  # seconds for one evaluation
        self._parcel: Parcel | RunError
        try:
            self._parcel = Parcel.pack(evaluator)  # before prepare() adds what cannot travel
        except RunError as error:
            self._parcel = error
        self._is_prepared = False

    def evaluate(self, number: int, points: Floats, limit: int) -> Scores:
        """The scores of a batch, of which at most `limit` points may be evaluated."""
        compute = partial(self._compute, record=partial(self._record, number, False))
        known = self._journal.read(self._stage, number)
        return Trail(known, limit, self._evaluator.criteria, compute).evaluate(points)

    def search(self, jobs: Sequence[SearchJob]) -> Generator[SearchJob, None, None]:
        """Run the searches, and yield each once it and all before it are done."""
        queue, previous = deque(jobs), 0.0
        while queue and not self._pool.cluster:
            began = time.monotonic()
            with suppress(_Relocate):
                self._search_here(queue[0], len(queue) - 1)
                seconds = time.monotonic() - began
                yield queue.popleft()
                usual, previous = min(seconds, previous), seconds  # one slow search proves nothing
                if usual > WORTH_SENDING:
                    self._consider_workers(seconds, usual * len(queue), is_worthwhile=len(queue) > 1)
        unreported, done = deque(queue), set()
        for number in self._in_threads(
            lambda: partial(self._search_there, queue.popleft()) if queue else None
        ):
            done.add(number)
            while unreported and unreported[0].number in done:
                yield unreported.popleft()

    def _search_here(self, job: SearchJob, waiting: int) -> None:
        began = time.monotonic()

        def report(block: Evaluations) -> None:
            self._record(job.number, True, block)
            self._consider_workers(0, (time.monotonic() - began) * waiting, is_worthwhile=waiting > 0)

        def compute(positions: Integers, points: Floats) -> Evaluations:
            self._check()
            if self._pool.cluster and waiting:
                raise _Relocate
            if self._is_cheap() and not self._pool.cluster:
                return backlog(positions, points)
            return self._compute(positions, points, record=report)

        backlog = tasks.Backlog(self._evaluate_here, report)
        try:
            self._follow(job, compute, backlog.flush)
        finally:
            backlog.flush()

    def _search_there(self, job: SearchJob) -> int:
        """In a thread: a search on the cluster. It begins here until the cost of an evaluation is known."""

        def compute(positions: Integers, points: Floats) -> Evaluations:
            if self._is_cheap():
                raise _Relocate
            return self._compute(positions, points, record=partial(self._record, job.number, True))

        try:
            self._follow(job, compute, lambda: None)
        except _Relocate:
            self._send_search(job)
        return job.number

    def _follow(self, job: SearchJob, compute: Callable[..., Evaluations], flush: Callable[[], None]) -> None:
        known = self._journal.read(self._stage, job.number)
        if self._journal.job(self._stage, job.number).finished or len(known) >= job.limit:
            return
        if tasks.follow(job.search, known, job.limit, self._evaluator.criteria, compute):
            flush()
            self._journal.append(self._stage, job.number, known.take([]), is_search=True, finished=True)
        else:
            self._check()

    def _send_search(self, job: SearchJob) -> None:
        self._check()
        known = self._journal.read(self._stage, job.number)
        received: set[int] = set()

        def receive(block: Evaluations, finished: bool = False) -> None:
            # The final result repeats what was sent early, and so does a task that Dask ran again.
            if received:
                block = block.take([i for i, x in enumerate(block.positions.tolist()) if x not in received])
            self._record(job.number, True, block, finished)
            if not finished:
                received.update(block.positions.tolist())

        arguments = (cloudpickle.dumps(job.search), known, job.limit, self._deadline - time.monotonic())
        block, finished = self._pool.running.stream(
            tasks.run_search, self._packed(), *arguments, waiting=self._check, receive=receive
        )
        receive(block, finished)
        if not finished:
            self._check()

    def _compute(
        self, positions: Integers, points: Floats, record: Callable[[Evaluations], None]
    ) -> Evaluations:
        """Evaluate all the points, chunk by chunk."""
        blocks: list[Evaluations] = []
        pending = deque([(positions, points)])
        left = len(points)

        def next_chunk() -> tuple[Integers, Floats]:
            positions, points = pending.popleft()
            size = self._chunk_size(left)
            if size < len(points):
                pending.appendleft((positions[size:], points[size:]))
            return positions[:size], points[:size]

        def run(evaluate: Callable[..., Evaluations], positions: Integers, points: Floats) -> Evaluations:
            block = evaluate(positions, points, tasks.REPORT_SECONDS)
            record(block)
            if len(block) < len(points):
                pending.append((positions[len(block) :], points[len(block) :]))
            return block

        while pending and not self._should_send(left):
            self._check()
            blocks.append(run(self._evaluate_here, *next_chunk()))
            left -= len(blocks[-1])
            is_worthwhile = len(points) > 1 and (self._cost or 0) * len(points) > 2 * WORTH_SENDING
            self._consider_workers(blocks[-1].seconds, (self._cost or 0) * left, is_worthwhile=is_worthwhile)
        for block in self._in_threads(
            lambda: partial(run, self._evaluate_there, *next_chunk()) if pending else None
        ):
            blocks.append(block)
            left -= len(block)
        return join(blocks).in_order()

    def _chunk_size(self, left: int) -> int:
        # Whole batches only: a vectorized model may round differently in other company.
        unit = self._evaluator.batch_size
        if self._cost is None:
            return unit
        size = min(_CHUNK_SECONDS / max(self._cost, 1e-9), _MAX_CHUNK)
        if self._pool.cluster:
            size = min(size, max(left / max(self._pool.slots, 1), WORTH_SENDING / max(self._cost, 1e-9)))
        return unit * max(1, math.ceil(size / unit - 0.5))

    def _should_send(self, count: int) -> bool:
        if not self._pool.cluster:
            return False
        return not self._pool.is_automatic or self._cost is None or self._cost * count > 2 * WORTH_SENDING

    def _is_cheap(self) -> bool:
        return self._cost is not None and self._cost < _SLOW_EVALUATION

    def _evaluate_here(self, positions: Integers, points: Floats, seconds: float = math.inf) -> Evaluations:
        if not self._is_prepared:
            prepare(self._evaluator)
            self._is_prepared = True
        return self._evaluator(positions, points, seconds)

    def _evaluate_there(self, positions: Integers, points: Floats, seconds: float) -> Evaluations:
        return self._pool.running.call(
            tasks.evaluate_points, self._packed(), positions, points, waiting=self._check
        )

    def _record(self, number: int, is_search: bool, block: Evaluations, finished: bool = False) -> None:
        self._journal.append(self._stage, number, block, is_search=is_search, finished=finished)
        if len(block):
            self._has_results = True
            # A failure is often instant, and says little about what a real evaluation costs.
            if len(block.failures) < len(block):
                self._cost = block.seconds / (len(block) - len(block.failures))
            self._arrived(block)

    def _check(self) -> None:
        """Raise if no more work is wanted. However short its time, a stage evaluates something."""
        if self._abandoned.is_set() or (self._has_results and time.monotonic() > self._deadline):
            raise Spent

    def _consider_workers(self, spent: float, ahead: float, *, is_worthwhile: bool) -> None:
        if threading.current_thread().name.startswith("designopt-job"):
            return
        if is_worthwhile and self._pool.would_start(spent, ahead):
            if isinstance(self._parcel, RunError):
                log.warning("Staying in one process: %s", self._parcel)
                self._pool.stay_in_process()
            else:
                self._pool.start_automatically(wait=(self._cost or 0) > _CHUNK_SECONDS)
        self._pool.tend()

    def _packed(self) -> Parcel:
        if isinstance(self._parcel, RunError):
            raise self._parcel
        return self._parcel

    def _in_threads(self, next_task: Callable[[], Callable[[], Any] | None]) -> Iterator[Any]:
        """Yield the results of tasks as they end, with enough under way to keep every worker busy."""
        running: set[Future[Any]] = set()
        with ThreadPoolExecutor(_MAX_THREADS, "designopt-job") as threads:
            try:
                while True:
                    while len(running) < 2 * max(self._pool.slots, 1) and (task := next_task()):
                        self._check()
                        running.add(threads.submit(task))
                    if not running:
                        return
                    done, running = wait(running, timeout=0.1, return_when=FIRST_COMPLETED)
                    yield from (future.result() for future in done)
                    self._consider_workers(0, 0, is_worthwhile=False)
            except BaseException:
                self._abandoned.set()
                raise


def prepare(evaluator: Evaluator) -> None:
    """Let the problem set itself up in this process."""
    try:
        evaluator.problem.prepare()
    except InputError:
        raise
    except Exception as error:
        raise RunError(f"the problem's prepare() failed:\n\n{user_traceback(error)}") from error
