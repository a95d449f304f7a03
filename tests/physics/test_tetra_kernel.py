"""The kernel against its NumPy twin, and what it promises of batches."""

import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from designopt.physics.tetra import Blades, ring_poses
from tests.physics import tetra_twin as twin
from tests.physics.tetra_cases import (
    GRAVITY,
    NYLON,
    evaluate_one,
    make_joint,
    pendulum,
    probes,
    random_designs,
)

OTHER = Blades(0.05, 0.032, 1270.0, 2.4e9, 0.3, 0.7, 0.9)


@pytest.mark.parametrize(
    ("tetrahedra", "rings", "passes", "blades", "points"),
    [
        (1, (1, 2), 2, NYLON, 4),
        (2, (1, 6), 1, OTHER, 2),
        (8, (1, 7), 0, NYLON, 4),
        (10, (1, 4, 6), 2, NYLON, 4),
        (17, (1, 3, 5), 4, OTHER, 7),
    ],
)
def test_kernel_matches_twin(tetrahedra, rings, passes, blades, points):
    joint = make_joint(tetrahedra, rings, passes, blades, quadrature_points=points)
    loads, directions = pendulum(rings)
    for design in zip(*random_designs(tetrahedra, 3, tetrahedra), strict=True):
        thickness, alpha, gamma = design
        elements = [twin.element(blades, thickness, angle, points) for angle in alpha]
        expected = [twin.deflect(blades, elements, gamma, [*load, GRAVITY], passes) for load in loads]
        tips = np.array([pose.tip for pose in expected])
        shape, response = joint.shape(*design), evaluate_one(joint, design)

        for compliance, element in zip(shape.compliance, elements, strict=True):
            size = np.sqrt(np.outer(np.diag(element.compliance), np.diag(element.compliance)))
            assert_allclose(compliance / size, element.compliance / size, rtol=0, atol=1e-9)
        assert_allclose(shape.tips, tips, rtol=0, atol=1e-10)
        assert_allclose(shape.corners, [pose.corners for pose in expected], rtol=0, atol=1e-10)
        assert_allclose(
            shape.rest_corners, twin.deflect(blades, elements, gamma, [0] * 4, 0).corners, atol=1e-13
        )
        misses = np.linalg.norm(tips - twin.centroid_radius(blades) * directions, axis=1)
        rotations = np.linalg.norm([pose.rotations for pose in expected], axis=2)
        assert response.deviation == pytest.approx(misses.mean(), rel=1e-8)
        assert response.element_rotation == pytest.approx(rotations.max(), rel=1e-8)
        assert response.fold_angle == pytest.approx(twin.fold_angle(elements, gamma))
        assert response.mass == pytest.approx(sum(element.mass for element in elements), rel=1e-12)


def test_a_result_has_the_same_bits_in_any_batch():
    others = random_designs(1, 20, 10)
    batch = [np.concatenate(parts) for parts in zip(probes([x[0] for x in others]), others, strict=True)]
    alone = np.transpose([evaluate_one(make_joint(10), design) for design in zip(*batch, strict=True)])
    joint = make_joint(10)
    assert_array_equal(joint.evaluate(*batch), alone)
    order = np.random.default_rng(0).permutation(len(batch[0]))
    assert_array_equal(joint.evaluate(*(part[order] for part in batch)), alone[:, order])


def test_threads_and_copies_of_one_joint_agree():
    joint, batches = make_joint(10), [random_designs(seed, 300, 10) for seed in range(6)]
    expected = [joint.evaluate(*batch) for batch in batches]
    with ThreadPoolExecutor(3) as pool:
        assert_array_equal(list(pool.map(lambda batch: joint.evaluate(*batch), batches)), expected)
    assert_array_equal(pickle.loads(pickle.dumps(joint)).evaluate(*batches[0]), expected[0])


@pytest.mark.parametrize("impossible", [0.0, -1e-3, np.nan, 0.1])
def test_an_impossible_thickness_costs_only_its_own_design(impossible):
    joint, (thickness, alpha, gamma) = make_joint(10), random_designs(2, 3, 10)
    expected = np.array(joint.evaluate(thickness, alpha, gamma))
    thickness[1], expected[:, 1] = impossible, np.nan
    assert_array_equal(joint.evaluate(thickness, alpha, gamma), expected)


def test_wrong_shapes_never_reach_the_kernel():
    thickness, alpha, gamma = random_designs(0, 2, 10)
    with pytest.raises(ValueError, match=r"\(m, 9\), not"):
        make_joint(10).evaluate(thickness, alpha, gamma[:, 1:])


def test_a_circle_leaves_out_its_end_and_a_sector_keeps_it():
    polar, azimuth = np.degrees(ring_poses(np.pi / 6, (-np.pi / 2, 1.5 * np.pi), (1, 2, 3)))
    assert_allclose(polar, [0, 15, 15, 30, 30, 30])
    assert_allclose(azimuth, [-90, -90, 90, -90, 30, 150])
    assert_allclose(np.degrees(ring_poses(np.pi / 6, (0, np.pi / 2), (1, 3))[1]), [0, 0, 45, 90])
