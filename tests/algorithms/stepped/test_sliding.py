"""Motion along a switch of the drift, against closed forms and against a smoothed switch."""

import math

import numpy as np
import pytest
from helpers import assert_law, assert_mean, assert_poisson, keep
from scipy import integrate, stats

import pdmp
from pdmp import PDMP, Channel

# Chattering across a switch would take far more.
QUICKLY = {"max_steps": 3000}
XY = ("x", "y")


def smoothed(drift, x0, t):
    """Solve drift(t, x, step) with a steep but smooth step function, by an implicit method."""

    def field(t, x):
        return drift(t, x, lambda g: 0.5 + 0.5 * np.tanh(g * 1e6))

    return integrate.solve_ivp(field, (0, t[-1]), x0, "LSODA", t_eval=t, rtol=1e-9, atol=1e-11, max_step=0.02).y.T


@pytest.mark.parametrize(
    "form",
    [
        lambda x, c: 1.0 if x < c else -1.0,
        lambda x, c: np.where(x >= c, -1, 1),
        lambda x, c: -np.sign(x - c),
        lambda x, c: np.sign(c - x),
        lambda x, c: 1 - 2 * np.heaviside(x - c, 0.5),
        lambda x, c: (x < c) * 1.0 - (x - c > 0),
        lambda x, c: np.copysign(1, c - x),
        lambda x, c: 1 - 2 * (x / c > 1),
        lambda x, c: 1 - 2 * (np.log(x) > np.log(c)),
        lambda x, c: 1 - 2 * np.floor(x / c),
        lambda x, c: 1 - 2 * (x // c),
    ],
)
@pytest.mark.parametrize(("c", "speed"), [(1e-9, 3e-7), (0.3, 1.0), (7e9, 1e4)])
def test_a_scalar_state_is_held_at_any_scale(form, c, speed):
    times = np.array([0.25, 0.75, 1e6])
    model = PDMP(drift=lambda t, x: speed * form(x, c))
    x = model.simulate([0.5 * c, 1.5 * c, c], times * c / speed, **QUICKLY).x
    np.testing.assert_allclose(x / c, [[0.75, 1, 1], [1.25, 1, 1], [1, 1, 1]], rtol=1e-11)


def test_a_state_is_held_at_exactly_zero():
    tank = PDMP(drift=lambda t, x: -1 - np.sqrt(x) if x > 0 else 0.5)
    assert not tank.simulate([3, 0, -1], [10, 1e4], **QUICKLY).x.any()


def test_other_components_follow_the_convex_combination():
    def drift(t, x):
        harvest = 40 if x[0] > 50 else 0
        return x[0] * (1 - x[0] / 100) - harvest, harvest

    x = PDMP(components=("stock", "catch"), drift=drift).simulate([10, 0], 20.0, **QUICKLY).x[0]
    np.testing.assert_allclose(x, [50, 25 * (20 - np.log(9))], rtol=1e-7)


def predation(t, x, step):
    return x[0] * (1 - 0.3 * x[1]) - 2 * step(x[0] - 2), x[1] * (0.4 * x[0] - 0.5)


def shared_quota(t, x, step):
    fishing = 1.5 * step(x[0] + x[1] - 3)
    return x[0] * (1 - x[0] / 4 - fishing), x[1] * (0.7 - x[1] / 5 - fishing)


def circle(t, x, step):
    pull = 0.5 - 2 * step(x[0] ** 2 + x[1] ** 2 - 1)
    return pull * x[0] - x[1] * (1 + pull), pull * x[1] + x[0]


def moving_target(t, x, step):
    return 1 - 2.5 * step(x[0] - 1.2 * np.sin(t)), x[0]


def season(t, x, step):
    return 1 + 1.3 * np.sin(t) - 2 * step(x[0] - 1), x[0]


def friction(t, x, step):
    return x[1], -x[0] + 1.2 * np.sin(0.7 * t) - (2 * step(x[1]) - 1)


def two_thresholds(t, x, step):
    return 1.5 + 1.4 * np.sin(0.5 * t) - step(x[0] - 1) - 3 * step(x[0] - 2), step(x[0] - 2)


def chase(t, x, step):
    return 2 - 3 * step(x[0] - x[1]), np.cos(t) * 1.5


def two_stocks(t, x, step):
    return x[0] * (1 - x[0] / 4) - 2 * step(x[0] - 2), x[1] * (0.6 - 0.1 * x[0]) - step(x[1] - 1) * (1 + np.sin(t))


def stock_and_quota(t, x, step):
    return 1 - 2 * step(x[0] - 1) - 0.5 * step(x[0] + x[1] - 3), 0.5 + 0.7 * np.sin(t) - step(x[0] + x[1] - 3)


@pytest.mark.parametrize(
    "drift",
    [
        predation,
        shared_quota,
        circle,
        moving_target,
        season,
        friction,
        two_thresholds,
        chase,
        two_stocks,
        stock_and_quota,
    ],
)
def test_sliding_and_leaving_match_a_smoothed_switch(drift):
    t = np.linspace(0, 15, 61)
    model = PDMP(components=XY, drift=lambda t, x: drift(t, x, lambda g: np.where(g > 0, 1.0, 0.0)))
    np.testing.assert_allclose(model.simulate([0.4, 0.5], t, **QUICKLY).x[0], smoothed(drift, [0.4, 0.5], t), atol=3e-4)


def test_a_short_season_releases_a_state_that_has_long_been_held():
    model = PDMP(drift=lambda t, x: (5.0 if 1000 < t < 1000.01 else 1.0) - (2 if x > 1 else 0))
    x = model.simulate(0, [999, 1000.01, 1000.02, 1001], **QUICKLY).x[0]
    np.testing.assert_allclose(x, [1, 1.03, 1.02, 1], rtol=1e-6)


def test_a_threshold_that_steps_with_the_season():
    model = PDMP(drift=lambda t, x: 1.0 if x < (2 if t % 10 < 5 else 1) else -1.0)
    x = model.simulate(0, [4, 5.5, 9, 10.5, 14, 95.25], max_steps=20_000).x[0]
    np.testing.assert_allclose(x, [2, 1.5, 1, 1.5, 2, 1.75], rtol=1e-6)


def test_jumps_leave_the_switch_and_the_rate_reads_the_held_state():
    model = PDMP(drift=lambda t, x: 1.0 if x < 1 else -3.0, rate=lambda t, x: 2 * x, jump=lambda x, _: 0.0)
    gaps = np.diff(model.jump_chain(0, 20, n_paths=1000, rng=1, **QUICKLY).t, prepend=0)
    assert_law(gaps, lambda s: -np.expm1(-np.where(s < 1, s**2, 2 * s - 1)))


def test_jumps_that_do_not_leave_the_switch():
    model = PDMP(
        components=("x", "n"),
        drift=lambda t, x: (-np.sign(x[0] - 2), 0),
        rate=lambda t, x: x[0],
        jump=lambda x, _: (x[0], x[1] + 1),
    )
    x = model.simulate([1, 0], 3.0, n_paths=40_000, rng=1, **QUICKLY).x
    assert set(x[:, 0]) == {2}
    assert_poisson(x[:, 1], 5.5)


def test_a_jump_of_the_mode_ends_the_sliding():
    flip = Channel(lambda x, _: (x[0], 1 - x[1]), every=2.0)
    model = PDMP(components=("x", "wet"), drift=lambda t, x: (1 + 2 * x[1] - 2 * (x[0] > 1), 0), channels=[flip])
    np.testing.assert_allclose(model.simulate([0, 0], [2, 3, 4, 5], **QUICKLY).x[0, :, 0], [1, 2, 3, 2], rtol=1e-6)


def test_a_level_at_or_beside_the_switch():
    model = PDMP(drift=lambda t, x: 3.0 if x < 50 else -0.1 * x)
    times = [model.extinction_times(80, level, t_max=np.inf, **QUICKLY)[0] for level in (50 + 1e-9, 50, 50 - 1e-9)]
    np.testing.assert_allclose(times, [10 * np.log(1.6), 10 * np.log(1.6), np.inf], rtol=1e-7)


@pytest.mark.parametrize(("boundary", "n_jumps"), [(1 - 1e-10, 1), (1.0, 1), (1 + 1e-10, 0)])
def test_a_boundary_at_or_beside_the_switch(boundary, n_jumps):
    model = PDMP(drift=lambda t, x: 1 + x if x < 1 else -1.0, channels=[Channel(keep, when=lambda t, x: x - boundary)])
    assert model.simulate(0, 50.0, **QUICKLY).n_jumps[0] == n_jumps


def test_the_time_spent_on_the_switch():
    # Away from 0 the state is the work in an M/M/1 queue, with either sign.
    model = PDMP(drift=lambda t, x: -np.sign(x), rate=0.4, marks=stats.expon(), jump=lambda x, mark: x + mark)
    assert_mean(model.simulate(0, 30.0, n_paths=8000, rng=1).x == 0, 0.6, power=0.04)


def test_a_seed_fixes_a_sliding_path():
    model = PDMP(drift=lambda t, x: np.sin(t) - np.sign(x - 1) * 0.8, rate=lambda t, x: x * x, jump=lambda x, _: x / 2)
    many = model.simulate(0, np.arange(21.0), n_paths=300, rng=1).x
    np.testing.assert_array_equal(model.simulate(0, 20.0, n_paths=3, rng=1).x, many[:3, -1])


def test_many_patches_are_each_held_at_a_threshold():
    thresholds = np.linspace(40, 60, 6)

    def drift(t, x):
        return x * (1 - x / 100) + 0.1 * (x.mean() - x) - np.where(x > thresholds, 40, 0)

    model = PDMP(components=list("abcdef"), drift=drift, rate=0.1, jump=lambda x, _: x * [0.5, 1, 1, 1, 1, 1])
    x = model.simulate(np.full(6, 10.0), 20.0, n_paths=50, rng=1, **QUICKLY).x
    np.testing.assert_array_equal(x[:, 1:], np.tile(thresholds[1:], (50, 1)))


def test_two_switches_that_leave_the_motion_ambiguous_are_refused_promptly():
    def drift(t, x):
        return 1 - 2 * (x[0] > 1), 1 - 3 * (x[1] > 2), (x[0] > 1) * (x[1] > 2) * 1.0

    with pytest.raises(pdmp.SimulationError, match="two switches") as caught:
        PDMP(components=("x", "y", "both"), drift=drift).simulate([0, 0, 0], 15.0, **QUICKLY)
    assert caught.value.time == pytest.approx(2, abs=1e-3)


@pytest.mark.parametrize("test", [np.greater, np.greater_equal])
def test_a_rate_that_switches_with_the_drift_is_weighed_as_the_drift_is(test):
    channels = [Channel(keep, rate=lambda t, x: 6.0 * test(x, 3)), Channel(keep, rate=lambda t, x: 1.5 * ~test(x, 3))]
    chain = PDMP(drift=lambda t, x: 1 - 3 * test(x, 3), channels=channels).jump_chain(3, 20, n_paths=500, rng=1)
    # The path is above the switch for a third of the time.
    assert_law(np.diff(chain.t), stats.expon(scale=1 / 3).cdf)
    assert_mean(chain.channel, 1 / 3, power=0.06)


@pytest.mark.parametrize(
    ("drift", "expected"),
    [
        (lambda t, x: -1.0 if abs(x - 100) < 0.01 else 1.0, 99.99),
        (lambda t, x: -1.0 if x % 100 > 99.5 else 1.0, 99.5),
        (lambda t, x: 0.1 if 100 < x < 101 else 1.0, 491),
    ],
)
def test_a_narrow_band_is_not_stepped_over(drift, expected):
    assert PDMP(drift=drift).simulate(0, 500.0, **QUICKLY).x[0] == pytest.approx(expected, rel=1e-5)


def test_a_second_threshold_that_sweeps_over_a_held_state():
    def drift(t, x, step):
        return [1 - 2 * step(x[0]) - 1.5 * step(x[0] - 0.99 - np.cos(t))]

    t = np.linspace(0, 60, 601)
    x = PDMP(drift=lambda t, x: drift(t, [x], lambda g: 1.0 * (g > 0))[0]).simulate(0, t, max_steps=20_000).x[0]
    np.testing.assert_allclose(x, smoothed(drift, [0], t)[:, 0], atol=1e-4)
    assert x.min() < -0.005


def test_a_drift_that_runs_in_python():
    model = PDMP(drift=lambda t, x: math.exp(-x) - (2 if x > 1 else 0), channels=[Channel(lambda x, _: 0, every=9.0)])
    with pytest.warns(pdmp.SlowModelWarning):
        x = model.simulate(0, [8, 10, 17], **QUICKLY).x[0]
    np.testing.assert_allclose(x, [1, np.log(2), 1], rtol=1e-7)


def test_switches_and_seasons_in_tables():
    step = PDMP(drift=lambda t, x: np.interp(x, [0, 1, 1, 3], [2, 1, -1, -2]))
    np.testing.assert_array_equal(step.simulate([0, 2.5], 50.0, **QUICKLY).x, 1)
    speeds = np.where(np.arange(400) < 200, 1.0, -1.0)
    cells = PDMP(drift=lambda t, x: speeds[int(x)])
    np.testing.assert_array_equal(cells.simulate([190, 210.5], 500.0, **QUICKLY).x, 200)
    rain = 1 + 0.5 * np.sin(np.arange(400))
    dam = PDMP(components=("level", "spill"), drift=lambda t, x: (rain[int(t)] - 2 * (x[0] > 1), 2 * (x[0] > 1)))
    np.testing.assert_allclose(dam.simulate([1, 0], 399.0).x[0], [1, rain[:-1].sum()], rtol=1e-7)
