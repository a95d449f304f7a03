"""Keeps state.json in step with the stage that is running."""

import threading
import time
from typing import Any

from designopt.execution.file_watch import FileWatch
from designopt.optimization.stage import RunningStage
from designopt.storage.folder import RunFolder
from designopt.storage.records import StageState


class StateKeeper:
    """Holds the run's `state`. The engine and the progress ticker both save it, from different threads."""

    def __init__(self, folder: RunFolder) -> None:
        self.state = folder.read_state()
        self._folder = folder
        #: Knows which of the user's files are the problem's output, once evaluations have begun.
        self.files: FileWatch | None = None
        self._lock = threading.RLock()
        self._running: RunningStage | None = None
        self._clock_zero = 0.0  # when the running stage would have begun, had it never been stopped

    @property
    def seconds(self) -> float:
        """The time that the running stage has used, in this and all earlier attempts."""
        return time.monotonic() - self._clock_zero

    def begin_stage(self, stage: RunningStage, limit: int | None, seconds: float | None) -> StageState:
        """Start or continue a stage that may use `limit` evaluations and `seconds` in all."""
        with self._lock:
            if stage.index == len(self.state.stages):
                is_limited = limit is not None or seconds is not None
                self.state.stages.append(StageState(budget=limit, is_limited=is_limited, started=time.time()))
            state = self.state.stages[stage.index]
            state.limit, state.time, state.ended = limit, seconds, None
            self._running, self._clock_zero = stage, time.monotonic() - state.seconds
            return state

    def note_slots(self, slots: int) -> None:
        with self._lock:
            if self._running:
                state = self.state.stages[self._running.index]
                state.slots = max(state.slots, slots)

    def end_stage(self, is_complete: bool) -> None:
        with self._lock:
            self._update(ended=time.time() if is_complete else None)
            self._running = None

    def restate(self, stage: RunningStage) -> None:
        """Take the findings of a stage that has ended, after its failed designs were tried again."""
        with self._lock:
            state = self.state.stages[stage.index]
            self.state.stages[stage.index] = state.model_copy(update=_findings(stage))

    def save(self, **changes: Any) -> None:
        """Write state.json, with these fields changed."""
        with self._lock:
            self._update()
            changes["written"] = self.files.written if self.files else self.state.written
            self.state = self.state.model_copy(update=changes)
            self._folder.write_state(self.state)

    def _update(self, **changes: Any) -> None:
        if stage := self._running:
            state = self.state.stages[stage.index]
            changes |= _findings(stage)
            # A replay has no predictions at first, so the stored ones stay until then.
            changes |= {"seconds": self.seconds, "predictions": stage.predictions or state.predictions}
            self.state.stages[stage.index] = state.model_copy(update=changes)


def _findings(stage: RunningStage) -> dict[str, Any]:
    sign = float(stage.criteria.signs[0])
    return stage.findings() | {"curve": [(n, sign * x) for n, x in stage.summary.curve]}
