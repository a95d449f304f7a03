"""Getting one stage's searches done: here, whole on workers, or here with only their evaluations sent out."""

import time
from collections import defaultdict, deque
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import suppress
from functools import partial

import cloudpickle

from designopt.common.arrays import Floats, Integers
from designopt.execution import tasks
from designopt.execution.dispatcher import Dispatcher
from designopt.execution.errors import WorkerLost
from designopt.execution.pool import WORTH_SENDING
from designopt.execution.replay import Compute
from designopt.execution.tasks import Errand, SearchJob, SearchUpdate
from designopt.optimization.bundle_size import Bundles
from designopt.problem.evaluations import Evaluations

#: The searches that were given out, and those of them that have yet to end.
_Return = tuple[list[SearchJob], list[SearchJob]]


class _Relocate(BaseException):
    """A search should go on elsewhere. Its record lets it."""


class Searches:
    def __init__(self, dispatcher: Dispatcher) -> None:
        self._dispatcher, self._place, self._pool = dispatcher, dispatcher.place, dispatcher.place.pool
        self._bundles = Bundles()
        # Until the cost of an evaluation is known, searches travel on trial.
        self._trial_failed = False
        self._deadly: set[int] = set()

    def run(self, jobs: Sequence[SearchJob]) -> Generator[SearchJob, None, None]:
        """Run the searches, and yield each once it and all before it are done."""
        queue, previous = deque(jobs), 0.0
        while queue and not self._pool.cluster:
            began = time.monotonic()
            with suppress(_Relocate):
                self._run_here(queue[0], len(queue) - 1)
                seconds = time.monotonic() - began
                yield queue.popleft()
                usual, previous = min(seconds, previous), seconds  # one slow search proves nothing
                if usual > WORTH_SENDING and len(queue) > 1:
                    self._place.consider_workers(seconds, usual * len(queue))
                self._pool.refresh_workers()
        yield from self._share_out(queue)

    def _run_here(self, job: SearchJob, waiting: int) -> None:
        began = time.monotonic()

        def report(block: Evaluations) -> None:
            self._dispatcher.record(job.number, block, is_search=True)
            seconds = time.monotonic() - began
            if seconds > 2 * tasks.REPORT_SECONDS:
                self._place.consider_workers(0, seconds * waiting)
            self._pool.refresh_workers()

        def compute(positions: Integers, points: Floats) -> Evaluations:
            self._dispatcher.check()
            if self._pool.cluster and waiting:
                raise _Relocate
            if self._place.is_cheap and not self._pool.cluster:
                return backlog(positions, points)
            return self._dispatcher.compute(positions, points, record=report)

        backlog = tasks.BufferedReporter(self._place.evaluate_here, report)
        try:
            for errand in self._errands([job]):
                self._follow(errand, compute, backlog.flush)
        finally:
            backlog.flush()

    def _share_out(self, queue: deque[SearchJob]) -> Iterator[SearchJob]:
        def next_bundle(running: int) -> Callable[[], _Return] | None:
            slots = max(self._pool.slots, 1)
            size = self._bundles.size(len(queue), running, slots) if self._travel_whole else 1
            jobs = [queue.popleft() for _ in range(min(size, len(queue)))]
            return (lambda: (jobs, self._run_there(self._errands(jobs)))) if jobs else None

        unreported, done = deque(queue), set()
        for jobs, left_over in self._dispatcher.in_threads(next_bundle):
            queue.extendleft(reversed(left_over))
            done |= {job.number for job in jobs} - {job.number for job in left_over}
            while unreported and unreported[0].number in done:
                yield unreported.popleft()

    @property
    def _travel_whole(self) -> bool:
        return self._place.is_cheap if self._place.knows_cost else not self._trial_failed

    def _run_there(self, errands: list[Errand]) -> list[SearchJob]:
        """In a thread: work on searches with the cluster. Gives those that have yet to end."""
        jobs = [job for job, _ in errands]
        if not jobs:
            return []
        may_travel = jobs[0].number not in self._deadly
        record = partial(self._dispatcher.record, jobs[0].number, is_search=True)

        def compute(positions: Integers, points: Floats) -> Evaluations:
            if may_travel and self._travel_whole:
                raise _Relocate
            return self._dispatcher.compute(positions, points, record=record)

        try:
            if may_travel and self._travel_whole:
                return jobs[self._send(errands) :]
            self._follow(errands[0], compute, lambda: None)
            return jobs[1:]
        except _Relocate:
            return jobs
        except WorkerLost:
            self._deadly.update(job.number for job in jobs)
            return jobs

    def _errands(self, jobs: list[SearchJob]) -> list[Errand]:
        """The searches that are not over, with what is known of each."""
        dispatcher = self._dispatcher
        errands = [
            (job, dispatcher.known(job.number)) for job in jobs if not dispatcher.has_finished(job.number)
        ]
        return [(job, known) for job, known in errands if len(known) < job.limit]

    def _follow(self, errand: Errand, compute: Compute, flush: Callable[[], None]) -> None:
        job, known = errand
        if tasks.follow(job.search, known, job.limit, self._place.criteria, compute):
            flush()
            self._dispatcher.record(job.number, known.take([]), is_search=True, finished=True)
        else:
            self._dispatcher.check()

    def _send(self, errands: list[Errand]) -> int:
        """Have one worker run searches in turn. Gives the number that it brought to their end."""
        check = self._dispatcher.check
        check()
        received: dict[int, set[int]] = defaultdict(set)

        def receive(updates: list[SearchUpdate]) -> None:
            # The final result repeats what was sent early, and so does a task that is run again.
            for number, block, finished in updates:
                positions = block.positions.tolist()
                if seen := received[number]:
                    block = block.take([row for row, x in enumerate(positions) if x not in seen])
                self._dispatcher.record(number, block, is_search=True, finished=finished)
                seen.update(positions)

        arguments = cloudpickle.dumps(errands), self._dispatcher.seconds_left, not self._place.knows_cost
        updates, seconds, is_handed_back = self._place.send(
            self._pool.running.stream, tasks.run_searches, *arguments, waiting=check, receive=receive
        )
        receive(updates)
        if not updates[-1].finished:
            check()
        if is_handed_back:
            self._trial_failed = True
            return 0
        self._bundles.observe(len(updates), seconds)
        return len(updates)
