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
