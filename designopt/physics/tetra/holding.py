"""The couple that a hand must add to keep the rod along its goal, under true gravity.

The chain is solved under the load of the goal pose. The couple that turns the rod from there to its goal is
estimated from the joint's stiffness at rest, and each further solution of the chain improves the estimate.
Vectors are in the joint frame, in SI units.
"""

from designopt.physics.compiling import inline, step
from designopt.physics.lanes import Array, Lanes, spread
from designopt.physics.tetra.chain import across_element, deflection
from designopt.physics.tetra.geometry import Blades
from designopt.physics.tetra.plate.chain import TWIST, plate_rotation
from designopt.physics.vectors import Frame, Vector, along, cross, dot, scale, subtract, vector


@step
def tilt_stiffness(
    blades: Blades,
    properties: Array,
    compliance: Array,
    plates: Array,
    shares: Array,
    base: Frame,
    count: int,
) -> Vector:
    """The entries xx, xy and yy (N m/rad) of the stiffness against tilting at rest."""
    frame, nothing = base, vector(0.0, 0.0, 0.0)
    xx = xy = yy = spread(0.0)
    for k in range(count):
        frame = across_element(properties, k, frame)
        x, y = (frame[0][0], frame[1][0], frame[2][0]), (frame[0][1], frame[1][1], frame[2][1])
        if len(plates):
            by_x, by_y = (
                plate_rotation(blades, properties, plates, k, x),
                plate_rotation(blades, properties, plates, k, y),
            )
        else:
            by_x, by_y = deflection(compliance, k, 3, nothing, x), deflection(compliance, k, 3, nothing, y)
        share = shares[k, TWIST] if len(shares) else 1.0
        xx, xy, yy = xx + share * dot(x, by_x), xy + share * dot(x, by_y), yy + share * dot(y, by_y)
    return scale((yy, -xy, xx), 1.0 / (xx * yy - xy * xy))


@inline
def holding_couple(
    stiffness: Vector, added: Vector, tip: Vector, frame: Frame, goal: Vector, radius: float, lift: Lanes
) -> tuple[Vector, Vector]:
    """A better estimate of the couple, and the moment to add to the goal's load in the next solution.

    `added` is that moment in the solution that gave `tip` and `frame`. `lift` is the pendulum's vertical
    force.
    """
    direction = scale(goal, spread(1 / radius))
    miss = cross(frame[1], direction)
    x, y = dot(miss, frame[0]), -dot(miss, frame[2])  # at rest, the end frame's axes are x, z and -y
    added = along(
        along(added, frame[0], stiffness[0] * x + stiffness[1] * y),
        frame[2],
        -(stiffness[1] * x + stiffness[2] * y),
    )
    # The weight hangs from the rod as it is, whose line no longer passes through P_O.
    apex = along(tip, frame[1], spread(-radius))
    shifted = apex[1] * lift, -apex[0] * lift, spread(0.0)
    couple = subtract(added, shifted)
    couple = along(couple, direction, -dot(couple, direction))
    return couple, along(couple, shifted, spread(1.0))
