"""Exact distances between points, segments and triangles, and the overlap of triangles, inside kernels.

Methods from C. Ericson's Real-Time Collision Detection (2005). Lengths are in any one unit.
"""

import math
from typing import TypeAlias

from designopt.physics.compiling import inline
from designopt.physics.lanes import Lanes, below, maximum, minimum, spread, sqrt, where
from designopt.physics.vectors import Vector, along, cross, dot, subtract

Triangle: TypeAlias = tuple[Vector, Vector, Vector]

TINY = 1e-200


@inline
def _clamp(share: Lanes) -> Lanes:
    return minimum(maximum(share, 0.0), 1.0)


@inline
def segment_gap(p: Vector, p_end: Vector, q: Vector, q_end: Vector) -> Vector:
    """The shortest vector from the second segment to the first."""
    u, v, offset = subtract(p_end, p), subtract(q_end, q), subtract(p, q)
    uu, uv, vv, u_offset, v_offset = dot(u, u), dot(u, v), dot(v, v), dot(u, offset), dot(v, offset)
    s = _clamp((uv * v_offset - vv * u_offset) / maximum(uu * vv - uv * uv, TINY))
    t = _clamp((uv * s + v_offset) / vv)
    s = _clamp((uv * t - u_offset) / uu)
    return along(along(offset, u, s), v, -t)


@inline
def face_distance_squared(point: Vector, triangle: Triangle) -> Lanes:
    """From a point straight down to a triangle; inf where that misses it, since a side is then nearer."""
    u, v = subtract(triangle[1], triangle[0]), subtract(triangle[2], triangle[0])
    offset, normal = subtract(point, triangle[0]), cross(u, v)
    area, height, swept = dot(normal, normal), dot(normal, offset), cross(offset, normal)
    s, t = -dot(swept, v), dot(swept, u)
    inside = below(0.0, minimum(minimum(s, t), area - s - t))
    return where(inside, height * height / area, math.inf)


@inline
def _gap_along(axis: Vector, first: Triangle, second: Triangle) -> Lanes:
    p0, p1, p2 = dot(axis, first[0]), dot(axis, first[1]), dot(axis, first[2])
    q0, q1, q2 = dot(axis, second[0]), dot(axis, second[1]), dot(axis, second[2])
    ahead = minimum(minimum(q0, q1), q2) - maximum(maximum(p0, p1), p2)
    behind = minimum(minimum(p0, p1), p2) - maximum(maximum(q0, q1), q2)
    length = dot(axis, axis)  # Parallel sides give no axis.
    return where(below(TINY, length), maximum(ahead, behind) / sqrt(length), -math.inf)


@inline
def overlap(first: Triangle, second: Triangle, lanes: int) -> Lanes:
    """The shortest shift that frees two crossing triangles, in the given lanes; at most 0 if they are apart.

    By the separating axis theorem, it is along a normal or across one side of each.
    """
    gap = spread(-math.inf)
    for triangle in (first, second):
        normal = cross(subtract(triangle[1], triangle[0]), subtract(triangle[2], triangle[0]))
        gap = maximum(gap, _gap_along(normal, first, second))
    for i in range(3):
        if not lanes & below(gap, 0.0):
            break
        side = subtract(first[(i + 1) % 3], first[i])
        for j in range(3):
            gap = maximum(
                gap, _gap_along(cross(side, subtract(second[(j + 1) % 3], second[j])), first, second)
            )
    return -gap
