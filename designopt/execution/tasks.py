"""The work that travels to a worker, and the search loop that it shares with the coordinator."""

import math
import pickle
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple

from designopt.common.arrays import Floats, Integers
from designopt.errors import RunError
from designopt.execution.evaluators.nominal import Evaluator
from designopt.execution.packing import PackedProblem
from designopt.execution.replay import Compute, Replay, StopSearch
from designopt.execution.sandbox import Sandbox
from designopt.problem.criteria import Criteria, Scores
from designopt.problem.evaluations import Evaluations, join
from designopt.strategies.base import Search

#: Finished work is passed on at least this often, which bounds what a crash can lose.
REPORT_SECONDS = 1.0
#: If this many evaluations fail before one succeeds, the fault is the problem's and not the designs'.
MAX_INITIAL_FAILURES = 40
#: Above this cost a search stays with the coordinator and sends out its evaluations, so that the
#: probes of one gradient run side by side. Below it the whole search travels.
SLOW_EVALUATION = 0.1

# For each of a worker's threads, the key of the parcel that it last had to isolate, and the sandbox.
_sandboxes: dict[int, tuple[str, Sandbox]] = {}


@dataclass(frozen=True)
class SearchJob:
    number: int
    search: Search
    limit: int


#: A search, and what is known of it.
Errand = tuple[SearchJob, Evaluations]


class SearchUpdate(NamedTuple):
    """New evaluations of one search, and whether it has ended by itself."""

    number: int
    block: Evaluations
    finished: bool


@dataclass(frozen=True)
class EvaluationSpec:
    """Which problem a worker is to evaluate, and how carefully."""

    packed: PackedProblem
    criteria: Criteria
    batch_size: int
    timeout: float | None
    is_isolated: bool
    #: Whether the worker has an installation of its own.
    is_remote: bool

    def evaluate(self, positions: Integers, points: Floats, seconds: float = math.inf) -> Evaluations:
        block = self._evaluator()(positions, points, seconds)
        for reason in block.failures.values():
            # That is this worker's fault, and another would have given a result.
            if self.is_remote and reason.startswith("ModuleNotFoundError"):
                raise RunError(f"a worker lacks a package ({reason}). Install it on every worker.")
        return block

    def _evaluator(self) -> Evaluator | Sandbox:
        if not self.is_isolated:
            return self.packed.open()
        thread = threading.get_ident()
        if thread in _sandboxes and _sandboxes[thread][0] != self.packed.key:
            _sandboxes.pop(thread)[1].close()
        if thread not in _sandboxes:
            _sandboxes[thread] = (
                self.packed.key,
                Sandbox(self.packed.with_local_files(), self.batch_size, self.timeout),
            )
        return _sandboxes[thread][1]


def close_sandboxes(keys: list[str]) -> None:
    """On a worker that outlives the study: end the study's child processes."""
    for thread, (key, sandbox) in list(_sandboxes.items()):
        if key in keys:
            del _sandboxes[thread]
            sandbox.close_for_good()


class BufferedReporter:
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
    replay = Replay(known, limit, criteria, compute)
    in_vain = 0.0

    def evaluate(points: Floats) -> Scores:
        nonlocal in_vain
        if in_vain >= MAX_INITIAL_FAILURES:
            raise StopSearch
        scores = replay.evaluate(points)
        in_vain = in_vain + len(points) if in_vain >= 0 and scores.failed.all() else -math.inf
        return scores

    with suppress(StopSearch):
        search(evaluate)
        return True
    return False


def evaluate_points(spec: EvaluationSpec, positions: Integers, points: Floats) -> Evaluations:
    """On a worker: evaluate a chunk, or as much of it as fits in one reporting interval."""
    return spec.evaluate(positions, points, REPORT_SECONDS)


def run_searches(
    spec: EvaluationSpec,
    errands: bytes,
    seconds: float,
    on_trial: bool,
    send: Callable[[list[SearchUpdate]], bool],
) -> tuple[list[SearchUpdate], float, bool]:
    """On a worker: whole searches in turn, as many as begin within one reporting interval.

    Gives all new evaluations of those, the seconds that they took, and whether they are handed back.
    They are if `on_trial`, unless a single evaluation shows the problem to be cheap. `send` passes early
    results to the coordinator, and tells whether that still wants more.
    """
    outcomes: list[SearchUpdate] = []
    sent = 0
    began = time.monotonic()
    deadline = began + seconds

    def run(errand: Errand) -> SearchUpdate:
        blocks: list[Evaluations] = []

        def compute(positions: Integers, points: Floats) -> Evaluations:
            nonlocal on_trial
            if (blocks and time.monotonic() > deadline) or (on_trial and (blocks or len(points) > 1)):
                raise StopSearch
            blocks.append(block := spec.evaluate(positions, points))
            on_trial = on_trial and (bool(block.failures) or block.seconds >= SLOW_EVALUATION)
            return block

        def report(block: Evaluations) -> None:
            nonlocal deadline, sent
            if not send([*outcomes[sent:], SearchUpdate(job.number, block, False)]):
                deadline = -math.inf
            sent = len(outcomes)

        job, known = errand
        finished = follow(job.search, known, job.limit, spec.criteria, BufferedReporter(compute, report))
        return SearchUpdate(job.number, join(blocks or [known.take([])]), finished)

    for errand in pickle.loads(errands):
        outcomes.append(run(errand))
        if on_trial or time.monotonic() > min(began + REPORT_SECONDS, deadline):
            break
    return outcomes, time.monotonic() - began, on_trial
