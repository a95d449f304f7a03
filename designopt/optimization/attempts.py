"""Starts or resumes a run in its locked folder, with its workers.

If a data file is saved over meanwhile, that attempt ends, and another goes on from the run's own copies.
"""

import logging
from collections.abc import Callable, Mapping
from contextlib import closing
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

from designopt.common.recorded import using_copies
from designopt.execution.errors import InputsChanged
from designopt.execution.pool import Pool
from designopt.execution.progress import Progress
from designopt.execution.recheck import recheck_best
from designopt.optimization.resume import ResumeOptions, copies_to_use, reopen, showing_how_to_reuse
from designopt.optimization.runner import run_plan
from designopt.problem.base import Problem
from designopt.result import Result
from designopt.storage.earlier_results import read_known
from designopt.storage.folder import RunFolder
from designopt.study.plan import Plan

log = logging.getLogger("designopt")


@dataclass(frozen=True)
class Attempts:
    """The options that hold for every attempt at one run. `track` is None for "as before"."""

    workers: int | None
    scheduler: Any
    progress: Callable[[Progress], None] | None
    track: bool | None
    retry_failed: bool = False

    def start(self, plan: Plan, out: str | Path | None) -> Result:
        known = read_known(plan.study, plan.resolved, partial(recheck_best, plan.resolved)).known
        plan = replace(plan, known=known)
        with closing(Pool(plan, self.workers, self.scheduler)) as pool:
            folder = RunFolder.create(plan, out)
            with folder.locked():
                return self._run(plan, folder, pool, after_crash=False)

    def resume(
        self,
        folder: RunFolder,
        changes: Mapping[str, Any],
        problem: Problem | type[Problem] | None,
        from_copies: bool,
    ) -> Result:
        options = ResumeOptions(changes, problem, from_copies, self.scheduler is not None)
        with folder.locked(), showing_how_to_reuse(folder):
            return self._resume(folder, options)

    def _resume(self, folder: RunFolder, options: ResumeOptions) -> Result:
        after_crash = folder.read_state().status == "running"
        with using_copies(copies_to_use(folder, options.from_copies)):
            plan = reopen(folder, options)
            with closing(Pool(plan, self.workers, self.scheduler)) as pool:
                return self._run(plan, folder, pool, after_crash)

    def _run(self, plan: Plan, folder: RunFolder, pool: Pool, after_crash: bool) -> Result:
        track = folder.read_state().store is not None if self.track is None else self.track
        try:
            return run_plan(plan, folder, pool, self.progress, track, after_crash, self.retry_failed)
        except InputsChanged as change:
            log.warning("%s The run goes on with the copies in %s.", change, folder.inputs)
        problem = None if isinstance(plan.study.problem, str) else plan.study.problem
        return self._resume(folder, ResumeOptions({}, problem, True, pool.is_remote, must_check=True))
