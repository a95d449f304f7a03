import pytest

import designopt
from designopt import Choice, Integer, Study
from designopt.study.plan import make_plan
from tests.engineering import PROBLEMS
from tests.examples import Cantilever
from tests.support import solve

MIXED = {"width": Integer(5, 50)}
FRONT = {"mass": "minimize", "stress": "minimize"}


class Slow(Cantilever):
    is_expensive = True


@pytest.mark.parametrize(
    ("study", "strategies"),
    [
        ({}, ["evolution", "slsqp"]),
        ({"budget": 500}, ["sweep", "slsqp"]),
        ({"budget": 150}, ["surrogate", "slsqp"]),
        ({"budget": 30}, ["surrogate"]),
        ({"problem": Slow}, ["surrogate"]),
        ({"budget": {"time": "8 h"}}, ["surrogate", "evolution", "slsqp"]),
        ({"variables": MIXED}, ["evolution", "neighbours"]),
        ({"variables": MIXED | {"height": Choice([20, 40])}}, ["sweep"]),
        ({"variables": MIXED, "objectives": FRONT}, ["optuna"]),
        ({"variables": MIXED, "objectives": FRONT, "budget": 50}, ["surrogate"]),
        ({"problem": "pendulum-balancer"}, ["slsqp", "slsqp"]),
    ],
)
def test_the_choice_suits_the_problem_and_is_told(study, strategies):
    plan = make_plan(Study(**{"problem": Cantilever} | study))
    assert [step.strategy_name for step in plan.stages] == strategies
    assert "evaluations" in plan.choices[0]


@pytest.mark.parametrize(
    ("name", "seed"),
    [
        pytest.param(name, seed, marks=[] if seed == 1 and index % 3 == 0 else pytest.mark.slow)
        for index, name in enumerate(PROBLEMS)
        for seed in (range(1, 6) if name == "three_bar_truss" else [1])
    ],
)
def test_reaches_the_known_optimum_unaided(name, seed):
    problem, optimum = PROBLEMS[name]
    result = designopt.run(problem, seed=seed, workers=0, track=False)
    assert result.feasible
    assert result.best.objectives["f"] == pytest.approx(optimum, rel=1e-4, abs=0)


def test_auto_may_follow_another_stage():
    result = solve(Cantilever, {"strategy": "sweep", "budget": 20}, {"keep": 2, "budget": 700})
    assert [stage["strategy"] for stage in result.stages] == ["sweep", "evolution", "slsqp"]
    assert result.evaluations <= 720
