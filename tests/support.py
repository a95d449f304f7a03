"""Running designopt as its users do, and reading what it leaves."""

import json
import subprocess
import sys
import time
from pathlib import Path

import pyarrow.parquet

import designopt

COMMAND = [str(Path(sys.executable).with_name("designopt"))]
CANTILEVER = "tests.examples:Cantilever"


def solve(problem, *stages, workers=0, **study):
    """A run without MLflow, whose start-up would dwarf these searches."""
    study = designopt.Study(problem=problem, stages=list(stages), **study)
    return designopt.run(study, workers=workers, track=False)


def table(result):
    folder = result.folder if hasattr(result, "folder") else Path(result)
    return pyarrow.parquet.read_table(folder / "evaluations.parquet").to_pandas()


def command(*arguments, timeout=300):
    return subprocess.run([*COMMAND, *map(str, arguments)], capture_output=True, text=True, timeout=timeout)


def command_json(*arguments, status=0):
    done = command(*arguments, "--json")
    assert done.returncode == status, done.stderr
    return json.loads(done.stdout)


def write(name, text):
    path = Path(name)
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(text, encoding="utf-8")
    return path


def wait_until(condition, seconds=90):
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.05)
    return value


def listening_addresses(process):
    """Where a psutil process and all its descendants accept connections."""
    family = [process, *process.children(recursive=True)]
    return [link.laddr for member in family for link in member.net_connections() if link.status == "LISTEN"]
