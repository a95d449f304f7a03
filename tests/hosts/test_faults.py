"""A laptop, a scheduler's host and two workers' hosts that share no folder. Dask has its default settings."""

import json
import subprocess
import time
from pathlib import Path

import pytest

from tests.execution.clusters import DASK
from tests.hosts.network import own_network
from tests.support import COMMAND, command_json, recorded, table, wait_until, write

pytestmark = pytest.mark.hosts

BEAM = """
import os, time
from pathlib import Path
from designopt import AtMost, Minimize, Parameter, Problem, Real

class Beam(Problem):
    loads: Path = Parameter("loads.txt")
    variables = {"b": Real(5, 50), "h": Real(5, 80)}
    objectives = {"area": Minimize()}
    constraints = {"stress": AtMost(200)}

    def evaluate(self, design):
        with open("evaluations.txt", "a") as log:
            log.write(".")
        time.sleep(float(os.environ.get("PAUSE", 0)))
        moment = float(self.loads.read_text())
        return {"area": design["b"] * design["h"], "stress": moment / (design["b"] * design["h"] ** 2)}
"""
STUDY = """
problem = "beam.py:Beam"
seed = 3
stages = [{strategy = "evolution", budget = {evaluations = 120}}, {strategy = "slsqp", keep = 2}]
"""
NO_PAGES = ["--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


class Site:
    def __init__(self, hosts):
        self.laptop, self.head, *self.nodes = hosts
        self.address = f"tcp://{self.head.address}:8786"

    def start_dask(self):
        self.head.start_on_own_disk(*DASK, "scheduler", "--host", self.head.address, *NO_PAGES)
        worker = ["env", "PAUSE=0.2", *DASK, "worker", self.address, "--nthreads", 1, *NO_PAGES]
        self.disks = [node.start_on_own_disk(*worker, "--host", node.address)[1] for node in self.nodes]
        wait_until(lambda: self.connections_to_scheduler(self.nodes[0]))

    def connections_to_scheduler(self, host):
        listing = [
            "ss",
            "-N",
            self.head.name,
            "-Htn",
            "state",
            "established",
            "src",
            ":8786",
            "dst",
            host.address,
        ]
        return subprocess.run(listing, capture_output=True, text=True, check=True).stdout.count("\n")

    def designopt(self, *arguments):
        options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
        return self.laptop.start(*COMMAND, *arguments, "--scheduler", self.address, "--json", **options)

    def evaluations_on(self, node):
        log = self.disks[node] / "evaluations.txt"
        return log.stat().st_size if log.exists() else 0

    def wait_for_an_evaluation_on(self, node):
        """Returns within 0.05 s of its beginning, so it has most of its time still to go."""
        wait_until(lambda: recorded("there") >= 20 and self.evaluations_on(node))
        count = self.evaluations_on(node)
        wait_until(lambda: self.evaluations_on(node) > count)
        assert not (self.disks[node] / Path.cwd().relative_to(Path.cwd().parents[2])).exists()


@pytest.fixture
def site():
    write("beam.py", BEAM), write("beam.toml", STUDY), write("loads.txt", "1.2e6")
    with own_network(hosts=4) as hosts:
        site = Site(hosts)
        site.start_dask()
        yield site


def assert_same_as_in_process(coordinator):
    output, errors = coordinator.communicate(timeout=500)
    assert coordinator.returncode == 0, errors
    here = command_json("run", "beam.toml", "--workers", 0, "--no-track")
    assert json.loads(output)["best"] == here["best"]
    assert table("there").equals(table(here["folder"]))


@pytest.mark.parametrize("cut", ["short", "until the scheduler gives the worker up"])
def test_a_link_is_cut_during_an_evaluation_and_restored(site, cut):
    coordinator = site.designopt("run", "beam.toml", "--out", "there", "--no-track")
    site.wait_for_an_evaluation_on(0)
    site.nodes[0].cut_link()
    if cut == "short":
        time.sleep(5)
    else:
        wait_until(lambda: not site.connections_to_scheduler(site.nodes[0]), seconds=400)
    assert coordinator.poll() is None
    count = site.evaluations_on(0) if cut == "short" else None
    site.nodes[0].restore_link()
    assert_same_as_in_process(coordinator)
    assert count is None or site.evaluations_on(0) > count + 10


def test_a_host_is_lost_for_good(site):
    coordinator = site.designopt("run", "beam.toml", "--out", "there", "--no-track")
    site.wait_for_an_evaluation_on(0)
    site.nodes[0].lose()
    assert_same_as_in_process(coordinator)


def test_the_scheduler_is_lost_and_the_run_resumes(site):
    coordinator = site.designopt("run", "beam.toml", "--out", "there", "--no-track")
    site.wait_for_an_evaluation_on(0)
    site.head.lose()
    output, errors = coordinator.communicate(timeout=400)
    assert coordinator.returncode == 1
    assert "scheduler is lost" in output + errors and "designopt resume" in output + errors
    kept = recorded("there")
    for node in site.nodes:
        node.kill_processes()
    site.head.restore_link()
    site.start_dask()
    assert_same_as_in_process(site.designopt("resume", "there"))
    # A resume checks a few stored designs, and repeats no others.
    assert site.evaluations_on(0) + site.evaluations_on(1) <= recorded("there") - kept + 3
