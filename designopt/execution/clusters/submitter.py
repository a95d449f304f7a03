"""Tasks of many threads, handed to Dask together: a submission costs far more than one more task in it."""

import operator
import threading
import time
import uuid
from collections.abc import Callable
from typing import Any

from distributed import Client, Future

_LULL_SECONDS = 0.002


class Submitter:
    """Submits a task together with those that other threads bring at about the same moment."""

    def __init__(self, client: Client) -> None:
        self._client = client
        self._lock = threading.Lock()
        self._waiting: dict[str, Callable[[], Any]] = {}
        self._futures: dict[str, Future] = {}

    def submit(self, task: Callable[[], Any]) -> Future:
        key = f"designopt-{uuid.uuid4().hex}"
        self._waiting[key] = task
        with self._lock:
            try:
                if key not in self._futures:
                    self._submit_all()
            finally:
                self._waiting.pop(key, None)
            return self._futures.pop(key)

    def _submit_all(self) -> None:
        tasks: dict[str, Callable[[], Any]] = {}
        while len(tasks) < len(self._waiting):  # until the threads stop coming
            tasks = self._waiting.copy()
            time.sleep(_LULL_SECONDS)
        futures = self._client.map(operator.call, list(tasks.values()), key=list(tasks), pure=False)
        self._futures.update(zip(tasks, futures, strict=True))
        for key in tasks:
            del self._waiting[key]
