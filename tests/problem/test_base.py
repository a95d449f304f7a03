from typing import Literal

import numpy as np
import pytest

import designopt
from designopt import InputError, InvalidDesign, Minimize, Parameter, Problem, Real
from tests.examples import Cantilever, Ripples


class Typed(Problem):
    count: int = Parameter(3, min=1)
    span: "tuple[float, float]" = Parameter((0, 90), "deg")
    model: Literal["beam", "plate"] = Parameter("beam")
    bare = Parameter(2, "mm")


def test_parameters_are_converted_once_and_typed():
    problem = Typed(count=4.0, span=["0 rad", "0.5 turn"], bare="0.25 cm")
    assert problem.parameter_values() == {"count": 4, "span": (0, 180), "model": "beam", "bare": 2.5}
    assert type(problem.count) is int
    assert problem.with_parameters(model="plate").bare == 2.5


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"count": 2.5}, "parameters.count: 2.5 is not allowed"),
        ({"count": 0}, "parameters.count: 0 is out of range. Make it at least 1"),
        ({"count": True}, "parameters.count: True is not a number"),
        ({"span": 3}, "parameters.span: 3.0 is not a list"),
        ({"model": "shell"}, "'beam' or 'plate'"),
        ({"cuont": 1}, "Did you mean 'count'"),
    ],
)
def test_bad_parameters_are_named(values, message):
    with pytest.raises(InputError, match=message):
        Typed(**values)


def test_a_subclass_may_change_a_default_with_a_plain_value():
    class Heavy(Cantilever):
        load = 900

    assert (Heavy().load, Heavy(load="1 kN").load, Cantilever().load) == (900, 1000, 500)


def test_a_subclass_that_overrides_evaluate_is_not_bypassed_by_the_inherited_batch():
    class Raised(Ripples):
        def evaluate(self, design):
            return {"height": super().evaluate(design)["height"] + 5}

    assert designopt.evaluate(Raised, {"x": [0.7] * 4}).objectives == {"height": 5}


def test_a_batch_can_say_why_a_design_cannot_exist():
    class Root(Problem):
        variables = {"x": Real(-1, 1)}
        objectives = {"y": Minimize()}

        def evaluate_batch(self, designs):
            x = designs["x"]
            return {"y": np.sqrt(abs(x)), "invalid": np.where(x < 0, "x is negative", "")}

    with pytest.raises(InvalidDesign, match="x is negative"):
        Root().evaluate({"x": -1})
    verdict = designopt.evaluate(Root, {"x": -1})
    assert (verdict.feasible, verdict.reason, verdict.objectives) == (False, "x is negative", {})
    assert designopt.evaluate(Root, {"x": 0.25}).outputs == {"y": 0.5}
