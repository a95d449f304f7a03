"""Carries partial results from running tasks to the coordinator.

A long search on a worker sends what it has found about once a second, so that a crash loses little. All
tasks share one Dask queue.
"""

import pickle
import threading
import time
import uuid
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any
from weakref import WeakValueDictionary

from distributed import Client, Queue, get_worker
from distributed.client import ClosedClientError

_COLLECTION_SECONDS = 0.4

Send = Callable[[Any], bool]


class PartialResults:
    """Sorts the messages of running tasks into one inbox for each task."""

    def __init__(self, client: Client) -> None:
        self._client = client
        self._name = f"designopt-{uuid.uuid4().hex}"
        self._queue: Queue | None = None
        self._inboxes: WeakValueDictionary[str, deque[Any]] = WeakValueDictionary()
        self._lock = threading.Lock()
        self._due = 0.0

    def subscribe(self) -> tuple[Send, deque[Any]]:
        """A function for one task to send with, and the inbox where `collect` puts what it sent."""
        key = uuid.uuid4().hex
        if self._queue is None:
            with self._lock:  # before any task can send: Dask drops a queue that no one holds
                self._queue = self._queue or Queue(self._name, client=self._client)
        inbox = self._inboxes[key] = deque()
        return partial(_send, self._name, key), inbox

    def collect(self) -> None:
        """Fill the inboxes, unless some thread has just done so."""
        with self._lock:
            if self._queue is None or time.monotonic() < self._due:
                return
            for key, message in map(pickle.loads, self._queue.get(batch=True)):
                self._inboxes.get(key, deque()).append(message)
            self._due = time.monotonic() + _COLLECTION_SECONDS

    def close(self) -> None:
        if self._queue:
            with suppress(ClosedClientError, OSError):
                self._queue.close()


def _send(name: str, key: str, message: Any) -> bool:
    """On a worker. False if no one waits for this task any more."""
    worker = get_worker()
    task = worker.state.tasks.get(worker.get_current_task())
    if task is None or task.state == "cancelled":
        return False
    queue = Queue(name)
    queue.put(pickle.dumps((key, message)))
    queue.close()
    return True
