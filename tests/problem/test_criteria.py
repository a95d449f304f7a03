import numpy as np
import pytest

from designopt import AtLeast, AtMost, Between, Maximize
from designopt.problem.criteria import Criteria
from designopt.problem.evaluations import Evaluations


def block(names, rows, failures=None):
    return Evaluations(
        np.arange(len(rows)), np.zeros((len(rows), 1)), names, np.array(rows, float), failures or {}
    )


@pytest.mark.parametrize(
    ("constraint", "inside", "outside"),
    [
        (AtMost(200), 200.0001, 200.001),
        (AtLeast(2e-9), 1.999999e-9, 1.9999e-9),
        (AtMost(-5), -4.999999, -4.9999),
        (AtMost(0), 1e-13, 1e-9),
        (AtMost(0, scale=100), 5e-5, 2e-4),
        (Between(0, 0), -5e-7, 2e-6),
        (AtLeast(3), np.inf, -np.inf),
    ],
)
def test_a_limit_is_met_within_a_millionth_of_its_scale(constraint, inside, outside):
    scores = Criteria({"f": Maximize()}, {"g": constraint}).score(
        block(("f", "g"), [[0, inside], [0, outside]])
    )
    assert scores.feasible.tolist() == [True, False]


def test_feasible_beats_infeasible_beats_failed():
    criteria = Criteria({"f": Maximize()}, {"g": AtMost(1)})
    rows = [[99, 0], [9, 3], [8, 2], [1, 0], [2, 1]]
    assert criteria.score(block(("f", "g"), rows, {0: "broke"})).ranking().tolist() == [4, 3, 2, 1, 0]


def test_an_array_output_counts_by_its_worst_element():
    criteria = Criteria({"f": Maximize()}, {"g": Between(1, 4)})
    margins = criteria.margins(block(("g[0]", "g[1]", "f"), [[1.5, 5, 0]]))
    assert [(m["kind"], m["margin"], m["satisfied"]) for m in margins] == [
        ("min", 0.5, True),
        ("max", -1, False),
    ]
