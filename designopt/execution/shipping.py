"""A problem packed for other processes.

Dask shuts a worker down when it cannot import something in a task, so the user's objects travel
as bytes and are unpacked inside the task, where an error is only an error.
"""

import pickle
import threading
import uuid
from dataclasses import dataclass
from pathlib import Path

import cloudpickle

from designopt.errors import RunError, describe
from designopt.execution.evaluator import Evaluator
from designopt.source import import_file, user_file

_MAX_OPEN = 8
_opened: dict[str, Evaluator] = {}
_lock = threading.Lock()


@dataclass(frozen=True)
class Parcel:
    key: str
    file: Path | None
    pickled: bytes

    @classmethod
    def pack(cls, evaluator: Evaluator) -> "Parcel":
        try:
            pickled = cloudpickle.dumps(evaluator)
        except Exception as error:
            raise RunError(
                f"the problem cannot be sent to workers ({describe(error)}). "
                "Open files, locks and connections in prepare(), or run with --workers 0."
            ) from error
        return cls(uuid.uuid4().hex, user_file(type(evaluator.problem)), pickled)

    def open(self) -> Evaluator:
        """The evaluator, unpacked and prepared once in each process."""
        with _lock:
            if self.key not in _opened:
                if len(_opened) >= _MAX_OPEN:
                    del _opened[next(iter(_opened))]
                _opened[self.key] = self._unpack()
            return _opened[self.key]

    def _unpack(self) -> Evaluator:
        try:
            if self.file:
                import_file(self.file)
            evaluator: Evaluator = pickle.loads(self.pickled)
            evaluator.problem.prepare()
        except Exception as error:
            raise RunError(
                f"a worker cannot load the problem ({describe(error)}). Install what it needs there."
            ) from None
        return evaluator
