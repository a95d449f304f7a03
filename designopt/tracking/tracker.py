"""The coordinator's side of tracking. MLflow has a process of its own, so it cannot hold up a study."""

import json
import logging
import subprocess
import threading
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from designopt.processes import start_module, stop
from designopt.tracking.location import QUIET, sqlite_file, tracking_uri, without_secrets

log = logging.getLogger("designopt")

# How long a finished study waits for its record. A local store is only ever busy, never gone.
_LOCAL_PATIENCE = 120.0
_REMOTE_PATIENCE = 15.0
_UPLOAD_BYTES_PER_SECOND = 2e6


class Tracker:
    def __init__(self, folder: Path) -> None:
        self._folder, self._uri = folder, tracking_uri()
        self._patience = _LOCAL_PATIENCE if sqlite_file(self._uri) else _REMOTE_PATIENCE
        self.run_id: str | None = None
        self._is_failing = self._is_over = self._is_done = self._has_warned = False
        self._changed = threading.Condition()
        self._process = start_module(
            "designopt.tracking.follower",
            str(folder),
            # By default, MLflow retries a dead server for four minutes.
            environment=QUIET | {"MLFLOW_TRACKING_URI": self._uri, "MLFLOW_HTTP_REQUEST_MAX_RETRIES": "0"},
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
        )
        self._listener = threading.Thread(target=self._listen, name="designopt-tracker", daemon=True)
        self._listener.start()

    def wait_for_run(self) -> str | None:
        """The id of the MLflow run, unless the store fails or keeps us waiting."""
        if not self._wait(lambda: self.run_id is not None or self._is_failing, self._patience):
            self._patience = 0
        return self.run_id

    def finish(self) -> None:
        """Have the rest of the folder sent, and wait a bounded time for that."""
        with suppress(OSError):
            assert self._process.stdin
            self._process.stdin.write(b"finish\n")
            self._process.stdin.flush()
        if self._patience:
            size = sum(file.stat().st_size for file in self._folder.glob("*.parquet"))
            self._wait(lambda: False, self._patience + size / _UPLOAD_BYTES_PER_SECOND)
        if not self._is_done:
            self._warn("no answer in time")

    def close(self) -> None:
        stop(self._process)
        self._listener.join()

    def _wait(self, condition: Callable[[], bool], seconds: float) -> bool:
        with self._changed:
            return self._changed.wait_for(lambda: self._is_over or condition(), seconds)

    def _listen(self) -> None:
        assert self._process.stdout
        with self._process.stdout as answers:
            for line in answers:
                answer = json.loads(line)
                with self._changed:
                    self.run_id = answer.get("run_id", self.run_id)
                    self._is_failing = "error" in answer
                    self._is_done = "done" in answer
                    self._is_over = self._is_done or answer.get("final", False)
                    if self._is_failing:
                        self._warn(answer["error"])
                    self._changed.notify_all()
        with self._changed:
            self._is_over = True
            self._changed.notify_all()

    def _warn(self, cause: str) -> None:
        if not self._has_warned:
            self._has_warned = True
            log.warning(
                "MLflow at %s is not up to date (%s). The run folder has the full record.",
                without_secrets(self._uri),
                cause,
            )
