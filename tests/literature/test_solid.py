"""The solid elements and the holding moment against finite elements on an exported joint.

The references are ten-node tetrahedra in CalculiX on the whole STL, with its fittings: a mesh of 1.5 mm for
the linear case, and one of 2 mm with large deflections, which is good to about 0.3 mm and 1 N·mm. No part of
the solid elements was fitted to them.
"""

import numpy as np
import pytest

from designopt_problems.pendulum import PendulumBalancer
from designopt_problems.pendulum.holding_map import holding_field, resting_places
from tests.physics.tetra_cases import DESIGNS

#: The joint with the least deviation on plates.
BUILD = {
    "thickness": 1306.7787357432658,
    "alpha": [
        8.877299564354416,
        41.66684728532526,
        60.0,
        60.0,
        60.0,
        60.0,
        16.43269210281164,
        8.063945376633798,
        5.0,
        54.83590766490465,
    ],
    "gamma": [
        -39.59375457732817,
        -47.751624966845554,
        13.29153686884463,
        -9.369464317801828,
        -89.35270516195422,
        12.91509873761784,
        9.022781644714001,
        -85.6434558505685,
        -90.0,
    ],
}
#: Polar angle and azimuth (deg), the tip (mm), and the holding couple about the tilt axis (N·mm).
NONLINEAR = [
    (30.0, 90.0, [-0.305, 35.268, 70.502], 18.779),
    (30.0, 210.0, [-31.845, -17.796, 71.044], 12.059),
    (30.0, 330.0, [32.997, -18.431, 70.107], 8.62),
    (0.0, 0.0, [0.394, -0.051, 79.148], -0.947),
]


def tilt_compliance(problem, design):
    """The tip's travel in mm for 1 N·m about x and about y."""
    loads = {"weight_passes": 0, "weight_mass": 1e-3, "rod_mass": 0, "weight_distance": 1e7}
    tips = problem.with_parameters(max_polar=0.01, ring_points=[1, 4], **loads).shape(design).tips * 1e3
    moment = 1e-2 * problem.gravity * np.sin(np.radians(0.01))
    return np.array([tips[3, 1] - tips[1, 1], tips[2, 0] - tips[4, 0]]) / (2 * moment)


def test_solid_elements_have_the_stiffness_of_the_stl_and_plates_do_not():
    solid, plate = (tilt_compliance(PendulumBalancer(element=x), BUILD) for x in ("solid", "plate"))
    assert solid == pytest.approx([257.828, 263.531], rel=0.012)
    assert plate == pytest.approx([281.182, 278.408], rel=1e-4)


@pytest.mark.parametrize(("polar", "azimuth", "tip", "couple"), NONLINEAR)
def test_tips_and_holding_couples_under_large_deflection(polar, azimuth, tip, couple):
    problem, row = (
        PendulumBalancer(element="solid", ring_points=[1, 1], azimuth_range=(azimuth, azimuth)),
        int(polar > 0),
    )
    assert np.linalg.norm(1e3 * problem.shape(BUILD).tips[row] - tip) < 1.0
    axis = [-np.sin(np.radians(azimuth)), np.cos(np.radians(azimuth)), 0]
    assert problem.holding_couples(BUILD)[row] @ axis == pytest.approx(couple, abs=2.5)


@pytest.mark.parametrize(
    ("design", "mean", "peak", "reduction"),
    [(DESIGNS["ten"]["design"], 5.3, 18.2, 94.8), (BUILD, 1.74, 6.65, 98.3)],
)
def test_holding_moments_on_plates_agree_with_an_independent_program(design, mean, peak, reduction):
    found = PendulumBalancer(element="plate").evaluate(design)
    assert [found["holding_moment"], found["peak_holding_moment"]] == pytest.approx([mean, peak], rel=0.04)
    assert found["moment_reduction"] == pytest.approx(reduction, abs=0.1)


def test_where_a_released_rod_comes_to_rest():
    def released(element, design):
        rests, leaving = resting_places(*holding_field(PendulumBalancer(element=element), design))
        return np.linalg.norm(rests, axis=1), leaving

    assert released("plate", DESIGNS["ten"]["design"]) == (pytest.approx([19], abs=2), 0)
    assert released("solid", BUILD) == (pytest.approx([0], abs=4), 0)
    assert 0.2 < released("plate", BUILD)[1] < 0.8  # the share turns on moments of a tenth of a N·mm
