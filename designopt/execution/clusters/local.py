"""A Dask cluster on this machine, which listens on loopback only and asks for a key of its own.

The workers are plain subprocesses, so a user's script needs no `__main__` guard, and they end with the
run.
"""

import json
import logging
import math
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path

import dask
from distributed import Client, LocalCluster, Security

from designopt.common.processes import start_module, stop
from designopt.errors import RunError
from designopt.execution.clusters.base import Cluster

_FAILED_STARTS = 3
# A worker loads the problem with its first task. If the first one up took all early tasks, the others
# would load it only later, and each would hold up a stage.
_WAIT_FOR_THE_REST = 1.0

# Profiling and bookkeeping that only the dashboard would show cost a tenth of a small machine.
_LOCAL_SETTINGS = {
    "distributed.worker.profile.enabled": False,
    "distributed.admin.tick.interval": "500ms",
    "distributed.admin.system-monitor.interval": "5s",
    "distributed.admin.system-monitor.gil.enabled": False,
    "distributed.scheduler.allowed-failures": 0,  # we retry ourselves, in a sandbox
    "distributed.scheduler.worker-ttl": None,  # a model that holds the GIL for an hour is not dead
}


class LocalWorkers(Cluster):
    """A scheduler in this process, and worker processes that are replaced when they die."""

    def __init__(self, workers: int) -> None:
        # Dask logs a closed connection after the cluster has ended and has restored its log level.
        logging.getLogger("distributed.batched").setLevel(logging.WARNING)
        with ExitStack() as resources:
            resources.enter_context(dask.config.set(_LOCAL_SETTINGS))
            self._scratch = resources.enter_context(tempfile.TemporaryDirectory(ignore_cleanup_errors=True))
            # Loopback is open to every user of the machine, and whoever connects can run code.
            self._security = security = Security.temporary()
            scheduler = resources.enter_context(
                LocalCluster(
                    n_workers=0,
                    host="127.0.0.1",
                    protocol="tls://",
                    security=security,
                    dashboard_address="127.0.0.1:0",
                    scheduler_kwargs={"dashboard": False},
                    silence_logs=logging.CRITICAL,
                )
            )
            self._address = scheduler.scheduler_address
            self._processes = [self._start_worker() for _ in range(workers)]
            resources.callback(self._stop_workers)
            client = Client(self._address, security=security, set_as_default=False)
            super().__init__(resources.enter_context(client), workers)
            self._deaths_before_start = 0
            self.is_starting, self._first_came = True, math.inf
            self._resources = resources.pop_all()

    def refresh_workers(self) -> None:
        super().refresh_workers()
        if self.slots:
            self._first_came = min(self._first_came, time.monotonic())
        if self.slots == len(self._processes) or time.monotonic() > self._first_came + _WAIT_FOR_THE_REST:
            self.is_starting = False
        for index, process in enumerate(self._processes):
            if process.poll() is not None:
                self._deaths_before_start += self._first_came == math.inf
                if self._deaths_before_start > _FAILED_STARTS * len(self._processes):
                    raise RunError("the workers do not start; their errors are above. Run with --workers 0.")
                stop(process)
                self._processes[index] = self._start_worker()

    def _start_worker(self) -> "subprocess.Popen[bytes]":
        settings = dask.config.serialize(dask.config.set(_LOCAL_SETTINGS, config={}).config)
        key = {x: getattr(self._security, x) for x in ("tls_ca_file", "tls_worker_cert", "tls_worker_key")}
        return start_module(
            "designopt.execution.clusters.worker",
            self._address,
            *(str(Path(path).absolute()) for path in sys.path),
            environment={
                "DASK_INTERNAL_INHERIT_CONFIG": settings,
                "DESIGNOPT_SCRATCH": self._scratch,
                "DESIGNOPT_KEY": json.dumps(key),  # other users can read arguments, but not this
            },
            stdout=2,  # what a problem prints must not end up in the JSON on standard output
        )

    def _stop_workers(self) -> None:
        for process in self._processes:
            stop(process)
