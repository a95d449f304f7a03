"""Outputs that have no value, and equalities that have no size."""

import numpy as np
import pytest

import designopt
from designopt import Between, InputError, Minimize, Problem, Real, RunError
from tests.support import solve


class Shell(Problem):
    variables = {"t": Real(0, 5)}
    objectives = {"cost": Minimize()}

    def evaluate(self, design):
        return {"cost": np.ma.masked_invalid(np.sqrt(np.full(3, design["t"] - 2))).mean()}


class Shells(Problem):
    variables, objectives = Shell.variables, Shell.objectives

    def evaluate_batch(self, designs):
        return {"cost": np.ma.sqrt(designs["t"] - 2)}


@pytest.mark.parametrize("problem", [Shell, Shells])
def test_a_masked_objective_fails_as_nan_does(problem):
    assert designopt.evaluate(problem, {"t": 3}).objectives == {"cost": 1}
    with pytest.raises(RunError, match="cost"):
        designopt.evaluate(problem, {"t": 1})


def test_none_in_a_side_output_is_no_failure():
    class Strut(Shell):
        def evaluate(self, design):
            return {"cost": (design["t"] - 1) ** 2, "buckling": None if design["t"] < 2 else 3.0}

    result = solve(Strut, {"strategy": "slsqp", "starts": 4})
    assert (result.failed, result.best.design["t"]) == (0, pytest.approx(1, abs=1e-4))


class Pair(Problem):
    variables = {"first": Real(1, 10), "second": Real(2, 10)}
    objectives = {"mass": Minimize()}
    constraints = {"mismatch": Between(0, 0, "m^4")}

    def evaluate(self, design):
        return {
            "mass": design["first"] + design["second"],
            "mismatch": 1e-8 * (design["first"] - design["second"]),
        }


def test_a_small_equality_is_not_met_by_its_tolerance_alone(caplog):
    assert designopt.evaluate(Pair, {"first": 3, "second": 3}).feasible
    assert not designopt.evaluate(Pair, {"first": 2, "second": 10}).feasible
    assert "Give the constraint a scale" in caplog.text
    with pytest.raises(InputError, match="Give the constraint a scale"):
        solve(Pair, {"strategy": "sweep", "points": 20})
    scaled = solve(Pair, {"strategy": "slsqp"}, constraints={"mismatch": {"scale": 1e-7}})
    assert scaled.best.design == pytest.approx({"first": 2, "second": 2}, abs=1e-4)


def test_too_large_an_array_is_refused_before_it_is_built():
    with pytest.raises(InputError, match="the limit"):
        Real(1, 2, size=10**12)
