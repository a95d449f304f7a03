"""Laws that the joint must obey, whatever the design."""

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from designopt.physics.tetra import Joint
from tests.physics.tetra_cases import GRAVITY, NYLON, evaluate_one, make_joint, pendulum

quick = settings(max_examples=40, deadline=None, derandomize=True, database=None)


@st.composite
def designs(draw):
    n = draw(st.integers(1, 12))
    alpha = draw(st.lists(st.floats(5, 60), min_size=n, max_size=n))
    gamma = draw(st.lists(st.floats(-90, 35), min_size=n - 1, max_size=n - 1))
    return draw(st.floats(1e-3, 1.8e-3)), np.radians(alpha), np.radians(gamma)


def shape(design, blades, loads, gravity, passes=2):
    joint = Joint(blades, len(design[1]), loads, np.zeros_like(loads), gravity=gravity, weight_passes=passes)
    return joint.shape(*design)


@quick
@given(designs())
def test_compliance_is_reciprocal_and_stores_energy(design):
    compliance = make_joint(len(design[1])).shape(*design).compliance
    assert_allclose(compliance, compliance.transpose(0, 2, 1))
    assert (np.linalg.eigvalsh(compliance) > 0).all()


@quick
@given(designs())
def test_without_load_the_rod_is_upright_and_every_edge_points_at_the_centre(design):
    rest = shape(design, NYLON, np.zeros((1, 3)), gravity=0.0)
    assert_allclose(rest.tips[0], [0, 0, make_joint(1).radius], atol=1e-14)
    assert_allclose(rest.corners[0, :, :, 1], rest.corners[0, :, :, 0] * (92 / 67), atol=1e-14)
    assert_allclose(np.linalg.norm(rest.corners[0, :, ::2, 0], axis=-1), NYLON.inner_radius)


@quick
@given(designs())
def test_neighbours_share_an_edge_under_load(design):
    corners = make_joint(len(design[1])).shape(*design).corners
    assert_allclose(corners[:, :-1, 2], corners[:, 1:, 0], atol=1e-14)


@quick
@given(designs(), st.floats(0.5, 100))
def test_only_the_ratio_of_load_to_modulus_matters(design, factor):
    loads, _ = pendulum()
    stiffer = NYLON._replace(youngs_modulus=factor * NYLON.youngs_modulus)
    expected = shape(design, NYLON, loads, GRAVITY).tips
    assert_allclose(shape(design, stiffer, factor * loads, factor * GRAVITY).tips, expected, atol=1e-10)


@quick
@given(designs(), st.floats(0.1, 10))
def test_a_scale_model_deflects_to_scale(design, size):
    loads, _ = pendulum()
    model = NYLON._replace(inner_radius=size * NYLON.inner_radius, width=size * NYLON.width)
    scaled = shape(
        (size * design[0], *design[1:]), model, loads * size ** np.array([2, 3, 3]), GRAVITY / size
    )
    assert_allclose(scaled.tips / size, shape(design, NYLON, loads, GRAVITY).tips, atol=1e-10)


@quick
@given(designs(), st.floats(0, 2 * np.pi))
def test_the_rod_gives_way_to_a_small_moment(design, azimuth):
    load = 1e-4 * np.array([[0, -np.sin(azimuth), np.cos(azimuth)]])
    inner, outer = shape(design, NYLON, load, gravity=0.0).corners[0, -1, 2]
    assert (outer - inner) @ [np.cos(azimuth), np.sin(azimuth), 0] > 0


@quick
@given(designs())
def test_no_passes_means_no_self_weight(design):
    n = len(design[1])
    assert evaluate_one(make_joint(n, passes=0), design) == evaluate_one(make_joint(n, gravity=0.0), design)
