"""The MLflow runs that mirror one folder. Each is found again, and is sent only what it lacks."""

import time
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from mlflow import MlflowClient
from mlflow.entities import Metric, Param, Run, RunTag

from designopt.tracking.keys import text
from designopt.tracking.store import open_experiment

PARENT = "mlflow.parentRunId"
_IDENTITY = "designopt.id"
_DESCRIPTION = "mlflow.note.content"
_STATUS = {"running": "RUNNING", "finished": "FINISHED", "failed": "FAILED", "interrupted": "KILLED"}


class TrackedRun:
    """One run, and what the store holds of it."""

    def __init__(self, client: MlflowClient, run: Run) -> None:
        self._client, self._status = client, run.info.status
        self.id: str = run.info.run_id
        self._params, self._tags = set(run.data.params), dict(run.data.tags)
        self._metrics = dict(run.data.metrics)
        self._curve_end: int | None = None

    def log(
        self,
        *,
        params: Mapping[str, str] | None = None,
        metrics: Mapping[str, float] | None = None,
        tags: Mapping[str, str] | None = None,
        curve: tuple[str, Sequence[Sequence[Any]]] | None = None,
        description: str | None = None,
    ) -> None:
        """Send what is new in one batch. A curve is its key, and pairs of evaluations and value."""
        # Params cannot change, so those that are there already stay.
        params = {key: value for key, value in (params or {}).items() if key not in self._params}
        metrics = {key: value for key, value in (metrics or {}).items() if self._metrics.get(key) != value}
        tags = {key: value for key, value in (tags or {}).items() if self._tags.get(key) != value}
        # Users edit descriptions, so only a new outcome replaces one.
        if description and (metrics or _DESCRIPTION not in self._tags):
            tags[_DESCRIPTION] = text(description)
        now = _milliseconds(time.time())
        points = [Metric(key, value, now, 0) for key, value in metrics.items()]
        if curve:
            end = self._end_of(curve[0])
            points += [Metric(curve[0], value, now, count) for count, value in curve[1] if count > end]
            self._curve_end = max([end, *(count for count, _ in curve[1])])
        self._client.log_batch(
            self.id, points, [Param(*item) for item in params.items()], [RunTag(*x) for x in tags.items()]
        )
        self._params.update(params)
        self._metrics |= metrics
        self._tags |= tags

    def upload(self, files: Iterable[Path], folder: str | None = None) -> None:
        """Send those of the files that exist."""
        for file in files:
            if file.is_file():
                self._client.log_artifact(self.id, str(file), folder)

    def set_status(self, status: str, ended: float | None = None) -> None:
        if self._status == _STATUS[status]:
            return
        self._status = _STATUS[status]
        if status == "running":
            self._client.update_run(self.id, self._status)
        else:
            self._client.set_terminated(self.id, self._status, _milliseconds(ended) if ended else None)

    def _end_of(self, curve: str) -> int:
        if self._curve_end is None:
            history = self._client.get_metric_history(self.id, curve) if curve in self._metrics else []
            self._curve_end = max((metric.step for metric in history), default=0)
        return self._curve_end


class Runs:
    """A run's identity is the folder's id and a suffix, which is empty for the parent."""

    def __init__(self, uri: str, experiment: str, folder_id: str) -> None:
        self._client, self._experiment = open_experiment(uri, experiment)
        self._folder_id = folder_id
        self._runs = {
            run.data.tags[_IDENTITY].removeprefix(folder_id): TrackedRun(self._client, run)
            for run in self._search()
        }

    def open(self, suffix: str, name: str, started: float, tags: Mapping[str, str]) -> TrackedRun:
        """The run with this identity, found again or new."""
        if suffix not in self._runs:
            tags = {**tags, _IDENTITY: self._folder_id + suffix}
            run = self._client.create_run(self._experiment, _milliseconds(started), tags, text(name, 240))
            self._runs[suffix] = TrackedRun(self._client, run)
        self._runs[suffix].log(tags=tags)
        return self._runs[suffix]

    def tag_experiment(self, key: str, value: str) -> None:
        self._client.set_experiment_tag(self._experiment, key, value)

    def suffixes(self) -> list[str]:
        return list(self._runs)

    def delete(self, suffix: str) -> None:
        self._client.delete_run(self._runs.pop(suffix).id)

    def _search(self) -> Iterator[Run]:
        wanted, token = f"tags.`{_IDENTITY}` LIKE '{self._folder_id}%'", None
        while True:
            page = self._client.search_runs([self._experiment], wanted, page_token=token)
            yield from page
            if not (token := page.token):
                return


def _milliseconds(seconds: float) -> int:
    return int(seconds * 1000)
