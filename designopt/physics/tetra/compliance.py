"""The compliance of a tetrahedron whose blades are Timoshenko beams.

A compliance takes (Fx, Fy, Fz, Mx, My, Mz) in N and N m to (x, y, z, rx, ry, rz) in m and rad. All are
taken at M_c in the edge-c frame, and stored as arrays of shape (6, 6, WIDTH).
"""

import math

from designopt.physics.compiling import inline, step
from designopt.physics.lanes import Array, Lanes, below, cos_sin, load, spread, sqrt, store, where
from designopt.physics.tetra.geometry import Blade, Blades
from designopt.physics.vectors import Frame, Vector, along, cross, scale, turn_z, vector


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
    """At a part of the span: the section's axes, the arm from its centroid to M_c, its width and stiffness.

    The width carries the factor cos(foot) that Eq. 17 leaves out. `radius` is R_Mo (m).
    """
    cos_foot, sin_foot = cos_sin(blade.foot)
    cos, sin = cos_sin(place * blade.span)
    secant = 1.0 / (cos_foot * cos + sin_foot * sin)
    width, section = blades.width * cos_foot * secant, turn_z(blade.start, cos, -sin)
    arm = along(vector(0.0, radius, 0.0), section[1], -radius * cos_foot * secant)
    return section, arm, width, section_stiffness(blades, thickness, width, blades.inner_radius * secant)


@step
def add_blade(
    blades: Blades, radius: float, thickness: Lanes, blade: Blade, quadrature: Array, total: Array
) -> None:
    """Add a blade's compliance to the upper triangle of `total`. Eqs. 25 to 38, by Gauss quadrature."""
    for point in range(len(quadrature)):
        section, arm, width, k = section_at(blades, radius, thickness, blade, quadrature[point, 0])
        length = width * (radius / blades.width) * sqrt(blade.span * blade.span) * quadrature[point, 1]
        for axis in range(3):
            # The section's force along this axis is unit . F; its moment is lever . F + unit . M.
            unit = section[axis]
            lever = cross(unit, arm)
            stretch, bend = scale(unit, length / k[axis]), length / k[3 + axis]
            for i in range(3):
                for j in range(3):
                    _accumulate(total, i, 3 + j, bend * lever[i] * unit[j])
                for j in range(i, 3):
                    _accumulate(total, i, j, stretch[i] * unit[j] + bend * lever[i] * lever[j])
                    _accumulate(total, 3 + i, 3 + j, bend * unit[i] * unit[j])


@inline
def _accumulate(matrix: Array, row: int, column: int, term: Lanes) -> None:
    store(matrix, (row, column), load(matrix, (row, column)) + term)


@inline
def _entry(matrix: Array, row: int, column: int) -> Lanes:
    return load(matrix, (min(row, column), max(row, column)))


@step
def invert(matrix: Array) -> None:
    """Invert in place a symmetric positive definite matrix that is given by its upper triangle.

    Sweeping every pivot (Gauss-Jordan in a form that stays symmetric) leaves minus the inverse.
    """
    for p in range(6):
        column = (
            _entry(matrix, 0, p),
            _entry(matrix, 1, p),
            _entry(matrix, 2, p),
            _entry(matrix, 3, p),
            _entry(matrix, 4, p),
            _entry(matrix, 5, p),
        )
        reciprocal = 1.0 / load(matrix, (p, p))
        for i in range(6):
            for j in range(i, 6):
                _accumulate(matrix, i, j, -(column[i] * reciprocal) * column[j])
        for i in range(6):
            store(matrix, (min(i, p), max(i, p)), column[i] * reciprocal)
        store(matrix, (p, p), -reciprocal)
    for i in range(6):
        for j in range(i, 6):
            entry = -load(matrix, (i, j))
            store(matrix, (i, j), entry)
            store(matrix, (j, i), entry)


@step
def beam_compliance(
    blades: Blades,
    radius: float,
    thickness: Lanes,
    sides: tuple[Blade, Blade, Blade],
    quadrature: Array,
    result: Array,
    scratch: Array,
) -> None:
    """AB and BC in series, in parallel with AC. Eqs. 39 to 41. Leaves AC's stiffness in `scratch`."""
    for i in range(6):
        for j in range(6):
            store(result, (i, j), spread(0.0))
            store(scratch, (i, j), spread(0.0))
    ab, bc, ac = sides
    add_blade(blades, radius, thickness, ab, quadrature, result)
    add_blade(blades, radius, thickness, bc, quadrature, result)
    add_blade(blades, radius, thickness, ac, quadrature, scratch)
    invert(result)
    invert(scratch)
    for i in range(6):
        for j in range(i, 6):
            store(result, (i, j), load(result, (i, j)) + load(scratch, (i, j)))
    invert(result)
