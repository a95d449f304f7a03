"""The chain of fitted plate elements against the whole joint as one shell, and what the fit promises."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from designopt.physics.tetra import Blades
from designopt.physics.tetra.plate import fit
from tests.physics.shell_joint import ShellJoint
from tests.physics.tetra_cases import (
    GRAVITY,
    NYLON,
    evaluate_one,
    make_joint,
    pendulum,
    random_designs,
    thesis_design,
)

# Found by a search, with angles on their bounds and a thickness for each tetrahedron added.
SEARCHED = (
    np.linspace(1.45e-3, 1.2e-3, 10),
    np.radians([8.94, 41.56, 60, 60, 60, 60, 16.44, 8.06, 5, 54.83]),
    np.radians([-39.83, -47.61, 13.21, -9.32, -89.37, 12.91, 9.02, -85.64, -90]),
)
SMALL = Blades(0.045, 0.014, 1270.0, 3.5e9, 0.3, 5 / 6, 5 / 6)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("blades", "design"),
    [(NYLON, thesis_design("eight")), (NYLON, SEARCHED), (SMALL, (1.1e-3, *SEARCHED[1:]))],
)
def test_the_chain_follows_the_whole_shell(blades, design):
    tips = make_joint(len(design[1]), (1, 2), 4, blades, plates=True).shape(*design).tips
    shell = ShellJoint(blades, *design, degrees=(8, 4))
    for tip, load in zip(tips[1:], pendulum((1, 2))[0][1:], strict=True):
        assert np.linalg.norm(tip - shell.tip(load, GRAVITY)) < 0.3e-3


def test_a_result_has_the_same_bits_in_any_batch():
    _, alpha, gamma = random_designs(1, 12, 10)
    thickness = np.random.default_rng(1).choice([1.1e-3, 1.7e-3], alpha.shape)
    alpha[1::2, 1:] = alpha[::2, 1:]
    alone = [evaluate_one(make_joint(10, plates=True), x) for x in zip(thickness, alpha, gamma, strict=True)]
    assert_array_equal(make_joint(10, plates=True).evaluate(thickness, alpha, gamma), np.transpose(alone))


@pytest.mark.parametrize("plates", [False, True])
def test_one_thickness_is_the_same_as_ten_equal_ones(plates):
    joint, (thickness, alpha, gamma) = make_joint(10, plates=plates), random_designs(2, 3, 10)
    each = thickness[:, None].repeat(10, axis=1)
    assert_array_equal(joint.evaluate(each, alpha, gamma), joint.evaluate(thickness, alpha, gamma))
    each[:, 9] *= 1.1
    changed = (
        joint.shape(each[0], alpha[0], gamma[0]).compliance
        != joint.shape(thickness[0], alpha[0], gamma[0]).compliance
    )
    assert list(changed.any(axis=(1, 2))) == [False] * 9 + [True]


def test_size_and_modulus_scale_without_a_new_fit():
    thickness, alpha, gamma = thesis_design("ten")
    larger = NYLON._replace(inner_radius=0.134, width=0.05, youngs_modulus=1.7e9 / 8)
    small, large = (
        make_joint(10, blades=blades, passes=0, plates=True).shape(size * thickness, alpha, gamma).compliance
        for size, blades in ((1, NYLON), (2, larger))
    )
    assert_allclose(large[:, 3:, 3:], small[:, 3:, 3:], rtol=1e-9, atol=1e-12)


@pytest.mark.parametrize(
    ("thickness", "alpha", "reason"),
    [(1e-4, 0.5, "thickness"), (5e-3, 0.5, "thickness"), (-1, 0.5, "thickness"), (1.3e-3, 1.5, "alpha")],
)
def test_the_fit_refuses_to_extrapolate(thickness, alpha, reason):
    joint = make_joint(1, plates=True)
    response = joint.evaluate([1.3e-3, thickness], [[0.5], [alpha]], np.empty((2, 0)))
    assert list(np.isnan(response.deviation)) == [False, True]
    assert reason in joint.objection(thickness, [alpha])


def test_a_fit_is_checked_kept_on_disk_and_built_again_if_damaged(monkeypatch, tmp_path):
    class Kinked(fit.PlateFit):
        """Stands in for the shell with a function that no polynomial follows."""

        def _solve(self, tile, x, y):
            solved.append(x)
            return np.full(self.table.shape[-1], 1 + 9 * (x > 0.2))

    monkeypatch.setenv("DESIGNOPT_CACHE", str(tmp_path))
    counts, solved = [], []
    for attempt in range(3):
        plates = Kinked(0.4, 0.3)
        plates.cover(np.array([0.02]))
        assert "fails its check" in plates.objection(0.02, 0.5)
        counts.append(len(solved))
        if attempt:
            next(tmp_path.glob("*.npz")).write_bytes(b"PK")
    assert counts == [counts[0], counts[0], 2 * counts[0]]
