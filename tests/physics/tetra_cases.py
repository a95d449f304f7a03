"""Joints and designs for the tests and the benchmark, in SI units."""

import json
from pathlib import Path

import numpy as np

from designopt.physics.tetra import Blades, Joint, directions, pendulum_loads, ring_poses

NYLON = Blades(0.067, 0.025, 1010.0, 1.7e9, 0.38, 5 / 6, 5 / 6)
GRAVITY = 9.81
PENDULUM = 0.1235 * GRAVITY, 0.02876 * GRAVITY  # its weight, and that weight's moment when level
DESIGNS = json.loads((Path(__file__).parents[1] / "literature/data/tetra_designs.json").read_text())[
    "designs"
]


def pendulum(rings=(1, 4, 6), max_polar=30.0):
    """Loads and goal directions for the pendulum of the thesis."""
    poses = ring_poses(np.radians(max_polar), (-np.pi / 2, 1.5 * np.pi), rings)
    return pendulum_loads(*poses, *PENDULUM), directions(*poses)


def make_joint(tetrahedra, rings=(1, 4, 6), passes=2, blades=NYLON, gravity=GRAVITY, **options):
    return Joint(blades, tetrahedra, *pendulum(rings), gravity=gravity, weight_passes=passes, **options)


def thesis_design(name):
    design = DESIGNS[name]["design"]
    return 1e-6 * design["thickness"], np.radians(design["alpha"]), np.radians(design["gamma"])


def random_designs(seed, count, tetrahedra):
    """Thickness, alpha and gamma within the bounds of the thesis."""
    rng = np.random.default_rng(seed)
    return (
        rng.uniform(1e-3, 1.8e-3, count),
        np.radians(rng.uniform(5, 60, (count, tetrahedra))),
        np.radians(rng.uniform(-90, 35, (count, tetrahedra - 1))),
    )


def probes(design, step=1e-7):
    """The design, then a copy for each variable with that variable nudged."""
    x = np.hstack(design)
    rows = x * (1 + step * np.eye(len(x) + 1, len(x), -1))
    split = 1 + len(design[1])
    return rows[:, 0].copy(), rows[:, 1:split].copy(), rows[:, split:].copy()


def evaluate_one(joint, design):
    response = joint.evaluate(*(np.asarray(part)[None] for part in design))
    return response._make(values[0] for values in response)
