"""docker/compose.yaml, without Docker: its own commands and environment, as processes on loopback."""

import json
import os
import re
import shlex
import shutil
import signal
import subprocess
import sys
import tempfile
import tomllib
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from urllib.parse import quote

import psutil
import pytest
import yaml

from tests.support import COMMAND, command_json, free_port, listening_addresses, table, wait_until, write

TOP = Path(__file__).parents[1]
SERVICES = yaml.safe_load((TOP / "docker/compose.yaml").read_text())["services"]
DOCKERFILE = (TOP / "docker/Dockerfile").read_text()
# Every character that means something in a URI, around a part that no escaping changes.
MARK = "Xq7Zk2Wv"
PASSWORD = f"p@:/?#%41 &{MARK}$'"

BEAM = """
from pathlib import Path
from designopt import AtMost, Minimize, Problem, Real

class Beam(Problem):
    variables = {"b": Real(5, 50), "h": Real(5, 80)}
    objectives = {"area": Minimize()}
    constraints = {"stress": AtMost(200)}

    def evaluate(self, design):
        Path("evaluated-here").touch()
        return {"area": design["b"] * design["h"], "stress": 1.2e6 / (design["b"] * design["h"] ** 2)}
"""
STUDY = 'problem = "beam.py:Beam"\nseed = 1\n[[stages]]\nstrategy = "slsqp"\nstarts = 16\n'


@pytest.mark.parametrize("name", SERVICES)
def test_a_service_is_unprivileged_checked_and_published_on_loopback_only(name):
    service = SERVICES[name]
    assert service.get("user", re.findall(r"(?m)^USER (\S+)", DOCKERFILE)[-1]) not in ("root", "0", 0)
    assert "user" in service or service["image"] == SERVICES["scheduler"]["image"]
    assert service["cap_drop"] == ["ALL"]
    assert service["healthcheck"]["test"][0] == "CMD"
    assert all(port.startswith("127.0.0.1:") for port in service.get("ports", []))
    assert "network_mode" not in service
    assert "/" not in service["image"]


def test_the_password_is_required_and_on_no_command_line():
    given = [text for s in SERVICES.values() for key, text in s["environment"].items() if "PASSWORD" in key]
    assert len(given) == 2
    assert all(text.startswith("${POSTGRES_PASSWORD:?") for text in given)
    assert not any("$" in str([s.get("command"), s["healthcheck"]]) for s in SERVICES.values())


def test_workers_can_be_scaled_and_cannot_reach_the_database():
    assert not {"ports", "container_name", "volumes"} & set(SERVICES["worker"])
    assert not set(SERVICES["worker"]["networks"]) & set(SERVICES["database"]["networks"])
    assert "ports" not in SERVICES["database"]


def test_the_image_is_pinned_and_its_context_holds_what_the_wheel_needs():
    project = tomllib.loads((TOP / "pyproject.toml").read_text())
    needed = [*project["tool"]["hatch"]["build"]["targets"]["wheel"]["only-include"], "constraints.txt"]
    needed += ["pyproject.toml", project["project"]["readme"], *project["project"]["license-files"]]
    kept = re.findall(r"(?m)^!(.*)", (TOP / ".dockerignore").read_text())
    assert {path.split("/")[0] for path in needed} == set(kept)
    assert '--constraint /source/constraints.txt "/source[server]"' in DOCKERFILE
    assert "server" in project["project"]["optional-dependencies"]


@contextmanager
def running(words, folder, stop=None, **options):
    with (folder / "log").open("w") as log:
        process = subprocess.Popen(
            words, cwd=folder, stdout=log, stderr=log, start_new_session=True, **options
        )
    try:
        yield process
    finally:
        with suppress(ProcessLookupError):
            os.killpg(process.pid, stop or signal.SIGKILL)
        process.wait()


def await_health(process, folder, check, **options):
    def is_healthy():
        assert process.poll() is None, (folder / "log").read_text()
        return subprocess.run(check, capture_output=True, **options).returncode == 0

    wait_until(is_healthy)


def on_this_machine(text, ports):
    """A word of the Compose file, with loopback, free ports and the password filled in."""
    text = re.sub(r"0\.0\.0\.0|\b(scheduler|database)(?=:\d)", "127.0.0.1", text)
    text = re.sub(r"\b\d{4}\b", lambda port: str(ports[port[0]]), text)
    text = re.sub(r"^/artifacts$", "./artifacts", text)
    return PASSWORD if text.startswith("${POSTGRES_PASSWORD:?") else text


@pytest.fixture(scope="module")
def database():
    """The port of a private PostgreSQL, set up as the image does it from the service's environment."""
    initdb = shutil.which("initdb") or max(Path("/usr/lib/postgresql").glob("*/bin/initdb"), default=None)
    if not initdb:
        pytest.skip("PostgreSQL is not installed; on Debian: apt-get install postgresql")
    tools, ports = Path(initdb).resolve().parent, {"5432": free_port()}
    service = SERVICES["database"]
    given = {key: on_this_machine(text, ports) for key, text in service["environment"].items()}
    owner = {"user": "nobody", "group": 65534, "extra_groups": []} if os.geteuid() == 0 else {}
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        write(folder / "password", given["POSTGRES_PASSWORD"])
        if owner:
            for path in (folder, folder / "password"):
                shutil.chown(path, "nobody")
        setup = ["-D", "data", "-U", given["POSTGRES_USER"], "--pwfile=password", "-A", "scram-sha-256"]
        setup += ["--no-sync", "--encoding=UTF8", "--locale=C"]
        subprocess.run([initdb, *setup], cwd=folder, check=True, **owner)
        server = [
            tools / "postgres",
            "-D",
            "data",
            "-h",
            "127.0.0.1",
            "-p",
            str(ports["5432"]),
            "-k",
            "",
            "-F",
        ]
        with running(server, folder, stop=signal.SIGQUIT, **owner) as process:
            _, program, *check = [on_this_machine(word, ports) for word in service["healthcheck"]["test"]]
            await_health(process, folder, [tools / program, *check])
            for store in (given["POSTGRES_DB"], "direct"):
                subprocess.run([tools / "createdb", *check, store], env={"PGPASSWORD": PASSWORD}, check=True)
            yield ports["5432"]


@pytest.fixture
def topology(database, tmp_path):
    """The published ports of the running services, each of which has a folder of its own."""
    ports = {"5432": database} | {port: free_port() for port in ("5000", "8786", "8787")}
    image = dict(word.split("=") for word in shlex.split(re.search(r"(?m)^ENV (.*)", DOCKERFILE)[1]))
    image["PATH"] = os.pathsep.join([str(Path(sys.executable).parent), os.defpath])
    with ExitStack() as stack:

        def up(name, replica=0):
            service, own = SERVICES[name], ports | {"8790": free_port()}
            folder = tmp_path / "services" / f"{name}-{replica}"
            folder.mkdir(parents=True)
            words = [on_this_machine(word, own) for word in service["command"]]
            words += ["--host", "127.0.0.1"] if name == "worker" else []  # in place of its private network
            env = {key: on_this_machine(text, own) for key, text in service["environment"].items()}
            env = {**image, "HOME": str(folder), "TMPDIR": str(folder), **env}
            process = stack.enter_context(running(words, folder, env=env))
            check = [on_this_machine(word, own) for word in service["healthcheck"]["test"][1:]]
            return process, folder, check, env

        def healthy(*started):
            for process, folder, check, env in started:
                await_health(process, folder, check, env=env)
                top = psutil.Process(process.pid)
                assert {address.ip for address in listening_addresses(top)} == {"127.0.0.1"}
                assert MARK not in str([member.cmdline() for member in [top, *top.children(recursive=True)]])

        server = up("mlflow")
        healthy(up("scheduler"))
        healthy(
            *[up("worker", replica) for replica in range(SERVICES["worker"]["deploy"]["replicas"])], server
        )
        yield ports


def files_with(text, folder):
    return [path for path in Path(folder).rglob("*") if path.is_file() and text.encode() in path.read_bytes()]


@pytest.mark.slow
def test_a_study_runs_on_the_workers_and_is_recorded_by_the_server(topology, monkeypatch):
    from mlflow import MlflowClient

    write("beam.py", BEAM)
    here = command_json("run", write("beam.toml", STUDY), "--workers", 0, "--no-track")
    uri = f"http://127.0.0.1:{topology['5000']}"
    monkeypatch.setenv("MLFLOW_TRACKING_URI", uri)
    there = command_json("run", "beam.toml", "--scheduler", f"tcp://127.0.0.1:{topology['8786']}")

    assert there["best"] == here["best"]
    assert table(there["folder"]).equals(table(here["folder"]))
    assert len(list(Path("services").glob("worker-*/evaluated-here"))) == 2
    client = MlflowClient(uri)
    run = client.get_run(there["mlflow_run_id"])
    assert run.info.status == "FINISHED"
    assert run.data.metrics["outputs.area"] == there["best"]["objectives"]["area"]
    assert run.info.artifact_uri.startswith("mlflow-artifacts:")
    Path("fetched").mkdir()
    fetched = Path(client.download_artifacts(run.info.run_id, "", "fetched"))
    assert json.loads((fetched / "result.json").read_text())["best"] == there["best"]
    assert table(fetched).equals(table(there["folder"]))
    assert list(Path("services/mlflow-0/artifacts").rglob("result.json"))
    assert not files_with(MARK, ".")


@pytest.mark.slow
def test_two_studies_start_at_once_on_a_new_database_and_keep_its_password(database, monkeypatch):
    from mlflow import MlflowClient

    write("beam.py", BEAM)
    write("beam.toml", STUDY)
    uri = f"postgresql://mlflow:{quote(PASSWORD, safe='')}@127.0.0.1:{database}/direct"
    monkeypatch.setenv("MLFLOW_TRACKING_URI", uri)
    words = [*COMMAND, "run", "beam.toml", "--workers", "0", "--json", "--out"]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen([*words, "a"], **pipes) as a, subprocess.Popen([*words, "b"], **pipes) as b:
        outputs = [process.communicate(timeout=300) for process in (a, b)]

    assert (a.returncode, b.returncode) == (0, 0), outputs
    ids = {json.loads(output)["mlflow_run_id"] for output, _ in outputs}
    assert len(ids - {None}) == 2, outputs
    client = MlflowClient(uri)
    runs = client.search_runs([experiment.experiment_id for experiment in client.search_experiments()])
    assert {run.info.run_id for run in runs if "mlflow.parentRunId" not in run.data.tags} == ids
    assert {run.info.status for run in runs} == {"FINISHED"}
    assert len({run.info.experiment_id for run in runs}) == 1
    assert MARK not in str([outputs, [run.to_dictionary() for run in runs]])
    assert not files_with(MARK, ".")
