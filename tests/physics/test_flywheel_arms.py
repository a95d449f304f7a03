"""The flexure flywheel's arms, against sums over point masses."""

import numpy as np
import pytest

from designopt_problems.flywheel import FlexureFlywheel

DESIGN = {"shape_ratio": 6.2953, "tilt": 20, "arm": 184.886, "speed": 300, "arm_diameter": 11.7}


@pytest.mark.parametrize("counterbalanced", [False, True])
def test_force_and_stress_follow_from_the_centrifugal_loads_of_the_arms_particles(counterbalanced):
    bare = FlexureFlywheel().evaluate(DESIGN)
    found = FlexureFlywheel(with_arms=True, counterbalanced=counterbalanced).evaluate(DESIGN)
    setback, arm, sin, cos, area = (
        found["setback"] / 1e3,
        0.184886,
        np.sin(np.pi / 9),
        np.cos(np.pi / 9),
        np.pi * 0.00585**2,
    )
    ends = np.linspace(bare["length"] / 2e3 - setback, arm, 2001)
    places, masses = (ends[1:] + ends[:-1]) / 2, 7800 * area * np.diff(ends)
    assert found["arm_mass"] == pytest.approx(masses.sum())
    moment = masses @ places - 1.0 * setback
    assert found["shaking_force"] == pytest.approx(2 * moment * sin * 300**2, abs=1e-3)
    assert (abs(moment) < 1e-9) == counterbalanced
    # Each particle's centrifugal force turns the body further out, and the joint force holds it back.
    outward = masses * places * sin * 300**2
    turning = outward @ places * cos + setback**2 * sin * cos * 300**2
    assert found["force_at_speed"] == pytest.approx(bare["force_at_speed"] + turning / (arm * sin), rel=2e-3)
    force, stresses = found["force_at_speed"], []
    for x in np.linspace(max(ends[0], 0), arm, 200):
        bending = force * sin * (arm - x) + np.pi / 9 - outward @ np.maximum(places - x, 0) * cos
        stresses.append(
            abs(bending) * 4 / (area * 0.00585) + (force * cos + outward[places > x].sum() * sin) / area
        )
    assert found["arm_stress"] == pytest.approx(max(stresses) / 1e6, rel=0.01)
    assert found["height"] - bare["height"] == pytest.approx(2e3 * setback * cos)
    assert found["gap"] - bare["gap"] == pytest.approx(2e3 * setback * cos)
    assert counterbalanced or force == pytest.approx(1300, rel=0.03)
