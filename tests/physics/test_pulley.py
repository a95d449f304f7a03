import numpy as np
from hypothesis import assume, given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.integrate import cumulative_simpson

from designopt.physics import pulley
from tests.physics.taut_string import taut

ANGLE = np.linspace(0, 2.5, 501)
spirals = st.tuples(
    st.floats(-0.002, 0.005),
    st.floats(0.003, 0.006),
    st.floats(0.01, 0.3),
    st.floats(-0.8, 0.8),
    st.floats(0.01, 0.1),
    st.floats(0.05, 0.1),
)


@given(spirals, st.floats(5, 500), st.floats(-1e-4, 1e-4))
def test_virtual_work(shape, stiffness, error):
    profile = pulley.spiral(*shape, ANGLE)
    balancer = pulley.Balancer(profile, stiffness, 0.3, error)
    assert pulley.defects(balancer) == ""
    assert_allclose(cumulative_simpson(profile.arm, x=ANGLE, initial=0), profile.payout, atol=1e-11)
    work = cumulative_simpson(balancer.torque, x=ANGLE, initial=0)
    assert_allclose(work, balancer.energy[0] - balancer.energy, atol=1e-11 * stiffness)


@given(spirals)
def test_a_spiral_agrees_with_a_taut_string(shape):
    base, scale, growth, start, x, y = shape
    polar = np.linspace(1, 4.6, 4001)
    radius = base + scale * np.exp(growth * (polar + start + np.arctan2(x, y)))
    points = radius[:, None] * np.column_stack([np.cos(polar), np.sin(polar)])
    arm, length = taut(points, points[-1], np.hypot(x, y), ANGLE[::25])
    profile = pulley.spiral(*shape, ANGLE)
    assert_allclose(profile.arm[::25], arm, atol=1e-8)
    assert_allclose(profile.payout[::25], length[0] - length, atol=1e-8)


@given(spirals)
def test_synthesis_recovers_a_spiral_from_its_torque(shape):
    profile = pulley.spiral(*shape, ANGLE)
    load = pulley.tabulated_load(ANGLE, pulley.Balancer(profile, 20, 0.3).torque, ANGLE)
    again = pulley.freeform(load, 20, 0.3, profile.return_radius, profile.guide_distance)
    assert_allclose(again.points(), profile.points(), atol=1e-8)
    assert_allclose(again.bend_radius, profile.bend_radius, rtol=1e-3)


@given(st.floats(0.001, 0.01), st.floats(15, 100), st.floats(0.2, 0.4), st.floats(0.002, 0.01))
def test_a_freeform_pulley_conserves_energy(load_stiffness, stiffness, preload, radius):
    load = pulley.linear_load(load_stiffness, ANGLE)
    balancer = pulley.Balancer(pulley.freeform(load, stiffness, preload, radius, 0.06), stiffness, preload)
    assume(pulley.defects(balancer) == "")
    assert_allclose(balancer.energy + load.work, stiffness * preload**2, rtol=1e-10)
    assert_allclose(balancer.torque, load.torque, atol=1e-10)


@given(st.floats(0.001, 0.03), st.floats(0.04, 0.1))
def test_round_pulleys_are_a_torsion_spring(radius, distance):
    balancer = pulley.Balancer(pulley.spiral(radius, 0, 0, 0, 0, distance, ANGLE), 10, 0.2)
    assert_allclose(balancer.torque, -2 * 10 * radius**2 * ANGLE, atol=1e-13)


@given(st.floats(-3, 3))
def test_efficiency_punishes_too_much_torque_like_too_little(factor):
    load = pulley.linear_load(0.01, ANGLE)
    assert_allclose(pulley.efficiency(factor * load.torque, load), 1 - abs(1 - factor), atol=1e-12)
