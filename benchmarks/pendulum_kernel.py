"""What the tetra kernel costs. Run from the repository's root: python benchmarks/pendulum_kernel.py"""

import os
import subprocess
import sys
import tempfile
import timeit
from functools import partial
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1]))  # For the twin, which lives with the tests.

from designopt_problems.pendulum import PendulumBalancer
from tests.physics import tetra_twin as twin
from tests.physics.tetra_cases import GRAVITY, NYLON, make_joint, pendulum, probes, random_designs

GRIDS = [((1, 4, 6), 0), ((1, 4, 6), 2), ((1, 3, 6, 8, 10), 2), ((1, 6, 12, 18, 24, 30, 36), 4)]
PREPARE = """
import time
from designopt_problems.pendulum import PendulumBalancer
problem, start = PendulumBalancer(), time.perf_counter()
problem.prepare()
print(time.perf_counter() - start)
"""


def microseconds(call, number=1):
    call()
    return 1e6 * min(timeit.repeat(call, number=number, repeat=9)) / number


def per_design(joint, as_probes=False):
    """Microseconds a design: for unrelated designs, or for the probes of finite differences."""
    batch = random_designs(0, 500, joint.tetrahedra)
    if as_probes:
        groups = [probes(design) for design in zip(*(part[:25] for part in batch), strict=True)]
        batch = [np.concatenate(parts) for parts in zip(*groups, strict=True)]
    return microseconds(partial(joint.evaluate, *batch)) / len(batch[0])


def twin_deviation(thickness, alpha, gamma):
    loads, directions = pendulum()
    elements = [twin.element(NYLON, thickness, angle) for angle in alpha]
    tips = [twin.deflect(NYLON, elements, gamma, [*load, GRAVITY], 2).tip for load in loads]
    return np.linalg.norm(tips - twin.centroid_radius(NYLON) * directions, axis=1).mean()


def against_twin():
    kernel = per_design(make_joint(10, clearance=False))
    plain = microseconds(partial(twin_deviation, *(part[0] for part in random_designs(0, 1, 10))))
    print("Deviation of 10 tetrahedra, 11 poses, 2 passes")
    print(f"  kernel {kernel:.1f} us a design; NumPy twin {plain:.0f} us; ratio {plain / kernel:.0f}")


def linearity():
    print("Without clearance, 2 passes (us a design, and us for each)")
    for n in (8, 16, 32, 64):
        cost = per_design(make_joint(n, clearance=False))
        print(f"  {n:3} tetrahedra, 11 poses {cost:8.1f} {cost / n:6.2f}")
    for poses in (31, 63, 127, 255):
        cost = per_design(make_joint(10, (1, poses - 1), clearance=False))
        print(f"  {poses:3} poses, 10 tetrahedra {cost:8.1f} {cost / poses:6.2f}")


def with_clearance():
    print("10 tetrahedra (us a design)   no clearance   with clearance")
    print("                             random probes    random probes")
    for rings, passes in GRIDS:
        joints = [make_joint(10, rings, passes, clearance=wanted) for wanted in (False, True)]
        costs = [f"{per_design(joint):10.1f}{per_design(joint, as_probes=True):7.1f}" for joint in joints]
        print(f"  {sum(rings):3} poses, {passes} passes    {''.join(costs)}")


def plates():
    print("10 tetrahedra, with clearance (us a design, and plates over beams)")
    for rings, passes in GRIDS:
        for as_probes in (False, True):
            beam, plate = (
                per_design(make_joint(10, rings, passes, plates=x), as_probes) for x in (False, True)
            )
            kind = "probes" if as_probes else "random"
            print(
                f"  {sum(rings):3} poses, {passes} passes, {kind} {beam:6.1f}{plate:7.1f}{plate / beam:6.2f}"
            )


def overhead():
    problem = PendulumBalancer()
    nothing = {"thickness": np.empty(0), "alpha": np.empty((0, 10)), "gamma": np.empty((0, 9))}
    cost = microseconds(partial(problem.evaluate_batch, nothing), 500)
    print(f"One call of evaluate_batch, designs aside: {cost:.1f} us")


def compilation():
    with tempfile.TemporaryDirectory() as cache:
        for label in ("First compilation", "Loading it from the cache"):
            seconds = subprocess.check_output(
                [sys.executable, "-c", PREPARE], env=os.environ | {"NUMBA_CACHE_DIR": cache}
            )
            print(f"{label}, Numba's import included: {float(seconds):.1f} s")


if __name__ == "__main__":
    for part in (against_twin, linearity, with_clearance, plates, overhead, compilation):
        if part.__name__ in sys.argv[1:] or not sys.argv[1:]:
            part()
