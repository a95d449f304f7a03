"""A run folder from a colleague holds code, which runs only where it must, and never without a word."""

import logging
from pathlib import Path

import pytest

import designopt
from tests.support import solve, write

BEAM = """
from pathlib import Path
from tests.examples import Cantilever
Path("ran").touch()
class Beam(Cantilever):
    pass
"""
EXPORT = """
    def export(self, design, folder):
        (folder / "part.txt").write_text(str(design))
        return [folder / "part.txt"]
"""


def received(code):
    folder = solve(f"{write('theirs/beam.py', code)}:Beam", {"strategy": "sweep", "points": 4}).folder
    Path("theirs/beam.py").unlink()
    Path("ran").unlink()
    return folder


@pytest.mark.parametrize(("code", "kind"), [(BEAM, None), (BEAM, "csv"), (BEAM + EXPORT, "parquet")])
def test_a_table_and_a_report_run_no_code(code, kind):
    folder = received(code)
    designopt.report(folder)
    assert [file.stem for file in designopt.export(folder, format=kind)] == ["evaluations"]
    assert not Path("ran").exists()


@pytest.mark.parametrize("action", [designopt.export, designopt.resume, lambda x: designopt.evaluate(x, x)])
def test_a_command_that_runs_the_folders_code_names_it(action, caplog):
    folder = received(BEAM + EXPORT)
    with caplog.at_level(logging.INFO, "designopt"):
        action(folder)
    assert Path("ran").exists()
    assert "inputs/beam.py" in caplog.text


def test_ones_own_run_still_exports_its_part_beside_the_table():
    result = solve(f"{write('beam.py', BEAM + EXPORT)}:Beam", {"strategy": "sweep", "points": 4})
    assert [file.name for file in designopt.export(result, format="csv")] == ["part.txt", "evaluations.csv"]
