"""The shape and mass of one tetrahedron. Vectors run from P_O, in the element's edge-c frame."""

from typing import NamedTuple

from designopt.physics.compiling import inline, step
from designopt.physics.lanes import Lanes, arctan, cos_sin, sqrt
from designopt.physics.vectors import Frame, Vector, along, identity, scale, turn_y, turn_z


class Blades(NamedTuple):
    """What all tetrahedra of a joint share (Table I), in m, kg/m^3 and Pa."""

    inner_radius: float
    width: float
    density: float
    youngs_modulus: float
    poisson_ratio: float
    shear_coefficient_y: float
    shear_coefficient_z: float
    torsion_factor: float = 1.0


class Blade(NamedTuple):
    """Where a blade lies. Its sections are `start` turned by Rz(-delta), for delta from 0 to `span` (rad).

    `foot` is the delta of the perpendicular from P_O. Both are negative for a blade that starts at edge c.
    """

    start: Frame
    span: Lanes
    foot: Lanes


def centroid_radius(inner_radius: float, width: float) -> float:
    """R_Mo (m), Eq. 7. The thickness cancels, since it grows in proportion to the radius (Eq. 6)."""
    return inner_radius + width * (3 * inner_radius + 2 * width) / (6 * inner_radius + 3 * width)


@inline
def ridge_slope(blades: Blades, cos_half: Lanes, sin_half: Lanes) -> Lanes:
    """tan(beta), for the height that minimizes parasitic motion. Eqs. 1 to 5."""
    middle = blades.inner_radius + blades.width / 2
    chord, depth = 2 * middle * sin_half, blades.width * cos_half
    chord2, shear = chord * chord, 12 / 5 * (blades.poisson_ratio + 1) * depth * depth
    height = 0.5 * sqrt(2.0 * sqrt(chord2 * (chord2 + shear)) + chord2 + shear)
    return height / (middle * cos_half)


@step
def tetrahedron(blades: Blades, alpha: Lanes) -> tuple[tuple[Blade, Blade, Blade], Vector, Lanes]:
    """Blades AB, BC and AC; edge b at a nominal radius of one; and phi (rad). Appendix E.1."""
    cos_half, sin_half = cos_sin(0.5 * alpha)
    slope = ridge_slope(blades, cos_half, sin_half)
    ridge = scale((-sin_half, cos_half, slope), cos_half)
    slant = sqrt(sin_half * sin_half + slope * slope)
    cos_phi, sin_phi = sin_half / slant, slope / slant
    # In blade AB's plane, edge b is at (cos_half * slant, cos_half^2) and edge a at (0, 1).
    theta, theta3 = arctan(slant / cos_half), arctan(sin_half * sin_half / (cos_half * slant))
    edge_c = identity()
    edge_a = turn_z(edge_c, 1.0 - 2.0 * sin_half * sin_half, 2.0 * sin_half * cos_half)
    ab = Blade(turn_y(edge_a, cos_phi, -sin_phi), theta, theta3)
    bc = Blade(turn_y(edge_c, cos_phi, sin_phi), -theta, -theta3)
    ac = Blade(edge_a, alpha, 0.5 * alpha)
    return (ab, bc, ac), ridge, arctan(slope / sin_half)


@step
def blade_mass(blades: Blades, thickness: Lanes, blade: Blade) -> tuple[Lanes, Vector]:
    """Mass (kg) and centre of gravity (m) of a pyramid without its top. Eqs. 8 to 15 and appendix E.2."""
    inner, outer = blades.inner_radius, blades.inner_radius + blades.width
    cos_foot, sin_foot = cos_sin(blade.foot)
    cos_rest, sin_rest = cos_sin(blade.span - blade.foot)
    length = sin_foot + cos_foot * sin_rest / cos_rest  # At a radius of one; it has the sign of the span.
    cubes = outer * outer * outer - inner * inner * inner
    mass = blades.density * cubes / (3 * inner) * thickness * sqrt(length * length) * cos_foot
    # The thesis puts the centre of gravity at half the span, which is exact for AC only.
    cos_middle, sin_middle = cos_sin(0.5 * blade.span)
    distance = (
        0.75 * (outer**4 - inner**4) / cubes * cos_foot / (cos_middle * cos_foot + sin_middle * sin_foot)
    )
    return mass, scale(along(scale(blade.start[1], cos_middle), blade.start[0], sin_middle), distance)
