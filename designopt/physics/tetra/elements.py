"""The table of a design's tetrahedra: all that the chain knows of them, whichever model filled it.

Eight elements are built side by side. Element k is in group k // WIDTH and lane k % WIDTH of
`properties`, shape (groups, PROPERTIES, WIDTH), and of `compliance`, shape (groups, ROWS, 6, WIDTH).
"""

import math

from designopt.physics.compiling import inline, step
from designopt.physics.lanes import WIDTH, Array, cos_sin, load, spread, store
from designopt.physics.tetra.compliance import beam_table
from designopt.physics.tetra.geometry import Blades, blade_mass, tetrahedron
from designopt.physics.vectors import Vector, along, from_frame, scale, vector

THICKNESS, ALPHA, GAMMA = 0, 1, 2  # m and rad; gamma is the turn before the element.
COS_ALPHA, SIN_ALPHA, COS_GAMMA, SIN_GAMMA = 3, 4, 5, 6
PHI, MASS = 7, 8  # rad and kg
MASS_MOMENT = 9  # Three rows: mass times centre of gravity, kg m.
RIDGE = 12  # Three rows: edge b at a nominal radius of one.
PROPERTIES = 15


@inline
def value(properties: Array, element: int, row: int) -> float:
    return properties[element // WIDTH, row, element % WIDTH]


@inline
def vector_value(properties: Array, element: int, row: int) -> Vector:
    group, lane = element // WIDTH, element % WIDTH
    return vector(
        properties[group, row, lane], properties[group, row + 1, lane], properties[group, row + 2, lane]
    )


@step
def build_group(
    blades: Blades,
    radius: float,
    quadratures: tuple[Array, Array],
    properties: Array,
    compliance: Array,
    scratch: Array,
) -> None:
    """Fill in all that follows from one group's thickness and alpha."""
    thickness, alpha = load(properties, (THICKNESS,)), load(properties, (ALPHA,))
    middle, sides, ridge, phi = tetrahedron(blades, alpha)
    if len(quadratures[0]):  # Plates have none.
        beam_table(blades, radius, thickness, middle, sides, quadratures, compliance, scratch)
    ab_mass, ab_centre = blade_mass(blades, thickness, sides[0])
    ac_mass, ac_centre = blade_mass(blades, thickness, sides[1])
    _, y, z = along(scale(ac_centre, ac_mass), ab_centre, 2.0 * ab_mass)
    mass, moment = ac_mass + 2.0 * ab_mass, from_frame(middle, (spread(0.0), y, z))
    ridge = from_frame(middle, ridge)
    cos, sin = cos_sin(alpha)
    store(properties, (COS_ALPHA,), cos)
    store(properties, (SIN_ALPHA,), sin)
    store(properties, (PHI,), phi)
    store(properties, (MASS,), mass)
    for axis in range(3):
        store(properties, (MASS_MOMENT + axis,), moment[axis])
        store(properties, (RIDGE + axis,), ridge[axis])


@step
def set_design(thickness: Array, alpha: Array, gamma: Array, group: int, properties: Array) -> bool:
    """Write a design into one group. False if the elements that it already holds still apply."""
    changed = False
    for lane in range(WIDTH):
        k = min(group * WIDTH + lane, len(alpha) - 1)  # Spare lanes repeat the last element.
        own = thickness[min(k, len(thickness) - 1)]
        changed |= properties[THICKNESS, lane] != own or properties[ALPHA, lane] != alpha[k]
        properties[THICKNESS, lane], properties[ALPHA, lane] = own, alpha[k]
        properties[GAMMA, lane] = gamma[k - 1] if k else 0.0
    cos, sin = cos_sin(load(properties, (GAMMA,)))
    store(properties, (COS_GAMMA,), cos)
    store(properties, (SIN_GAMMA,), sin)
    return changed


@step
def total_mass(properties: Array, count: int) -> float:
    """The joint's mass (kg)."""
    mass = 0.0
    for k in range(count):
        mass += value(properties, k, MASS)
    return mass


@step
def fold_angle(properties: Array, count: int) -> float:
    """The least opening (rad) between the facing blades of two neighbours; pi for a lone element."""
    least = math.pi
    for k in range(1, count):
        slopes = value(properties, k - 1, PHI) + value(properties, k, PHI)
        opening = math.pi - slopes - value(properties, k, GAMMA)
        least = opening if k == 1 else min(least, opening)
    return least
