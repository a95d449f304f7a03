"""The room (m) around the base's spine, the socket's spine and the rod, which `clearance` leaves out.

Each counts as a round bar that encloses it, and reaches from inside the blades to the rod's end. The bars are
nearly radial, and the blades lie in nearly radial planes, so a bar is nearest to a blade at that blade's
inner or outer side. The result errs on the safe side, and is negative where a bar meets a mid-surface.
"""

import math
from typing import NamedTuple

from designopt.physics.compiling import inline, step
from designopt.physics.lanes import Array, Lanes, lowest, minimum, spread, sqrt
from designopt.physics.proximity import segment_gap
from designopt.physics.tetra.chain import CORNERS
from designopt.physics.vectors import Vector, add, along, dot, load_vector, scale, subtract


class Fittings(NamedTuple):
    """The sizes (m) of the parts that join the blades to the base and to the pendulum.

    Example:
        >>> Fittings(spine=0.012, flange=0.036, tube_radius=0.0055, rod_length=0.32).spine
        0.012
    """

    #: The sides of the square spine behind each end edge, and of the base's square flange.
    spine: float
    flange: float
    #: Of the tube that holds the rod. The rod itself counts as just as thick.
    tube_radius: float
    rod_length: float


@inline
def _unit(u: Vector) -> Vector:
    return scale(u, 1.0 / sqrt(dot(u, u)))


@step
def _spine(corners: Array, edge: int, first: int, second: int, size: float) -> tuple[Vector, Vector]:
    """The inner end and the direction of a spine's axis. The arguments are the rows of an element's edges."""
    inner, outer = load_vector(corners, edge), load_vector(corners, edge + 1)
    outward = _unit(subtract(outer, inner))
    u, v = subtract(load_vector(corners, first + 1), outer), subtract(load_vector(corners, second + 1), outer)
    towards = add(_unit(along(u, outward, -dot(u, outward))), _unit(along(v, outward, -dot(v, outward))))
    return along(inner, _unit(towards), spread(-size / 2)), outward


@step
def _distance(corners: Array, first: int, stop: int, start: Vector, end: Vector) -> float:
    """From a segment to the inner and outer sides of the elements in the rows `first` to `stop`."""
    least: Lanes = spread(math.inf)
    for element in range(first, stop, CORNERS):
        for corner in range(CORNERS):
            side, side_end = element + corner, element + (corner + 2) % CORNERS
            gap = segment_gap(start, end, load_vector(corners, side), load_vector(corners, side_end))
            least = minimum(least, dot(gap, gap))
    return math.sqrt(lowest(least))


@step
def fitting_clearance(corners: Array, sizes: Array) -> float:
    """The least over one block of poses. `sizes` has the fields of `Fittings`."""
    spine, flange, tube, length = sizes[0], sizes[1], sizes[2], spread(sizes[3])
    rows, last, back = len(corners), len(corners) - CORNERS, spread(-spine)
    base, down = _spine(corners, 0, 2, 4, spine)
    socket, up = _spine(corners, last + 4, last, last + 2, spine)
    rod = load_vector(corners, last + 5)
    base_end, rod_end = along(base, down, length), along(rod, up, length)
    spines = min(
        _distance(corners, CORNERS, rows, along(base, down, back), base_end),
        _distance(corners, 0, last, along(socket, up, back), along(socket, up, length)),
    )
    gap = segment_gap(base, base_end, rod, rod_end)
    return min(
        spines - spine / math.sqrt(2),
        _distance(corners, 0, last, rod, rod_end) - tube,
        math.sqrt(lowest(dot(gap, gap))) - flange / math.sqrt(2) - tube,
    )
