import pytest

import designopt
from designopt import InputError
from tests.support import write

MODEL = """
from pathlib import Path
from designopt import Minimize, Parameter, Problem, Real, read_table
class Bar(Problem):
    curve: Path = Parameter(Path("curve.csv"))
    variables = {"t": Real(1, 5)}
    objectives = {"mass": Minimize()}
    def evaluate(self, design):
        mass, other = (read_table(file, {"x": ""})["x"][0] for file in ("steel.csv", self.curve))
        return {"mass": mass, "other": other}
"""


def test_a_relative_data_path_starts_at_the_problems_file():
    for folder, value in (("model", 7), (".", 1)):
        write(f"{folder}/steel.csv", f"x\n{value}\n")
        write(f"{folder}/curve.csv", f"x\n{value + 1}\n")
    problem = f"{write('model/bar.py', MODEL)}:Bar"
    assert designopt.evaluate(problem, {"t": 2}).outputs == {"mass": 7, "other": 8}


def test_a_module_that_another_would_hide_is_refused_by_name():
    write("model/profile.py", "def area(t):\n    return 3 * t\n")
    write("model/bar.py", f"import profile\nprofile.area(1)\n{MODEL}")
    with pytest.raises(InputError, match=r"not the profile.py beside the problem. Rename yours"):
        designopt.evaluate("model/bar.py:Bar", {"t": 2})
