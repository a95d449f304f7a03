"""Where one stage's evaluations run: here, in a sandbox, or on workers.

The place never changes what is computed, so these choices are free to follow the clock.
"""

import logging
import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from designopt.common.arrays import Floats, Integers
from designopt.errors import RunError
from designopt.execution import tasks
from designopt.execution.errors import WorkerLost
from designopt.execution.evaluators.nominal import Evaluator, failed_evaluation
from designopt.execution.packing import PackedProblem, ProblemNotCached
from designopt.execution.pool import WORTH_SENDING, Pool
from designopt.execution.sandbox import ATTEMPTS, Sandbox
from designopt.problem.evaluations import Evaluations, join
from designopt.study.user_files import UserFiles

log = logging.getLogger("designopt")

_CHUNK_SECONDS = 0.5
_MAX_CHUNK = 10_000
_SMALL_PARCEL = 50_000


class Placement:
    def __init__(self, pool: Pool, evaluator: Evaluator, inputs: UserFiles, timeout: float | None) -> None:
        self.pool, self.criteria = pool, evaluator.criteria
        self._evaluator, self._timeout = evaluator, timeout
        self._cost: float | None = None  # seconds for one evaluation
        self._failures = 0
        self._here: Evaluator | Sandbox | None = None
        self._parcel: PackedProblem | RunError
        try:  # now, before prepare() adds what cannot travel
            self._parcel = PackedProblem.pack(evaluator, inputs, with_files=pool.is_remote)
        except RunError as error:
            self._parcel = error
        self._is_isolated = timeout is not None or (
            pool.distrusts_problem and isinstance(self._parcel, PackedProblem)
        )

    def close(self) -> None:
        if isinstance(self._here, Sandbox):
            self._here.close()
        if self._is_isolated and self.pool.cluster and isinstance(self._parcel, PackedProblem):
            self.pool.running.run_on_all(tasks.close_sandboxes, [self._parcel.key])

    def observe(self, block: Evaluations) -> None:
        """Learn what an evaluation costs. A failure is often instant, and says little about that."""
        self._failures += len(block.failures)
        if len(block.failures) < len(block):
            self._cost = block.seconds / (len(block) - len(block.failures))

    @property
    def knows_cost(self) -> bool:
        return self._cost is not None

    @property
    def is_cheap(self) -> bool:
        return self._cost is not None and self._cost < tasks.SLOW_EVALUATION

    def seconds_for(self, count: int) -> float:
        return (self._cost or 0) * count

    def chunk_size(self, left: int) -> int:
        """How many of the points that are left to evaluate in one go."""
        if self._cost is None:
            size = float(min(self._failures // 100, _MAX_CHUNK))
        else:
            cost = max(self._cost, 1e-9)
            size = min(_CHUNK_SECONDS / cost, _MAX_CHUNK)
            if self.pool.cluster:
                size = min(size, max(left / max(self.pool.slots, 1), WORTH_SENDING / cost))
        # Whole batches only: a vectorized model may round differently in other company.
        unit = self._evaluator.batch_size
        return unit * max(1, round(size / unit))

    def should_send(self, count: int) -> bool:
        if not self.pool.cluster:
            return False
        return not self.pool.is_automatic or self._cost is None or self.seconds_for(count) > 2 * WORTH_SENDING

    def consider_workers(self, spent: float, ahead: float) -> None:
        """Account for seconds `spent` here on work that workers could share, with more of it `ahead`."""
        if self.pool.would_start(spent, ahead):
            if isinstance(self._parcel, RunError):
                log.warning("Staying in one process: %s", self._parcel)
                self.pool.stay_in_process()
            else:
                self.pool.start_automatically(wait=self.seconds_for(1) > _CHUNK_SECONDS)

    def evaluate_here(self, positions: Integers, points: Floats, seconds: float = math.inf) -> Evaluations:
        if self._here is None and self._is_isolated:
            self._here = Sandbox(self._packed(), self._evaluator.batch_size, self._timeout)
        elif self._here is None:
            self._here = self._evaluator.prepared()
        return self._here(positions, points, seconds)

    def evaluate_there(self, positions: Integers, points: Floats, waiting: Callable[[], None]) -> Evaluations:
        try:
            return self.send(
                self.pool.running.call, tasks.evaluate_points, positions, points, waiting=waiting
            )
        except WorkerLost:
            # Even a sandbox did not save the worker, as when a design uses up the machine's memory.
            if len(points) == 1:
                return failed_evaluation(positions, points, f"it killed its worker {ATTEMPTS} times", 0)
            return join(
                [self.evaluate_there(positions[[row]], points[[row]], waiting) for row in range(len(points))]
            )

    def send(self, route: Callable[..., Any], task: Callable[..., Any], *arguments: Any, **hooks: Any) -> Any:
        """Run a task on a worker. Once one has died, evaluations go into sandboxes, to find the culprit."""
        packed = self._packed()
        for _ in range(ATTEMPTS):
            spec = tasks.EvaluationSpec(
                packed,
                self.criteria,
                self._evaluator.batch_size,
                self._timeout,
                self._is_isolated,
                self.pool.is_remote,
            )
            try:
                if packed.size > _SMALL_PARCEL:
                    try:
                        return route(task, replace(spec, packed=packed.label), *arguments, **hooks)
                    except ProblemNotCached:
                        pass
                return route(task, spec, *arguments, **hooks)
            except WorkerLost:
                self._is_isolated = True
        raise WorkerLost

    def _packed(self) -> PackedProblem:
        if isinstance(self._parcel, RunError):
            raise self._parcel
        return self._parcel
