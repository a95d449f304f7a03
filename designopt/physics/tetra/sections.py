"""The cross-sections of a blade that is taken as a Timoshenko beam."""

import math

from designopt.physics.compiling import inline, step
from designopt.physics.lanes import Lanes, below, cos_sin, sqrt, where
from designopt.physics.tetra.geometry import Blade, Blades
from designopt.physics.vectors import Frame, Vector, scale, turn_z


@inline
def torsion_constant(thickness: Lanes, inner: Lanes, outer: Lanes) -> Lanes:
    """J (m^4) of an annulus sector, Eqs. 21 and 24. NaN for a section so stubby that the formula fails."""
    s = thickness / sqrt(thickness * thickness + 4.0 * inner * inner)
    s2 = s * s
    even, odd = 0.10504 + s2 * (0.3392 + 0.82448 * s2), s * (0.2 + 0.53968 * s2)
    inner4, outer4 = (inner * inner) * (inner * inner), (outer * outer) * (outer * outer)
    ends = (even - odd) * outer4 + (even + odd) * inner4
    constant = s * s2 * (2 / 3 * (outer4 - inner4) - 16.0 * s * ends)
    return where(below(0.0, constant), constant, math.nan)


@inline
def section_stiffness(blades: Blades, thin: Lanes, width: Lanes, inner: Lanes) -> tuple[Lanes, ...]:
    """EA, b_y GA, b_z GA (N) and GJ, EI_y, EI_z (N m^2) of a trapezoid. Eqs. 6 and 16 to 20."""
    thick = thin * (1 + blades.width / blades.inner_radius)
    area = 0.5 * (thick + thin) * width
    i_y = area * (thin * thin + thick * thick) * (1 / 24)
    i_z = width * width * width * (thin * thin + 4.0 * thick * thin + thick * thick) / (36.0 * (thick + thin))
    e = blades.youngs_modulus
    g = e / (2 * (1 + blades.poisson_ratio))
    shear_y, shear_z = blades.shear_coefficient_y * g * area, blades.shear_coefficient_z * g * area
    torsion = blades.torsion_factor * g * torsion_constant(thin, inner, inner + width)
    return e * area, shear_y, shear_z, torsion, e * i_y, e * i_z


@step
def section_at(
    blades: Blades, radius: float, thickness: Lanes, blade: Blade, place: float
) -> tuple[Frame, Vector, Lanes, tuple[Lanes, ...]]:
    """At a part of the span: the section's axes, the arm from its centroid to P_O, its width and stiffness.

    The width carries the factor cos(foot) that Eq. 17 leaves out. `radius` is R_Mo (m).
    """
    cos, sin = cos_sin(place * blade.span)
    secant = 1.0 / (blade.cos_foot * cos + blade.sin_foot * sin)
    width, section = blades.width * blade.cos_foot * secant, turn_z(blade.start, cos, -sin)
    arm = scale(section[1], -radius * blade.cos_foot * secant)
    return section, arm, width, section_stiffness(blades, thickness, width, blades.inner_radius * secant)
