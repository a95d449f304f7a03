"""The run folder: the self-contained record of one run. docs/run-folder.md gives its format."""

import itertools
import json
import os
import platform
import re
import time
import uuid
from functools import cached_property
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path
from typing import Any

import tomli_w

from designopt.errors import InputError, located
from designopt.evaluations import plain
from designopt.plan import Plan
from designopt.problem import Problem
from designopt.space import Space
from designopt.textfiles import read_mapping

FORMAT = 1
_PACKAGES = ("designopt", "numpy", "scipy", "numba", "optuna", "scikit-learn", "distributed", "mlflow")


class RunFolder:
    """Only the coordinator writes here. Files are appended to or replaced whole, so readers need no lock."""

    def __init__(self, path: Path) -> None:
        self.path = path.absolute()
        self.manifest_file = self.path / "run.json"
        self.study_file = self.path / "study.toml"
        self.state_file = self.path / "state.json"
        self.journal_file = self.path / "evaluations.journal"
        self.table_file = self.path / "evaluations.parquet"
        self.result_file = self.path / "result.json"
        self.figures = self.path / "figures"

    @classmethod
    def create(cls, plan: Plan, out: str | Path | None) -> "RunFolder":
        """A new folder for a run. An earlier run is never overwritten."""
        manifest = _manifest(plan)
        study = tomli_w.dumps(_without_none(manifest["study"]))
        try:
            folder = cls(_claim_new(plan.name) if out is None else _claim(Path(out).expanduser()))
            replace_file(folder.study_file, study)
            folder.write_state({"status": "running", "stages": []})
            replace_file(folder.manifest_file, json.dumps(manifest, indent=2))
        except OSError as error:
            raise InputError(
                f"{error.filename or out}: the run folder cannot be written ({error.strerror}). "
                "Choose another with --out."
            ) from None
        return folder

    @cached_property
    def manifest(self) -> dict[str, Any]:
        """What was fixed when the run began."""
        with located(self.path):
            if not self.manifest_file.is_file():
                raise InputError("not a run folder: it has no run.json. Name the folder that a run printed.")
            manifest = read_mapping(self.manifest_file)
            if manifest.get("format", FORMAT + 1) > FORMAT:
                raise InputError(f"a newer designopt wrote this (format {manifest.get('format')}). Upgrade.")
        return manifest

    @cached_property
    def space(self) -> Space:
        return Space.from_dict(self.manifest["variables"])

    def read_state(self) -> dict[str, Any]:
        """How far the run has come."""
        return json.loads(self.state_file.read_text("utf-8"))

    def write_state(self, state: dict[str, Any]) -> None:
        replace_file(self.state_file, json.dumps(plain(state)))


def replace_file(path: Path, text: str) -> None:
    """Write a file so that a crash leaves either the old or the new one."""
    draft = draft_of(path)
    with draft.open("w", encoding="utf-8") as file:
        file.write(text + "\n")
        file.flush()
        os.fsync(file.fileno())
    draft.replace(path)


def draft_of(path: Path) -> Path:
    return path.with_name(f".{path.name}.part")


def file_name(name: str) -> str:
    """A name as it can stand in a path on any system."""
    return re.sub(r"[^\w.-]+", "_", name).strip("._")[:80] or "unnamed"


def _claim_new(name: str) -> Path:
    stem = f"{file_name(name)}-{time.strftime('%Y%m%d-%H%M%S')}"
    for attempt in itertools.count(1):
        path = Path("runs", stem if attempt == 1 else f"{stem}-{attempt}")
        try:
            return _claim(path)
        except InputError:
            continue
    raise AssertionError("unreachable")


def _claim(path: Path) -> Path:
    path.mkdir(parents=True, exist_ok=True)
    try:
        if any(path.iterdir()):
            raise FileExistsError
        (path / "evaluations.journal").touch(exist_ok=False)  # of two runs that start at once, one wins
    except FileExistsError:
        raise InputError(f"{path}: the folder is not empty. Choose a new one with --out.") from None
    return path


def _manifest(plan: Plan) -> dict[str, Any]:
    definition, study = plan.definition, plan.study
    content = study.content() | {"problem": definition.name, "name": plan.name, "seed": study.seed}
    if isinstance(study.problem, Problem):
        content["parameters"] = study.problem.parameter_values() | study.parameters
    specs = definition.problem.parameter_specs()
    manifest = {
        "format": FORMAT,
        "id": uuid.uuid4().hex,
        "name": plan.name,
        "problem": definition.name,
        "created": time.time(),
        "seed": study.seed,
        "budget": study.budget.model_dump(),
        "study": content,
        "parameters": definition.problem.parameter_values(),
        "parameter_units": {name: spec.unit for name, spec in specs.items()},
        "variables": definition.space.to_dict(),
        "criteria": definition.criteria.to_dict(),
        "units": definition.units,
        "choices": plan.choices,
        "stages": [
            {
                "name": step.name,
                "strategy": step.strategy_name,
                "options": step.strategy.model_dump(exclude_none=True),
                "keep": step.keep,
                "budget": step.budget.model_dump(),
                "parameters": step.overrides,
                "criteria": step.definition.criteria.to_dict(),
            }
            for step in plan.steps
        ],
        "versions": _versions(),
    }
    return plain(manifest)


def _versions() -> dict[str, str]:
    versions = {"python": platform.python_version(), "platform": f"{platform.system()} {platform.machine()}"}
    for package in _PACKAGES:
        try:
            versions[package] = version(package)
        except PackageNotFoundError:
            continue
    return versions


def _without_none(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _without_none(item) for key, item in value.items() if item is not None}
    if isinstance(value, list):
        return ["nan" if item is None else _without_none(item) for item in value]
    return value
