import sys

import numpy as np
import pytest

import designopt
from designopt import InputError, InvalidDesign, RunError
from tests.examples import Cantilever, Ripples
from tests.support import SHORT_SEARCH, solve, table


def test_one_bad_design_does_not_cost_its_batch():
    class Touchy(Ripples):
        def evaluate_batch(self, designs):
            if len(designs["x"]) > 1 or designs["x"][0, 0] > 2:
                raise ValueError("too far")
            return super().evaluate_batch(designs)

    rows = table(solve(Touchy, budget=2000))
    assert rows.failure.notna().any()
    assert (rows.failure.notna() == (rows["x[0]"] > 2)).all()
    assert set(rows.failure.dropna()) == {"ValueError: too far"}


def test_a_problem_that_always_fails_stops_early_with_its_traceback():
    class Broken(Cantilever):
        def evaluate(self, design):
            return design["widht"]

    with pytest.raises(RunError, match="KeyError: 'widht'") as error:
        solve(Broken, {"strategy": "slsqp"})
    assert 'return design["widht"]' in str(error.value)
    assert (error.value.result.status, error.value.result.evaluations) == ("failed", 40)


@pytest.mark.parametrize(
    ("outputs", "message"),
    [
        (lambda: {"mass": 1, "stres": 1}, "no output 'stress'. Did you mean 'stres'"),
        (lambda: {"mass": "light", "stress": 1}, "the output 'mass' is 'light'"),
        (lambda: {"mass": (-1) ** 0.5, "stress": 1}, r"the output 'mass' is \(.*j\)"),
        (lambda: {"mass": 1, "stress": None}, "the output 'stress' is None"),
        (lambda: {"mass": np.nan, "stress": 1}, "the output 'mass' is nan"),
        (lambda: {"mass": -np.inf, "stress": 1}, "the output 'mass' is -inf"),
        (lambda: {"mass": [1, 2], "stress": 1}, "the objective 'mass' is an array"),
        (lambda: 1.5, "returned 1.5, not a dictionary"),
        (lambda: sys.exit(3), "SystemExit: 3"),
    ],
)
def test_a_bad_output_is_named(outputs, message):
    class Sloppy(Cantilever):
        def evaluate(self, design):
            return outputs()

    with pytest.raises(RunError, match=message):
        solve(Sloppy)


def test_an_output_that_only_the_study_misspells_is_bad_input():
    with pytest.raises(InputError, match=r"constraints\.aera: .* Did you mean 'area'"):
        solve(Cantilever, constraints={"aera": {"max": 100}})


def test_designs_that_cannot_exist_are_no_error():
    class Impossible(Cantilever):
        def evaluate(self, design):
            raise InvalidDesign("no tangent")

    result = solve(Impossible, budget=2000)
    assert (result.status, result.feasible, result.best) == ("finished", False, None)
    assert result.failures == {"invalid design: no tangent": result.evaluations}


def test_a_figure_that_fails_does_not_fail_the_run(caplog):
    class Undrawable(Cantilever):
        def figures(self, design):
            raise RuntimeError("no ink")

    assert solve(Undrawable, SHORT_SEARCH).feasible
    assert "no ink" in caplog.text


def test_a_progress_function_that_raises_costs_one_warning(caplog):
    study = designopt.Study(problem=Cantilever, stages=[{"strategy": "sweep", "budget": 64}] * 2)
    assert designopt.run(study, track=False, progress=lambda _: 1 / 0).evaluations == 128
    assert caplog.text.count("ZeroDivisionError") == 1
