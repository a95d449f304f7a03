"""Runs a plan's stages into a run folder, and draws the result from them."""

import logging
import threading
import time
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, suppress
from dataclasses import asdict
from typing import Any

from threadpoolctl import threadpool_limits

from designopt.errors import describe
from designopt.execution.dispatcher import Dispatcher
from designopt.execution.evaluators.robust import evaluator_for
from designopt.execution.placement import Placement
from designopt.execution.pool import Pool
from designopt.execution.progress import EvaluationCounter, Progress
from designopt.optimization.stage import RunningStage
from designopt.problem.criteria import best_of
from designopt.problem.evaluations import Evaluations
from designopt.problem.pareto import MAX_FRONT, hypervolume, pareto_front
from designopt.result import Result, Solution, Status
from designopt.storage.folder import RunFolder
from designopt.storage.journal import Journal
from designopt.strategies.stage import Budget
from designopt.strategies.verify import Verify
from designopt.study.plan import Plan, PlannedStage, allowance

log = logging.getLogger("designopt")

_TICK_SECONDS = 0.2
_SAVE_SECONDS = 2.0


class Engine:
    def __init__(
        self, plan: Plan, folder: RunFolder, pool: Pool, watch: Callable[[Progress], None] | None
    ) -> None:
        self._plan, self._folder, self._pool, self._watch = plan, folder, pool, watch
        self._stages: list[RunningStage] = []
        self._tally: EvaluationCounter | None = None
        self._has_warned = False
        self._stamps = plan.inputs.stamps()
        self._lock = threading.RLock()
        #: The content of state.json.
        self.state = folder.read_state()
        self._records: list[dict[str, Any]] = self.state["stages"]
        self._clock_zero = 0.0  # when the running stage would have begun, had it never been stopped

    def run(self) -> None:
        """Run all stages. Whatever ends this, `result` can be drawn afterwards."""
        import scipy.optimize  # noqa: F401  (now, so that its BLAS is limited and no search pays for it)

        journal = Journal(self._folder.journal_file, self._plan.resolved.space.dimension, writable=True)
        # One BLAS thread, as on a worker, so that a sum comes out the same wherever it is taken.
        with closing(journal), closing(self._pool), threadpool_limits(1), self._ticking(journal):
            is_open = False
            for index, planned in enumerate(self._plan.stages):
                if not self._recall_stage(index, planned, journal):
                    if not is_open:
                        self._pool.open(self._folder.path)
                        is_open = True
                    self._run_stage(index, planned, journal)
                    self._pool.distrusts_problem = False

    def _new_stage(self, index: int, planned: PlannedStage, journal: Journal) -> RunningStage:
        return RunningStage(planned, index, self._plan.study.seed, journal, list(self._stages))

    def _recall_stage(self, index: int, planned: PlannedStage, journal: Journal) -> bool:
        """Take in a stage that ended before a resume, provided that the journal still has all of it."""
        if index >= len(self._records) or not self._records[index]["ended"]:
            return False
        stage = self._new_stage(index, planned, journal)
        stage.summarize_remaining_jobs()
        stage.notes = self._records[index]["notes"]
        if stage.summary.evaluations < self._records[index]["evaluations"]:
            return False
        self._stages.append(stage)
        return True

    def _run_stage(self, index: int, planned: PlannedStage, journal: Journal) -> None:
        stage, tally = self._new_stage(index, planned, journal), EvaluationCounter(planned.resolved.criteria)
        for number in journal.jobs(index):
            tally.add(journal.read(index, number))
        limit, seconds = self._allowance(index)
        with self._lock:
            self._stages.append(stage)
            if index == len(self._records):
                self._records.append(
                    {"budget": limit, "is_limited": limit is not None or seconds is not None}
                )
                self._records[index] |= {"started": time.time(), "seconds": 0.0}
            record = self._records[index]
            record |= {"limit": limit, "time": seconds, "ended": None}
            self._tally, self._clock_zero = tally, time.monotonic() - record["seconds"]
        try:
            self.save()
            seconds = seconds and seconds - record["seconds"]
            evaluator, timeout = evaluator_for(planned.resolved), self._plan.study.timeout
            with closing(Placement(self._pool, evaluator, self._plan.inputs, timeout)) as place:
                dispatcher = Dispatcher(place, journal, index, seconds, tally.add)
                stage.run(dispatcher, record["budget"], record["is_limited"], limit)
            journal.sync()
            with self._lock:
                self._update_record()
                record["ended"] = time.time()
        finally:
            with self._lock:
                self._update_record()
                self._report(ended=True)
                self._tally = None
            stage.summarize_remaining_jobs()
        self.save()

    def _allowance(self, index: int) -> tuple[int | None, float | None]:
        """A stage's share of the evaluations and the time that are left. What it does not use passes on."""
        planned, before = self._plan.stages[index], self._records[:index]
        total = self._plan.budgets[planned.round]
        ahead = [other for other in self._plan.stages[index:] if other.round == planned.round]
        evaluations = total.evaluations and total.evaluations - sum(x["evaluations"] for x in before)
        seconds = total.time and max(total.time - sum(x["seconds"] for x in before), 0)
        limit = allowance(evaluations, [other.budget.evaluations for other in ahead])
        # Without its few evaluations there would be no result, so verification ignores the clock.
        timed = [other.budget.time for other in ahead if not isinstance(other.strategy, Verify)]
        return None if limit is None else int(limit), allowance(seconds, timed) if timed else None

    def _findings(self, index: int) -> dict[str, Any]:
        stage = self._stages[index]
        summary, best = stage.summary, stage.summary.best
        return {
            "evaluations": summary.evaluations,
            "failed": summary.failed,
            "feasible": bool(stage.criteria.score(best).feasible.any()),
            "best": asdict(Solution.of(best, 0, stage.space, stage.criteria)) if len(best) else None,
            "notes": stage.notes,
            "curve": list(summary.curve),
        }

    def _update_record(self) -> None:
        if self._tally:
            index = len(self._stages) - 1
            self._records[index] |= self._findings(index) | {"seconds": time.monotonic() - self._clock_zero}
            if predictions := self._stages[index].predictions:  # a replay has none at first
                self._records[index]["predictions"] = predictions

    def save(self, **changes: Any) -> None:
        """Write state.json."""
        with self._lock:
            self._update_record()
            stamps = self._plan.inputs.stamps()
            written = {name for name, stamp in self._stamps.items() if stamps.get(name) != stamp}
            self.state |= changes | {"written": sorted(written.union(self.state.get("written", [])))}
            self._folder.write_state(self.state)

    def _report(self, *, ended: bool = False) -> None:
        if not (self._watch and self._tally):
            return
        index = len(self._stages) - 1
        planned, stage, record = self._plan.stages[index], self._stages[index], self._records[index]
        seconds = time.monotonic() - self._clock_zero
        parts = [stage.searches, (self._tally.evaluations, record["limit"]), (seconds, record["time"])]
        objective = next(iter(stage.criteria.objectives))
        progress = Progress(
            stage=index + 1,
            stages=len(self._plan.stages),
            name=planned.name,
            evaluations=self._tally.evaluations,
            fraction=max((min(done / total, 1) for done, total in parts if total), default=None),
            objective=objective,
            unit=planned.resolved.units[objective],
            best=self._tally.best,
            is_cheap=bool(planned.overrides),
            workers=self._pool.slots,
            ended=ended,
        )
        try:
            self._watch(progress)
        except Exception as error:  # it would end the thread that also saves the run
            self._watch = None
            log.warning("The progress function failed, and is not called again: %s", describe(error))

    def _warn_if_endless(self) -> None:
        """Default budgets suit cheap models. Say so once if this one is not."""
        if self._has_warned or not self._tally or self._plan.study.budget != Budget():
            return
        seconds, budget = time.monotonic() - self._clock_zero, self._records[len(self._stages) - 1]["budget"]
        needed = seconds * (budget or 0) / max(self._tally.evaluations, 1)
        if self._plan.choices and seconds > 20 and needed > 1800:
            self._has_warned = True
            log.warning(
                "At this pace the stage takes %.1f h. Give the study a budget, as in "
                "--set budget.evaluations=100, and auto will choose a search that suits it.",
                needed / 3600,
            )

    @contextmanager
    def _ticking(self, journal: Journal) -> Iterator[None]:
        """Report and save from a thread, since this one may sit in one evaluation for an hour."""
        stopped = threading.Event()

        def tick() -> None:
            saved = time.monotonic()
            while not stopped.wait(_TICK_SECONDS):
                with self._lock:
                    self._report()
                    self._warn_if_endless()
                if time.monotonic() > saved + _SAVE_SECONDS:
                    saved = time.monotonic()
                    with suppress(OSError):  # a full disk stops the run at its next record
                        journal.sync()
                        self.save()

        thread = threading.Thread(target=tick, name="designopt-ticker", daemon=True)
        thread.start()
        try:
            yield
        finally:
            stopped.set()
            thread.join()

    def result(self, status: Status) -> Result:
        """The best of what the study's own model evaluated; a cheap stage's scores never count."""
        resolved = self._plan.resolved
        space, criteria = resolved.space, resolved.criteria
        begun = list(zip(self._plan.stages, self._stages, strict=False))
        true = [stage.summary for planned, stage in begun if not planned.overrides]
        nothing = Evaluations.empty(space.dimension)
        best = best_of([nothing, *(summary.best for summary in true)], criteria)
        front = pareto_front([nothing, *(summary.front for summary in true)], criteria, MAX_FRONT)
        volume, reference_point = hypervolume(front, criteria, resolved.reference_point)
        reasons = sum((stage.summary.reasons for stage in self._stages), Counter[str]())
        stages = [
            {"name": planned.name, "strategy": planned.strategy_name, "parameters": planned.overrides}
            | {"seconds": self._records[index]["seconds"]}
            | {key: value for key, value in self._findings(index).items() if key != "curve"}
            for index, (planned, _) in enumerate(begun)
        ]
        return Result(
            problem=resolved.name,
            status=status,
            feasible=bool(criteria.score(best).feasible.any()),
            evaluations=sum(stage.summary.evaluations for stage in self._stages),
            failed=reasons.total(),
            best=Solution.of(best, 0, space, criteria) if len(best) else None,
            front=[Solution.of(front, row, space, criteria) for row in range(len(front))],
            hypervolume=volume,
            reference_point=reference_point,
            units=resolved.units,
            folder=self._folder.path,
            mlflow_run_id=None,
            constraints=criteria.margins(best) if len(best) else [],
            stages=stages,
            failures=dict(reasons.most_common(10)),
            seed=self._plan.study.seed,
            seconds=sum(record["seconds"] for record in self._records),
        )
