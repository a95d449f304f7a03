"""Where evaluations run: in this process, or on a cluster that starts when it pays."""

import logging
import os
from typing import TYPE_CHECKING

from designopt.errors import InputError, RunError

if TYPE_CHECKING:
    from designopt.execution.cluster import Cluster

log = logging.getLogger("designopt")

MAX_WORKERS = 256
# Starting workers costs about two seconds, and a task some ten milliseconds.
_WORTH_STARTING = 4.0
WORTH_SENDING = 0.02


class Pool:
    """`workers`: 0 for this process, a number of local workers, or None to decide from the work."""

    def __init__(self, workers: int | None) -> None:
        if workers is not None and not (isinstance(workers, int) and 0 <= workers <= MAX_WORKERS):
            raise InputError(f"workers: {workers!r} is out of range. Give 0 (in process) to {MAX_WORKERS}.")
        self._workers = workers
        self.is_automatic = workers is None
        self._cluster: Cluster | None = None
        self._awaits_workers = not self.is_automatic
        self._parallel_seconds = 0.0

    @property
    def cluster(self) -> "Cluster | None":
        """The cluster, if work should go to it. An automatic one is used only once it has a worker."""
        if self._cluster and (self._cluster.slots or self._awaits_workers):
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

    def open(self) -> None:
        if self._workers:
            self._start(self._workers)

    def tend(self) -> None:
        if self._cluster:
            self._cluster.tend()
            self._awaits_workers |= self._cluster.slots > 0

    def would_start(self, spent: float, ahead: float) -> bool:
        """Account for seconds just `spent` here on work that workers could share, with more of it `ahead`."""
        self._parallel_seconds += spent
        undecided = self.is_automatic and self._cluster is None
        return undecided and self._parallel_seconds + ahead > _WORTH_STARTING

    def start_automatically(self, *, wait: bool) -> None:
        """Start a worker for each core. Unless told to `wait`, work goes on here until one is up."""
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
        from designopt.execution.cluster import Local

        self._cluster = Local(workers)
