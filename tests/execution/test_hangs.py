"""Designs that hang or kill their process."""

import ctypes
import os
import subprocess
import sys
import threading
from pathlib import Path

import psutil
import pytest

import designopt
from tests.examples import Ripples
from tests.external.solvers import FAMILY, solver
from tests.support import COMMAND, background, command, is_gone, solve, table, wait_until, write

SWEEP = {"strategy": "sweep", "points": 16}


def is_bad(x):
    return x[..., 0] > 2.25  # two of sixteen Sobol points


def hang():
    """In native code, and holding the GIL."""
    ctypes.PyDLL("kernel32").Sleep(600_000) if sys.platform == "win32" else ctypes.PyDLL(None).sleep(600)


class Stuck(Ripples):
    def evaluate(self, design):
        if is_bad(design["x"]):
            child = subprocess.Popen([sys.executable, "-c", "import time; time.sleep(600)"])
            with Path("stuck.txt").open("a") as log:
                print(os.getpid(), child.pid, file=log)
            hang()
        return super().evaluate(design)


class StuckBesideASolver(Ripples):
    def evaluate(self, design):
        problem = solver(FAMILY, Path("pids").absolute(), 120)()
        threading.Thread(target=problem.evaluate, args=({"x": 0.5},)).start()
        wait_until(Path("pids").exists)
        write("stuck.txt", f"{os.getpid()} {Path('pids').read_text()}")
        hang()


class Deadly(Ripples):
    def evaluate_batch(self, designs):
        if is_bad(designs["x"]).any():
            with Path("deaths.txt").open("a") as log:
                print(len(designs["x"]), file=log)
            os._exit(9)
        return super().evaluate_batch(designs)


def stuck_processes():
    return [
        psutil.Process(int(pid))
        for pid in Path("stuck.txt").read_text().split()
        if psutil.pid_exists(int(pid))
    ]


def assert_only_the_bad_ones_failed(result, reason):
    rows = table(result)
    assert (rows.failure.notna() == (rows["x[0]"] > 2.25)).all()
    assert rows.failure.dropna().str.contains(reason).tolist() == [True, True]


@pytest.mark.parametrize("workers", [0, pytest.param(2, marks=pytest.mark.slow)])
def test_a_timeout_ends_a_call_stuck_in_native_code_with_all_that_it_started(workers):
    assert_only_the_bad_ones_failed(
        solve(Stuck, SWEEP, timeout="1.5 s", workers=workers), "timeout: no result in 1.5 s"
    )
    wait_until(lambda: all(map(is_gone, stuck_processes())))


@pytest.mark.skipif(sys.platform == "darwin", reason="macOS has no way to keep hold of orphans")
def test_a_stuck_evaluation_and_its_solver_do_not_outlive_a_killed_coordinator():
    study = f'problem = "{__name__}:StuckBesideASolver"\ntimeout = "1 h"\n[[stages]]\nstrategy = "sweep"'
    with background(*COMMAND, "run", write("s.toml", study), "--workers", 0, "--no-track") as run:
        wait_until(lambda: Path("stuck.txt").exists() and Path("stuck.txt").read_text())
        processes = stuck_processes()
        assert len(processes) == 5
        run.kill()
        wait_until(lambda: all(map(is_gone, processes)))


@pytest.mark.slow
def test_a_design_that_kills_its_worker_is_retried_and_then_fails_without_its_batch():
    assert_only_the_bad_ones_failed(
        solve(Deadly, SWEEP, workers=2), r"killed its worker process 3 times \(exit status 9"
    )
    assert Path("deaths.txt").read_text().split().count("1") == 2 * 3


@pytest.mark.slow
def test_a_search_on_a_worker_steers_away_from_a_deadly_region():
    class Failing(Ripples):
        def evaluate_batch(self, designs):
            if is_bad(designs["x"]).any():
                raise ValueError
            return super().evaluate_batch(designs)

    stage = {"strategy": "slsqp", "starts": 8}
    result, expected = solve(Deadly, stage, workers=2), solve(Failing, stage)
    assert result.failed > 0
    assert table(result).drop(columns="failure").equals(table(expected).drop(columns="failure"))


@pytest.mark.slow
def test_a_resume_gets_past_a_design_that_killed_the_coordinator():
    study = write("s.toml", f'problem = "{__name__}:Deadly"\n[[stages]]\nstrategy = "sweep"\npoints = 16')
    assert command("run", study, "--out", "here", "--workers", 0, "--no-track").returncode == 9
    assert_only_the_bad_ones_failed(designopt.resume("here"), "killed its worker")
