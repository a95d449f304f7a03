"""The shape and mass of one tetrahedron.

Vectors run from P_O, in the element's middle frame: its y axis lies halfway between edges a and c.
"""

from typing import NamedTuple

from designopt.physics.compiling import inline, step
from designopt.physics.lanes import Lanes, arctan, cos_sin, spread, sqrt
from designopt.physics.vectors import Frame, Vector, along, identity, scale, turn_y, turn_z

#: Stress is found this far from a blade's edges, as a part of its length and width. Its corners are singular.
INSET = 0.1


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

    The foot is the delta of the perpendicular from P_O, and `length` that of the blade at a radius of one.
    """

    start: Frame
    span: Lanes
    cos_foot: Lanes
    sin_foot: Lanes
    length: Lanes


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
def tetrahedron(blades: Blades, alpha: Lanes) -> tuple[Frame, tuple[Blade, Blade], Vector, Lanes]:
    """The middle frame in the edge-c frame; blades AB and AC; edge b at a nominal radius of one; phi (rad).

    Blade BC is the mirror image of AB. Appendix E.1.
    """
    cos_half, sin_half = cos_sin(0.5 * alpha)
    slope = ridge_slope(blades, cos_half, sin_half)
    slant = sqrt(sin_half * sin_half + slope * slope)
    # In blade AB's plane, edge b is at (cos_half * slant, cos_half^2) and edge a at (0, 1).
    run, drop = cos_half * slant, sin_half * sin_half
    length = sqrt(run * run + drop * drop)
    edge_a = turn_z(identity(), cos_half, sin_half)
    start = turn_y(edge_a, sin_half / slant, -slope / slant)
    ab = Blade(start, arctan(slant / cos_half), run / length, drop / length, length)
    ac = Blade(edge_a, alpha, cos_half, sin_half, 2.0 * sin_half)
    return edge_a, (ab, ac), (spread(0.0), cos_half, slope * cos_half), arctan(slope / sin_half)


@step
def blade_mass(blades: Blades, thickness: Lanes, blade: Blade) -> tuple[Lanes, Vector]:
    """Mass (kg) and centre of gravity (m) of a pyramid without its top. Eqs. 8 to 15 and appendix E.2."""
    inner, outer = blades.inner_radius, blades.inner_radius + blades.width
    cubes = outer * outer * outer - inner * inner * inner
    mass = blades.density * cubes / (3 * inner) * thickness * blade.length * blade.cos_foot
    # The thesis puts the centre of gravity at half the span, which is exact for AC only.
    cos, sin = cos_sin(0.5 * blade.span)
    distance = (
        0.75 * (outer**4 - inner**4) / cubes * blade.cos_foot / (cos * blade.cos_foot + sin * blade.sin_foot)
    )
    return mass, scale(along(scale(blade.start[1], cos), blade.start[0], sin), distance)
