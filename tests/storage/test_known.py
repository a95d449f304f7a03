"""Results that a study lists under `known`."""

import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import designopt
from designopt import Choice, InputError, Integer, Minimize, Problem, Real
from tests.examples import Cantilever, lightest_cantilever
from tests.reporting.reading import Page
from tests.support import command, solve, table, write

BEAM = """
from pathlib import Path
from designopt import *

class Beam(Problem):
    load: float = Parameter(500, "N")
    is_expensive = True
    variables = {"width": Real(5, 50, "mm"), "height": Real(5, 80, "mm")}
    objectives = {"mass": Minimize("kg")}
    constraints = {"stress": AtMost(200, "MPa")}

    def evaluate(self, design):
        b, h = design["width"], design["height"]
        with Path("calls" + ".log").open("a") as log:
            print(b, h, file=log)
        return {"mass": 7.85e-6 * b * h * 400, "stress": 6 * self.load * 400 / (b * h**2)}
"""
ROWS = "width [cm],height [mm],mass [g],stress [GPa]\n1,40,1256,0.075\n0.5,36,565.2,0.185\n0.5,20,314,0.6\n"


def beam(out=None, **study):
    return designopt.run(designopt.Study(problem="beam.py:Beam", **study), out=out, workers=0, track=False)


def calls():
    return Path("calls.log").read_text().splitlines()


@pytest.fixture
def monday():
    write("beam.py", BEAM)
    return beam("monday", budget=15)


@pytest.mark.parametrize("in_the_file", [False, True])
def test_a_changed_limit_needs_only_a_few_new_solves(monday, in_the_file):
    if in_the_file:
        write(
            "beam.py",
            BEAM.replace("AtMost(200", "AtMost(160").replace("    def eval", "    # A remark\n    def eval"),
        )
    result = beam(known=["monday"], budget=4, constraints={} if in_the_file else {"stress": {"max": 160}})
    assert result.best.objectives["mass"] == pytest.approx(lightest_cantilever(500 * 200 / 160), rel=1e-3)
    assert result.evaluations == 4 and len(calls()) == len(set(calls())) == 19
    assert result.known == [{"source": "monday", "used": 15, "left_out": {}, "differs": None}]
    assert result.best_from is None and "was evaluated in this run" in Page(result.folder).text()


@pytest.mark.parametrize(
    "stage",
    [{"strategy": x} for x in ("slsqp", "cobyla", "adaptive", "evolution", "sweep", "optuna", "surrogate")],
    ids=lambda x: x["strategy"],
)
def test_no_strategy_ends_worse_than_what_is_known_or_pays_for_it_again(monday, stage):
    result = beam(known=[monday], stages=[stage], budget=6)
    assert result.best.objectives["mass"] <= monday.best.objectives["mass"]
    assert not set(calls()[:15]) & set(calls()[15:]) and len(calls()) == 15 + result.evaluations
    assert (result.best_from is None) == (result.best.design != monday.best.design)


def test_a_descent_starts_from_the_best_known_design():
    write("rig.csv", ROWS)
    rows = table(solve(Cantilever, {"strategy": "slsqp", "keep": 1}, known="rig.csv", budget=2))
    assert rows[["width", "height"]].to_numpy().ravel() == pytest.approx([5, 36, 5, 36], abs=1e-3)


def test_a_repeated_sweep_is_free_and_the_copy_outlives_its_source():
    write("beam.py", BEAM)
    sweep = [{"strategy": "sweep", "method": "grid", "levels": 4}]
    first = beam("first", stages=sweep)
    again = beam("again", stages=sweep, known=["first"])
    assert (again.evaluations, len(calls()), again.best, again.best_from) == (0, 16, first.best, "first")
    shutil.rmtree("first")
    moved = Path(shutil.move("again", "moved"))
    assert (
        designopt.resume(moved).best == first.best and "comes from first" in Page.written_anew(moved).text()
    )
    assert designopt.run(moved, workers=0, track=False).evaluations == 0
    assert beam(stages=sweep, known=["moved"]).evaluations == 0
    (moved / "known.journal").write_bytes(b"")
    with pytest.raises(InputError, match=r"known\.journal is damaged"):
        designopt.resume(moved)


@pytest.mark.parametrize(
    ("code", "study", "reason"),
    [
        (BEAM, {"parameters": {"load": 600}}, "the parameter load was 500.0, and is now 600.0"),
        (BEAM.replace("6 * self", "7.2 * self"), {}, "beam.py has changed"),
    ],
)
def test_another_model_only_serves_as_a_cheaper_one(monday, code, study, reason, caplog):
    write("beam.py", code)
    result = beam(known=["monday"], budget=8, **study)
    assert result.known[0]["differs"] == reason and f"cheaper model, since {reason}" in caplog.text
    assert result.best.objectives["mass"] == pytest.approx(lightest_cantilever(600), rel=1e-3)
    assert result.best_from is None


def test_a_limit_that_the_model_reads_is_part_of_the_model():
    code = BEAM.replace("/ (b * h**2)", "/ (b * h**2) * 200 / self.constraints['stress'].high")
    write("beam.py", code)
    beam("monday", budget=5)
    write("beam.py", code.replace("AtMost(200", "AtMost(160"))
    assert beam(known=["monday"], budget=1).known[0]["differs"] == "beam.py has changed"


def test_code_that_no_file_holds_is_checked_on_one_design():
    def made(factor):
        class Made(Cantilever):
            def evaluate(self, design):
                return {name: factor * x for name, x in super().evaluate(design).items()}

        return Made

    first = solve(made(1), budget=6)
    assert solve(made(1), known=[first], budget=1).known[0]["differs"] is None
    assert "a design whose mass was" in solve(made(2), known=[first], budget=1).known[0]["differs"]


def test_a_script_may_change_in_all_but_its_model():
    def differs(model, call):
        out = None if "known" in call else "a"
        start = f"print(run(Study(problem=Beam, {call}), workers=0, track=False, out={out!r}).known)"
        write("script.py", f"{model}\n{start}")
        return subprocess.run(
            [sys.executable, "script.py"], capture_output=True, text=True, check=True
        ).stdout

    model = BEAM.replace("class Beam", "SIZES = {'length': 400}\nclass Beam").replace(
        "h * 400", "h * SIZES['length']"
    )
    differs(model, "budget=3")
    assert "'differs': None" in differs(model, "budget=1, known=['a']")
    assert "script.py has changed" in differs(model + "SIZES.update(length=300)", "budget=1, known=['a']")


def test_a_table_is_read_in_its_own_units_and_judged_by_todays_bounds():
    write("rig.csv", ROWS + "0.4,45,565,0.148\n2,50,,\n")
    result = solve(Cantilever, {"strategy": "sweep"}, known=["rig.csv"], budget=1)
    assert result.best_from == "rig.csv" and result.best.design == pytest.approx({"width": 5, "height": 36})
    assert result.best.outputs == pytest.approx({"mass": 0.5652, "stress": 185})
    assert result.known[0]["left_out"] == {"outside today's bounds, steps or options": 1, "not filled in": 1}


def test_rows_under_other_parameters_are_no_results():
    write("rig.csv", "load [kN],width,height,mass,stress\n0.5,10,40,1.256,75\n0.1,5,20,0.314,120\n")
    result = solve(Cantilever, {"strategy": "sweep", "keep": 1}, known=["rig.csv"], budget=1)
    assert [x["differs"] for x in result.known] == [None, "the parameter load was 0.1"]
    assert result.best.outputs["stress"] != 120


def test_an_exported_table_keeps_its_cheaper_stages_apart():
    cheap = {"strategy": "slsqp", "starts": 1, "parameters": {"load": 100}}
    first = solve(Cantilever, cheap, {"strategy": "slsqp", "keep": 1})
    result = solve(Cantilever, known=designopt.export(first, format="csv"), budget=1)
    assert [x["used"] for x in result.known] == [x["evaluations"] for x in first.stages]
    assert result.best.objectives["mass"] == pytest.approx(lightest_cantilever(), rel=1e-5)


def test_choices_steps_arrays_and_failures_in_a_table():
    class Frame(Problem):
        variables = {
            "kind": Choice(["rod", "tube"]),
            "wall": Real(1, 3, "mm", step=0.5, when={"kind": "tube"}),
            "ribs": Integer(1, 9, size=2),
        }
        objectives = {"f": Minimize()}

        def evaluate(self, design):
            return {"f": 100}

    rows = ["Rod;;1;2;5;", "tube;1,5;3;4;2,5;", "tube;1,7;3;4;1;", "plate;;1;1;0;", "tube;2;9;9;;it broke"]
    write("rig.csv", "\n".join(["kind;wall;ribs[0];ribs[1];f;failure", *rows]))
    result = solve(Frame, known=["rig.csv"], budget=2)
    assert (result.best.design, result.best.outputs) == (
        {"kind": "tube", "wall": 1.5, "ribs": [3, 4]},
        {"f": 2.5},
    )
    assert result.known[0]["used"] == 3


def test_a_known_start_is_not_paid_for_and_still_gives_the_gain():
    write("rig.csv", ROWS)
    result = solve(Cantilever, known=["rig.csv"], start={"width": 10, "height": 40}, budget=10)
    assert result.stages[0]["evaluations"] == 0 and result.evaluations == 10
    assert result.start["gain"]["mass"] == pytest.approx(1.256 - result.best.objectives["mass"])


def test_a_front_holds_known_designs():
    write("rig.csv", ROWS)
    goals = {"mass": "minimize", "stress": "minimize"}
    result = solve(Cantilever, {"strategy": "pareto"}, known=["rig.csv"], objectives=goals, budget=2)
    assert any(x.objectives == pytest.approx({"mass": 0.5652, "stress": 185}) for x in result.front)


@pytest.mark.parametrize(
    ("text", "entry", "message"),
    [
        (ROWS, "rigg.csv", "no such run folder or table"),
        (ROWS, ".", "neither a run folder nor a table"),
        ("width,mass,stress\n5,1,2\n", "rig.csv", "no column 'height'"),
        ("width,height,mass\n5,10,2\n", "rig.csv", "no values of stress"),
        ("width,height,mass,stress\n5,9,1,2\n5,,1,2\n", "rig.csv", "line 3 has no value for height"),
        ("width [kg],height,mass,stress\n5,10,1,2\n", "rig.csv", "column 'width'"),
        (ROWS, 3, "no run folder or table"),
    ],
)
def test_what_cannot_be_used_is_refused_before_a_folder_is_made(text, entry, message):
    write("rig.csv", text)
    with pytest.raises(InputError, match=message):
        solve(Cantilever, known=[entry])
    assert not Path("runs").exists()


def test_a_refused_resume_shows_the_way_out(monday):
    done = command("resume", "monday", "--set", "constraints.stress.max=160")
    assert done.returncode == 2 and f'known = ["{monday.folder.as_posix()}"]' in done.stderr
    write("beam.py", BEAM.replace("AtMost(200", "AtMost(160"))
    with pytest.raises(InputError, match=r"known = \["):
        designopt.resume("monday")
