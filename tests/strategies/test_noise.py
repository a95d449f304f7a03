"""SLSQP on outputs that are rounded or noisy, as a solver's are."""

import zlib

import numpy as np
import pytest

from designopt import AtMost, Equal, Minimize, Parameter, Problem, Real
from tests.support import solve, table

FORCES = np.arange(1.0, 7)
LEAST = np.sqrt(FORCES).sum() ** 2 / 10


class Rods(Problem):
    """Six rods in series. The least total area for a stretch of 10 has areas in proportion to sqrt(force)."""

    digits: int = Parameter(17)
    noise: float = Parameter(0.0)
    exact_total: bool = Parameter(False)
    variables = {"area": Real(0.5, 8, size=6)}
    objectives = {"total": Minimize()}
    constraints = {"stretch": AtMost(10)}

    def evaluate(self, design):
        area = design["area"]
        errors = np.random.default_rng(zlib.crc32(area.tobytes())).normal(1, self.noise, 2)
        total, stretch = (float(f"{x:.{self.digits}g}") for x in errors * [area.sum(), (FORCES / area).sum()])
        return {"total": area.sum() if self.exact_total else total, "stretch": stretch}


@pytest.mark.parametrize("seed", [1, 2, 3])
@pytest.mark.parametrize(
    ("parameters", "error"),
    [
        ({"digits": 8}, 1e-5),
        ({"digits": 6}, 1e-4),
        ({"digits": 4}, 5e-3),
        ({"digits": 5, "exact_total": True}, 1e-3),
        ({"noise": 1e-3}, 1e-2),
    ],
)
def test_one_descent_gets_as_close_as_the_noise_allows(parameters, error, seed):
    result = solve(Rods, {"strategy": "slsqp", "starts": 1}, parameters=parameters, seed=seed)
    assert result.feasible
    assert sum(result.best.design["area"]) == pytest.approx(LEAST, rel=error)


def test_without_the_measurement_rounded_outputs_have_no_slope():
    result = solve(
        Rods, {"strategy": "slsqp", "starts": 1, "measures_noise": False}, parameters={"digits": 4}
    )
    assert result.best.objectives["total"] > 1.2 * LEAST


def test_a_rounded_equality_is_met():
    result = solve(
        Rods, {"strategy": "slsqp", "starts": 2}, parameters={"digits": 5}, constraints={"stretch": Equal(10)}
    )
    assert (result.feasible, result.best.objectives["total"]) == (True, pytest.approx(LEAST, rel=1e-3))


def test_a_clean_model_pays_one_evaluation_and_keeps_its_path():
    tested, plain = (
        table(solve(Rods, {"strategy": "slsqp", "starts": 1, "measures_noise": x})) for x in (True, False)
    )
    assert tested["total"].drop(index=7).tolist() == plain["total"].tolist()
