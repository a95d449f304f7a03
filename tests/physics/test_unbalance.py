from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import solve_ivp

from designopt.physics.rigid_body import Body
from designopt.physics.unbalance import Mode, Placement, Rotor, iso_grade, rocking_motion, translation_motion

PLACEMENT = Placement(0.04, 0.05, 0.02)


def decades(low, high):
    return st.floats(low, high).map(lambda exponent: 10.0**exponent)


def rotors(stiffness=(3, 9), damping=(0, 4)):
    wheels = st.builds(Body, st.floats(0.5, 2), st.just(1e-3), st.floats(2e-4, 2e-3) | st.just(1e-3))
    unbalances = decades(-7, -4), decades(-8, -5)
    return st.builds(
        Rotor, wheels, decades(*stiffness), decades(*damping), st.floats(0.005, 0.05), *unbalances
    )


speeds = st.floats(20, 2000)


@given(rotors(), speeds)
def test_peaks_lie_in_range_and_no_speed_exceeds_them(rotor, top):
    for mode in (rotor.translation, rotor.rocking):
        for peak, curve in ((mode.peak_load, mode.load), (mode.peak_amplitude, mode.amplitude)):
            value, speed = peak(top)
            grid = np.concatenate([np.linspace(0, top, 2001), speed * np.linspace(0.999, 1.001, 201)])
            assert 0 < speed <= top * (1 + 1e-12)
            assert curve(grid[grid <= top]).max() <= value * (1 + 1e-9)


def test_a_resonance_too_sharp_for_a_grid_is_found():
    load, speed = Mode(1.0, 1e4, 1e-4, 1.0).peak_load(500)
    assert (load, speed) == pytest.approx((1e4 * 100 / 1e-4, 100))


@given(st.lists(rotors(), min_size=2, max_size=4), speeds)
def test_a_batch_equals_its_designs(batch, top):
    modes = [rotor.rocking for rotor in batch]
    together = Mode(*np.transpose([list(vars(mode).values()) for mode in modes]))
    np.testing.assert_allclose(together.peak_load(top)[0], [mode.peak_load(top)[0] for mode in modes])


@given(rotors(), speeds)
def test_the_dampers_dissipate_the_work_of_the_unbalance(rotor, speed):
    for motion in (translation_motion(rotor, speed), rocking_motion(rotor, PLACEMENT, speed)):
        u, v = motion.steady()
        velocity = speed * np.array([-v, u])
        dissipated = motion.mode.damping * velocity @ velocity
        # On a tilted wheel, unequal transverse inertias act as one more unbalance.
        uneven = (motion.mass[0, 0] - motion.mass[1, 1]) * speed**2 * np.array([-u, 0])
        assert (motion.forcing + uneven) @ velocity == pytest.approx(dissipated, rel=1e-6, abs=0)


@given(rotors(), speeds)
def test_the_closed_forms_are_the_steady_motion_of_a_small_unbalance(rotor, speed):
    rotor = replace(rotor, static_unbalance=1e-18, dynamic_unbalance=1e-18)
    for motion in (translation_motion(rotor, speed), rocking_motion(rotor, PLACEMENT, speed)):
        np.testing.assert_allclose(np.hypot(*motion.steady()), motion.mode.amplitude(speed), rtol=1e-6)


@given(rotors(), speeds)
def test_whirl_frequencies_are_the_eigenvalues_of_the_free_wheel(rotor, speed):
    wheel = rotor.wheel
    forces = np.hstack(
        [rotor.rocking.stiffness * np.eye(2), speed * wheel.axial * np.array([[0, 1], [-1, 0]])]
    )
    eigenvalues = np.linalg.eigvals(np.vstack([np.eye(2, 4, 2), -forces / wheel.transverse]))
    np.testing.assert_allclose(rotor.whirl(speed), np.sort(eigenvalues.imag)[2:], rtol=1e-6)
    if wheel.axial >= wheel.transverse:
        assert rotor.whirl(speed)[1] > speed  # A disc has no rocking resonance.


@settings(max_examples=10)
@given(rotors(stiffness=(3, 5.5), damping=(0, 2.5)), st.floats(100, 600))
def test_the_time_response_is_that_of_eq_20_and_21_in_the_fixed_frame(rotor, speed):
    static, dynamic = PLACEMENT.masses(rotor)
    uneven = 2 * dynamic * 0.05**2 + static * 0.04**2
    even = rotor.wheel.transverse + 2 * dynamic * 0.02**2
    lever = np.array([1, 1, rotor.offset**2, rotor.offset**2])

    def rates(t, state):
        c, s, axial = np.cos(speed * t), np.sin(speed * t), rotor.wheel.axial
        mount = lever * (rotor.stiffness * state[:4] + rotor.damping * state[4:])
        a = even * np.eye(2) + uneven * np.outer([c, s], [c, s])
        b = speed * (axial * np.array([[0, 1], [-1, 0]]) + 2 * uneven * np.outer([c, s], [-s, c]))
        force = rotor.static_unbalance * speed**2 * np.array([-s, c]) - mount[:2]
        torque = rotor.dynamic_unbalance * speed**2 * np.array([c, s]) - mount[2:] - b @ state[6:]
        return np.concatenate([state[4:], force / rotor.wheel.mass, np.linalg.solve(a, torque)])

    times = np.linspace(0, 10 / speed, 30)
    path = solve_ivp(rates, (0, times[-1]), np.zeros(8), "DOP853", times, rtol=1e-10, atol=1e-16).y.T
    loads = lever * (rotor.stiffness * path[:, :4] + rotor.damping * path[:, 4:])
    exact = [
        *translation_motion(rotor, speed).from_rest(times),
        *rocking_motion(rotor, PLACEMENT, speed).from_rest(times),
    ]
    for found, expected in zip(exact, [path[:, :2], loads[:, :2], path[:, 2:4], loads[:, 2:]], strict=True):
        np.testing.assert_allclose(found, expected, atol=1e-6 * np.abs(expected).max())


@pytest.mark.parametrize(("stiffness", "damping"), [(1e4, 200), (1e9, 1), (1e3, 1e4)])
def test_critical_light_and_heavy_damping_all_settle_on_the_steady_load(stiffness, damping):
    rotor = Rotor(Body(1, 1e-3, 1e-3), stiffness, damping, 0.01, 1e-5, 1e-7)
    _, load = translation_motion(rotor, 500).from_rest([0, 400])
    np.testing.assert_allclose(np.hypot(*load.T), [0, rotor.translation.load(500)], atol=1e-7)


def test_the_iso_grade_is_the_finest_that_is_met():
    grades = 1e-3 * np.array([0, 0.4, 2.5, 2.51, 4000, 5000])
    np.testing.assert_allclose(1000 * iso_grade(grades), [0.4, 0.4, 2.5, 6.3, 4000, 5000])
