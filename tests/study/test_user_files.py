import shutil
from pathlib import Path

import pytest

import designopt
from designopt import InputError
from tests.examples import Cantilever
from tests.support import SHORT_SEARCH, command, solve, write

PROBLEM = """
from pathlib import Path
from designopt import *
class Washer(Problem):
    sizes: Path | None = Parameter(None)
    variables = {"bore": Real(1, 9, "mm")}
    objectives = {"misfit": Minimize("mm")}
    def evaluate(self, design):
        from shop.fits import PLAY
        wear = float(Path(__file__).with_name("wear.txt").read_text())
        shaft = read_table(self.sizes, {"shaft": "mm"})["shaft"][0]
        return {"misfit": (design["bore"] - shaft - PLAY - wear) ** 2}
    def export(self, design, folder):
        if design["bore"] > 8:
            raise InvalidDesign("no rim is left")
        (folder / "washer.txt").write_text(f"{design['bore']:.2f}")
        return [folder / "washer.txt"]
"""


@pytest.fixture
def study():
    write("work/code/washer.py", PROBLEM)
    write("work/code/shop/__init__.py", "")
    write("work/code/shop/fits.py", "PLAY = 0.2")
    write("work/code/wear.txt", "0.05")
    write("work/code/unrelated.py", "")
    write("work/data/sizes.csv", "shaft [cm]\n0.4\n")
    return write("work/s.toml", 'problem = "code/washer.py:Washer"\n[parameters]\nsizes = "data/sizes.csv"')


def test_a_moved_run_folder_stands_without_the_files_it_came_from(study):
    designopt.run(study, out="first", track=False, set={"budget": 2000})
    shutil.rmtree("work")
    Path("first").rename("moved")
    copies = {path.name for path in Path("moved/inputs").rglob("*.*")}
    assert copies == {"washer.py", "__init__.py", "fits.py", "wear.txt", "sizes.csv"}
    done = command("export", "moved", "--format", "none")
    assert Path(done.stdout.strip()).read_text() == "4.25"


def test_a_design_that_cannot_be_made_is_not_exported(study):
    with pytest.raises(InputError, match="cannot be made: no rim is left"):
        designopt.export(study, {"bore": 8.5})
    assert designopt.export(study, {"bore": 3}, out="parts") == [Path("parts/washer.txt")]


def test_a_missing_data_file_is_bad_input(study):
    with pytest.raises(InputError, match=r"s\.toml: parameters\.sizes: size\.csv: no such file"):
        designopt.run(study, set={"parameters.sizes": "size.csv"})


def test_a_study_from_python_is_stored_as_one_that_runs_again():
    changes = {
        "variables": {"width": designopt.Real(6, 9, "mm")},
        "constraints": {"mass": designopt.AtLeast(800, "g")},
    }
    result = solve(Cantilever(load=700), SHORT_SEARCH, **changes)
    assert designopt.run(result.folder, track=False).best == result.best


BAR = """
from pathlib import Path
from designopt import *
class Bar(Problem):
    variables = {"b": Real(1, 9)}
    objectives = {"area": Minimize()}
    def evaluate(self, design):
        if design["b"] < 4 and Path("other").exists():  # as another run would, at some time
            Path("other", "state.json").write_text(str(design["b"]))
        return {"area": (design["b"] - 3) ** 2}
"""


def copied(result):
    inputs = result.folder / "inputs"
    return {path.relative_to(inputs).as_posix() for path in inputs.rglob("*.*") if path.is_file()}


def test_a_run_that_has_the_name_of_a_variable_is_no_input():
    write("bar.py", BAR)
    solve("bar.py:Bar", SHORT_SEARCH).folder.rename("b")
    assert copied(solve("bar.py:Bar", SHORT_SEARCH)) == {"bar.py"}


def test_a_run_under_way_is_no_input(caplog):
    write("bar.py", BAR)
    write("other/evaluations.journal", "")
    write("other/state.json", "{}")
    assert copied(solve("bar.py:Bar", SHORT_SEARCH)) == {"bar.py"}
    assert Path("other/state.json").read_text() != "{}"
    assert "changed" not in caplog.text


def test_an_ended_run_that_the_code_names_is_an_input():
    write("bar.py", BAR + 'EARLIER = "first"')
    solve("bar.py:Bar", SHORT_SEARCH).folder.rename("first")
    assert "first/result.json" in copied(solve("bar.py:Bar", SHORT_SEARCH))
