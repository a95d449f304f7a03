"""The one compiled entry point: a batch of designs in, their figures of merit out."""

import math

from designopt.physics.compiling import kernel
from designopt.physics.lanes import WIDTH, Array, Indices, sqrt, store
from designopt.physics.tetra.chain import at_rest, deflect
from designopt.physics.tetra.clearance import bound_pairs, least_clearance
from designopt.physics.tetra.elements import build_group, fold_angle, set_design, total_mass
from designopt.physics.tetra.geometry import Blades
from designopt.physics.tetra.plate.chain import deflect_plates, look_up
from designopt.physics.vectors import dot, load_vector, store_vector, subtract

DEVIATION, CLEARANCE, REST_CLEARANCE, FOLD_ANGLE, ELEMENT_ROTATION, MASS, STRESS = range(7)


@kernel
def evaluate_designs(
    thickness: Array,
    alpha: Array,
    gamma: Array,
    constants: Array,
    quadrature: Array,
    half_quadrature: Array,
    loads: Array,
    goals: Array,
    pairs: Indices,
    poses: int,
    passes: int,
    fit: Array,
    properties: Array,
    compliance: Array,
    scratch: Array,
    moments: Array,
    tips: Array,
    corners: Array,
    walls: Array,
    bounds: Array,
    section: Array,
    plates: Array,
    results: Array,
) -> None:
    """Fill `results`, one column a design. The tables before it end up describing the last design.

    Poses lie side by side in blocks of WIDTH, and the lane after the last pose is the joint at rest.
    The elements are beams if `plates` has no rows.
    `Joint` lays all of this out and checks the shapes; nothing is checked here.
    """
    c = constants
    blades, radius, count = Blades(c[0], c[1], c[2], c[3], c[4], c[5], c[6], c[7]), c[8], alpha.shape[1]
    diameter = 2 * (blades.inner_radius + blades.width)
    for design in range(len(thickness)):
        for group in range(len(properties)):
            # A finite-difference probe leaves most elements as the design before it had them.
            if set_design(thickness[design], alpha[design], gamma[design], group, properties[group]):
                build_group(
                    blades,
                    radius,
                    (quadrature, half_quadrature),
                    properties[group],
                    compliance[group],
                    scratch,
                )
        base = at_rest(properties, count, moments[0])
        look_up(blades, properties, fit, section, plates)
        misses, rotation, stress = 0.0, 0.0, 0.0
        for block in range(len(loads)):
            rest = base, loads[block], passes, moments[0], moments[1], corners[block]
            if len(plates):
                tip, turn, peak = deflect_plates(blades, radius, properties, plates, *rest)
            else:
                tip, turn, peak = deflect(blades, radius, properties, compliance, *rest)
            store_vector(tips, block, tip)
            miss = subtract(tip, load_vector(goals, block))
            store(scratch, (0, 0), sqrt(dot(miss, miss)))
            store(scratch, (0, 1), turn)
            store(scratch, (0, 2), peak)
            for lane in range(min(WIDTH, poses - block * WIDTH)):
                misses, rotation = misses + scratch[0, 0, lane], max(rotation, scratch[0, 1, lane])
                stress = max(stress, scratch[0, 2, lane])
            if len(pairs):
                bound_pairs(corners[block], walls[block], pairs, blades.width, bounds[block])
        results[DEVIATION, design], results[ELEMENT_ROTATION, design] = misses / poses, rotation
        results[FOLD_ANGLE, design] = fold_angle(properties, count)
        results[MASS, design], results[STRESS, design] = total_mass(properties, count), stress
        for row, start, stop in ((CLEARANCE, 0, poses), (REST_CLEARANCE, poses, poses + 1)):
            results[row, design] = least_clearance(corners, walls, pairs, bounds, start, stop, diameter)
        if not math.isfinite(misses):  # Comparisons drop a NaN, which would leave plausible figures.
            for row in range(len(results)):
                results[row, design] = math.nan
