"""Variables that come in steps."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import designopt
from designopt import InputError, Integer, Real
from designopt.problem.space import Space
from tests.support import CANTILEVER, solve


def values_of(variable):
    return np.unique(Space({"x": variable}).batch(np.linspace(0, 1, 999)[:, None])["x"]).tolist()


def test_the_values_count_from_the_lower_bound_and_are_exact():
    assert values_of(Real(0, 0.3, step=0.1)) == [0, 0.1, 0.2, 0.3]
    assert values_of(Real(1, 2.2, "mm", step="500 um")) == [1, 1.5, 2]
    assert values_of(Integer(3, 12, step=4)) == [3, 7, 11]
    assert values_of(Real(1, 1.2, step=0.5)) == [1]


@given(st.floats(-1e3, 1e3), st.floats(1e-3, 1e2), st.floats(1, 500), st.floats(0, 1))
def test_every_point_is_a_step_within_the_bounds_and_can_be_found_again(low, step, count, place):
    space = Space({"x": Real(low, low + count * step, step=step)})
    (design,) = space.designs(np.array([[place]]))
    assert low <= design["x"] <= low + count * step
    assert space.designs(space.point_of(design)[None]) == [design]


@pytest.mark.parametrize("options", [{"step": 0}, {"step": 1, "log": True}, {"step": 1e-12}])
def test_a_step_that_cannot_hold_is_refused(options):
    with pytest.raises(InputError, match="the step"):
        Real(1, 9, **options)


@pytest.mark.parametrize("height", [{"step": "0.5 mm"}, Real(0.5, 8, "cm", step=0.05)])
def test_a_study_finds_the_best_step_and_its_folder_opens(height):
    result = solve(CANTILEVER, variables={"width": 5, "height": height})
    assert result.best.design == {"width": 5, "height": 35}  # 34.64 without steps
    assert designopt.resume(result.folder).best.outputs == designopt.evaluate(result, result).outputs


def test_a_robust_study_keeps_the_steps_where_they_are():
    variables = {"width": 5, "height": {"step": 0.5}}
    result = solve(CANTILEVER, variables=variables, tolerances={"height": "± 0.4"}, robust={"quantile": 1})
    assert result.best.design["height"] == 35.5
