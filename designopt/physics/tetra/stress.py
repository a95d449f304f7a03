"""The stress in beam blades, in the sections near their ends.

Each section takes four rows below an element's compliance. They take the load at M_c to the stress (Pa) from
bending out of the plane, bending in it, stretching, and torsion.
"""

from designopt.physics.compiling import inline, step
from designopt.physics.lanes import Array, Lanes, load, spread, store
from designopt.physics.tetra.compliance import section_at
from designopt.physics.tetra.geometry import Blade, Blades
from designopt.physics.tetra.plate.layout import INSET
from designopt.physics.vectors import Vector, cross, vector

SECTIONS = 6
FIRST_ROW, ROWS = 6, 6 + 4 * SECTIONS


@inline
def _store_row(table: Array, row: int, force: Vector, moment: Vector, size: Lanes) -> None:
    for axis in range(3):
        store(table, (row, axis), force[axis] * size)
        store(table, (row, 3 + axis), moment[axis] * size)


@step
def stress_rows(
    blades: Blades,
    radius: float,
    thickness: Lanes,
    sides: tuple[Blade, Blade, Blade],
    table: Array,
    scratch: Array,
) -> None:
    """`table` begins with the element's compliance, and `scratch` with the stiffness of blade AC."""
    e = blades.youngs_modulus
    thick = thickness * (1 + blades.width / blades.inner_radius)
    for i in range(6):  # The part of the load that AC carries.
        for j in range(6):
            total = spread(0.0)
            for k in range(6):
                total = total + load(scratch, (i, k)) * load(table, (k, j))
            store(scratch, (6 + i, j), total)
    for index in range(SECTIONS):
        blade, row = sides[index // 2], FIRST_ROW + 4 * index
        (x, y, z), arm, width, k = section_at(blades, radius, thickness, blade, abs(index % 2 - INSET))
        _store_row(scratch, 12, cross(y, arm), y, 0.5 * e * thick / k[4])
        _store_row(scratch, 13, cross(z, arm), z, 0.5 * e * width / k[5])
        _store_row(scratch, 14, x, vector(0.0, 0.0, 0.0), e / k[0])
        shear = blades.torsion_factor * e / (2 + 2 * blades.poisson_ratio)
        _store_row(scratch, 15, cross(x, arm), x, shear * thick / k[3])
        for part in range(4):
            for j in range(6):
                total = spread(0.0)
                for i in range(6):
                    total = total + load(scratch, (12 + part, i)) * load(scratch, (6 + i, j))
                store(table, (row + part, j), total if index >= 4 else load(scratch, (12 + part, j)) - total)
