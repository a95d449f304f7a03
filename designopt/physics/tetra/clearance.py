"""The least distance (m) between blade mid-surfaces of tetrahedra that are not neighbours.

A blade is two triangles, since load warps it a little. Measuring them all would cost many times what
the chain does, so this is a branch and bound. Each blade's plane is pushed out until its whole element
lies behind it; nothing is nearer to the element than its height over such a wall. The walls bound the
gap of every pair of elements, and only the parts that they cannot rule out are measured.

Where blades cross, the clearance is minus the depth to which one element reaches behind the other's
walls. That keeps falling as they sink into each other, so a search can follow it out. It can be negative
with no contact, though (a tall ridge passes over a low one), so it is limited to `RAMP` times the overlap
of the blades themselves. The result has the exact sign and is continuous through zero.

An element is named by the row of its first corner in `corners`, shape (count * CORNERS, 3, WIDTH). The
same rows of `walls` hold its three normals, then their three offsets as one vector.
"""

import math

import numpy as np

from designopt.physics.compiling import inline, step
from designopt.physics.lanes import (
    ALL_LANES,
    WIDTH,
    Array,
    Indices,
    Lanes,
    below,
    load,
    lowest,
    maximum,
    minimum,
    spread,
    sqrt,
    store,
    where,
)
from designopt.physics.proximity import (
    TINY,
    Triangle,
    face_distance_squared,
    overlap,
    segment_gap,
)
from designopt.physics.tetra.chain import CORNERS
from designopt.physics.vectors import Vector, cross, dot, load_vector, scale, subtract, vector

# Any factor keeps the sign and the continuity. A large one lets the walls decide after little overlap.
RAMP = 10.0
# Bounds this close (m) differ by rounding alone.
RESOLUTION = 1e-14

TRIANGLES = np.array([(0, 1, 3), (0, 3, 2), (2, 3, 5), (2, 5, 4), (4, 5, 1), (4, 1, 0)])
SIDES = np.array(sorted({(min(t[k - 1], t[k]), max(t[k - 1], t[k])) for t in TRIANGLES for k in range(3)}))


@step
def build_walls(corners: Array, walls: Array) -> None:
    for element in range(0, len(corners), CORNERS):
        for blade in range(3):
            start, end = element + 2 * blade, element + 2 * ((blade + 1) % 3)
            rising = subtract(load_vector(corners, end + 1), load_vector(corners, start))
            falling = subtract(load_vector(corners, start + 1), load_vector(corners, end))
            normal = cross(rising, falling)
            normal = scale(normal, 1.0 / sqrt(dot(normal, normal) + TINY))
            offset = spread(-math.inf)
            for corner in range(CORNERS):
                offset = maximum(offset, dot(normal, load_vector(corners, element + corner)))
            for axis in range(3):
                store(walls, (element + blade, axis), normal[axis])
            store(walls, (element + 3, blade), offset)


@inline
def height_over(corners: Array, walls: Array, element: int, other: int, blade: int) -> Lanes:
    """How far `element` stays outside one wall of `other`: a lower bound on their distance."""
    normal, least = load_vector(walls, other + blade), spread(math.inf)
    for corner in range(CORNERS):
        least = minimum(least, dot(normal, load_vector(corners, element + corner)))
    return least - load(walls, (other + 3, blade))


@inline
def _outside(corners: Array, walls: Array, corner: int, other: int, reach: float) -> int:
    """For each wall of `other`, a byte of the lanes in which a corner is more than `reach` outside it."""
    point: Vector = load_vector(corners, corner)
    bits = 0
    for blade in range(3):
        height = dot(load_vector(walls, other + blade), point) - load(walls, (other + 3, blade))
        bits |= below(reach, height) << (WIDTH * blade)
    return bits


@step
def corners_outside(corners: Array, walls: Array, element: int, other: int, reach: float) -> tuple[int, ...]:
    return (
        _outside(corners, walls, element, other, reach),
        _outside(corners, walls, element + 1, other, reach),
        _outside(corners, walls, element + 2, other, reach),
        _outside(corners, walls, element + 3, other, reach),
        _outside(corners, walls, element + 4, other, reach),
        _outside(corners, walls, element + 5, other, reach),
    )


@inline
def _within_reach(outside: int) -> int:
    """The lanes in which no one wall has all of a part outside it, from the AND of its corners' bits."""
    return ALL_LANES & ~(outside | outside >> WIDTH | outside >> 2 * WIDTH)


@inline
def _triangle_within_reach(outside: tuple[int, ...], k: int) -> int:
    return _within_reach(outside[TRIANGLES[k, 0]] & outside[TRIANGLES[k, 1]] & outside[TRIANGLES[k, 2]])


@inline
def _triangle(corners: Array, element: int, k: int) -> Triangle:
    return (
        load_vector(corners, element + TRIANGLES[k, 0]),
        load_vector(corners, element + TRIANGLES[k, 1]),
        load_vector(corners, element + TRIANGLES[k, 2]),
    )


@step
def crossing(corners: Array, walls: Array, first: int, second: int, bound: Lanes, best: float) -> float:
    """The clearance of two elements if they cross and it is below `best`; otherwise `best`."""
    outside_first = corners_outside(corners, walls, first, second, 0.0)
    outside_second = corners_outside(corners, walls, second, first, 0.0)
    for i in range(len(TRIANGLES)):
        for j in range(len(TRIANGLES)):
            lanes = below(bound, min(best, 0.0))
            if not lanes:
                return best
            lanes &= _triangle_within_reach(outside_first, i) & _triangle_within_reach(outside_second, j)
            if lanes:
                depth = overlap(_triangle(corners, first, i), _triangle(corners, second, j), lanes)
                best = lowest(
                    where(lanes & below(0.0, depth), minimum(maximum(bound, -RAMP * depth), best), best)
                )
    return best


@step
def bracket(corners: Array, first: int, second: int) -> tuple[Lanes, Lanes]:
    """A lower and an upper bound on the distance of two elements, which are often the same.

    Elements taper towards P_O, so they tend to be closest at their inner rims. The rims' distance is the
    upper bound, and the elements' separation in that direction is the lower one.
    """
    least, axis = spread(math.inf), vector(0.0, 0.0, 0.0)
    for i in range(0, CORNERS, 2):
        p, p_end = load_vector(corners, first + i), load_vector(corners, first + (i + 2) % CORNERS)
        for j in range(0, CORNERS, 2):
            q, q_end = load_vector(corners, second + j), load_vector(corners, second + (j + 2) % CORNERS)
            gap = segment_gap(p, p_end, q, q_end)
            nearer, least = below(dot(gap, gap), least), minimum(dot(gap, gap), least)
            axis = (
                where(nearer, gap[0], axis[0]),
                where(nearer, gap[1], axis[1]),
                where(nearer, gap[2], axis[2]),
            )
    front, back = spread(math.inf), spread(-math.inf)
    for corner in range(CORNERS):
        front = minimum(front, dot(axis, load_vector(corners, first + corner)))
        back = maximum(back, dot(axis, load_vector(corners, second + corner)))
    return (front - back) / sqrt(least + TINY), sqrt(least)


@step
def distance(corners: Array, walls: Array, first: int, second: int, lanes: int, best: float) -> float:
    """The distance of two elements that do not cross, if it is below `best`; otherwise `best`."""
    outside_first = corners_outside(corners, walls, first, second, best)
    outside_second = corners_outside(corners, walls, second, first, best)
    least = spread(math.inf)
    for i in range(len(SIDES)):
        near = lanes & _within_reach(outside_first[SIDES[i, 0]] & outside_first[SIDES[i, 1]])
        if near:
            p, p_end = load_vector(corners, first + SIDES[i, 0]), load_vector(corners, first + SIDES[i, 1])
            for j in range(len(SIDES)):
                if near & _within_reach(outside_second[SIDES[j, 0]] & outside_second[SIDES[j, 1]]):
                    q, q_end = (
                        load_vector(corners, second + SIDES[j, 0]),
                        load_vector(corners, second + SIDES[j, 1]),
                    )
                    gap = segment_gap(p, p_end, q, q_end)
                    least = minimum(least, dot(gap, gap))
    for _ in range(2):
        for corner in range(CORNERS):
            near = lanes & _within_reach(outside_first[corner])
            if near:
                point = load_vector(corners, first + corner)
                for j in range(len(TRIANGLES)):
                    if near & _triangle_within_reach(outside_second, j):
                        least = minimum(least, face_distance_squared(point, _triangle(corners, second, j)))
        first, second, outside_first, outside_second = second, first, outside_second, outside_first
    return min(best, math.sqrt(lowest(where(lanes, least, math.inf))))


@step
def bound_pairs(corners: Array, walls: Array, pairs: Indices, ample: float, bounds: Array) -> None:
    """For one block of poses, a lower bound on the clearance of each pair of elements.

    A bound above `ample` (m, positive) is not worth improving. Its value affects the speed alone.
    """
    build_walls(corners, walls)
    for pair in range(len(pairs)):
        first, second, bound = pairs[pair, 0], pairs[pair, 1], spread(-math.inf)
        # Elements tend to face each other with the blades that point along the chain, or else with AC.
        for later, earlier in ((0, 1), (2, 2), (1, 0)):
            bound = maximum(bound, height_over(corners, walls, first, second, later))
            bound = maximum(bound, height_over(corners, walls, second, first, earlier))
            if not below(bound, ample):
                break
        store(bounds, (pair,), bound)


@inline
def _lanes_between(block: int, start: int, stop: int) -> int:
    low, high = max(start - block * WIDTH, 0), min(stop - block * WIDTH, WIDTH)
    return (1 << high) - (1 << low)


@step
def _measure(corners: Array, walls: Array, first: int, second: int, bound: Lanes, best: float) -> float:
    if below(bound, min(best, 0.0)):
        best = crossing(corners, walls, first, second, bound, best)
    if best <= 0:
        return best
    lower, upper = bracket(corners, first, second)
    best = lowest(where(below(bound, best), minimum(upper, best), best))
    lanes = below(maximum(bound, lower), best - RESOLUTION)
    return distance(corners, walls, first, second, lanes, best) if lanes else best


@step
def least_clearance(
    corners: Array, walls: Array, pairs: Indices, bounds: Array, start: int, stop: int, best: float
) -> float:
    """The clearance over poses `start` to `stop`, capped at `best`. The tables hold all blocks of poses."""
    blocks = range(start // WIDTH, (stop - 1) // WIDTH + 1)
    # The pair with the lowest bound goes first: its clearance rules out most of the others.
    lowest_bound, first_block, first_pair = best, 0, 0
    for block in blocks:
        lanes = _lanes_between(block, start, stop)
        for pair in range(len(pairs)):
            bound = where(lanes, load(bounds, (block, pair)), math.inf)
            if below(bound, lowest_bound):
                lowest_bound, first_block, first_pair = lowest(bound), block, pair
    if lowest_bound == best:
        return best
    bound = where(_lanes_between(first_block, start, stop), load(bounds, (first_block, first_pair)), math.inf)
    best = _measure(
        corners[first_block], walls[first_block], pairs[first_pair, 0], pairs[first_pair, 1], bound, best
    )
    for block in blocks:
        lanes = _lanes_between(block, start, stop)
        for pair in range(len(pairs)):
            bound = where(lanes, load(bounds, (block, pair)), math.inf)
            if below(bound, best) and (block != first_block or pair != first_pair):
                best = _measure(corners[block], walls[block], pairs[pair, 0], pairs[pair, 1], bound, best)
    return best
