"""The closed forms against the motion itself: rotation matrices, differentiated numerically."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from designopt.physics import flywheel
from designopt.physics.rigid_body import cylinder, ring
from designopt.physics.rotations import rotation_y, rotation_z

tilts, azimuths = st.floats(0.03, 1.4), st.floats(0, 6.3)
sizes, speeds = st.floats(0.01, 0.3), st.floats(1, 300)
bodies = st.builds(cylinder, st.just(8000), sizes, sizes)


def orientation(tilt, azimuth, frame=0.0):
    return rotation_z(frame + azimuth) @ rotation_y(tilt) @ rotation_z(-azimuth)


def motion(body, tilt, azimuth, speed, frame_speed=0.0):
    """One body's angular momentum and kinetic energy."""
    step = 1e-5 / speed
    before, now, after = (orientation(tilt, azimuth + speed * t, frame_speed * t) for t in (-step, 0, step))
    spin = ((after - before) / (2 * step) @ now.T)[[2, 0, 1], [1, 2, 0]]
    momentum = now @ np.diag([body.transverse, body.transverse, body.axial]) @ now.T @ spin
    return momentum, spin @ momentum / 2


def pair(body, tilt, azimuth, speed, frame_speed=0.0):
    first, second = (motion(body, tilt, azimuth + turn, speed, frame_speed) for turn in (0, np.pi))
    return first[0] + second[0], first[1] + second[1]


@given(bodies, tilts, azimuths, speeds)
def test_momentum_is_constant_along_z_and_energy_is_constant(body, tilt, azimuth, speed):
    momentum, energy = pair(body, tilt, azimuth, speed)
    assert momentum / (flywheel.momentum_inertia(body, tilt) * speed) == pytest.approx([0, 0, 1], abs=1e-3)
    assert energy == pytest.approx(flywheel.energy_inertia(body, tilt) * speed**2 / 2, rel=1e-6)


@given(bodies, tilts, sizes, speeds, st.floats(0, 10), st.floats(0, 10))
def test_the_joint_force_does_the_virtual_work_of_a_change_in_tilt(body, tilt, arm, speed, pivot, ball):
    def lagrangian(angle):
        springs = 2 * pivot * angle**2 / 2 + ball * (2 * angle) ** 2 / 2
        return flywheel.energy_inertia(body, angle) * speed**2 / 2 - springs

    shortening = 2 * arm * (np.cos(tilt - 1e-6) - np.cos(tilt + 1e-6))
    force = (lagrangian(tilt + 1e-6) - lagrangian(tilt - 1e-6)) / shortening
    assert flywheel.joint_force(body, tilt, arm, speed, pivot, ball) == pytest.approx(
        force, rel=1e-5, abs=1e-5
    )


@given(bodies, tilts, azimuths, st.floats(0, 1), st.floats(0, 1e-3))
def test_the_speed_ratio_keeps_the_total_momentum_zero(body, tilt, azimuth, frame, rotor):
    frame_speed = 1 / flywheel.speed_ratio(body, tilt, frame, rotor)
    total = pair(body, tilt, azimuth, 1, frame_speed)[0][2] + frame * frame_speed + rotor * (1 + frame_speed)
    assert total == pytest.approx(0, abs=1e-8 * (body.transverse + rotor))


@given(sizes, sizes, tilts, sizes)
def test_the_envelope_is_that_of_the_rims(radius, length, tilt, arm):
    angles = np.linspace(0, 2 * np.pi, 2001)
    rims = np.hstack(
        [
            [radius * np.cos(angles), radius * np.sin(angles), 0 * angles + z]
            for z in (-length / 2, length / 2)
        ]
    )
    lower, upper = orientation(tilt, 0), orientation(tilt, np.pi)
    ball = arm * lower[:, 2]
    below, above = lower @ rims, upper @ rims + (ball + arm * upper[:, 2])[:, None]
    room = flywheel.envelope(radius, length, tilt, arm)
    assert room.swept_diameter == pytest.approx(2 * np.hypot(*above[:2]).max(), rel=1e-5)
    assert room.joint_circle == pytest.approx(2 * np.hypot(*ball[:2]))
    assert room.height == pytest.approx(above[2].max() - below[2].min())
    assert room.gap == pytest.approx(above[2].min() - below[2].max(), abs=1e-12)


@given(tilts, st.floats(0.01, 100))
def test_no_shape_has_less_inertia_than_the_closed_form_minima(tilt, mass):
    for inertia, shape in [
        (flywheel.momentum_inertia, flywheel.least_momentum_shape(tilt)),
        (flywheel.energy_inertia, flywheel.least_energy_shape(tilt)),
    ]:
        body = cylinder(
            2700, *flywheel.cylinder_size(mass, 2700, shape * np.array([0.1, 0.999, 1, 1.001, 10]))
        )
        assert body.mass == pytest.approx(mass)
        assert inertia(body, tilt).argmin() == 2


@given(tilts)
def test_the_inertia_ratio_rises_from_rods_to_discs(tilt):
    body = cylinder(8000, *flywheel.cylinder_size(1, 8000, np.geomspace(1e-4, 1e5, 30)))
    ratio = flywheel.energy_inertia(body, tilt) / flywheel.momentum_inertia(body, tilt)
    assert (np.diff(ratio) > 0).all()
    assert ratio[[0, -1]] == pytest.approx([1, flywheel.disc_ratio(tilt)], rel=1e-5)


@given(st.floats(0.05, 1), tilts, st.floats(0.01, 1))
def test_the_standard_flywheel_is_a_ring_of_the_dumbbells_mass(length, tilt, rim):
    radii = (1 - rim) * length / 2, length / 2
    standard = ring(8000, *radii, 0.4 / ring(8000, *radii, 1).mass)
    momentum, energy = pair(flywheel.dumbbell(0.1, 8000, length), tilt, 0, 1)
    merits = flywheel.dumbbell_merits(0.1, 8000, length, tilt, rim)
    assert merits.momentum == pytest.approx(momentum[2] / standard.axial)
    assert merits.energy == pytest.approx(energy / (standard.axial / 2))
