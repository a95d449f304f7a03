"""An axle in two bearings, against closed forms and a beam model of many elements."""

import numpy as np
import pytest
from scipy.linalg import eigvals

from designopt.physics.axle import Axle
from designopt.physics.rigid_body import Body
from designopt_problems.kers import KersFlywheel

E, NU = 210e9, 0.3


def beam_model(axle, parts=40):
    """Timoshenko elements on two springs: the stiffness matrix, and the disc's row in it."""
    h, bending = axle.length / parts, E * np.pi * axle.radius**4 / 4
    phi = 12 * bending / (6 * (1 + NU) / (7 + 6 * NU) * E / (2 + 2 * NU) * np.pi * axle.radius**2 * h * h)
    a, b, c = 6 * h, (4 + phi) * h * h, (2 - phi) * h * h
    element = (
        bending
        / (h**3 * (1 + phi))
        * np.array([[12, a, -12, a], [a, b, -a, c], [-12, -a, 12, -a], [a, c, -a, b]])
    )
    matrix = np.zeros((2 * parts + 2,) * 2)
    for k in range(parts):
        matrix[2 * k : 2 * k + 4, 2 * k : 2 * k + 4] += element
    matrix[[0, -2], [0, -2]] += axle.bearing_stiffness
    return matrix, 2 * round(axle.position / h)


@pytest.mark.parametrize("position", [0.02, 0.04, 0.07])
@pytest.mark.parametrize("disc", [Body(12, 0.13, 0.25), Body(3, 0.02, 0.004)], ids=["flat", "long"])
def test_flexibility_loads_and_critical_speed_match_a_beam_model(position, disc):
    axle = Axle(0.008, 0.08, position, E, NU, 2e8)
    matrix, at = beam_model(axle)
    flexibility = np.linalg.inv(matrix)
    assert axle.flexibilities() == pytest.approx(
        flexibility[[at, at, at + 1], [at, at + 1, at + 1]], rel=1e-6, abs=1e-14
    )
    reactions = [2e8 * flexibility[[0, -2]][:, at : at + 2] @ [600, side * 90] for side in (-1, 1)]
    assert axle.bearing_loads(600, 90) == pytest.approx(np.abs(reactions).max(axis=0))
    inertia = np.zeros_like(matrix)
    inertia[at, at], inertia[at + 1, at + 1] = disc.mass, disc.transverse - disc.axial  # in forward whirl
    assert axle.critical_speed(disc, 0) == pytest.approx(eigvals(flexibility @ inertia).real.max() ** -0.5)


def test_yaw_bends_the_thin_axle_of_the_best_pivoted_flywheel():
    design = {"axle_radius": 7.3608, "ring_radius": 200, "ring_width": 37.613, "axle_length": 77.613}
    design |= {"ring_position": 38.8065, "spin": 1915.55}
    found = KersFlywheel(bump=0).evaluate(design)
    couple = found["axial_inertia"] * 1915.55
    assert (
        found["bending_stress"]
        == pytest.approx(couple / 2 / (np.pi * 7.3608**3 / 4) * 1e3)
        == pytest.approx(780, abs=1)
    )
    assert found["bearing_load"] == pytest.approx(couple / 0.077613)
    assert found["combined_stress"] == pytest.approx(np.hypot(780.4, 3**0.5 * 100), abs=0.5)
