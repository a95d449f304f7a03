import sys
from pathlib import Path

import psutil
import pytest

from designopt.external import SolverError
from tests.external.solvers import FAMILY, folders, solver
from tests.support import OWN_TERMINAL, background, press_ctrl_c, wait_until

pytestmark = pytest.mark.skipif(sys.platform == "darwin", reason="macOS has no way to keep hold of orphans")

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
    with pytest.raises(SolverError, match="timed out after 4 s"):
        solver(FAMILY, Path("pids").absolute(), 120)(timeout="4 s").evaluate({"x": 0.5})
    assert survivors() == []
    assert (folders()[0] / "stdout.txt").read_text() == "y = 1\n"


def test_a_solver_that_succeeds_leaves_no_process():
    assert solver(FAMILY, Path("pids").absolute(), 0)().evaluate({"x": 0.5}) == {"y": 1}
    assert survivors() == []


@pytest.mark.parametrize("ending", ["Ctrl-C", "kill"])
def test_the_tree_ends_with_its_caller(ending):
    with background(sys.executable, "-c", CALLER, **OWN_TERMINAL) as caller:
        wait_until(Path("pids").exists)
        assert len(survivors()) == 4
        press_ctrl_c(caller) if ending == "Ctrl-C" else caller.kill()
        assert caller.wait(60) != 0
        if ending == "Ctrl-C":
            assert (survivors(), folders()) == ([], [])
        wait_until(lambda: not survivors(), 30)
