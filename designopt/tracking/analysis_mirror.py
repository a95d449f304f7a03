"""Brings an MLflow store up to date with the folder of an analysis. Doing so twice adds nothing."""

import json
from pathlib import Path
from typing import Any

from designopt.common.files import RESULT
from designopt.tracking.fields import run_name
from designopt.tracking.keys import metrics_and_tags, texts
from designopt.tracking.runs import Runs

ANALYSIS_FILE = "analysis.json"
_ARTIFACTS = (RESULT, "*.csv", "*.parquet", "*.png")


class AnalysisMirror:
    """The one MLflow run of an analysis."""

    def __init__(self, path: Path, uri: str) -> None:
        self._path = path.absolute()
        analysis = self._read()
        tags = {"designopt.kind": analysis["kind"], "designopt.folder": str(self._path)}
        if analysis["source_run_id"]:
            tags["designopt.source_run_id"] = analysis["source_run_id"]
        runs = Runs(uri, analysis["name"], analysis["id"])
        self._run = runs.open(
            "", run_name(analysis["kind"], analysis["id"]), analysis["created"], texts(tags)
        )
        self._run.log(params=texts({"problem": analysis["problem"]} | analysis["settings"]))
        self.run_id = self._run.id

    def update(self) -> None:
        """Send the metrics so far."""
        self._run.log(metrics=metrics_and_tags(self._read().get("metrics", {}))[0])

    def finish(self) -> None:
        """Send all the rest: the metrics, the files, and how the analysis ended."""
        self.update()
        self._run.upload(file for pattern in _ARTIFACTS for file in sorted(self._path.glob(pattern)))
        status = self._read()["status"]
        self._run.set_status("interrupted" if status == "running" else status)

    def _read(self) -> dict[str, Any]:
        return json.loads((self._path / ANALYSIS_FILE).read_text("utf-8"))
