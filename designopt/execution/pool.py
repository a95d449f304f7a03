"""Who is there to evaluate: this process, a local cluster that starts when it pays, or the user's own."""

import logging
import os
import threading
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from designopt.errors import InputError, RunError, located
from designopt.study.plan import Plan

if TYPE_CHECKING:
    from designopt.execution.clusters.base import Cluster

log = logging.getLogger("designopt")

MAX_WORKERS = 256
# Starting workers costs about two seconds, and a task some ten milliseconds.
_WORTH_STARTING = 4.0
WORTH_SENDING = 0.02


class Pool:
    """`workers`: 0 for this process, or a number of local workers. `scheduler`: an address or a Dask Client.

    With neither, the study's [cluster] holds; without that, the work decides.
    """

    def __init__(self, plan: Plan, workers: int | None, scheduler: Any) -> None:
        if workers is not None and not (isinstance(workers, int) and 0 <= workers <= MAX_WORKERS):
            raise InputError(f"workers: {workers!r} is out of range. Give 0 (in process) to {MAX_WORKERS}.")
        if workers is not None and scheduler is not None:
            raise InputError("--workers starts local workers, and --scheduler uses others. Give one of them.")
        self._plan, self._workers = plan, workers
        self._queue: Mapping[str, Any] = plan.study.cluster if workers is None and scheduler is None else {}
        #: Whether the workers may lack this machine's files and packages.
        self.is_remote = scheduler is not None or bool(self._queue)
        self.is_automatic = workers is None and not self.is_remote
        #: Whether the problem may be what ended this run before.
        self.distrusts_problem = False
        self._cluster: Cluster | None = None
        self._awaits_workers = not self.is_automatic
        self._parallel_seconds = 0.0
        self._owner = threading.current_thread()
        if self._queue:
            from designopt.execution import jobqueue

            with located(plan.study.file), located("cluster"):
                jobqueue.check(self._queue)
        elif scheduler is not None:
            from designopt.execution.clusters.remote import RemoteCluster

            self._cluster = RemoteCluster.connect(scheduler, plan)

    @property
    def cluster(self) -> "Cluster | None":
        """The cluster, if work should go to it. An automatic one is used only once it has started."""
        if self._cluster and (self._awaits_workers or not self._cluster.is_starting):
            return self._cluster
        return None

    @property
    def running(self) -> "Cluster":
        """The cluster, for work that was already meant for it."""
        if self._cluster is None:
            raise RunError("the cluster has been closed.")
        return self._cluster

    @property
    def slots(self) -> int:
        return self._cluster.slots if self._cluster else 0

    def open(self, folder: Path) -> None:
        if self._workers:
            self._start(self._workers)
        elif self._queue:
            from designopt.execution import jobqueue
            from designopt.execution.clusters.remote import RemoteCluster

            self._cluster = RemoteCluster(jobqueue.start(self._queue, folder / "jobs"), self._plan)

    def refresh_workers(self) -> None:
        # A child process ends with the thread that started it, so only this one may start them.
        if self._cluster and threading.current_thread() is self._owner:
            self._cluster.refresh_workers()

    def would_start(self, spent: float, ahead: float) -> bool:
        self._parallel_seconds += spent
        undecided = self.is_automatic and self._cluster is None
        return undecided and self._parallel_seconds + ahead > _WORTH_STARTING

    def start_automatically(self, *, wait: bool) -> None:
        """Start a worker for each core. Unless told to `wait`, work goes on here until they are up."""
        from dask.system import CPU_COUNT

        workers = min(CPU_COUNT, 61 if os.name == "nt" else MAX_WORKERS)
        if workers < 2:
            self.stay_in_process()
            return
        log.info("Starting %d workers.", workers)
        self._awaits_workers = wait
        self._start(workers)

    def stay_in_process(self) -> None:
        self.is_automatic = False

    def close(self) -> None:
        if self._cluster:
            cluster, self._cluster = self._cluster, None
            cluster.close()

    def _start(self, workers: int) -> None:
        from designopt.execution.clusters.local import LocalWorkers

        self._cluster = LocalWorkers(workers)
