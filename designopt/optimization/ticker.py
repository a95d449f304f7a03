"""Reports a running stage's progress and saves the run, a few times a second.

It does so from a thread of its own, since the main thread may sit in one evaluation for an hour.
"""

import logging
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

import numpy as np

from designopt.errors import describe
from designopt.execution.progress import Progress
from designopt.execution.session import Session
from designopt.execution.tasks import SLOW_EVALUATION
from designopt.optimization.idle_watch import IdleWatch
from designopt.optimization.stage import RunningStage
from designopt.optimization.state_keeper import StateKeeper
from designopt.problem.evaluations import Evaluations
from designopt.reporting import write_report
from designopt.storage.folder import RunFolder
from designopt.strategies.stage import Budget

log = logging.getLogger("designopt")

_TICK_SECONDS = 0.2
_SAVE_SECONDS = 2.0
_REPORT_SECONDS, _MORE_FOR_QUICK_MODELS = 5.0, 55.0


class ProgressTicker:
    """Calls the user's `watch` function with the progress of each stage in turn."""

    def __init__(
        self,
        session: Session,
        keeper: StateKeeper,
        watch: Callable[[Progress], None] | None,
        folder: RunFolder,
    ) -> None:
        self._folder, self._idle = folder, IdleWatch(session.plan)
        self._report_due, self._is_report_stale = time.monotonic() + _REPORT_SECONDS, True
        self._session, self._keeper, self._watch = session, keeper, watch
        self._lock = threading.Lock()
        self._may_warn = bool(session.plan.choices) and session.plan.study.budget == Budget()

    @contextmanager
    def following(self, stage: RunningStage) -> Iterator[None]:
        """Tick while the block runs the stage, and report once more at its end."""
        self._stage, self._evaluations, self._lowest = stage, 0, np.inf
        for number in self._session.journal.jobs(stage.index):
            self.count(self._session.journal.read(stage.index, number))
        self._idle.begin_stage()
        stopped = threading.Event()
        thread = threading.Thread(target=self._tick, args=(stopped,), name="designopt-ticker", daemon=True)
        thread.start()
        try:
            yield
        finally:
            stopped.set()
            thread.join()
            self._report(ended=True)

    def count(self, block: Evaluations) -> None:
        """Note evaluations as they arrive from any thread. Their order varies, so they are only shown."""
        scores = self._stage.criteria.score(block)
        with self._lock:
            self._evaluations += len(block)
            self._idle.count(block)
            self._is_report_stale = True
            self._lowest = scores.objectives[scores.feasible, 0].min(initial=self._lowest)

    def _tick(self, stopped: threading.Event) -> None:
        saved = time.monotonic()
        while not stopped.wait(_TICK_SECONDS):
            self._report(ended=False)
            self._warn_if_endless()
            if time.monotonic() > saved + _SAVE_SECONDS:
                saved = time.monotonic()
                with suppress(OSError):  # a full disk stops the run at its next record
                    self._session.journal.sync()
                    self._keeper.save()
                    self._renew_report()

    def _renew_report(self) -> None:
        """Keep report.html current, for a small part of the run's time."""
        is_slow = (self._session.policy.cost or np.inf) >= SLOW_EVALUATION
        began = time.monotonic()
        if self._is_report_stale and began > self._report_due + (0 if is_slow else _MORE_FOR_QUICK_MODELS):
            self._is_report_stale = False
            try:
                write_report(self._folder, is_live=True)
            except Exception:  # the report at the end will meet the same fault, and tell of it
                log.debug("The report could not be renewed.", exc_info=True)
            self._report_due = time.monotonic() + max(_REPORT_SECONDS, 20 * (time.monotonic() - began))

    def _report(self, *, ended: bool) -> None:
        self._idle.tick(self._session.pool.slots, ended)
        self._keeper.note_slots(self._idle.slots)
        if not self._watch:
            return
        stage, state = self._stage, self._keeper.state.stages[self._stage.index]
        parts = [stage.searches, (self._evaluations, state.limit), (self._keeper.seconds, state.time)]
        objective = next(iter(stage.criteria.objectives))
        progress = Progress(
            stage=stage.index + 1,
            stages=len(self._session.plan.stages),
            name=stage.planned.name,
            evaluations=self._evaluations,
            fraction=max((min(done / total, 1) for done, total in parts if total), default=None),
            objective=objective,
            unit=stage.planned.resolved.units[objective],
            best=float(self._lowest * stage.criteria.signs[0]) if np.isfinite(self._lowest) else None,
            is_cheap=stage.summary.has_overrides,
            workers=self._session.pool.slots,
            ended=ended,
        )
        try:
            self._watch(progress)
        except Exception as error:  # it would end the thread that also saves the run
            self._watch = None
            log.warning("The progress function failed, and is not called again: %s", describe(error))

    def _warn_if_endless(self) -> None:
        """The default budgets of `auto` suit quick models. Say so once if this one is slow."""
        seconds = self._keeper.seconds
        needed = seconds * (self._stage.budget or 0) / max(self._evaluations, 1)
        if self._may_warn and seconds > 20 and needed > 1800:
            self._may_warn = False
            log.warning(
                "At this pace the stage may take %.1f h. Give the study a budget, as in "
                "--set budget.evaluations=100, and auto will choose a search that suits it.",
                needed / 3600,
            )
