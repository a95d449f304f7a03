"""A pair of mirrored cable pulleys that balances a torsional load, in SI units and radians.

The mechanism and the equation numbers are those of Zhang, Shaw, Amoozgar, Friswell and Woods,
J. Mech. Robot. 11(5), 054502 (2019): quasi-static, with a thin inextensible cable. Friction is added.

Geometry is in the pulley's frame: the shaft is the origin, and at rotation δ the guide is at polar
angle δ. Curves have one row a design and one column a rotation. A design's own values are floats or
columns of shape (designs, 1). Impossible designs give NaN or nonsense; `defects` names them.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

Values = Any
Floats = NDArray[np.float64]


@dataclass(frozen=True)
class Load:
    """The torque (N·m) at evenly spaced angles from zero, its two derivatives, and its integral (J)."""

    angle: Floats
    torque: Floats
    slope: Floats
    curvature: Floats
    work: Floats


def linear_load(stiffness: float, angle: Floats) -> Load:
    """A torsion spring of `stiffness` N·m/rad."""
    return Load(angle, stiffness * angle, stiffness + 0 * angle, 0 * angle, stiffness * angle**2 / 2)


def tabulated_load(angles: Floats, torques: Floats, angle: Floats) -> Load:
    """The cubic spline through a table that starts at zero; a profile's bend depends on its curvature."""
    from scipy.interpolate import CubicSpline

    spline = CubicSpline(angles, torques)
    return Load(angle, spline(angle), spline(angle, 1), spline(angle, 2), spline.antiderivative()(angle))


def interpolation_doubt(angles: Floats, torques: Floats, angle: Floats) -> Floats:
    """How far (N·m) the spline through a table strays from an interpolant that never overshoots."""
    from scipy.interpolate import CubicSpline, PchipInterpolator

    return np.abs(CubicSpline(angles, torques)(angle) - PchipInterpolator(angles, torques)(angle))


@dataclass(frozen=True)
class Profile:
    """The cable's centre line where it leaves the pulley, at each rotation. Lengths are in m."""

    angle: Floats
    guide_distance: Values
    #: h, the distance from the shaft to the free cable.
    arm: Floats
    #: dh/dψ: along the cable, from the foot of the arm to the point of contact.
    lead: Floats
    bend_radius: Floats
    #: The cable released since δ = 0.
    payout: Floats
    #: Where the construction failed, by reason.
    faults: dict[str, NDArray[np.bool_]]

    @property
    def normal(self) -> Floats:
        """ψ, the polar angle of the arm."""
        return self.angle + np.arccos(self.arm / self.guide_distance)

    @property
    def radius(self) -> Floats:
        return np.hypot(self.arm, self.lead)

    @property
    def polar_angle(self) -> Floats:
        return self.normal + np.arctan2(self.lead, self.arm)

    @property
    def return_radius(self) -> Floats:
        """h(0), as a column: the only radius with no step in torque at δ = 0. Eq. 19 has r(0)."""
        return self.arm[..., :1]

    @property
    def return_travel(self) -> Floats:
        """How far the pulley can turn backwards before its lobe meets a cable in the same plane."""
        reach = np.arccos(np.minimum(self.return_radius / self.radius, 1))
        return np.min(2 * np.pi + self.normal[..., :1] - self.polar_angle - reach, axis=-1)

    def points(self, inset: float = 0.0) -> Floats:
        """The points of contact as [..., xy], moved `inset` m inward along their normals."""
        points = (self.arm - inset + 1j * self.lead) * np.exp(1j * self.normal)
        return np.stack([points.real, points.imag], axis=-1)


def spiral(
    base: Values, scale: Values, growth: Values, start: Values, x: Values, y: Values, angle: Floats
) -> Profile:
    """The spiral r = base + scale·exp(growth·φ) of Eq. 1, on a shaft at (x, y) from the guide (Eqs. 2, 3)."""
    distance = np.hypot(x, y)
    towards_guide = angle + start + np.arctan2(x, y)

    def polar(phi: Floats) -> tuple[Floats, Floats]:
        term = scale * np.exp(growth * phi)
        return base + term, growth * term

    def contact(alpha: Floats) -> tuple[Floats, ...]:
        r, dr = polar(towards_guide + alpha)
        speed = np.hypot(r, dr)
        arm, lead = r * r / speed, r * dr / speed
        turning = (r * r + 2 * dr * dr - r * growth * dr) / speed**2
        residual = alpha - np.arctan2(dr, r) - np.arccos(np.minimum(arm / distance, 1))
        return residual, turning, r, arm, lead, speed

    # Tangency (Eq. 16) by Newton's method, with bisection wherever it leaves the bracket.
    low = np.zeros(np.broadcast(base, scale, growth, towards_guide).shape)
    high, alpha = low + np.pi, low + np.pi / 2
    for _ in range(50):
        residual, turning, r, arm, lead, speed = contact(alpha)
        unsettled = (np.abs(residual) > 1e-13) & (high - low > 1e-13)
        if not unsettled.any():
            break
        low, high = np.where(residual < 0, alpha, low), np.where(residual < 0, high, alpha)
        step = alpha - residual / (turning * (1 + lead / np.sqrt(distance**2 - arm**2)))
        alpha = np.where(unsettled, np.where((low < step) & (step < high), step, (low + high) / 2), alpha)

    # Eqs. 5 to 8: the arc unwound, by Simpson's rule, less the growth of the free span.
    phi = towards_guide + alpha
    middle = np.hypot(*polar((phi[..., 1:] + phi[..., :-1]) / 2))
    arc = _running_sum(np.diff(phi) * (speed[..., :-1] + 4 * middle + speed[..., 1:]) / 6)
    span = np.sqrt(distance**2 + r * r - 2 * distance * r * np.cos(alpha))
    faults = {
        "the spiral's radius is not positive": ~(r > 0),
        "no tangent: the guide is inside the pulley": ~((np.abs(residual) < 1e-9) & (arm < distance)),
    }
    return Profile(angle, distance, arm, lead, speed / turning, arc + span[..., :1] - span, faults)


def freeform(load: Load, stiffness: Values, preload: Values, radius: Values, distance: Values) -> Profile:
    """The profile that keeps the energy of springs and load constant, as the envelope of its cables.

    The springs have `stiffness` N/m and start `preload` m long; `radius` is that of the return circle.
    """
    winding = preload + radius * load.angle
    paying = np.sqrt(2 * preload**2 - winding**2 - 2 * load.work / stiffness)
    h = (load.torque / stiffness + radius * winding) / paying
    dh = (load.slope / stiffness + radius**2 + h * h) / paying
    ddh = (load.curvature / stiffness + 3 * h * dh) / paying
    reach = np.sqrt(distance**2 - h * h)
    dpsi = 1 - dh / reach
    ddpsi = -ddh / reach - h * dh**2 / reach**3
    # The payout is ∫h dδ and not `preload - paying`, so that the torque is a check of the synthesis.
    step = np.diff(load.angle)
    payout = _running_sum(step * (h[..., 1:] + h[..., :-1]) / 2 - step**2 * np.diff(dh) / 12)
    faults = {
        "the springs store too little energy for this load": ~(paying > 0),
        "the moment arm is not positive": ~(h > 0),
        "no tangent: the moment arm reaches the guide": ~(h < distance),
        "no convex profile: the moment arm grows too fast for the guide's distance": ~(dpsi > 0),
    }
    bend_radius = h + (ddh * dpsi - dh * ddpsi) / dpsi**3
    return Profile(load.angle, distance, h, dh / dpsi, bend_radius, payout, faults)


@dataclass(frozen=True)
class Balancer:
    """Two mirrored pulleys, each with a spring of `stiffness` N/m that is stretched `preload` m at δ = 0."""

    profile: Profile
    stiffness: Values
    preload: Values
    #: The return circle as made, less its nominal radius (m).
    return_error: float = 0.0

    @property
    def return_radius(self) -> Floats:
        return self.profile.return_radius + self.return_error

    @property
    def paying(self) -> Floats:
        """The extension (m) of the spring whose cable leaves the profile (Eq. 17)."""
        return self.preload - self.profile.payout

    @property
    def winding(self) -> Floats:
        """The extension (m) of the spring whose cable winds onto the return circle."""
        return self.preload + self.return_radius * self.profile.angle

    @property
    def torque(self) -> Floats:
        """N·m, in the direction of rotation (Eq. 20). It is odd in δ."""
        return self.stiffness * (self.paying * self.profile.arm - self.winding * self.return_radius)

    def friction(self, cable_loss: float, bearing_radius: float = 0.0) -> Floats:
        """The torque (N·m) that opposes motion either way.

        Each cable loses the share `cable_loss` of its tension, in its guide and in bending. `bearing_radius`
        (m) is the shaft's radius times its friction coefficient; both cables are taken to pull it the same
        way.
        """
        arms = (
            cable_loss * self.profile.arm + bearing_radius,
            cable_loss * self.return_radius + bearing_radius,
        )
        return self.stiffness * (self.paying * arms[0] + self.winding * arms[1])

    @property
    def energy(self) -> Floats:
        """J, in both springs."""
        return self.stiffness * (self.paying**2 + self.winding**2) / 2


def defects(balancer: Balancer) -> NDArray[np.str_]:
    """For each design, the first reason why it cannot exist, or ""."""
    profile = balancer.profile
    faults = {
        "the spring stiffness is not positive": ~np.greater(balancer.stiffness, 0),
        "the springs are slack at the start": ~np.greater(balancer.preload, 0),
        **profile.faults,
        "the guide is inside the circle that the pulley sweeps": ~(profile.radius < profile.guide_distance),
        "no convex profile: the cable would bridge a hollow": ~(profile.bend_radius > 0),
        "no convex profile: the radius shrinks from the return circle": profile.lead[..., :1] < 0,
        "the profile wraps too far for a flat pulley": ~(profile.return_travel[..., None] >= 0),
        "a spring goes slack within the stroke": ~(balancer.paying > 0),
        "the return radius is not positive": ~(balancer.return_radius > 0),
    }
    found = [np.broadcast_to(where, profile.arm.shape).any(axis=-1) for where in faults.values()]
    return np.select(found, list(faults), "")


def effort(torque: Floats, angle: Floats) -> Floats:
    """∫|T| dδ in J, from zero to each angle, by the trapezoid rule (Eqs. 22, 23)."""
    size = np.abs(torque)
    return _running_sum(np.diff(angle) * (size[..., 1:] + size[..., :-1]) / 2)


def actuator_torque(torque: Floats, load: Load, friction: Values = 0.0) -> Floats:
    """The size (N·m) of what the actuator supplies, as the mean of the way out and the way back."""
    return np.maximum(np.abs(load.torque - torque), friction)


def efficiency(torque: Floats, load: Load, friction: Values = 0.0) -> Floats:
    """η, the part of the actuator's effort that `torque` saves: 1 at perfect balance, and never more."""
    return (
        1
        - effort(actuator_torque(torque, load, friction), load.angle)[..., -1]
        / effort(load.torque, load.angle)[-1]
    )


def _running_sum(steps: Floats) -> Floats:
    return np.concatenate([np.zeros_like(steps[..., :1]), np.cumsum(steps, axis=-1)], axis=-1)
