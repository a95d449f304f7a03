"""Tolerances as drawings give them, and measurements as they come from a test."""

import math

import numpy as np
import pytest

import designopt
from designopt import InputError, Minimize, Parameter, Problem, Real
from tests.support import write

HERE = {"workers": 0, "track": False}


class Stack(Problem):
    load: float = Parameter(1000, "N")
    variables = {"a": Real(1, 10, "mm"), "t": Real(1, 10, "mm", size=2)}
    objectives = {"height": Minimize("mm")}

    def evaluate(self, design):
        return {"height": design["t"].sum() + design["a"], "force": self.load}


def scatter(*tolerances):
    return designopt.tolerance(
        Stack, list(tolerances), design={"a": 5, "t": [5, 5]}, samples=2048, **HERE
    ).outputs


@pytest.mark.parametrize(
    ("text", "shift", "width"),
    [("a 0/-0.02 mm", -0.01, 0.02), ("a +0.1/0 mm", 0.05, 0.1), ("a +0.1 mm/-50 um", 0.025, 0.15)],
)
def test_a_one_sided_band_has_its_mean_in_its_middle(text, shift, width):
    height = scatter(text)["height"]
    assert (height["mean"] - 15, height["std"]) == pytest.approx((shift, width / 6), rel=0.02)


def test_a_lognormal_load_keeps_its_mean_and_its_deviation():
    force = scatter("load ± 150 % lognormal")["force"]
    assert force["min"] > 0
    assert (force["mean"], force["std"], force["median"]) == pytest.approx(
        (1000, 500, 1000 / 1.25**0.5), rel=0.02
    )


@pytest.mark.parametrize(
    ("tolerances", "variance"),
    [
        (["t ± 0.3"], 2),
        (["t ± 0.3 together"], 4),
        (["t[0] ± 0.3", "a ± 0.3 correlated 0.5 with t[0]"], 3),
        (["t[0] ± 0.3", "a ± 0.3 correlated -0.8 with t[0]"], 0.4),
    ],
)
def test_correlated_tolerances_add_with_their_covariance(tolerances, variance):
    assert scatter(*tolerances)["height"]["std"] == pytest.approx(0.1 * variance**0.5, rel=0.02)


def test_a_tolerance_cannot_follow_one_that_is_not_there():
    with pytest.raises(InputError, match="load has no tolerance"):
        scatter("a ± 0.3 together with load")


class Spring(Problem):
    rate: float = Parameter(10, "N/mm")
    growth: float = Parameter(0.0)
    variables = {"travel": Real(0, 1000, "mm")}
    objectives = {"load": Minimize("N")}

    def evaluate(self, design):
        travel = design["travel"]
        return {
            "load": self.rate * travel * math.exp(self.growth * travel**2),
            "strain": self.rate * travel / 10,
        }


def test_a_fit_reads_a_table_from_numpy():
    np.savetxt("t.txt", [[1, 20, 21.5], [2, 40, 21.6]], header="travel load temp")
    assert designopt.calibrate(Spring, "t.txt", ["rate"], **HERE).parameters["rate"][
        "value"
    ] == pytest.approx(20)


def test_a_fit_uses_what_was_measured_and_names_the_gaps(caplog):
    data = write("t.csv", "travel,load,strain\n1,20,2\n2,40,\n3,NaN,6\n,1,1\n4,80,8\n")
    assert designopt.calibrate(Spring, data, ["rate"], **HERE).parameters["rate"]["value"] == pytest.approx(
        20
    )
    assert ("left out: 5" in caplog.text, "strain was not measured on these lines: 3" in caplog.text) == (
        True,
        True,
    )


@pytest.mark.parametrize("growth", [2e-8, -3e-12, 1e-6])
def test_a_fit_that_starts_at_zero_finds_its_scale(growth):
    rows = [f"{x},{10 * x * math.exp(growth * x**2)!r}" for x in (100, 300, 500, 800)]
    found = designopt.calibrate(Spring, write("t.csv", "\n".join(["travel,load", *rows])), ["growth"], **HERE)
    assert found.parameters["growth"]["value"] == pytest.approx(growth, rel=1e-3, abs=0)
