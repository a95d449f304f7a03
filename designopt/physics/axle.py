"""A round axle in a bearing at each end, with a disc on it. Units are SI, and arguments may be arrays.

The disc acts at one point, so its hub does not stiffen the axle, which errs on the safe side. The formulas
are those of a simply supported Timoshenko beam, and of the gyroscopic rotor in Den Hartog's Mechanical
Vibrations, chapter 6.
"""

from dataclasses import dataclass

import numpy as np

from designopt.physics.rigid_body import Body, Values


@dataclass(frozen=True)
class Axle:
    """`position` runs from the first bearing to the disc. `bearing_stiffness` is that of each, in N/m.

    Example:
        >>> axle = Axle(0.01, 0.2, 0.1, 210e9, 0.3, 2e8)
        >>> float(axle.bending_moment(force=1000, couple=0))  # F l / 4
        50.0
    """

    radius: Values
    length: Values
    position: Values
    youngs_modulus: Values
    poisson_ratio: Values
    bearing_stiffness: Values

    def bearing_loads(self, force: Values, couple: Values) -> tuple[Values, Values]:
        """Each bearing's largest load (N), under a force (N) and a couple (N·m) of either sign."""
        share = self.position / self.length
        return force * (1 - share) + couple / self.length, force * share + couple / self.length

    def bending_moment(self, force: Values, couple: Values) -> Values:
        """The largest bending moment (N·m), which is beside the disc."""
        first, second = self.bearing_loads(force, couple)
        return np.maximum(first * self.position, second * (self.length - self.position))

    def bending_stress(self, force: Values, couple: Values) -> Values:
        """In Pa. It reverses with every turn of the axle."""
        return self.bending_moment(force, couple) * 4 / (np.pi * self.radius**3)

    def flexibilities(self) -> tuple[Values, Values, Values]:
        """At the disc: deflection per force, slope per force, and slope per couple."""
        a, b, span, nu = self.position, self.length - self.position, self.length, self.poisson_ratio
        bending = 3 * span * self.youngs_modulus * np.pi * self.radius**4 / 4
        # With Cowper's shear coefficient for a circle, 6 (1 + ν) / (7 + 6 ν).
        shear = span * 3 / (7 + 6 * nu) * self.youngs_modulus * np.pi * self.radius**2
        bearings = self.bearing_stiffness * span**2
        return (
            (a * b) ** 2 / bending + a * b / shear + (a * a + b * b) / bearings,
            a * b * (b - a) / bending + (a - b) / bearings,
            (a * a - a * b + b * b) / bending + 1 / shear + 2 / bearings,
        )

    def critical_speed(self, disc: Body, own_mass: Values) -> Values:
        """The lowest speed (rad/s) at which an unbalance resonates with a bending mode, in forward whirl.

        17/35 of the axle's `own_mass` moves with the disc (Rayleigh).
        """
        by_force, coupled, by_couple = self.flexibilities()
        mass, inertia = disc.mass + 17 / 35 * own_mass, disc.transverse - disc.axial
        half = (mass * by_force + inertia * by_couple) / 2
        product = mass * inertia * (by_force * by_couple - coupled**2)
        return (half + np.sqrt(half**2 - product)) ** -0.5
