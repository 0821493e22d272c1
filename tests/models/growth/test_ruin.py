"""Exponential growth with survival Beta(a, 1), whose logarithm is a ruin problem."""

import numpy as np
import pytest
from helpers import assert_mean
from scipy import integrate, stats

import pdmp

MODEL = pdmp.Exponential(r=1.0, rate=1.0, survival=stats.beta(2, 1))


def risk(model, x0, level, t):
    return model.extinction_probability(x0, level, t, method="formula")


def mean_time(model, x0, level, **options):
    return model.mean_extinction_time(x0, level, method="formula", **options)


def test_the_known_risks():
    found = risk(MODEL, 4, 1, [1, 5, 20, np.inf])
    np.testing.assert_allclose(found.value, [0.0494853105, 0.109154075, 0.124695227, 0.125], rtol=5e-9)
    assert (found.error < 1e-9 * found.value).all()


def test_a_tiny_risk_keeps_its_relative_accuracy():
    np.testing.assert_allclose(risk(MODEL, 1e10, 1, 100).value, 4.99998e-11, rtol=1e-6)


def by_contour_integral(u, t, r, rate, a):
    """The classical trigonometric form, which shares nothing with the Bessel density but cancels for small risks."""
    u, t, b = a * u, a * r * t, rate / (a * r)
    root = np.sqrt(b)

    def f(angle):
        size = b * np.exp(2 * root * t * np.cos(angle) - (1 + b) * t + u * (root * np.cos(angle) - 1))
        phase = u * root * np.sin(angle)
        return size * (np.cos(phase) - np.cos(phase + 2 * angle)) / (1 + b - 2 * root * np.cos(angle))

    ever = b * np.exp(-(1 - b) * u) if b < 1 else 1.0
    return ever - integrate.quad(f, 0, np.pi, epsabs=1e-13, epsrel=1e-12)[0] / np.pi


@pytest.mark.parametrize(("r", "rate", "a"), [(0.7, 1.3, 3.0), (0.5, 1.0, 2.0), (0.3, 2.0, 0.8)])
def test_risks_on_both_sides_of_the_threshold_match_the_contour_integral(r, rate, a):
    x0, t = np.array([2.1, 5, 9]), np.array([0.5, 3, 40])
    found = risk(pdmp.Exponential(r, rate, stats.beta(a, 1)), x0, 2, t)
    expected = [[by_contour_integral(np.log(x / 2), time, r, rate, a) for time in t] for x in x0]
    np.testing.assert_allclose(found.value, expected, rtol=1e-9)


def test_the_risk_matches_simulation_with_uniform_survival():
    model, t = pdmp.Exponential(0.8, 1.5, stats.uniform()), [0.5, 2, 10]
    times = model.extinction_times(6, 2, t_max=10, n_paths=800_000, rng=1)
    for time, expected in zip(t, risk(model, 6, 2, t).value, strict=True):
        assert_mean(times <= time, expected)


def test_without_growth_the_risk_is_that_of_a_compound_poisson_sum():
    n = np.arange(1, 80)
    expected = stats.poisson.pmf(n, 3.0) @ stats.gamma.sf(np.log(4), n, scale=0.5)
    assert risk(MODEL.replace(r=0), 4, 1, 3.0).value == pytest.approx(expected, rel=1e-10)


@pytest.mark.parametrize(("r", "ever"), [(1.0, 0.125), (0.5, 1.0), (0.2, 1.0)])
def test_a_long_horizon_tends_to_the_risk_of_ever(r, ever):
    np.testing.assert_allclose(risk(MODEL.replace(r=r), 4, 1, [1e22, np.inf]).value, ever, rtol=1e-9)


def test_a_risk_below_the_range_of_doubles_has_a_logarithm():
    found = risk(MODEL.replace(survival=stats.beta(11, 1)), 1e100, 1, [1e4, np.inf])
    assert found.value.tolist() == [0, 0]
    np.testing.assert_allclose(found.log_value, -np.log(11) - 1000 * np.log(10), rtol=1e-12)


def test_a_short_horizon_is_one_fatal_disturbance():
    np.testing.assert_allclose(risk(MODEL, 4, 1, 1e-12).value, 1e-12 / 16, rtol=1e-9)


def test_starts_at_the_level_and_time_zero():
    found = risk(MODEL, [0, 1, 4], 1, [0, np.inf])
    np.testing.assert_allclose(found.value, [[1, 1], [1, 1], [0, 0.125]], rtol=1e-14)
    assert risk(MODEL, 0.5, 1, 2.0).value == 1


def test_without_disturbances_there_is_no_risk():
    assert risk(MODEL.replace(rate=0), 4, 1, [1, np.inf]).value.tolist() == [0, 0]
    assert mean_time(MODEL.replace(rate=0), 4, 1).value == np.inf
    assert mean_time(MODEL.replace(r=-2, rate=0), 4, 1).value == pytest.approx(np.log(4) / 2)


def test_only_a_disturbance_that_leaves_nothing_reaches_zero():
    assert risk(MODEL.replace(r=0.1), 4, 0, np.inf).value == 0
    fatal = MODEL.replace(rate=2.0, survival=[0, 0.5, 0.5, 0.9])
    np.testing.assert_allclose(risk(fatal, 4, 0, [3, np.inf]).value, [1 - np.exp(-1.5), 1])
    assert mean_time(fatal, 4, 0).value == pytest.approx(2)
    assert mean_time(fatal, 4, -1).value == np.inf


@pytest.mark.parametrize("r", [0.2, 0.0, -0.7])
def test_the_mean_time_matches_simulation(r):
    model = MODEL.replace(r=r)
    assert_mean(model.extinction_times(4, 1, t_max=np.inf, n_paths=400_000, rng=1), mean_time(model, 4, 1).value)


@pytest.mark.parametrize("model", [MODEL, MODEL.replace(r=0.5), MODEL.replace(survival=stats.beta(3, 2))])
def test_the_mean_time_is_infinite_from_the_threshold_up(model):
    assert mean_time(model, [0.5, 4], 1).value.tolist() == [0, np.inf]


class Capped(pdmp.Exponential):
    def flow(self, t, x):
        return np.minimum(x * np.exp(self.r * t), 10)


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda: risk(MODEL.replace(survival=stats.beta(3, 2)), 4, 1, 1.0), r"Beta\(a, 1\)"),
        (lambda: risk(MODEL.replace(survival=stats.uniform(0, 0.5)), 4, 1, 1.0), r"Beta\(a, 1\)"),
        (lambda: risk(MODEL.replace(r=-1), 4, 1, 1.0), "r >= 0"),
        (lambda: risk(MODEL.replace(rate=lambda t, x: x), 4, 1, 1.0), "rate is a function"),
        (lambda: risk(Capped(1.0, 1.0, stats.uniform()), 4, 1, 1.0), "Capped"),
        (lambda: mean_time(MODEL, 4, 1, upper=9), "no upper exit"),
    ],
)
def test_the_formulas_decline_what_they_do_not_cover(ask, message):
    with pytest.raises(pdmp.MethodNotApplicable, match=message):
        ask()
