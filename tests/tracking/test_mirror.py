import json
import signal
import socket
import subprocess
from pathlib import Path
from urllib.request import urlopen

import psutil
import pyarrow.parquet
import pytest

import designopt
from designopt import Minimize, Problem, Real
from tests.examples import Cantilever
from tests.support import COMMAND, command, command_json, free_port, is_gone, listening_addresses, wait_until

SMALL = ["--set", "stages.0.starts=8", "--set", "stages.1.keep=3", "--set", "stages.2.keep=2"]


def client(folder="."):
    from mlflow import MlflowClient

    return MlflowClient(f"sqlite:///{Path(folder, 'mlflow.db').absolute()}")


def test_a_study_is_tracked_with_no_setup_and_the_dashboard_shows_it():
    result = command_json("run", "pendulum_balancer", "--seed", 3, *SMALL)
    store, run_id = client(), result["mlflow_run_id"]
    run = store.get_run(run_id)
    params, metrics, best = run.data.params, run.data.metrics, result["best"]
    assert run.info.status == "FINISHED"
    assert (params["seed"], params["parameters.tetrahedra"], params["variables.alpha.max"]) == (
        "3",
        "10",
        "60.0",
    )
    assert params["versions.designopt"] == designopt.__version__
    assert run.data.tags["units.thickness"] == "um"
    assert metrics["design.alpha.9"] == best["design"]["alpha"][9]
    assert metrics["outputs.mass"] == best["outputs"]["mass"]

    curve = sorted(store.get_metric_history(run_id, "best.deviation"), key=lambda metric: metric.step)
    values = [metric.value for metric in curve]
    assert len(values) > 1
    assert values == sorted(set(values), reverse=True)
    assert values[-1] == best["objectives"]["deviation"]

    children = store.search_runs([run.info.experiment_id], f"tags.mlflow.parentRunId = '{run_id}'")
    children.sort(key=lambda child: child.info.run_name)
    assert [child.data.metrics["evaluations"] for child in children] == [
        x["evaluations"] for x in result["stages"]
    ]
    assert [child.data.params.get("parameters.weight_passes") for child in children] == ["0", "2", None]

    files = Path(store.download_artifacts(run_id, "", str(Path(result["folder"]).parent)))
    assert json.loads((files / "result.json").read_text()) == result
    assert 'problem = "pendulum-balancer"' in (files / "study.toml").read_text()
    assert pyarrow.parquet.read_metadata(files / "evaluations.parquet").num_rows == result["evaluations"]
    assert (files / "figures/joint.png").read_bytes().startswith(b"\x89PNG")

    port = free_port()
    with Path("ui.log").open("w") as log:
        ui = psutil.Popen([*COMMAND, "ui", "--no-browser", "--port", str(port)], stderr=log)
    try:
        wait_until(lambda: f"http://127.0.0.1:{port}" in Path("ui.log").read_text())
        assert (
            run_id
            in urlopen(f"http://127.0.0.1:{port}/api/2.0/mlflow/runs/get?run_id={run_id}").read().decode()
        )
        assert b"<html" in urlopen(f"http://127.0.0.1:{port}").read()
        assert {address.ip for address in listening_addresses(ui)} == {"127.0.0.1"}
        servers = ui.children(recursive=True)
    finally:
        ui.send_signal(signal.SIGTERM)
        ui.wait(30)
    wait_until(lambda: all(map(is_gone, servers)))


def test_the_tracking_uri_is_honoured_and_odd_names_do_not_break_logging(monkeypatch):
    class Odd(Problem):
        variables = {"gap [mm], 5%": Real(0, 1)}
        objectives = {"σ (max)": Minimize()}

        def evaluate(self, design):
            return {"σ (max)": design["gap [mm], 5%"] + 1}

    monkeypatch.setenv("MLFLOW_TRACKING_URI", "sqlite:///elsewhere/mlflow.db")
    result = designopt.run(Odd)
    assert not Path("mlflow.db").exists()
    assert client("elsewhere").get_run(result.mlflow_run_id).data.metrics["outputs.σ _max_"] == pytest.approx(
        1
    )


def test_two_studies_may_start_at_once_on_a_new_store():
    arguments = [*COMMAND, "run", "tests.examples:Cantilever", "--json"]
    runs = [subprocess.Popen(arguments, stdout=subprocess.PIPE) for _ in range(2)]
    ids = {json.loads(run.communicate(timeout=200)[0])["mlflow_run_id"] for run in runs}
    assert [client().get_run(run_id).info.status for run_id in ids] == ["FINISHED"] * 2


def test_a_dead_server_costs_one_warning(monkeypatch, caplog):
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        monkeypatch.setenv("MLFLOW_TRACKING_URI", f"http://me:hunter2@127.0.0.1:{deaf.getsockname()[1]}")
        result = designopt.run(Cantilever)
    assert (result.feasible, result.mlflow_run_id) == (True, None)
    assert caplog.text.count("MLflow at") == 1
    assert "hunter2" not in caplog.text


def test_the_dashboard_needs_a_store():
    done = command("ui")
    assert (done.returncode, "no MLflow store here" in done.stderr) == (2, True)


def test_a_surrogates_cross_validated_error_and_a_fronts_hypervolume_are_logged():
    objectives = {"mass": "minimize", "stress": "minimize"}
    result = designopt.run(designopt.Study(problem=Cantilever, budget=20, objectives=objectives))
    metrics = client().get_run(result.mlflow_run_id).data.metrics
    assert metrics["stage1.cv_rmse.mass"] == result.stages[0]["notes"]["cv_rmse.mass"]
    assert metrics["hypervolume"] == result.hypervolume
