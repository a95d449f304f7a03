"""Takes one run from its start to its end.

It starts the engine and the MLflow process. However the engine ends, it then writes the result, the table,
the figures and the report.
"""

import errno
import logging
import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing
from dataclasses import replace

from designopt.common.files import replace_file
from designopt.common.processes import sigterm_interrupts
from designopt.errors import DesignoptError, Interrupted, RunError, describe, located, warning_on_failure
from designopt.execution.pool import Pool
from designopt.execution.progress import Progress
from designopt.execution.session import open_session
from designopt.optimization.engine import Engine
from designopt.reporting import write_report
from designopt.result import Result, Status
from designopt.storage.best_design import save_figures_and_details
from designopt.storage.folder import RunFolder
from designopt.storage.parquet import write_parquet
from designopt.study.design_file import pin_design
from designopt.study.plan import Plan
from designopt.tracking.tracker import Tracker
from designopt.tracking.uri import is_named_by_user, tracking_uri, without_secrets

log = logging.getLogger("designopt")


def run_plan(
    plan: Plan,
    folder: RunFolder,
    pool: Pool,
    watch: Callable[[Progress], None] | None,
    track: bool,
    after_crash: bool = False,
    retry_failed: bool = False,
) -> Result:
    """Run the plan. However it ends, the folder and MLflow get what was found."""
    for choice in plan.choices:
        log.info("auto chose %s.", choice)
    try:
        with sigterm_interrupts(), ExitStack() as resources:
            engine = Engine(plan, folder)
            state = engine.keeper.state
            uri, is_named = tracking_uri(state.store), is_named_by_user(state.store)
            folder.report_file.unlink(missing_ok=True)  # it would pass for that of the resumed run
            engine.keeper.save(
                status="running", error=None, trust=None, **({"store": without_secrets(uri)} if track else {})
            )
            tracker = resources.enter_context(closing(Tracker(folder.path, uri, is_named))) if track else None
            opening = open_session(
                plan, folder, pool, plan.resolved.space.dimension, after_crash, state.written
            )
            try:
                with located(plan.study.file), opening as session:
                    engine.run(session, watch, retry_failed)
            except KeyboardInterrupt:
                raise Interrupted(_finish(plan, folder, engine, tracker, "interrupted")) from None
            except Exception as error:
                engine.keeper.state.error = _first_paragraph(error)
                result = _finish(plan, folder, engine, tracker, "failed")
                if isinstance(error, RunError):
                    error.result = result
                raise
            return _finish(plan, folder, engine, tracker, "finished")
    except OSError as error:
        if error.errno not in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG, errno.EROFS, errno.EIO):
            raise
        raise RunError(
            f"the run folder cannot be written ({os.strerror(error.errno)}). "
            f"Make room or move it, then go on with: designopt resume {folder.path}"
        ) from None


def _finish(plan: Plan, folder: RunFolder, engine: Engine, tracker: Tracker | None, status: Status) -> Result:
    result = engine.result(status)
    with ThreadPoolExecutor(1) as background:
        table = background.submit(write_parquet, folder, folder.table_file)
        if result.best:
            space = pin_design(result.best.design, plan.resolved.space)
            design = space.only_design()
            engine.keeper.state.figures = save_figures_and_details(plan.resolved.problem, design, folder)
        table.result()
    run_id = (tracker and tracker.wait_for_run()) or result.mlflow_run_id
    result = replace(result, mlflow_run_id=run_id)
    replace_file(folder.result_file, result.to_json())
    engine.keeper.save(status=status, mlflow_run_id=run_id)
    with warning_on_failure("The report could not be written"):
        write_report(folder)
    if tracker:
        tracker.finish()
    return result


def _first_paragraph(error: Exception) -> str:
    """Why a run failed, without the traceback that may follow."""
    return str(error).partition("\n\n")[0] if isinstance(error, DesignoptError) else describe(error)


def synchronize(folder: RunFolder, uri: str | None) -> str:
    """Send a folder's record to an MLflow store, and give the id of its run there."""
    state = folder.read_state()
    uri, is_named = tracking_uri(state.store, uri), is_named_by_user(state.store, uri)
    if state.status == "running":  # its coordinator was killed
        write_parquet(folder, folder.table_file)
    with closing(Tracker(folder.path, uri, is_named, waits_long=True)) as tracker:
        run_id = tracker.wait_for_run()
        if run_id:
            state.store, state.mlflow_run_id = without_secrets(uri), run_id
            folder.write_state(state)
            if folder.result_file.exists():
                result = replace(folder.read_result(), mlflow_run_id=run_id)
                replace_file(folder.result_file, result.to_json())
        if not (run_id and tracker.finish()):
            raise RunError(
                f"MLflow at {without_secrets(uri)} did not take the record ({tracker.last_error}). Try again."
            )
    return run_id
