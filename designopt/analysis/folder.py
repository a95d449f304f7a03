"""Makes or reopens an analysis's folder, and writes analysis.json, which says what was asked and how it
ended.

An unfinished analysis may go on in its folder only if everything about it is the same as before.
"""

import hashlib
import json
import time
import uuid
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from designopt.analysis.baseline import Baseline
from designopt.common.files import digest, replace_file
from designopt.common.textfiles import read_mapping
from designopt.errors import InputError, writing_to
from designopt.problem.evaluations import to_jsonable
from designopt.storage.copies import copy_user_files
from designopt.storage.folder import RunFolder, claim_folder
from designopt.storage.manifest import versions
from designopt.study.plan import Plan

FORMAT = 1
_RECORD = "analysis.json"


def write_record(folder: RunFolder, record: Mapping[str, Any]) -> None:
    replace_file(folder.path / _RECORD, json.dumps(to_jsonable(record), indent=2))


@contextmanager
def open_record(
    kind: str, plan: Plan, baseline: Baseline, settings: Mapping[str, Any], out: str | Path | None
) -> Iterator[tuple[RunFolder, dict[str, Any]]]:
    """A locked folder: a new one, or that of an unfinished try at the very same analysis, with its record."""
    parameters = plan.resolved.problem.parameter_values()
    settings = {**settings, "seed": plan.study.seed}
    settings |= {f"parameters.{name}": value for name, value in parameters.items()}
    settings |= {f"design.{name}": value for name, value in baseline.design.items()}
    files = [digest(plan.inputs.path_of(name)) for name in plan.inputs.files]
    identity = json.dumps(to_jsonable([kind, plan.resolved.name, settings, files, versions()]))
    record = {
        "format": FORMAT,
        "id": uuid.uuid4().hex,
        "kind": kind,
        "name": plan.name,
        "problem": plan.resolved.name,
        "created": time.time(),
        "source_run_id": baseline.run_id,
        "settings": settings,
        "fingerprint": hashlib.sha256(identity.encode()).hexdigest(),
        "libraries": {name: digest(Path(name)) for name in plan.inputs.libraries},
        "status": "running",
        "metrics": {},
    }
    if out and (file := Path(out).expanduser() / _RECORD).is_file():
        earlier = read_mapping(file)
        is_same = all(earlier.get(key, record[key]) == record[key] for key in ("fingerprint", "libraries"))
        if earlier.get("status") == "finished" or "fingerprint" not in earlier or not is_same:
            raise InputError(f"{out}: the folder holds a finished or another analysis. Choose a new one.")
        folder, record = RunFolder(file.parent), earlier
    else:
        folder = RunFolder(claim_folder(f"{plan.name}-{kind}", out))
    with folder.locked():
        with writing_to(folder.path, "Choose another folder with --out."):
            copy_user_files(plan.inputs, folder.path)
        write_record(folder, record | {"status": "running"})
        yield folder, record
