import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from designopt.physics.top import (
    State,
    Top,
    first_integrals,
    integrate,
    least_regular_spin,
    least_spin_for_dip,
    nutation,
    regular_precession,
)

tops = st.builds(Top, st.floats(0.02, 0.05), st.floats(0.01, 0.04), st.floats(0.1, 3))
tilts = st.floats(0.5, 2.6)
spins = st.floats(100, 7000)
states = st.builds(State, tilts, spins, st.floats(-3, 3), st.floats(-3, 3))


@settings(max_examples=20)
@given(tops, states)
def test_closed_forms_match_an_integration_that_keeps_the_first_integrals(top, start):
    closed = nutation(top, start)
    motion = integrate(top, start, closed.period / 500, 500)
    tolerance = 1e-3 * (closed.greatest_tilt - closed.least_tilt) + 1e-9
    assert [motion.tilt.min(), motion.tilt.max(), motion.tilt[-1]] == pytest.approx(
        [closed.least_tilt, closed.greatest_tilt, start.tilt], abs=tolerance
    )
    assert motion.azimuth[-1] / closed.period == pytest.approx(closed.mean_precession, rel=1e-3)
    energy, momentum, spin = first_integrals(top, motion.angular_velocity, motion.vertical)
    assert np.ptp(energy) < 1e-5 * energy[0]
    assert np.ptp(momentum) < 1e-11 * top.axial * start.spin
    assert np.ptp(spin) < 1e-11 * start.spin


@given(tops, tilts, spins, st.sampled_from([1, -1]))
def test_regular_precession_does_not_nutate(top, tilt, spin, sense):
    slow, _ = regular_precession(top, tilt, sense * spin)
    found = nutation(top, State(tilt, sense * spin, slow))
    assert [found.least_tilt, found.greatest_tilt] == pytest.approx([tilt, tilt], abs=1e-12)
    assert found.mean_precession == pytest.approx(slow, rel=1e-6)


@given(tops, st.floats(0.1, 1.5))
def test_the_two_precessions_meet_at_the_least_spin(top, tilt):
    least = least_regular_spin(top, tilt)
    slow, fast = regular_precession(top, tilt, least * (1 + 1e-12))
    assert slow == pytest.approx(fast, rel=1e-5)
    assert np.isnan(regular_precession(top, tilt, 0.999 * least)).all()


@given(tops, tilts, st.floats(1e-8, 0.5))
def test_the_least_spin_for_a_dip_gives_that_dip(top, tilt, dip):
    found = nutation(top, State(tilt, least_spin_for_dip(top, tilt, dip)))
    assert found.greatest_tilt - tilt == pytest.approx(dip, rel=1e-6)


def test_a_level_axis_has_one_regular_precession():
    slow, fast = regular_precession(Top(3.0, 2.0, 5.0), np.pi / 2, 10.0)
    assert slow == 0.25 and np.isnan(fast)


def test_without_gravity_the_axis_circles_the_momentum():
    found = nutation(Top(3.0, 2.0, 0.0), State(1.0, 10.0, tilt_rate=1.0))
    assert found.period == pytest.approx(2 * np.pi * 3 / np.hypot(3, 20))


def test_without_spin_it_is_a_pendulum():
    found = nutation(Top(3.0, 2.0, 5.0), State(np.pi - 0.01, 0.0))
    assert 2 * found.period == pytest.approx(2 * np.pi * np.sqrt(3 / 5) * (1 + 0.01**2 / 16))


def test_a_batch_moves_as_its_members_do():
    axial, tilt = np.array([0.01, 0.02, 0.03]), np.array([0.5, 1.0, 2.0])
    batch = integrate(Top(0.03, axial, 2.0), State(tilt, 40.0, 1.0), 1e-3, 20)
    for k in range(3):
        alone = integrate(Top(0.03, axial[k], 2.0), State(tilt[k], 40.0, 1.0), 1e-3, 20)
        assert batch.orientation[:, k] == pytest.approx(alone.orientation)
