"""Table 1 of Zhang et al. (2019) as printed (P) and with half its stiffness, and two optimized spirals."""

import itertools
from dataclasses import replace
from decimal import Decimal

import numpy as np
import pytest

from designopt.physics import pulley
from designopt_problems.pulley import SpiralPulley
from tests.physics.taut_string import pair_torque

# r0, k1, k2, δ0, L0, K, x_off, y_off, in SI units.
INPUTS = {
    "P": (-0.0083, 0.0051, 0.3701, 0.5054, 0.2, 17.25, 0.014, 0.0417),
    "P½": (-0.0083, 0.0051, 0.3701, 0.5054, 0.2, 8.625, 0.014, 0.0417),
    "A": (-0.01984, 0.02, 0.04983, 0.8726, 0.4, 17.25, 0.0761, -0.05),
    "B": (-0.0032238, 0.0050597, 0.0158022, 0.85697, 0.4, 297.58, -0.042875, 0.099022),
}
OUTPUTS = {
    "contact_angle": "2.4539 2.4539 3.8890 1.1849",
    "return_radius": "5.3936 5.3936 5.3764 2.0001",
    "last_arm": "21.337 21.337 8.7877 2.2205",
    "largest_radius": "23.846 23.846 8.9007 2.2221",
    "least_extension": "167.52 167.52 381.56 394.48",
    "bend_radius": "7.3594 7.3594 5.4461 2.0014",
    "torque_50": "0.012498 0.0062489 0.0064815 0.0064883",
    "torque_100": "0.027049 0.013524 0.012985 0.012978",
    "torque_150": "0.041737 0.020868 0.019437 0.019464",
    "output_energy": "0.052526 0.026263 0.025472 0.025481",
    "residual_energy": "0.027043 0.0012780 1.9051e-5 2.1681e-6",
    "efficiency": "-0.06124 0.94985 0.99925 0.99991",
    "worst_efficiency": "-0.0802 0.9483 0.9629 0.3804",
}
PROBLEM = SpiralPulley()
LOAD = PROBLEM.load
ANGLE, STROKE, PEAK = LOAD.angle, LOAD.angle[-1], LOAD.torque[-1]


def digits(text):
    return pytest.approx(float(text), abs=0.5 * 10.0 ** Decimal(text).as_tuple().exponent)


def design(name):
    factors = [1e3, 1e3, 1, 180 / np.pi, 1e3, 1, 1e3, 1e3]
    return dict(zip(PROBLEM.variables, np.multiply(INPUTS[name], factors).tolist(), strict=True))


def balancer(values, angle=ANGLE):
    return pulley.Balancer(pulley.spiral(*values[:4], *values[6:], angle), values[5], values[4])


@pytest.mark.parametrize(("column", "name"), list(enumerate(INPUTS)))
def test_reference_designs(column, name):
    found = dict(PROBLEM.evaluate(design(name)))
    details = PROBLEM.details(design(name))
    x, y = details["contact_points"][0]
    found["contact_angle"] = np.arctan2(y, x) + np.arctan2(*INPUTS[name][6:])
    found["last_arm"] = details["moment_arms"][-1]
    found |= {f"torque_{angle}": details["pulley_torques"][2 * angle] for angle in (50, 100, 150)}
    assert {key: found[key] for key in OUTPUTS} == {
        key: digits(row.split()[column]) for key, row in OUTPUTS.items()
    }
    assert all(
        variable.low <= design(name)[key] <= variable.high for key, variable in PROBLEM.variables.items()
    )


def test_load():
    assert PROBLEM.load_stiffness == pytest.approx(2 * 88 / 4 * 0.013**2)
    assert (LOAD.torque[-1], LOAD.work[-1]) == (digits("0.019467"), digits("0.025483"))
    assert pulley.linear_load(0.0074 * 180 / np.pi, ANGLE).work[-1] == digits("1.453")
    assert pulley.linear_load(2 * 88 * 0.013**2, ANGLE).work[-1] == digits("0.1019")
    assert PROBLEM.load_stiffness / 2 * np.radians(157) == digits("0.0102")


def test_the_printed_energies_need_a_factor_of_two():
    half = PROBLEM.evaluate(design("P½"))
    assert half["required_energy"] == digits("0.0255")
    assert half["residual_energy"] == digits("0.0013")
    assert half["required_energy"] - half["residual_energy"] == digits("0.0242")
    assert SpiralPulley(load_stiffness=2 * 0.007436).evaluate(design("P"))["efficiency"] == digits("0.9498")


def test_rounding_of_table_1():
    corners = np.array(list(itertools.product([-5e-5, 5e-5], repeat=6)))
    values = INPUTS["P½"] + np.insert(corners, [4, 4], 0, axis=1)
    efficiencies = pulley.efficiency(balancer(values.T[..., None]).torque, LOAD)
    assert (efficiencies.min(), efficiencies.max()) == (digits("0.947"), digits("0.952"))


def test_payout_includes_the_free_span():
    profile = balancer(INPUTS["P"], np.linspace(0, STROKE, 3001)).profile
    assert 1e3 * profile.payout[-1] == digits("32.482")
    assert 1e3 * np.linalg.norm(np.diff(profile.points(), axis=0), axis=1).sum() == digits("33.557")


def test_the_printed_return_radius_makes_a_step():
    def as_printed(name):
        model = balancer(INPUTS[name])
        return replace(model, return_error=model.profile.radius[0] - model.profile.arm[0]).torque

    assert as_printed("P")[0] == digits("-0.005364")
    assert pulley.efficiency(as_printed("P½"), LOAD) == digits("0.7328")


def test_the_papers_ratio_rewards_too_much_torque():
    outputs = PROBLEM.evaluate(design("P") | {"spring_stiffness": 17.25 * 21.3 / 2.06124})
    assert (outputs["energy_ratio"], outputs["efficiency"]) == (digits("21.3"), digits("-19.3"))


def test_only_table_1_meets_its_own_cable():
    travel = {name: PROBLEM.evaluate(design(name))["return_travel"] for name in INPUTS}
    assert travel["P"] == pytest.approx(129, abs=1)
    assert min(travel["A"], travel["B"]) > 150


def synthesize(torque, points):
    angle = np.linspace(0, STROKE, points)
    load = pulley.tabulated_load(angle, torque(angle), angle)
    return pulley.Balancer(pulley.freeform(load, 17.25, 0.2, 0.005, 0.043987), 17.25, 0.2)


@pytest.mark.parametrize(
    ("torque", "bend"),
    [
        (lambda d: 0.007436 * d, "5.21"),
        (lambda d: PEAK * (d / STROKE + (d / STROKE) ** 3) / 2, "5.11"),
        (lambda d: PEAK * np.sin(d), "4.51"),
        (lambda d: PEAK * np.tanh(d), "2.63"),
        (lambda d: PEAK * np.tanh(3 * d), None),
        (lambda d: 0.007436 * d + 0.1 * PEAK * np.sin(8 * d), None),
    ],
)
def test_freeform(torque, bend):
    model = synthesize(torque, 6001)
    points = model.profile.points()
    string = pair_torque(np.vstack([points, [0, 0]]), points[-1], 0.043987, ANGLE, 17.25, 0.2, 0.005)
    efficiency = pulley.efficiency(string, pulley.tabulated_load(ANGLE, torque(ANGLE), ANGLE))
    if bend:
        assert pulley.defects(model) == ""
        assert 1e3 * model.profile.bend_radius.min() == digits(bend)
        assert efficiency > 0.999999
    else:
        assert "no convex profile" in pulley.defects(model).item()
        assert model.profile.bend_radius.min() < 0
        # The envelope crosses itself, and a taut cable follows its convex hull.
        assert efficiency < 0.99


def test_freeform_for_the_papers_load():
    model = synthesize(lambda d: 0.007436 * d, 301)
    assert 1e3 * model.profile.arm[-1] == digits("12.335")
    assert model.paying[-1] == digits("0.17787")
    assert 1e3 * model.profile.radius.max() == digits("12.884")
