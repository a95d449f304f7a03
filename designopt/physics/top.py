"""The Lagrange–Poisson top: an axisymmetric body that turns about a fixed point under gravity.

Its orientation is Rz(ψ) Rx(θ) Rz(φ), with the tilt θ from the upward vertical. `spin` is the constant
ω0 = φ̇ + ψ̇ cos θ. Units are SI and radians, and every argument may be an array of designs. Equation
numbers are those of Stănescu, Popa and Florescu (2013).
"""

from dataclasses import dataclass

import numpy as np

from designopt.physics.rigid_body import Body, Values
from designopt.physics.rotations import rotation_x, rotation_z

UP = np.array([0.0, 0.0, 1.0])


@dataclass(frozen=True)
class Top:
    """Jx and Jz about the pivot in kg·m², and W = m g ζ ≥ 0 in N·m."""

    transverse: Values
    axial: Values
    weight_moment: Values

    @classmethod
    def of(cls, body: Body, gravity: Values) -> "Top":
        """A body that pivots about the origin of its axis."""
        return cls(body.transverse_about(0.0), body.axial, body.mass * gravity * body.centre)

    @property
    def inertias(self) -> Values:
        """(Jx, Jx, Jz) along a last axis."""
        return _vector(self.transverse, self.transverse, self.axial)


@dataclass(frozen=True)
class State:
    """The tilt in rad and the rates ω0, ψ̇ and θ̇ in rad/s, at an instant with ψ = φ = 0."""

    tilt: Values
    spin: Values
    precession: Values = 0.0
    tilt_rate: Values = 0.0

    @property
    def angular_velocity(self) -> Values:
        """In body axes (Eq. 10)."""
        return _vector(self.tilt_rate, self.precession * np.sin(self.tilt), self.spin)


@dataclass(frozen=True)
class Nutation:
    """The bounds of the tilt in rad, the period in s, and the mean of ψ̇ in rad/s."""

    least_tilt: Values
    greatest_tilt: Values
    period: Values
    mean_precession: Values


@dataclass(frozen=True)
class Motion:
    """Samples along the first axis: times in s, rotation matrices, and ω in body axes in rad/s."""

    time: Values
    orientation: Values
    angular_velocity: Values

    @property
    def vertical(self) -> Values:
        """γ, the upward unit vector in body axes (Eq. 26)."""
        return self.orientation[..., 2, :]

    @property
    def tilt(self) -> Values:
        """θ in rad."""
        x, y, z = np.moveaxis(self.orientation[..., 2], -1, 0)
        return np.arctan2(np.hypot(x, y), z)

    @property
    def azimuth(self) -> Values:
        """ψ in rad, counted on through whole turns."""
        return np.unwrap(np.arctan2(self.orientation[..., 0, 2], -self.orientation[..., 1, 2]), axis=0)


def regular_precession(top: Top, tilt: Values, spin: Values) -> tuple[Values, Values]:
    """The slow and the fast ψ̇ in rad/s at which the tilt stays constant; NaN below `least_regular_spin`.

    They are the roots of Jx cos θ ψ̇² − Jz ω0 ψ̇ + W = 0 (Eq. 51). A horizontal axis has no fast one: NaN.
    """
    cosine, momentum = _cosine(tilt), top.axial * spin
    with np.errstate(invalid="ignore", divide="ignore"):
        root = np.sqrt(momentum**2 - 4 * top.transverse * top.weight_moment * cosine)
        total = momentum + np.copysign(root, momentum)  # Like signs, so a fast top loses no digits.
        fast = np.where(cosine == 0, np.nan, total / (2 * top.transverse * cosine))
        return 2 * top.weight_moment / total, fast[()]


def least_regular_spin(top: Top, tilt: Values) -> Values:
    """The spin in rad/s below which Eq. 51 has no root; zero for an axis that is level or hangs."""
    return 2 * np.sqrt(top.transverse * top.weight_moment * np.maximum(_cosine(tilt), 0)) / top.axial


def least_spin_for_dip(top: Top, tilt: Values, dip: Values) -> Values:
    """The spin in rad/s at which a top released with ψ̇ = θ̇ = 0 sinks by `dip` > 0 (a root of Eq. 44)."""
    lowest = np.minimum(tilt + dip, np.pi)
    drop = 2 * np.sin((lowest + tilt) / 2) * np.sin((lowest - tilt) / 2)
    return np.sin(lowest) * np.sqrt(2 * top.weight_moment * top.transverse / drop) / top.axial


def nutation(top: Top, start: State) -> Nutation:
    """The motion between two roots of the cubic ẇ² = f(w), w = cos θ (Eq. 44, with ζ restored in A1).

    The start must be off the vertical. An axis that passes through the vertical has a jump in ψ there,
    and no meaningful `mean_precession`.
    """
    from scipy.special import ellipk, elliprj

    a1, a2 = 2 * top.weight_moment / top.transverse, top.axial * start.spin / top.transverse
    w0, sine2 = np.cos(start.tilt), np.sin(start.tilt) ** 2
    swing = start.precession * sine2
    speed2 = start.tilt_rate**2 + start.precession * swing
    # f = a1 u³ + c2 u² + c1 u + c0 in u = w − w0. In w, rounding drowns a flywheel's two close roots.
    c0 = start.tilt_rate**2 * sine2
    c1 = 2 * a2 * swing - 2 * w0 * speed2 - a1 * sine2
    c2 = 2 * a1 * w0 - speed2 - a2**2
    far = _largest_root(c2, c1 * a1, c0 * a1**2)  # a1 u3, which stays finite without gravity.
    product = -c0 / far
    middle = (c1 - a1 * product) / (2 * far)
    half = np.sqrt(middle**2 - product)
    low, high = np.clip(w0 + middle - half, -1, 1), np.clip(w0 + middle + half, -1, 1)
    rate2 = far - a1 * (middle - half)
    parameter = np.minimum(2 * a1 * half / rate2, 1)
    quarter = ellipk(parameter)

    def mean_inverse(side: int) -> Values:
        """The time mean of 1 / (1 − side·w) for w = w1 + (w2 − w1) sn², by Carlson's form of Π."""
        gap = 1 - side * low
        n = side * 2 * half / gap
        return (1 + n / 3 * elliprj(0, 1 - parameter, 1, 1 - n) / quarter) / gap

    d2 = swing + a2 * w0
    with np.errstate(invalid="ignore", divide="ignore"):
        mean = ((d2 - a2) * mean_inverse(1) + (d2 + a2) * mean_inverse(-1)) / 2  # Eq. 52
    return Nutation(np.arccos(high), np.arccos(low), 4 * quarter / np.sqrt(rate2), mean)


def first_integrals(top: Top, angular_velocity: Values, vertical: Values) -> tuple[Values, Values, Values]:
    """The energy in J, the momentum about the vertical in N·m·s and the spin in rad/s (Eqs. 18, 30, 33)."""
    momentum = top.inertias * angular_velocity
    energy = np.sum(momentum * angular_velocity, axis=-1) / 2 + top.weight_moment * vertical[..., 2]
    return energy, np.sum(momentum * vertical, axis=-1), angular_velocity[..., 2]


def rates(top: Top, angular_velocity: Values, vertical: Values) -> tuple[Values, Values]:
    """The time derivatives of ω and γ in body axes (Eq. 32), for an integrator of your own."""
    torque = np.asarray(top.weight_moment)[..., None] * np.cross(vertical, UP)
    gyroscopic = np.cross(top.inertias * angular_velocity, angular_velocity)
    return (gyroscopic + torque) / top.inertias, np.cross(vertical, angular_velocity)


def integrate(top: Top, start: State, step: Values, steps: int) -> Motion:
    """Strang splitting: half of gravity's impulse, the exact motion of the free top, the other half.

    The spin and the momentum about the vertical are kept to rounding. The energy error is of second order
    in `step` (s) and does not drift, provided that the step is a small part of the nutation period.
    """
    shape = np.broadcast(*vars(top).values(), *vars(start).values(), step).shape
    step = np.broadcast_to(step, shape)
    frames, momenta = np.empty((steps + 1, *shape, 3, 3)), np.empty((steps + 1, *shape, 3))
    frames[0] = rotation_x(start.tilt)
    momenta[0] = np.einsum("...ij,...j->...i", frames[0], top.inertias * start.angular_velocity)
    # A free top turns about its momentum at L / Jx, and about its own axis by the rest of the spin.
    own_turn = rotation_z(step * start.spin * (1 - top.axial / top.transverse))
    turn = np.asarray(step / top.transverse)[..., None]
    impulse = _vector(-1, 1, 0) * np.asarray(step * top.weight_moment / 2)[..., None]
    for k in range(steps):
        momentum = momenta[k] + impulse * frames[k][..., [1, 0, 2], 2]  # W (up × axis)
        frames[k + 1] = _rotation_by(turn * momentum) @ frames[k] @ own_turn
        momenta[k + 1] = momentum + impulse * frames[k + 1][..., [1, 0, 2], 2]
    angular_velocity = np.einsum("...ji,...j->...i", frames, momenta) / top.inertias
    return Motion(np.multiply.outer(np.arange(steps + 1), step), frames, angular_velocity)


def _vector(x: Values, y: Values, z: Values) -> Values:
    return np.stack(np.broadcast_arrays(x, y, z), axis=-1).astype(float)


def _cosine(tilt: Values) -> Values:
    """Exactly zero at π/2."""
    return np.sin(np.pi / 2 - tilt)


def _largest_root(a: Values, b: Values, c: Values) -> Values:
    """Of x³ + a x² + b x + c with three real roots, by Viète's formula."""
    radius = np.sqrt(a**2 - 3 * b) / 3
    cosine = (9 * a * b - 2 * a**3 - 27 * c) / (54 * radius**3)
    return 2 * radius * np.cos(np.arccos(np.clip(cosine, -1, 1)) / 3) - a / 3


_GENERATORS = np.cross(np.eye(3)[None], np.eye(3)[:, None]).reshape(3, 9)


def _rotation_by(vector: Values) -> Values:
    """Rodrigues' formula, for a rotation vector that may be zero."""
    skew = (vector @ _GENERATORS).reshape(*vector.shape, 3)
    half = np.maximum(np.sqrt((vector**2).sum(axis=-1)), 1e-30)[..., None, None] / 2
    sinc = np.sin(half) / half
    return np.eye(3) + sinc * np.cos(half) * skew + sinc**2 / 2 * (skew @ skew)
