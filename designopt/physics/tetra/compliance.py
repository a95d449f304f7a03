"""The compliance of a tetrahedron whose blades are beams, and the stress in them.

A tetrahedron is its own mirror image. So in its middle frame, the even loads at P_O (Fy, Fz, Mx) and the odd
ones (Fx, My, Mz) do not mix: two 3 x 3 problems on half the blades stand for the thesis's 6 x 6 one.

The result is a table of shape (ROWS, 6, WIDTH). It takes (Fx, Fy, Fz, Mx, My, Mz) in N and N m, at M_c in the
edge-c frame, first to (x, y, z, rx, ry, rz) in m and rad. Then follow four rows for each section near a
blade's end: the stress (Pa) from bending out of the plane, bending in it, stretching, and torsion.
"""

from designopt.physics.compiling import inline, step
from designopt.physics.lanes import Array, Lanes, spread, store
from designopt.physics.tetra.geometry import INSET, Blade, Blades
from designopt.physics.tetra.sections import section_at
from designopt.physics.vectors import (
    Frame,
    Vector,
    add,
    along,
    cross,
    dot,
    from_frame,
    identity,
    load_vector,
    scale,
    store_vector,
    subtract,
    vector,
)

FIRST_STRESS_ROW, ROWS = 6, 6 + 4 * 6

#: The even part and the odd part: of a load, and of a matrix, as its columns.
Parts = tuple[Vector, Vector]
Blocks = tuple[Frame, Frame]


@inline
def _parts(force: Vector, moment: Vector) -> Parts:
    return (force[1], force[2], moment[0]), (force[0], moment[1], moment[2])


@inline
def _plus_outer(matrix: Frame, u: Vector, weight: Lanes) -> Frame:
    v = scale(u, weight)
    return along(matrix[0], u, v[0]), along(matrix[1], u, v[1]), along(matrix[2], u, v[2])


@inline
def _with_spring(blocks: Blocks, resultant: Parts, flexibility: Lanes) -> Blocks:
    return _plus_outer(blocks[0], resultant[0], flexibility), _plus_outer(
        blocks[1], resultant[1], flexibility
    )


@step
def mirrored_compliance(
    blades: Blades, radius: float, thickness: Lanes, blade: Blade, quadrature: Array
) -> Blocks:
    """Of a blade's Gauss points and their mirror images, in series. Eqs. 25 to 38."""
    zero = vector(0.0, 0.0, 0.0)
    blocks = (zero, zero, zero), (zero, zero, zero)
    for point in range(len(quadrature)):
        section, arm, width, k = section_at(blades, radius, thickness, blade, quadrature[point, 0])
        length = width * blade.span * (2 * radius / blades.width * quadrature[point, 1])
        for axis in range(3):
            # The section's force along this axis is unit . F; its moment is (unit x arm) . F + unit . M.
            unit = section[axis]
            blocks = _with_spring(blocks, _parts(unit, zero), length / k[axis])
            blocks = _with_spring(blocks, _parts(cross(unit, arm), unit), length / k[3 + axis])
    return blocks


@inline
def _inverse_of_sum(first: Frame, second: Frame) -> Frame:
    """Of positive definite matrices, through L D L^T: a determinant would lose too many digits."""
    x, y, z = add(first[0], second[0]), add(first[1], second[1]), add(first[2], second[2])
    d0 = 1.0 / x[0]
    l1, l2 = x[1] * d0, x[2] * d0
    d1 = 1.0 / (y[1] - l1 * x[1])
    l3 = (y[2] - l1 * x[2]) * d1
    d2 = 1.0 / (z[2] - l2 * x[2] - l3 * (y[2] - l1 * x[2]))
    zero, one = vector(0.0, 0.0, 0.0), spread(1.0)
    inverse = _plus_outer(((d0, zero[1], zero[2]), zero, zero), (-l1, one, zero[2]), d1)
    return _plus_outer(inverse, (l1 * l3 - l2, -l3, one), d2)


@inline
def _times(blocks: Blocks, parts: Parts) -> Parts:
    return from_frame(blocks[0], parts[0]), from_frame(blocks[1], parts[1])


@inline
def _keep(scratch: Array, index: int, parts: Parts) -> None:
    store_vector(scratch, 2 * index, parts[0])
    store_vector(scratch, 2 * index + 1, parts[1])


@inline
def _products(scratch: Array, index: int, parts: Parts) -> tuple[Lanes, Lanes]:
    return dot(load_vector(scratch, 2 * index), parts[0]), dot(load_vector(scratch, 2 * index + 1), parts[1])


#: `scratch` holds each of the six unit loads: whole, as AB and BC carry it, and as AC carries it.
_WHOLE, _ON_RIDGE, _ON_BASE = 0, 6, 12
SCRATCH_ROWS = 36


@step
def beam_table(
    blades: Blades,
    radius: float,
    thickness: Lanes,
    middle: Frame,
    sides: tuple[Blade, Blade],
    quadratures: tuple[Array, Array],
    table: Array,
    scratch: Array,
) -> None:
    """AB and BC in series, in parallel with AC. Eqs. 39 to 41. `quadratures` cover AB, and half of AC."""
    ridge = mirrored_compliance(blades, radius, thickness, sides[0], quadratures[0])
    base = mirrored_compliance(blades, radius, thickness, sides[1], quadratures[1])
    inverse = _inverse_of_sum(ridge[0], base[0]), _inverse_of_sum(ridge[1], base[1])
    x, y, z = middle
    axes = (x[0], y[0], z[0]), (x[1], y[1], z[1]), identity()[2]  # those of edge c, in the middle frame
    for j in range(6):
        unit = axes[j % 3]
        if j < 3:
            whole = _parts(unit, cross(scale(axes[1], spread(radius)), unit))
        else:
            whole = _parts(vector(0.0, 0.0, 0.0), unit)
        on_base = _times(inverse, _times(ridge, whole))
        _keep(scratch, _WHOLE + j, whole)
        _keep(scratch, _ON_RIDGE + j, (subtract(whole[0], on_base[0]), subtract(whole[1], on_base[1])))
        _keep(scratch, _ON_BASE + j, on_base)
        motion = _times(base, on_base)
        for i in range(j + 1):
            even, odd = _products(scratch, _WHOLE + i, motion)
            store(table, (i, j), even + odd)
            store(table, (j, i), even + odd)
    for index in range(3):  # Both ends of AB, and one of AC.
        side, place, share = (1, INSET, _ON_BASE) if index == 2 else (0, abs(index - INSET), _ON_RIDGE)
        row = FIRST_STRESS_ROW + 8 * index
        _stress_rows(blades, radius, thickness, sides[side], place, table[row:], scratch[2 * share :])


@step
def _stress_rows(
    blades: Blades, radius: float, thickness: Lanes, blade: Blade, place: float, rows: Array, loads: Array
) -> None:
    """Four rows for the corner of a section, and four for its mirror image."""
    (x, y, z), arm, width, k = section_at(blades, radius, thickness, blade, place)
    e, thick = blades.youngs_modulus, thickness * (1 + blades.width / blades.inner_radius)
    shear = blades.torsion_factor * e / (2 + 2 * blades.poisson_ratio)
    resultants = (
        _parts(cross(y, arm), y),
        _parts(cross(z, arm), z),
        _parts(x, vector(0.0, 0.0, 0.0)),
        _parts(cross(x, arm), x),
    )
    sizes = 0.5 * e * thick / k[4], 0.5 * e * width / k[5], e / k[0], shear * thick / k[3]
    for part in range(4):
        for j in range(6):
            even, odd = _products(loads, j, resultants[part])
            store(rows, (part, j), (even + odd) * sizes[part])
            store(rows, (4 + part, j), (even - odd) * sizes[part])
