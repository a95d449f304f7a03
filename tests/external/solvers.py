"""Python scripts that stand in for solvers."""

import sys
from pathlib import Path

from designopt import Minimize, Real
from designopt.external import ExternalProblem
from tests.support import write

# Starts a child, one in a session of its own, and an orphan that ignores SIGTERM; lists all in argv[1].
FAMILY = """
import os, signal, subprocess, sys, time
sleep = [sys.executable, "-c", "import time; time.sleep(120)"]
pids = [os.getpid(), subprocess.Popen(sleep).pid, subprocess.Popen(sleep, start_new_session=True).pid]
signal.signal(signal.SIGTERM, signal.SIG_IGN)
start = f"from subprocess import *; print(Popen({sleep}, stdout=DEVNULL, start_new_session=True).pid)"
orphan = subprocess.run([sys.executable, "-c", start], start_new_session=True, stdout=subprocess.PIPE)
with open(sys.argv[1] + ".part", "w") as file:
    print(*pids, int(orphan.stdout), file=file)
os.rename(sys.argv[1] + ".part", sys.argv[1])
print("y = 1", flush=True)
time.sleep(float(sys.argv[2]))
"""


def solver(script="print('y = 1')", *arguments, **attributes):
    """A problem class whose solver is `script`."""
    declared = {
        "variables": {"x": Real(0, 1)},
        "objectives": {"y": Minimize()},
        "command": [sys.executable, write("solver.py", script).absolute(), *arguments],
        "outputs": {"y": "y ="},
    }
    return type("Solver", (ExternalProblem,), declared | attributes)


def folders():
    return sorted(Path("work").glob("*"))
