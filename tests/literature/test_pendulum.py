"""Against Barendse (2024), "A Fully Compliant Pendulum Balancer with a Spherical Range of Motion".

The designs and the `printed` deviations are the thesis's. The other figures come from a separate
implementation of its equations, with the corrections listed in docs/problems/pendulum-balancer.md.
"""

import json
from pathlib import Path

import numpy as np
import pytest
from pytest import approx

from designopt_problems.pendulum import PendulumBalancer

DESIGNS = json.loads((Path(__file__).parent / "data" / "tetra_designs.json").read_text())["designs"]
TEN = DESIGNS["ten"]["design"]
THESIS = {"ring_points": (1, 4, 6), "weight_passes": 2}
CASES = {
    "ten-nsw": {"weight_passes": 0},
    "ten-90x90": {"max_polar": 90, "azimuth_range": (0, 90), "ring_points": (1, 2, 4, 5, 6)},
}


def in_thesis_case(name):
    design = DESIGNS[name]["design"]
    return PendulumBalancer(tetrahedra=len(design["alpha"]), **THESIS | CASES.get(name, {})).evaluate(design)


@pytest.mark.parametrize(
    ("name", "printed", "deviation", "resemblance", "mass", "rotation", "rest_clearance"),
    [
        ("ten", 1.31, 1.3218, 95.629, 56.140, 11.580, 18.31),
        ("ten-nsw", 1.02, 1.0164, 96.639, 40.398, 13.394, 3.17),
        ("eight", 1.22, 1.2418, 95.894, 45.030, 11.431, 13.45),
        ("twelve", 1.36, 1.3713, 95.465, 67.772, 10.173, 5.85),
        ("ten-90x90", 10.77, 10.8037, 86.433, 90.318, 17.458, 15.11),
    ],
)
def test_the_five_optimized_designs(name, printed, deviation, resemblance, mass, rotation, rest_clearance):
    outputs = in_thesis_case(name)
    assert outputs["deviation"] == approx(deviation, abs=0.001)
    assert outputs["deviation"] == approx(printed, abs=0.04)
    assert outputs["resemblance"] == approx(resemblance, abs=0.001)
    assert outputs["mass"] == approx(mass, abs=0.001)
    assert outputs["element_rotation"] == approx(rotation, abs=0.001)
    assert outputs["rest_clearance"] == approx(rest_clearance, abs=0.01)


@pytest.mark.parametrize("name", DESIGNS)
def test_only_the_ten_tetrahedra_design_stays_clear_of_itself(name):
    outputs = in_thesis_case(name)
    assert (outputs["rest_clearance"] < 0) == DESIGNS[name]["crosses_at_rest"]
    if name == "ten":
        assert outputs["clearance"] == approx(8.23, abs=0.01)
    else:
        assert outputs["clearance"] < 0


def test_ten_on_the_default_grid():
    problem = PendulumBalancer()
    assert len(problem.details(TEN)["goals"]) == 127
    assert problem.evaluate(TEN)["deviation"] == approx(1.3074, abs=0.001)


def test_ten_on_the_thesis_grid_of_28_poses_resembles_as_printed():
    problem = PendulumBalancer(ring_points=(1, 3, 6, 8, 10), weight_passes=2)
    assert problem.evaluate(TEN)["resemblance"] == approx(95.7, abs=0.1)


def test_default_quadrature_and_passes_have_converged():
    default = PendulumBalancer().evaluate(TEN)["deviation"]
    for finer in ({"quadrature_points": 32}, {"weight_passes": 20}):
        assert PendulumBalancer(**finer).evaluate(TEN)["deviation"] == approx(default, abs=2e-4)


def test_tips_of_ten():
    tips = PendulumBalancer(ring_points=(1, 3), azimuth_range=(0, 360), weight_passes=2).details(TEN)["tips"]
    expected = [
        (-0.627, 0.473, 79.208),
        (40.833, 0.481, 68.674),
        (-19.929, 32.971, 69.574),
        (-18.720, -34.537, 68.693),
    ]
    assert tips == approx(np.array(expected), abs=0.001)


def test_one_element():
    problem = PendulumBalancer(tetrahedra=1)
    shape = problem.joint.shape(1.3e-3, np.radians([30]), [])
    compliance = shape.compliance[0]
    assert problem.joint.radius == approx(80.15514e-3, abs=1e-8)
    assert problem.evaluate({"thickness": 1300, "alpha": [30]})["mass"] == approx(5.51931, abs=1e-5)
    assert shape.phi[0] == approx(1.165431, abs=1e-6)
    diagonal = [1.26087e-6, 8.85521e-6, 7.88242e-4, 0.137370, 1.05391, 0.0129462]
    assert np.diag(compliance) == approx(diagonal, rel=1e-5)
    assert (compliance[3, 4], compliance[2, 3]) == approx((-0.264583, 9.78701e-3), rel=1e-5)
