import os
import signal
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import psutil
import pytest

from designopt.external import SolverError
from tests.external.solvers import FAMILY, folders, solver
from tests.support import wait_until

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="only Linux lets a process adopt orphans")

CALLER = """
import os
from tests.external.solvers import FAMILY, solver
solver(FAMILY, os.path.abspath("pids"), 120)().evaluate({"x": 0.5})
"""


def survivors():
    pids = [int(pid) for pid in Path("pids").read_text().split()]
    assert len(pids) == 4
    return [pid for pid in pids if psutil.pid_exists(pid)]


def test_a_timeout_ends_the_whole_tree():
    with pytest.raises(SolverError, match="timed out after 2 s"):
        solver(FAMILY, Path("pids").absolute(), 120)(timeout="2 s").evaluate({"x": 0.5})
    assert survivors() == []
    assert (folders()[0] / "stdout.txt").read_text() == "y = 1\n"


def test_a_solver_that_succeeds_leaves_no_process():
    assert solver(FAMILY, Path("pids").absolute(), 0)().evaluate({"x": 0.5}) == {"y": 1}
    assert survivors() == []


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGKILL])
def test_the_tree_ends_with_its_caller(number):
    environment = os.environ | {"PYTHONPATH": str(Path(__file__).parents[2])}
    with subprocess.Popen([sys.executable, "-c", CALLER], env=environment, start_new_session=True) as caller:
        try:
            wait_until(Path("pids").exists)
            assert len(survivors()) == 4
            os.killpg(caller.pid, number)
            assert caller.wait(60) == -number
        finally:
            with suppress(ProcessLookupError):
                caller.kill()
    if number == signal.SIGINT:
        assert (survivors(), folders()) == ([], [])
    wait_until(lambda: not survivors(), 30)
