"""Brings an MLflow store up to date with a run folder. Doing so twice adds nothing."""

import json
import time
from collections.abc import Mapping, Sequence
from typing import Any

from mlflow.entities import Metric, Param, RunTag

from designopt.execution.folder import RunFolder
from designopt.tracking import records
from designopt.tracking.store import open_experiment

_IDENTITY = "designopt.id"
_STATUS = {"running": "RUNNING", "finished": "FINISHED", "failed": "FAILED", "interrupted": "KILLED"}


class Mirror:
    def __init__(self, folder: RunFolder, uri: str) -> None:
        self._folder, self._manifest = folder, folder.manifest
        self._client, self._experiment = open_experiment(uri, self._manifest["name"])
        self._children: dict[int, str] = {}
        self._closed_children: set[int] = set()
        self._curve_ends: dict[str, int] = {}
        name = f"{self._manifest['name']}, seed {self._manifest['seed']}"
        tags = records.unit_tags(self._manifest) | {"designopt.folder": str(folder.path)}
        tags["designopt.budget"] = records.text(self._manifest["budgets"][-1])  # a resume may raise it
        self.run_id = self._open_run(
            "", name, self._manifest["created"], records.study_params(self._manifest), tags
        )

    def update(self, status: str = "running") -> None:
        """Send the stages and curves so far."""
        state = self._folder.read_state()
        for index, record in enumerate(state["stages"]):
            if index not in self._closed_children:
                self._update_stage(index, record, status)
        self._extend_curve(self.run_id, records.overall_curve(self._manifest, state["stages"]))

    def finish(self) -> None:
        """Send all the rest: the best design, the files, and how the run ended."""
        status = self._folder.read_state()["status"]
        self.update("interrupted" if status == "running" else status)
        for file in (self._folder.study_file, self._folder.result_file, self._folder.table_file):
            if file.exists():
                self._client.log_artifact(self.run_id, str(file))
        for file in sorted(self._folder.figures.glob("*.png")):
            self._client.log_artifact(self.run_id, str(file), "figures")
        if status == "running":  # its coordinator was killed
            self._client.set_terminated(self.run_id, _STATUS["interrupted"])
        else:
            self._close_run(self.run_id, json.loads(self._folder.result_file.read_text("utf-8")), status)

    def _update_stage(self, index: int, record: Mapping[str, Any], status: str) -> None:
        if index not in self._children:
            stage = self._manifest["stages"][index]
            name = f"stage {index + 1}: {stage['name']}"
            tags = {"mlflow.parentRunId": self.run_id}
            params = records.stage_params(stage)
            self._children[index] = self._open_run(f"-{index + 1}", name, record["started"], params, tags)
        self._extend_curve(self._children[index], record["curve"])
        if record["ended"] or status != "running":
            self._close_run(self._children[index], record, "finished" if record["ended"] else status)
            self._closed_children.add(index)

    def _open_run(
        self, suffix: str, name: str, started: float, params: dict[str, str], tags: dict[str, str]
    ) -> str:
        """The run with this identity, found again or new."""
        identity = self._manifest["id"] + suffix
        found = self._client.search_runs(
            [self._experiment], f"tags.`{_IDENTITY}` = '{identity}'", max_results=1
        )
        if found:
            run = found[0]
            history = self._client.get_metric_history(run.info.run_id, records.curve_key(self._manifest))
            self._curve_ends[run.info.run_id] = max((metric.step for metric in history), default=0)
            self._client.update_run(run.info.run_id, "RUNNING")
        else:
            run = self._client.create_run(
                self._experiment, int(started * 1000), {_IDENTITY: identity}, name[:240]
            )
        # Params cannot change, so those that are there already stay.
        new = [Param(key, value) for key, value in params.items() if key not in run.data.params]
        self._client.log_batch(run.info.run_id, params=new, tags=_tags(tags))
        return run.info.run_id

    def _extend_curve(self, run_id: str, curve: Sequence[Sequence[Any]]) -> None:
        key, end = records.curve_key(self._manifest), self._curve_ends.get(run_id, 0)
        if new := [Metric(key, value, _now(), count) for count, value in curve if count > end]:
            self._client.log_batch(run_id, metrics=new)
            self._curve_ends[run_id] = new[-1].step

    def _close_run(self, run_id: str, record: Mapping[str, Any], status: str) -> None:
        values, tags = records.outcome(record)
        logged = self._client.get_run(run_id).data.metrics
        metrics = [Metric(key, value, _now(), 0) for key, value in values.items() if logged.get(key) != value]
        self._client.log_batch(run_id, metrics=metrics, tags=_tags(tags))
        ended = record.get("ended")
        self._client.set_terminated(run_id, _STATUS[status], int(ended * 1000) if ended else None)


def _tags(tags: Mapping[str, str]) -> list[RunTag]:
    return [RunTag(key, value) for key, value in tags.items()]


def _now() -> int:
    return int(time.time() * 1000)
