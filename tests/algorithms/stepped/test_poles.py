"""Rates that are infinite at a point of the path, against their exact integrals."""

import math

import numpy as np
import pytest
from helpers import assert_law, assert_mean, count, keep
from scipy import special, stats

import pdmp
from pdmp import PDMP, Channel

AGEING = pytest.mark.parametrize(
    "ageing", [{"flow": lambda t, x: x + t}, {"drift": lambda t, x: 1.0}], ids=["flow", "drift"]
)


def unit_times(n_jumps, n_paths):
    """The jump times at rate 1. With the same seed, they are the integrals of any other rate up to its jumps."""
    return PDMP(rate=1.0, jump=keep).jump_chain(0, n_jumps, n_paths=n_paths, rng=1).t


def assert_same_counts(counts, integral):
    expected = PDMP(rate=1.0, jump=keep).simulate(0, integral, n_paths=len(counts), rng=1).n_jumps
    assert np.count_nonzero(counts != expected) <= 1


def renew(x, mark):
    return 0.0


@pytest.mark.parametrize(
    ("rate", "integral"),
    [
        (lambda t, x: t**-0.3, lambda t: t**0.7 / 0.7),
        (lambda t, x: 0.1 * t**-0.9, lambda t: t**0.1),
        (lambda t, x: 0.03 / t**0.97, lambda t: t**0.03),
        (lambda t, x: 1 / np.sqrt(t) + 2, lambda t: 2 * np.sqrt(t) + 2 * t),
        (lambda t, x: 0.4 * t**0.4 / t, lambda t: t**0.4),
        (lambda t, x: t**-0.8 + t**-0.5, lambda t: 5 * t**0.2 + 2 * t**0.5),
        (lambda t, x: np.log1p(1 / t), lambda t: np.log1p(t) + t * np.log1p(1 / t)),
        (lambda t, x: np.log(t) ** 2, lambda t: t * (np.log(t) ** 2 - 2 * np.log(t) + 2)),
        (lambda t, x: 1e6 * (1e12 * t) ** -0.5, lambda t: 2 * np.sqrt(t)),
        (lambda t, x: 1e12 * (1e12 * t) ** -0.5 + 1e12, lambda t: 2e6 * np.sqrt(t) + 1e12 * t),
        (lambda t, x: 1e-9 * (t / 1e9) ** -0.5, lambda t: 2 * np.sqrt(t / 1e9)),
        (lambda t, x: t**-0.6 if t > 0 else 0.0, lambda t: t**0.4 / 0.4),
        (lambda t, x: (t + t**2) ** -0.5, lambda t: 2 * np.arcsinh(np.sqrt(t))),
        (lambda t, x: np.exp(-0.5 * np.log(t)), lambda t: 2 * np.sqrt(t)),
        (lambda t, x: 1 / np.sqrt(-np.expm1(-t)), lambda t: t + 2 * np.log1p(np.sqrt(-np.expm1(-t)))),
    ],
)
def test_a_pole_at_the_start(rate, integral):
    times = PDMP(rate=rate, jump=keep).jump_chain(0, 4, n_paths=200, rng=1).t
    np.testing.assert_allclose(integral(times), unit_times(4, 200), atol=3e-6)


@AGEING
@pytest.mark.parametrize("shape", [0.1, 0.5, 0.9])
def test_weibull_renewals(ageing, shape):
    model = PDMP(**ageing, rate=lambda t, x: shape * x ** (shape - 1), jump=renew)
    ages = model.jump_chain(0, 30, n_paths=30, rng=1).before
    np.testing.assert_allclose(ages**shape, np.diff(unit_times(30, 30), prepend=0), atol=3e-6)


@pytest.mark.parametrize("shape", [0.2, 0.7])
def test_gamma_renewals_at_a_late_time(shape):
    def hazard(t, x):
        age, awake = x
        return awake * age ** (shape - 1) * np.exp(-age) / (special.gamma(shape) * special.gammaincc(shape, age))

    wake = Channel(lambda x, _: (0, 1), when=lambda t, x: t - 1e10)
    channels = [Channel(lambda x, _: (0, 1), rate=hazard), wake]
    model = PDMP(components=("age", "awake"), drift=lambda t, x: (x[1], 0), channels=channels)
    assert_law(model.jump_chain([1, 0], 11, n_paths=100, rng=1).before[:, 1:, 0], stats.gamma(shape).cdf)


def test_an_age_that_restarts_away_from_zero():
    model = PDMP(drift=lambda t, x: 2.0, rate=lambda t, x: 0.4 * (x - 5) ** -0.8, jump=lambda x, _: 5.0)
    ages = model.jump_chain(5, 20, n_paths=50, rng=1).before - 5
    np.testing.assert_allclose(ages, np.diff(unit_times(20, 50), prepend=0) ** 5, rtol=3e-4, atol=1e-13)


def test_a_pole_that_runs_in_python():
    model = PDMP(drift=lambda t, x: 1.0, rate=lambda t, x: 0.5 / math.sqrt(x), jump=renew)
    with pytest.warns(pdmp.SlowModelWarning):
        ages = model.jump_chain(0, 3, n_paths=4, rng=1).before
    np.testing.assert_allclose(np.sqrt(ages), np.diff(unit_times(3, 4), prepend=0), atol=3e-6)


@pytest.mark.parametrize(
    ("rate", "t", "integral"),
    [
        (lambda t, x: abs(t - 2) ** -0.5, 3, 2 * np.sqrt(2) + 2),
        (lambda t, x: 0.1 * abs(t - 0.7) ** -0.9, 1.7, 0.7**0.1 + 1),
        (lambda t, x: ((t - 2) ** 2) ** -0.25, 3, 2 * np.sqrt(2) + 2),
        (lambda t, x: (t - 2) ** -0.75 if t > 2 else 1.0, 3, 6),
        (lambda t, x: (2 - t) ** -0.75 if t < 2 else 0.0, 3, 4 * 2**0.25),
        (lambda t, x: -np.log(abs(t - 1)), 2, 2),
        (lambda t, x: (1 - t) ** -0.5, 1, 2),
        (lambda t, x: 1e-3 * abs(t - 1e6) ** -0.5, 2e6, 4),
        (lambda t, x: abs(t - 1e6) ** -0.8 * (abs(t - 1e6) < 1), 2e6, 10),
        (lambda t, x: (t % 1) ** -0.5, 3.25, 7),
        (lambda t, x: abs(np.sin(t)) ** -0.5, 2.5 * np.pi, 2.5 * special.beta(0.25, 0.5)),
        (lambda t, x: abs(t - 1) ** -0.5 + abs(t - 2) ** -0.5, 3, 4 + 4 * np.sqrt(2)),
    ],
)
def test_a_pole_at_a_later_time(rate, t, integral):
    assert_same_counts(PDMP(rate=rate, jump=count).simulate(0, t, n_paths=1000, rng=1, max_steps=5000).x, integral)


@pytest.mark.parametrize("power", [0.5, 0.9])
@pytest.mark.parametrize("motion", [{"flow": lambda t, x: x * np.exp(-t)}, {"drift": lambda t, x: -x}])
def test_a_pole_that_the_state_passes(motion, power):
    model = PDMP(**motion, rate=lambda t, x: (1 - power) * x * abs(x - 2) ** -power, jump=keep)
    assert_same_counts(model.simulate(3, np.log(3), n_paths=1000, rng=1, max_steps=5000).n_jumps, 2)


@pytest.mark.parametrize("motion", [{"flow": lambda t, x: x - t}, {"drift": lambda t, x: -1.0}])
def test_a_pole_at_which_the_path_ends(motion):
    rescue = Channel(lambda x, _: 1e9, rate=lambda t, x: 0.25 * x**-0.75 if x < 2 else 0.0)
    times = PDMP(**motion, channels=[rescue]).extinction_times(1, 0, t_max=5, n_paths=1000, rng=1)
    np.testing.assert_array_equal(np.isfinite(times), unit_times(1, 1000)[:, 0] > 1)


@AGEING
def test_a_pole_on_a_boundary(ageing):
    channels = [Channel(renew, rate=lambda t, x: 0.5 / np.sqrt(1 - x)), Channel(renew, when=lambda t, x: x - 1)]
    chain = PDMP(**ageing, channels=channels).jump_chain(0, 20, n_paths=500, rng=1)
    assert_mean(chain.channel, np.exp(-1), power=0.06)


def test_a_pole_that_is_left_from_rest():
    model = PDMP(
        components=("x", "v"), drift=lambda t, x: (x[1], 2.0), rate=lambda t, x: x[0] ** -0.25, jump=lambda x, _: (0, 0)
    )
    waits = model.jump_chain([0, 0], 5, n_paths=50, rng=1).before[..., 1] / 2
    np.testing.assert_allclose(2 * np.sqrt(waits), np.diff(unit_times(5, 50), prepend=0), atol=1e-5)


def test_each_channel_gets_its_share_at_a_pole():
    channels = [
        Channel(count, rate=lambda t, x: 0.1 * t**-0.95),
        Channel(keep, rate=lambda t, x: 0.1 * t**-0.9),
        Channel(keep, rate=1.0),
    ]
    paths = PDMP(channels=channels).simulate(0, 1.0, n_paths=20_000, rng=1, rtol=1e-5)
    assert_mean(paths.x, 2, power=0.03)
    assert_mean(paths.n_jumps - paths.x, 2, power=0.03)


def test_a_pole_of_the_rate_while_the_state_slides():
    model = PDMP(drift=lambda t, x: -np.sign(x - 1), rate=lambda t, x: x * abs(t - 2) ** -0.5, jump=keep)
    assert_same_counts(model.simulate(1, 3.0, n_paths=300, rng=1).n_jumps, 2 * np.sqrt(2) + 2)


@AGEING
@pytest.mark.parametrize("strength", [1.0, 0.05])
def test_a_pole_that_is_not_integrable_forces_the_jump(ageing, strength):
    model = PDMP(**ageing, rate=lambda t, x: strength / (1 - x), jump=renew)
    ages = model.jump_chain(0, 10, n_paths=50, rng=1, max_steps=5000).before
    np.testing.assert_allclose(ages, -np.expm1(-np.diff(unit_times(10, 50), prepend=0) / strength), atol=1e-6)


@pytest.mark.parametrize(
    "rate",
    [
        lambda t, x: 1 / t,
        lambda t, x: t**-1.5,
        lambda t, x: 1 / (1 - t),
    ],
)
def test_infinitely_many_jumps_at_a_pole_are_refused(rate):
    with pytest.raises(pdmp.SimulationError, match=r"integrable|infinitely many jumps"):
        PDMP(rate=rate, jump=count).simulate(0, 2.0, rng=1)


def test_a_pole_that_is_no_power_is_refused():
    with pytest.raises(pdmp.SimulationError, match="too far from a power"):
        PDMP(rate=lambda t, x: -1 / (t * np.log(t)), jump=count).simulate(0, 0.5, rng=1)


def test_a_removable_singularity_is_no_pole():
    # The opening rate of Hodgkin and Huxley's sodium gate is 0 / 0 at -40 mV.
    model = PDMP(drift=lambda t, x: 10.0, rate=lambda t, x: 0.1 * (x + 40) / (1 - np.exp(-(x + 40) / 10)), jump=keep)
    integral = 0.5 + 2 * (np.pi**2 / 6 + np.log1p(-np.exp(-1)) - special.spence(1 - np.exp(-1)))
    assert_same_counts(model.simulate(-50, 2.0, n_paths=1000, rng=1).n_jumps, integral)


def test_a_seed_fixes_a_path_through_poles():
    model = PDMP(drift=lambda t, x: 1.0, rate=lambda t, x: 0.3 * x**-0.7, jump=renew)
    many = model.simulate(0, np.arange(11.0), n_paths=300, rng=1).x
    np.testing.assert_array_equal(model.simulate(0, 10.0, n_paths=3, rng=1).x, many[:3, -1])
