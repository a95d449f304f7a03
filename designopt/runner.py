"""One run from start to end: the engine, the files that it leaves, and their mirror in MLflow."""

import logging
import os
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager, nullcontext
from dataclasses import replace

from designopt.designs import pin_design
from designopt.errors import Interrupted, RunError, located
from designopt.execution.engine import Engine
from designopt.execution.figures import save_figures
from designopt.execution.folder import RunFolder, replace_file
from designopt.execution.pool import Pool
from designopt.execution.progress import Progress
from designopt.execution.table import write_table
from designopt.external.command import WORK_FOLDER
from designopt.plan import Plan
from designopt.processes import sigterm_interrupts
from designopt.result import Result, Status
from designopt.tracking.tracker import Tracker

log = logging.getLogger("designopt")


def conduct(
    plan: Plan, folder: RunFolder, pool: Pool, watch: Callable[[Progress], None] | None, track: bool
) -> Result:
    """Run the plan. However it ends, the folder and MLflow get what was found."""
    began = time.monotonic()
    for choice in plan.choices:
        log.info("auto chose %s.", choice)
    with sigterm_interrupts(), closing(Tracker(folder.path)) if track else nullcontext() as tracker:
        engine = Engine(plan, folder, pool, watch)

        def conclude(status: Status) -> Result:
            result = engine.result(status, time.monotonic() - began)
            with ThreadPoolExecutor(1) as background:
                table = background.submit(write_table, folder)
                if result.best:
                    space = pin_design(result.best.design, plan.definition.space)
                    save_figures(plan.definition.problem, space.only_design(), folder.figures)
                table.result()
            result = replace(result, mlflow_run_id=tracker.wait_for_run() if tracker else None)
            replace_file(folder.result_file, result.to_json())
            engine.save(status=status)
            if tracker:
                tracker.finish()
            return result

        try:
            with located(plan.study.file), _working_in(folder):
                engine.run()
        except KeyboardInterrupt:
            raise Interrupted(conclude("interrupted")) from None
        except Exception as error:
            result = conclude("failed")
            if isinstance(error, RunError):
                error.result = result
            raise
        return conclude("finished")


@contextmanager
def _working_in(folder: RunFolder) -> Iterator[None]:
    """Let external solvers, here and on local workers, keep their failed runs in the run folder."""
    is_ours = WORK_FOLDER not in os.environ
    os.environ.setdefault(WORK_FOLDER, str(folder.path / "solver"))
    try:
        yield
    finally:
        if is_ours:
            os.environ.pop(WORK_FOLDER, None)
