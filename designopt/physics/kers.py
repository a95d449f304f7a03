"""The rotor of a kinetic energy recovery system: a ring on an axle that pivots about one end.

Units are SI, and every argument may be an array of designs. Equation numbers are those of Stănescu, Popa
and Florescu (2013). The stresses are not theirs: they are the classical ones of a thin rotating disc.
"""

from dataclasses import dataclass

import numpy as np

from designopt.physics.materials import Material
from designopt.physics.rigid_body import Body, Values, cylinder, ring


@dataclass(frozen=True)
class Rotor:
    """Lengths in m; `ring_position` runs from the pivot to the middle of the ring."""

    axle_radius: Values
    ring_radius: Values
    ring_width: Values
    axle_length: Values
    ring_position: Values
    axle_material: Material
    ring_material: Material

    @property
    def body(self) -> Body:
        """Mass and inertias, with the pivot as origin (Eqs. 54 to 61, with 54, 58 and 59 corrected)."""
        axle = cylinder(self.axle_material.density, self.axle_radius, self.axle_length)
        wheel = ring(self.ring_material.density, self.axle_radius, self.ring_radius, self.ring_width)
        return axle.moved(self.axle_length / 2) + wheel.moved(self.ring_position)

    @property
    def overhangs(self) -> tuple[Values, Values]:
        """The bare axle in m on the pivot's side of the ring and beyond it; negative if the ring is off."""
        half = self.ring_width / 2
        return self.ring_position - half, self.axle_length - self.ring_position - half

    def ring_stresses(self, spin: Values, radius: Values) -> tuple[Values, Values]:
        """The radial and the hoop stress in Pa at a radius of a free ring in plane stress.

        The hoop stress at the bore is the largest.
        """
        nu, load = self.ring_material.poisson_ratio, self.ring_material.density * spin**2 / 8
        squares = self.ring_radius**2 + self.axle_radius**2
        bore = (self.ring_radius * self.axle_radius / radius) ** 2
        radial = load * (3 + nu) * (squares - bore - radius**2)
        return radial, load * ((3 + nu) * (squares + bore) - (1 + 3 * nu) * radius**2)

    def axle_stress(self, spin: Values) -> Values:
        """The stress in Pa at the centre of the axle, as a solid disc: (3 + ν) ρ ω² r² / 8."""
        material = self.axle_material
        return (3 + material.poisson_ratio) * material.density * (spin * self.axle_radius) ** 2 / 8

    def axle_shear(self, torque: Values) -> Values:
        """The shear stress in Pa at the axle's surface under a torque in N·m: 2 Q / (π r³)."""
        return 2 * torque / (np.pi * self.axle_radius**3)


def stored_energy(body: Body, spin: Values) -> Values:
    """Jz ω0² / 2 in J: the part of Eq. 12 that is in the spin."""
    return body.axial * spin**2 / 2


def precession_factor(density_ratio: Values, radius_ratio: Values, width_ratio: Values) -> Values:
    """ω0 ψ̇ r² / (g l) of a level axle with the ring at its middle (Eq. 71); ratios are ring over axle."""
    weight = density_ratio * width_ratio
    return (1 + weight * (radius_ratio**2 - 1)) / (1 + weight * (radius_ratio**4 - 1))
