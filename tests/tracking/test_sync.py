"""Stores that are down, slow, remote, or joined later."""

import socket
import sys
from contextlib import contextmanager
from pathlib import Path

import pytest

import designopt
from designopt import RunError, Study
from tests.examples import Cantilever
from tests.support import COMMAND, background, command, free_port, recorded, wait_until

STAGES = [{"strategy": "sweep", "budget": 30}, {"strategy": "cobyla", "keep": 2}]


def contents(uri):
    """Every run in a store, with the full history of each metric."""
    from mlflow import MlflowClient

    client = MlflowClient(uri)
    runs = client.search_runs([experiment.experiment_id for experiment in client.search_experiments()])
    return {
        run.info.run_id: (
            run.info.status,
            run.data.params | run.data.tags,
            {
                key: sorted((x.step, x.value) for x in client.get_metric_history(run.info.run_id, key))
                for key in run.data.metrics
            },
            sorted(file.path for file in client.list_artifacts(run.info.run_id)),
        )
        for run in runs
    }


@contextmanager
def server(port, monkeypatch):
    monkeypatch.setenv("MLFLOW_SERVER_ENABLE_JOB_EXECUTION", "false")
    monkeypatch.setenv("MLFLOW_MODEL_CATALOG_URI", "")
    options = [
        "--workers",
        1,
        "--host",
        "127.0.0.1",
        "--port",
        port,
        "--backend-store-uri",
        "sqlite:///server.db",
    ]
    with background(sys.executable, "-m", "mlflow", "server", *options):

        def is_up():
            with socket.socket() as probe:
                return probe.connect_ex(("127.0.0.1", port)) == 0

        wait_until(is_up)
        yield


@pytest.mark.slow
def test_a_study_made_while_the_server_was_down_is_sent_later_once(monkeypatch):
    port = free_port()
    monkeypatch.setenv("MLFLOW_TRACKING_URI", f"http://me:hunter2@127.0.0.1:{port}")
    result = designopt.run(Study(problem=Cantilever, stages=STAGES))
    with pytest.raises(RunError, match="did not take the record") as refusal:
        designopt.sync(result.folder)
    with server(port, monkeypatch):
        done = command("sync", result.folder)
        first = contents(f"http://127.0.0.1:{port}")
        run_id = designopt.sync(result.folder)
        assert contents(f"http://127.0.0.1:{port}") == first
    assert run_id in done.stdout
    assert run_id in (result.folder / "result.json").read_text()
    assert [status for status, *_ in first.values()] == ["FINISHED"] * 3
    assert first[run_id][3] == ["evaluations.parquet", "result.json", "study.toml"]
    assert "hunter2" not in f"{first} {refusal.value} {done.stdout} {done.stderr}"
    assert not [file for file in result.folder.rglob("*.*") if b"hunter2" in file.read_bytes()]


@pytest.mark.slow
def test_a_server_that_never_answers_does_not_hold_the_study(monkeypatch, caplog):
    with socket.create_server(("127.0.0.1", 0)) as silent:
        monkeypatch.setenv("MLFLOW_TRACKING_URI", f"http://127.0.0.1:{silent.getsockname()[1]}")
        result = designopt.run(Study(problem=Cantilever, stages=STAGES))
    assert (result.status, result.mlflow_run_id) == ("finished", None)
    assert caplog.text.count("designopt sync") == 1


@pytest.mark.slow
def test_a_resume_from_anywhere_continues_the_same_run(monkeypatch):
    uri = f"sqlite:///{Path('mlflow.db').absolute()}"
    stages = 'stages=[{strategy="sweep", budget=30}, {strategy="cobyla", keep=2}]'
    settings = ["--set", stages, "--set", "parameters.pause=0.05", "--workers", 0]
    with background(*COMMAND, "run", "tests.examples:Cantilever", "--out", "here", *settings):
        wait_until(lambda: recorded("here") > 40)
    run_id = designopt.sync("here")
    assert contents(uri)[run_id][0] == "KILLED"
    Path("elsewhere").mkdir()
    monkeypatch.chdir("elsewhere")
    result = designopt.resume("../here")
    resumed = contents(uri)
    assert result.mlflow_run_id == run_id
    assert [status for status, *_ in resumed.values()] == ["FINISHED"] * 3
    fresh = f"sqlite:///{Path('fresh.db').absolute()}"
    fresh_id = designopt.sync("../here", to=fresh)
    assert resumed[run_id][2]["best.mass"] == contents(fresh)[fresh_id][2]["best.mass"]
