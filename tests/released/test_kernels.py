"""The released parts of the balancer's kernel, which its own calculation has outgrown."""

import numba
import numpy as np
import pytest

from designopt.physics.lanes import store
from designopt.physics.tetra import batch, joint
from designopt.physics.tetra.chain import at_rest, deflect
from designopt.physics.tetra.geometry import Blades
from designopt.physics.tetra.plate.chain import deflect_plates
from designopt_problems.pendulum import PendulumBalancer


@numba.njit
def first_tips(c, properties, compliance, plates, loads, passes, moments, corners, heights):
    blades = Blades(c[0], c[1], c[2], c[3], c[4], c[5], c[6], c[7])
    rest = (
        at_rest(properties, moments.shape[1], moments[0]),
        loads[0],
        passes,
        moments[0],
        moments[1],
        corners[0],
    )
    if len(plates):
        store(heights, (0,), deflect_plates(blades, c[8], properties, plates, *rest)[0][2])
    else:
        store(heights, (0,), deflect(blades, c[8], properties, compliance, *rest)[0][2])


@pytest.mark.slow
@pytest.mark.parametrize("element", ["beam", "plate"])
def test_they_agree_with_the_model(element, monkeypatch):
    calls, kernel = [], batch.evaluate_designs_in_full
    monkeypatch.setattr(joint, "evaluate_designs_in_full", lambda *x: calls.append(x) or kernel(*x))
    design = {"thickness": 1300, "alpha": [30] * 3, "gamma": [-20] * 2}
    PendulumBalancer(tetrahedra=3, element=element).evaluate(design)
    given = dict(zip(kernel.py_func.__code__.co_varnames, calls[-1], strict=False))
    expected, given["results"] = given["results"], np.empty((7, 1))
    released = batch.evaluate_designs.py_func.__code__
    batch.evaluate_designs(*(given[name] for name in released.co_varnames[: released.co_argcount]))
    assert np.array_equal(given["results"], expected[:7])
    heights = np.empty_like(given["tips"][0])
    names = ("constants", "properties", "compliance", "plates", "loads", "passes", "moments", "corners")
    first_tips(*(given[name] for name in names), heights)
    assert heights[0] == pytest.approx(given["tips"][0, 2], rel=1e-12)
