"""The damping of an end stop that gives the least force in an impact. In this folder, run:

pip install pythonfmu
pythonfmu build -f model/impact.py
designopt run buffer.py:Buffer
"""

from designopt import Minimize, Real
from designopt.external import FMUProblem


class Buffer(FMUProblem):
    fmu = "Impact.fmu"
    variables = {"damping": Real(0, 200)}
    outputs = {
        "largest": ("force", "peak"),
        "travel": ("x", "max"),
        "last": ("x", "end"),
        "usual": ("x", "mean"),
    }
    objectives = {"largest": Minimize("kN")}
