"""`tolerance --adjust`, and the limits for finished parts."""

import numpy as np
import pytest
from scipy.stats import norm

import designopt
from designopt import Between, Choice, Equal, InputError, Integer, Minimize, Parameter, Problem, Real
from tests.support import command


class Stack(Problem):
    """A gap that a shim, a screw or a number of washers closes."""

    screw: float = Parameter(0, "mm", min=-5)

    variables = {
        "housing": Real(9, 12, "mm"),
        "shim": Real(0, 2, "mm"),
        "washers": Integer(0, 9),
        "kind": Choice(["ab", "cd"]),
    }
    objectives = {"mass": Minimize()}
    constraints = {"gap": Between(-0.01, 0.01, "mm"), "turn": Between(-1, 1)}
    units = {"mass": ""}

    def evaluate_batch(self, designs):
        gap = designs["housing"] - 10 - designs["shim"] - 0.02 * designs["washers"] - self.screw
        return {"mass": designs["housing"], "gap": gap, "turn": 0 * gap + self.screw}


DESIGN = {"housing": 11, "shim": 1, "washers": 0, "kind": "ab"}


def tolerance(adjust, samples=4000, study=Stack, band=0.3, **options):
    scatter = [f"housing ± {band} mm"]
    return designopt.tolerance(
        study, scatter, design=DESIGN, adjust=adjust, samples=samples, workers=0, track=False, **options
    )


def test_the_yield_and_the_travel_are_those_of_the_closed_form():
    parts = tolerance(["shim = 0.9 .. 1.15 mm"])
    assert parts.yield_interval[0] < norm.cdf(1.6) - norm.cdf(-1.1) < parts.yield_interval[1]
    travel = parts.adjustments["shim"]
    assert [travel["min"], travel["max"], travel["at_low"], travel["at_high"]] == pytest.approx(
        [0.9, 1.15, norm.cdf(-1.1), norm.sf(1.6)], abs=0.02
    )
    rows = designopt.read_table(parts.folder / "samples.csv", {"housing": "mm", "shim": "mm"})
    # Where nothing else decides, a part is moved no further than it must be.
    least = 1 + np.sign(rows["housing"] - 11) * np.maximum(np.abs(rows["housing"] - 11) - 0.01, 0)
    assert rows["shim"] == pytest.approx(least.clip(0.9, 1.15), abs=1e-3)
    assert parts.evaluations == 4001 * 23 and tolerance(None).yield_ == pytest.approx(0.08, abs=0.02)


def test_a_parameter_whole_numbers_an_equality_and_two_at_once():
    assert tolerance(["screw = -0.9 .. 0.9"], 30).yield_ == 1
    assert tolerance(["washers = 0 .. 9"], band=0.06).yield_ == pytest.approx(norm.sf(-0.5), abs=0.02)
    assert (
        tolerance(["shim = 0 .. 2"], 200, set={"constraints": {"gap": Equal(0, "mm", scale=1)}}).yield_ == 1
    )
    assert tolerance(["shim = 0.5 .. 1", "washers = 0 .. 9"], 500, band=0.1).yield_ == 1


def test_the_objective_decides_among_the_settings_that_pass():
    parts = tolerance(["shim = 0 .. 2"], 50, set={"objectives": {"gap": "maximize"}})
    assert parts.outputs["gap"]["min"] == pytest.approx(0.01, abs=2e-3) and parts.yield_ == 1


@pytest.mark.parametrize(
    ("adjust", "message"),
    [
        ("shim", "needs a range"),
        ("screw = -9 .. 1", "needs a range"),
        ("housing = 9 .. 12", "has a tolerance too"),
        ("kind = 0 .. 1", "is a choice"),
        ("shm = 0 .. 1", "Did you mean 'shim'"),
    ],
)
def test_what_cannot_be_adjusted_is_refused(adjust, message):
    with pytest.raises(InputError, match=message):
        tolerance([adjust])


def test_parts_are_judged_by_the_acceptance_limits_and_the_search_is_not():
    designopt.new("beam")
    limit = designopt.run("beam.toml", out="plain", track=False).constraints[0]
    changes = {"acceptance": {limit["name"]: {"max": 2 * limit["limit"]}, "mass": {"max": 1e-6}}}
    result = designopt.run("beam.toml", set=changes, out="run", track=False)
    assert result.constraints[0] == limit
    parts = designopt.tolerance(result, ["height ± 0.1 mm"], samples=50, track=False)
    met = {x["name"]: x["met"] for x in parts.constraints}
    assert (met[limit["name"]], met["mass"]) == (1, 0)
    own = designopt.tolerance(
        result, ["height ± 0.1 mm"], samples=50, set={"constraints.mass.max": 99}, track=False
    )
    assert own.constraints[-1]["met"] == 1
    with pytest.raises(InputError, match="acceptance"):
        designopt.run("beam.toml", set={"acceptance": {"mass": 3}})
    done = command(
        "tolerance", "run", "load ± 10 %", "--adjust", "height = 20 .. 60", "--samples", 5, "--no-track"
    )
    assert "Travel of the adjustments" in done.stdout
