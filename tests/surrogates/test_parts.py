"""The numerical parts, against independent references."""

import numpy as np
import pytest
from scipy import integrate, optimize, stats

from designopt.surrogates.acquisition import log_improvement
from designopt.surrogates.gaussian_process import GaussianProcess, negative_log_posterior
from designopt.surrogates.output_models import Warp
from designopt.surrogates.training_data import training_rows


def sample(count):
    x = np.random.default_rng(count).random((count, 3))
    return x, np.sin(5 * x[:, 0]) + x[:, 1] - 0.5


def test_the_posterior_has_the_gradient_that_it_claims():
    theta, data = np.log([0.3, 1, 2, 1e-3]), sample(20)
    numeric = optimize.approx_fprime(theta, lambda t: negative_log_posterior(t, *data)[0], 1e-6)
    assert negative_log_posterior(theta, *data)[1] == pytest.approx(numeric, abs=1e-3)


def test_the_process_is_accurate_and_knows_its_error():
    model, (x, y) = GaussianProcess(), sample(200)
    model.fit(*sample(40), np.random.default_rng(0))
    mean, deviation = model.predict(x)
    assert np.std(mean - y) < 0.02
    assert np.mean(np.abs(mean - y) < 3 * deviation) > 0.9


@pytest.mark.parametrize("gain", [-10, -1, 0, 3])
def test_expected_improvement_is_its_integral(gain):
    expected = integrate.quad(lambda y: y * stats.norm.pdf(y, gain, 2), 0, 30, epsabs=0)[0]
    assert np.exp(log_improvement(np.array([gain]), np.array([2.0]))) == pytest.approx(expected, rel=1e-6)


def test_a_warp_evens_out_decades_and_keeps_the_sign_of_an_excess():
    values = np.column_stack([np.logspace(0, 9, 19), np.logspace(0, 9, 19) - 50])
    warp = Warp(values, 1)
    assert np.diff(warp(values), axis=0).max() < 1.3
    assert (np.sign(warp(values)[:, 1]) == np.sign(values[:, 1])).all()
    assert warp.undo(warp(values)) == pytest.approx(values)


def test_training_rows_hold_the_best_and_cover_the_rest():
    points = np.linspace(0, 1, 50_000)[:, None] ** 4
    rows = training_rows(points, np.arange(50_000), 50)
    assert len(set(rows)) == 50 and set(range(10)) <= set(rows)
    assert np.diff(np.sort(points[rows, 0])).max() < 0.05
