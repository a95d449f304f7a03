"""A fault of the surroundings stops a run, and costs no design. A fault of the designs does not stop it."""

import errno
from pathlib import Path

import pytest
from pandas.testing import assert_frame_equal

import designopt
from designopt import InvalidDesign, RunError
from tests.examples import Cantilever
from tests.support import command_json, solve, table, write

SWEEP = {"strategy": "sweep", "points": 200}
slow = pytest.mark.slow


class Licensed(Cantilever):
    """The file "outage" holds the calls at which the fault begins and ends, and its number."""

    def evaluate(self, design):
        with Path("calls").open("a") as calls:
            calls.write("x")
            calls.flush()
            count = calls.tell()
        first, last, number = map(int, Path("outage").read_text().split())
        if first <= count <= last:
            raise OSError(number, "No space left on device" if number == errno.ENOSPC else "no licence")
        return super().evaluate(design)


def outage(first=0, last=10**9, number=errno.ECONNREFUSED):
    write("outage", f"{first} {last if first else 0} {number}")


def stopped(*stages, workers=0, message="The designs are not at fault", **study):
    with pytest.raises(RunError, match=message) as stop:
        solve(Licensed, *stages, workers=workers, **study)
    assert stop.value.result.status == "failed"
    outage()
    return stop.value.result


@pytest.mark.parametrize(
    ("stages", "workers"),
    [
        ([SWEEP], 0),
        (
            [{"strategy": "sweep", "points": 33}, {"strategy": "cobyla"}],
            0,
        ),  # only the last few of a stage fail
        ([{"strategy": "slsqp", "starts": 8}], 0),
        ([{"strategy": "optuna", "sampler": "tpe", "trials": 60}], 0),
        pytest.param([SWEEP], 2, marks=slow),
        pytest.param([{"strategy": "cobyla", "starts": 8}], 2, marks=slow),
    ],
)
def test_an_outage_stops_the_run_and_a_resume_ends_as_if_there_had_been_none(stages, workers):
    outage(first=30)
    resumed = designopt.resume(stopped(*stages, workers=workers).folder, workers=0)
    assert (resumed.status, resumed.failed) == ("finished", 0)
    assert_frame_equal(table(resumed), table(solve(Cantilever, *stages)))


def test_a_slow_model_stops_within_a_few_evaluations():
    outage(first=6)
    assert stopped(SWEEP, parameters={"pause": 0.3}).evaluations < 40


def test_a_resume_during_the_outage_says_so_and_changes_nothing():
    outage(first=30)
    folder = stopped(SWEEP).folder
    outage(first=1)
    with pytest.raises(RunError, match=r"a design that succeeded before fails now: .*no licence"):
        designopt.resume(folder)
    outage()
    assert designopt.resume(folder).failed == 0


def test_one_evaluation_without_room_stops_the_run_and_is_not_recorded():
    outage(first=30, last=30, number=errno.ENOSPC)
    result = stopped(SWEEP, message="no room for its files")
    assert (result.evaluations, result.failed) == (29, 0)
    assert_frame_equal(table(designopt.resume(result.folder)), table(solve(Cantilever, SWEEP)))


@pytest.mark.parametrize("error", [InvalidDesign, ZeroDivisionError])
def test_a_search_that_explores_an_invalid_region_goes_on(error):
    calls = []

    class Picky(Cantilever):
        def evaluate(self, design):
            calls.append(design)
            if len(calls) > 1 and design["width"] > 7 and design != calls[0]:
                raise error("too wide")
            return super().evaluate(design)

    result = solve(Picky, {"strategy": "optuna", "sampler": "random", "batch": 1, "trials": 400})
    assert (result.status, result.failed > 350) == ("finished", True)
    assert len(calls) - 400 <= (0 if error is InvalidDesign else 20)


def test_failed_designs_are_tried_again_on_request_and_the_others_are_kept():
    outage(first=10, last=14)
    stage = {"strategy": "optuna", "sampler": "tpe"}
    first = solve("tests.execution.test_outages:Licensed", stage, budget=40)
    before = table(first)
    assert (first.failed, designopt.resume(first.folder).failed) == (5, 5)
    after = command_json("resume", first.folder, "--retry-failed")
    assert (after["evaluations"], after["failed"], after["stages"][0]["failed"]) == (40, 0, 0)
    assert table(first)["mass"].notna().all()
    # A replay still sees the failures, so that it asks for the same designs as before.
    longer = table(designopt.resume(first.folder, set={"budget": 50}))
    assert_frame_equal(longer[["width", "height"]][:40], before[["width", "height"]])


def test_an_outage_that_has_passed_gets_a_warning(caplog):
    outage(first=100, last=130)
    assert solve(Licensed, SWEEP).failed == 31
    assert "--retry-failed" in caplog.text


def test_an_analysis_stops_too_and_goes_on_in_its_folder():
    options = {"design": {"width": 10, "height": 40}, "samples": 256, "workers": 0, "track": False}
    outage(first=50)
    with pytest.raises(RunError, match="The designs are not at fault"):
        designopt.tolerance(Licensed, ["width ± 1"], out="here", **options)
    outage()
    found = designopt.tolerance(Licensed, ["width ± 1"], out="here", **options)
    assert (found.failed, found.outputs) == (
        0,
        designopt.tolerance(Cantilever, ["width ± 1"], **options).outputs,
    )
