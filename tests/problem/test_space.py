import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from designopt import Choice, InputError, Integer, Real
from designopt.problem.space import Space

MIXED = Space(
    {
        "gap": Real(0.1, 0.7, "mm"),
        "held": Real(2, 2),
        "stiffness": Real(1e3, 1e9, "N/m", log=True),
        "teeth": Integer(12, 15),
        "steel": Choice(["S235", "S355", 42]),
        "heights": Real([0, 1], [1, 1], size=2),
    }
)


@given(st.floats(1e-9, 1e9), st.floats(1.0001, 1e6), st.floats(0, 1), st.booleans())
def test_no_point_leaves_the_bounds_and_corners_are_exact(low, ratio, position, log):
    space = Space({"x": Real(low, low * ratio, log=log)})
    first, inside, last = space.batch(np.array([[0.0], [position], [1.0]]))["x"]
    assert low == first <= inside <= last == low * ratio


def test_fixed_elements_take_no_axis():
    assert MIXED.axes == ["gap", "stiffness", "teeth", "steel", "heights[0]"]
    design = MIXED.designs(np.full((1, 5), 0.5))[0]
    assert design.pop("heights").tolist() == [0.5, 1]
    assert design == {"gap": 0.4, "held": 2, "stiffness": pytest.approx(1e6), "teeth": 14, "steel": "S355"}
    assert [type(value) for value in design.values()] == [float, float, float, int, str]


def test_discrete_values_are_equally_likely():
    designs = MIXED.batch(np.tile((np.arange(120)[:, None] + 0.5) / 120, 5))
    assert np.unique_counts(designs["teeth"]).counts.tolist() == [30] * 4
    assert designs["steel"].tolist() == ["S235"] * 40 + ["S355"] * 40 + [42] * 40


@given(st.lists(st.floats(0, 1), min_size=5, max_size=5))
def test_points_invert_values(point):
    values = MIXED.values(np.array([point]))
    assert MIXED.values(MIXED.points(values)) == pytest.approx(values)


def test_survives_json():
    assert Space.from_dict(json.loads(json.dumps(MIXED.to_dict()))).variables == MIXED.variables


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: Real(5, 1, "mm"), "min 5 mm is above max 1 mm"),
        (lambda: Real(0, 1, log=True), "log scale cannot start at 0"),
        (lambda: Real([0, 0], 1, size=3), "a list of 2 does not fit"),
        (lambda: Integer(0.5, 3), "not a whole number"),
        (lambda: Choice([]), "no options"),
        (lambda: Choice([object()]), "cannot be stored"),
        (lambda: Space({"x": Real(0, 1, size=5000)}), "more than 1000"),
    ],
)
def test_refuses(make, cause):
    with pytest.raises(InputError, match=cause):
        make()
