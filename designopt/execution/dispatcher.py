"""Getting one stage's jobs done, side by side where it can, with every result recorded as it comes."""

import math
import threading
import time
from collections import defaultdict, deque
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from contextlib import suppress
from functools import partial
from typing import Any

import cloudpickle

from designopt.arrays import Floats, Integers
from designopt.criteria import Scores
from designopt.evaluations import Evaluations, join
from designopt.execution import tasks
from designopt.execution.bundles import Bundles
from designopt.execution.journal import Journal
from designopt.execution.placement import Placement
from designopt.execution.pool import WORTH_SENDING, WorkerLost
from designopt.execution.tasks import Errand, News, SearchJob
from designopt.execution.trail import Compute, Spent, Trail

_MAX_THREADS = 4096

Report = Callable[[Evaluations], None]


class _Relocate(BaseException):
    """A search should go on elsewhere. Its record lets it."""


class Dispatcher:
    def __init__(
        self, place: Placement, journal: Journal, stage: int, seconds: float | None, arrived: Report
    ) -> None:
        self._place, self._pool, self._journal, self._stage = place, place.pool, journal, stage
        self._arrived = arrived
        self._deadline = time.monotonic() + (math.inf if seconds is None else seconds)
        self._has_results = bool(journal.jobs(stage))
        self._abandoned = threading.Event()
        self._bundles = Bundles()

    def evaluate(self, number: int, points: Floats, limit: int, inspect: Report) -> Scores:
        """The scores of a batch, of which `limit` points may be evaluated. `inspect` sees new results."""

        def record(block: Evaluations) -> None:
            self._record(number, False, block)
            inspect(block)

        compute = partial(self._compute, record=record)
        return Trail(self._known(number), limit, self._place.criteria, compute).evaluate(points)

    def fetch(self, number: int, points: Floats) -> Evaluations:
        """The evaluations of a batch that has no budget, and need not lie in the unit cube."""
        compute = partial(self._compute, record=partial(self._record, number, False))
        return Trail(self._known(number), len(points), self._place.criteria, compute).fetch(points)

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
                if usual > WORTH_SENDING and len(queue) > 1:
                    self._place.consider_workers(seconds, usual * len(queue))
                self._pool.tend()
        yield from self._share_out(queue)

    def _share_out(self, queue: deque[SearchJob]) -> Iterator[SearchJob]:
        def next_bundle(running: int) -> Callable[[], Any] | None:
            slots = max(self._pool.slots, 1)
            size = self._bundles.size(len(queue), running, slots) if self._place.is_cheap else 1
            jobs = [queue.popleft() for _ in range(min(size, len(queue)))]
            return partial(self._bundle_there, jobs) if jobs else None

        unreported, done = deque(queue), set()
        for ended, left_over in self._in_threads(next_bundle):
            queue.extendleft(reversed(left_over))
            done.update(ended)
            while unreported and unreported[0].number in done:
                yield unreported.popleft()

    def _search_here(self, job: SearchJob, waiting: int) -> None:
        began = time.monotonic()

        def report(block: Evaluations) -> None:
            self._record(job.number, True, block)
            seconds = time.monotonic() - began
            if seconds > 2 * tasks.REPORT_SECONDS:
                self._place.consider_workers(0, seconds * waiting)
            self._pool.tend()

        def compute(positions: Integers, points: Floats) -> Evaluations:
            self._check()
            if self._pool.cluster and waiting:
                raise _Relocate
            if self._place.is_cheap and not self._pool.cluster:
                return backlog(positions, points)
            return self._compute(positions, points, record=report)

        backlog = tasks.Backlog(self._place.evaluate_here, report)
        try:
            if (known := self._unfinished(job)) is not None:
                self._follow(job, known, compute, backlog.flush)
        finally:
            backlog.flush()

    def _bundle_there(self, jobs: list[SearchJob]) -> tuple[set[int], list[SearchJob]]:
        """In a thread: the numbers of the searches that have ended, and the others."""
        left_over: list[SearchJob] = []
        if len(jobs) == 1:
            self._search_there(jobs[0])
        elif errands := [(job, known) for job in jobs if (known := self._unfinished(job)) is not None]:
            try:
                left_over = self._send_searches(errands)
            except WorkerLost:
                self._search_there(errands[0][0])
                left_over = [job for job, _ in errands[1:]]
        return {job.number for job in jobs} - {job.number for job in left_over}, left_over

    def _search_there(self, job: SearchJob) -> None:
        """A search on the cluster. While evaluations are slow or unknown, only they travel."""
        may_travel = True

        def compute(positions: Integers, points: Floats) -> Evaluations:
            if may_travel and self._place.is_cheap:
                raise _Relocate
            return self._compute(positions, points, record=partial(self._record, job.number, True))

        while (known := self._unfinished(job)) is not None:
            try:
                if may_travel and self._place.is_cheap:
                    self._send_searches([(job, known)])
                else:
                    self._follow(job, known, compute, lambda: None)
                break
            except _Relocate:
                continue
            except WorkerLost:
                may_travel = False

    def _unfinished(self, job: SearchJob) -> Evaluations | None:
        """What is known of a search, unless it is over."""
        if self._journal.job(self._stage, job.number).finished:
            return None
        known = self._known(job.number)
        return known if len(known) < job.limit else None

    def _known(self, number: int) -> Evaluations:
        known = self._journal.read(self._stage, number)
        self._place.observe(known)
        return known

    def _follow(
        self, job: SearchJob, known: Evaluations, compute: Compute, flush: Callable[[], None]
    ) -> None:
        if tasks.follow(job.search, known, job.limit, self._place.criteria, compute):
            flush()
            self._record(job.number, True, known.take([]), finished=True)
        else:
            self._check()

    def _send_searches(self, errands: list[Errand]) -> list[SearchJob]:
        """Have one worker run searches. Gives those that it had no time for."""
        self._check()
        received: dict[int, set[int]] = defaultdict(set)

        def receive(news: list[News]) -> None:
            # The final result repeats what was sent early, and so does a task that is run again.
            for number, block, finished in news:
                positions = block.positions.tolist()
                if seen := received[number]:
                    block = block.take([row for row, x in enumerate(positions) if x not in seen])
                self._record(number, True, block, finished)
                seen.update(positions)

        arguments = cloudpickle.dumps(errands), self._deadline - time.monotonic()
        news, seconds = self._place.send(
            self._pool.running.stream, tasks.run_searches, *arguments, waiting=self._check, receive=receive
        )
        receive(news)
        self._bundles.observe(len(news), seconds)
        if not news[-1].finished:
            self._check()
        return [job for job, _ in errands[len(news) :]]

    def _compute(self, positions: Integers, points: Floats, record: Report) -> Evaluations:
        """Evaluate all the points, chunk by chunk."""
        place = self._place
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
            self._check()
            blocks.append(run(partial(place.evaluate_here, seconds=tasks.REPORT_SECONDS), *next_chunk()))
            left -= len(blocks[-1])
            if len(points) > 1 and place.seconds_for(len(points)) > 2 * WORTH_SENDING:
                place.consider_workers(blocks[-1].seconds, place.seconds_for(left))
            self._pool.tend()
        there = partial(place.evaluate_there, waiting=self._check)
        for block in self._in_threads(lambda _: partial(run, there, *next_chunk()) if pending else None):
            blocks.append(block)
            left -= len(block)
        return join(blocks).in_order()

    def _record(self, number: int, is_search: bool, block: Evaluations, finished: bool = False) -> None:
        self._journal.append(self._stage, number, block, is_search=is_search, finished=finished)
        if len(block):
            self._has_results = True
            self._place.observe(block)
            self._arrived(block)

    def _check(self) -> None:
        """Raise if no more work is wanted. However short its time, a stage evaluates something."""
        if self._abandoned.is_set() or (self._has_results and time.monotonic() > self._deadline):
            raise Spent

    def _in_threads(self, next_task: Callable[[int], Callable[[], Any] | None]) -> Iterator[Any]:
        """Yield the results of tasks as they end, with enough under way to keep every worker busy."""
        running: set[Future[Any]] = set()
        with ThreadPoolExecutor(_MAX_THREADS, "designopt-job") as threads:
            try:
                while True:
                    while len(running) < 2 * max(self._pool.slots, 1) and (task := next_task(len(running))):
                        self._check()
                        running.add(threads.submit(task))
                    if not running:
                        return
                    done, running = wait(running, timeout=0.1, return_when=FIRST_COMPLETED)
                    # A real error must not hide behind the Spent of a thread that gave up because of it.
                    for future in sorted(done, key=lambda future: isinstance(future.exception(), Spent)):
                        yield future.result()
                    self._pool.tend()
            except Spent:
                self._abandoned.set()
                for future in running:
                    with suppress(Spent):
                        future.result()
                raise
            except BaseException:
                self._abandoned.set()
                raise
