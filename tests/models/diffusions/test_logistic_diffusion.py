"""The diffusion limit of impulse harvesting: its steps and its formulas against each other."""

import numpy as np
import pytest
from helpers import assert_law, assert_mean
from scipy import integrate, stats

import pdmp
from pdmp.models.diffusions.logistic_diffusion import LogisticDiffusion

MODEL = LogisticDiffusion(growth=1.5, crowding=2.0, sigma=0.8)


def test_the_diffusion_settles_to_its_gamma_law():
    law = MODEL.distribution(5.0, 8.0, n_paths=50_000, rng=1)
    assert_law(law.sample, MODEL.invariant().cdf)
    assert_mean(law.sample, MODEL.invariant().mean())
    assert_law(MODEL.simulate(MODEL.invariant(), 0.5, n_paths=50_000, rng=1).x, MODEL.invariant().cdf)


@pytest.mark.parametrize("x0", [0.1, 1e6])
def test_the_reciprocal_of_the_diffusion_has_the_mean_of_equation_21(x0):
    t, decay = np.array([0, 0.01, 0.3, 1.5]), 1.5 - 0.64
    expected = np.exp(-decay * t) / x0 - 2 * np.expm1(-decay * t) / decay
    x = MODEL.simulate(x0, t, n_paths=100_000, rng=1).x
    assert (x[:, 0] == x0).all()
    for k in (1, 2, 3):
        assert_mean(1 / x[:, k], expected[k], power=0.015)


@pytest.mark.parametrize("growth", [-1, 0.2, 0.32])
def test_the_diffusion_dies_out_up_to_its_threshold(growth):
    model = MODEL.replace(growth=growth)
    with pytest.raises(pdmp.NoInvariantLaw, match="does not exceed"):
        model.invariant()
    drift = np.log(model.simulate(1e-30, 4, n_paths=40_000, rng=1).x / 1e-30) / 4
    assert_mean(drift - (growth - model.threshold), 0)


@pytest.mark.parametrize(("growth", "x0", "level"), [(1.5, 1.0, 0.4), (-0.5, 1e4, 0.2), (0.32, 0.5, 0.25)])
def test_the_mean_time_matches_simulation(growth, x0, level):
    model = MODEL.replace(growth=growth)
    times = model.extinction_times(x0, level, t_max=200, n_paths=200_000, rng=1)
    assert_mean(times, model.mean_extinction_time(x0, level).value, power=0.012)


def test_a_long_mean_time_is_an_integral_of_the_gamma_law():
    model = MODEL.replace(growth=20.0)
    law = model.invariant()
    expected = integrate.quad(lambda x: law.sf(x) / (0.32 * x * x * law.pdf(x)), 1, 9, epsrel=1e-11)[0]
    np.testing.assert_allclose(model.mean_extinction_time([0.5, 9], 1).value, [0, expected], rtol=1e-8)
    assert 710 < model.mean_extinction_time(9, 1e-9).log_value < np.inf
    assert model.mean_extinction_time(9, 0).value == np.inf


def test_crossings_within_a_step_count():
    # Without crowding, ln X is a Brownian motion with drift -0.5, whose passage time is inverse Gaussian.
    model, t = LogisticDiffusion(0.0, 1e-12, 1.0), [0, 0.001, 0.01, 1, np.inf]
    risk = model.extinction_probability(np.exp(0.05), 1, t, rng=1)
    exact = stats.invgauss(1 / (0.5 * 0.05), scale=0.05**2).cdf(t)
    assert (abs(risk.value - exact) <= 4 * risk.error).all()
    assert risk.error.max() < 0.002


def test_starts_and_levels_at_the_edges():
    assert not MODEL.simulate(0, [0, 1], n_paths=3, rng=1).x.any()
    assert MODEL.extinction_times([0, 1], 0, t_max=5).tolist() == [0, np.inf]
    risk = MODEL.extinction_probability([0, 1], 0, [1, np.inf])
    assert (risk.value.tolist(), risk.error.any()) == ([[1, 1], [0, 0]], False)
    with pytest.warns(pdmp.AccuracyWarning, match="none of 100 paths"):
        assert MODEL.extinction_probability(1, 1e-9, 1, n_paths=100, rng=1).error > 0
    with pytest.warns(pdmp.RangeWarning):
        MODEL.replace(growth=-10).simulate(1e-300, 10, rng=1)


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: MODEL.replace(sigma=0), ValueError, "sigma must be"),
        (lambda: MODEL.replace(crowding=np.nan), ValueError, "crowding must be"),
        (lambda: MODEL.simulate(-1, 1), ValueError, "x0 must be"),
        (lambda: MODEL.simulate(stats.norm(), 1), ValueError, "x0 must be >= 0"),
        (lambda: MODEL.simulate([1, 2], 1, n_paths=3), ValueError, "one state for each path"),
        (lambda: MODEL.simulate(1, [2, 1]), ValueError, "t must be sorted"),
        (lambda: MODEL.simulate(1, 1, max_step=0), ValueError, "max_step must be"),
        (lambda: MODEL.simulate(1, 1e12), ValueError, "steps"),
        (lambda: MODEL.simulate(1, 1, n_paths=10**13), pdmp.ResultTooLarge, "fewer paths"),
        (lambda: MODEL.invariant("after_jump"), ValueError, "at must be"),
        (lambda: MODEL.invariant(method="numeric"), pdmp.MethodNotApplicable, "only by"),
        (lambda: MODEL.distribution(1, 1, method="exact"), ValueError, "method must be"),
    ],
)
def test_bad_input(call, error, message):
    with pytest.raises(error, match=message):
        call()
