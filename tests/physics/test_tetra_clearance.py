"""The branch and bound against brute force, and what a search needs of the clearance."""

from types import SimpleNamespace

import numpy as np
import pytest
from scipy.optimize import minimize

from tests.physics import tetra_twin as twin
from tests.physics.tetra_cases import NYLON, evaluate_one, make_joint, random_designs

# So narrow that a tall ridge can pass over a low one, and stiff enough to carry the same pendulum.
NARROW = NYLON._replace(width=0.005, youngs_modulus=1e10)


def brute_force(poses):
    return twin.clearance([SimpleNamespace(corners=corners) for corners in poses])


def assert_exact(clearance, poses):
    expected = brute_force(poses)
    if clearance > 0:
        assert clearance == pytest.approx(expected, abs=1e-11)
    else:
        assert expected < 1e-11


def curled_designs(seed, count, tetrahedra):
    """Random designs that wind up tightly, so that a short chain meets itself."""
    thickness, alpha, gamma = random_designs(seed, count, tetrahedra)
    return list(zip(thickness, alpha, np.radians(-90) + 0.45 * (gamma - np.radians(-90)), strict=True))


@pytest.mark.parametrize(
    ("blades", "tetrahedra", "rings", "count"),
    [(NYLON, 6, (1, 2), 12), (NARROW, 6, (1, 2), 12), (NYLON, 5, (1, 9), 10)],
)
def test_clearance_matches_brute_force(blades, tetrahedra, rings, count):
    joint, clear = make_joint(tetrahedra, rings, blades=blades), []
    for design in curled_designs(0, count, tetrahedra):
        response, shape = evaluate_one(joint, design), joint.shape(*design)
        assert_exact(response.clearance, shape.corners)
        assert_exact(response.rest_clearance, [shape.rest_corners])
        clear.append(response.clearance > 0)
    assert any(clear) and not all(clear)


def cones_cross(corners):
    """Whether blades of non-neighbours cross as seen from P_O, at rest."""
    start, end = corners[:, :, 0], np.roll(corners[:, :, 0], -1, axis=1)
    normal, middle = np.cross(start, end), start + end
    straddles = np.inner(normal, start) * np.inner(normal, end) < 0
    crosses = straddles & straddles.transpose(2, 3, 0, 1) & (np.inner(middle, middle) > 0)
    return np.triu(crosses.any(axis=(1, 3)), 2).any()


def test_a_tall_ridge_may_pass_over_a_low_one():
    joint, passed_over = make_joint(10, (1, 1), blades=NARROW), 0
    for design in zip(*random_designs(1, 150, 10), strict=True):
        clearance, corners = evaluate_one(joint, design).rest_clearance, joint.shape(*design).rest_corners
        if clearance > 0 and cones_cross(corners):
            assert_exact(clearance, [corners])
            passed_over += 1
    assert passed_over


@pytest.mark.parametrize("blades", [NYLON, NARROW])
def test_clearance_is_continuous_through_zero(blades):
    joint, batch = make_joint(10, blades=blades), random_designs(3, 200, 10)
    clear = joint.evaluate(*batch).clearance > 0
    good, bad = ([part[side][:25] for part in batch] for side in (clear, ~clear))
    for _ in range(40):
        middle = [(a + b) / 2 for a, b in zip(good, bad, strict=True)]
        clear = joint.evaluate(*middle).clearance > 0
        for a, b, m in zip(good, bad, middle, strict=True):
            a[clear], b[~clear] = m[clear], m[~clear]
    assert np.ptp([joint.evaluate(*good).clearance, joint.evaluate(*bad).clearance], axis=0).max() < 1e-9


def test_following_the_slope_leads_out_of_most_crossings():
    joint, batch = make_joint(10, passes=0), random_designs(4, 40, 10)
    crossing = np.flatnonzero(joint.evaluate(*batch).clearance < -0.005)[:12]
    bounds = np.radians([(5, 60)] * 10 + [(-90, 35)] * 9)

    def shortfall(x, thickness):
        return max(0.0, 2 - 1e3 * evaluate_one(joint, (thickness, x[:10], x[10:])).clearance) / 100

    starts = [(np.hstack([batch[1][k], batch[2][k]]), batch[0][k]) for k in crossing]
    ends = [minimize(shortfall, x, args=(t,), bounds=bounds, method="SLSQP").fun for x, t in starts]
    assert np.count_nonzero(np.less(ends, 1e-6)) >= 0.75 * len(starts) > 0
