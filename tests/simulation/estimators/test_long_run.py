"""Long-run laws by simulation must have forgotten their start, and moments must have a standard error."""

from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pytest
from helpers import add
from scipy import stats

import pdmp
from pdmp import PDMP, Channel
from pdmp.simulation.estimators.mixing import have_mixed
from pdmp.simulation.estimators.tails import pareto_k

FEW = {"method": "simulation", "n_paths": 2000, "rng": 1}


def decay(t, x):
    return x * np.exp(-t)


def counts(birth, death):
    return PDMP(channels=[Channel(lambda x, _: x + 1, rate=birth), Channel(lambda x, _: x - 1, rate=death)])


def switch(*others, **clock):
    """A fast flip of x, and a flip of the mode `on` by the clock given."""
    flips = [Channel(lambda x, _: (1 - x[0], x[1]), rate=2.0), Channel(lambda x, _: (x[0], 1 - x[1]), **clock)]
    return PDMP(components=("x", "on"), channels=[*flips, *others])


def queue(rate, work):
    return PDMP(flow=lambda t, x: x - t, rate=rate, marks=work, jump=add)


def assert_mean(law, exact):
    assert abs(law.mean() - exact) < 4 * np.sqrt(law.var() / law.sample.size) + 1e-8


@pytest.mark.parametrize(
    ("clock", "share"),
    [
        ({"rate": 1e-3}, 1 / 2),
        ({"rate": lambda t, x: np.where(x[1] > 0, 4e-3, 1e-3)}, 1 / 5),
        ({"every": 300.0}, 1 / 2),
        ({"waiting": stats.uniform(190, 20)}, 1 / 2),
        pytest.param({"rate": 2e-5}, 1 / 2, marks=pytest.mark.long),
    ],
)
def test_a_slow_mode(clock, share):
    law = switch(**clock).invariant(x0=[0, 1], **FEW)
    assert_mean(law["on"], share)
    assert set(law["on"].sample) == {0, 1}


@pytest.mark.long
def test_a_slow_mode_at_jumps():
    assert_mean(switch(rate=4e-3).invariant("after_jump", x0=[0, 1], **FEW)["on"], 1 / 2)


@pytest.mark.long
def test_a_start_in_a_quiet_mode():
    flip = Channel(lambda x, _: (1 - x[0], x[1]), rate=lambda t, x: 5 * x[1])
    model = PDMP(components=("x", "on"), channels=[flip, Channel(lambda x, _: (x[0], 1 - x[1]), rate=1e-3)])
    assert_mean(model.invariant(x0=[0, 0], **FEW)["on"], 1 / 2)


def test_a_mode_that_a_rare_mark_flips():
    model = PDMP(components=("x", "on"), rate=1.0, marks=stats.uniform(), jump=lambda x, u: (u, x[1] != (u < 5e-4)))
    assert_mean(model.invariant(x0=[0, 1], **FEW)["on"], 1 / 2)


@pytest.mark.parametrize("start", [1.0, pytest.param(stats.norm(0, 9), marks=pytest.mark.long)])
def test_a_slow_motion(start):
    model = switch(rate=0.0).replace(flow=lambda t, x: (x[0], 5 + (x[1] - 5) * np.exp(-t / 50)))
    assert model.invariant(x0=[0, start], **FEW)["on"].sample == pytest.approx(5)


@pytest.mark.parametrize(
    ("rate", "mean"),
    [
        (lambda t, x: 1 + np.cos(t / 8), 1),
        (lambda t, x: np.where(t < 60, 0.5, 1.5), 1.5),
        pytest.param(lambda t, x: np.where(t % 100 < 75, 1.0, 5.0), 2, marks=pytest.mark.long),
        pytest.param(lambda t, x: 1 + np.cos(2 * np.pi * t / 365), 1, marks=pytest.mark.long),
    ],
)
def test_seasons_are_averaged_over(rate, mean):
    model = PDMP(flow=decay, rate=rate, jump=lambda x, _: x + 1)
    assert_mean(model.invariant(**FEW | {"n_paths": 1000}), mean)


@pytest.mark.parametrize("rate", [lambda t, x: 1 + 1e-6 * t, lambda t, x: np.log(1e4 + t)])
def test_a_trend_has_no_invariant_law(rate):
    with pytest.raises(pdmp.NoInvariantLaw, match="trend"):
        PDMP(flow=decay, rate=rate, jump=lambda x, _: x + 1).invariant(**FEW)


@pytest.mark.parametrize(
    ("model", "x0"),
    [
        (switch(rate=1e-10), [0, 1]),
        (switch(waiting=stats.lomax(0.8)), [0, 1]),
        (PDMP(channels=[Channel(lambda x, e: 2 * np.tanh(x) + e, stats.norm(0, 0.3), every=1.0)]), 2),
        (counts(lambda t, x: np.where(x < 40, 8.0, 90.0), lambda t, x: x), 8),
        (counts(lambda t, x: 2 * x * np.maximum(1 - x / 100, 0), lambda t, x: x), 50),
    ],
)
def test_wells_that_do_not_mix_warn(model, x0):
    with pytest.warns(pdmp.AccuracyWarning, match="may not be the invariant law"):
        model.invariant(x0=x0, **FEW)


def test_x0_still_picks_among_several_laws():
    def either(t, x):
        return x * (10 - x) / 10

    assert_mean(counts(either, either).invariant(x0=3, **FEW), 3)
    there = Channel(lambda x, _: (x[0] - 1, x[1] + 1), rate=lambda t, x: x[0])
    back = Channel(lambda x, _: (x[0] + 1, x[1] - 1), rate=lambda t, x: 2 * x[1])
    law = PDMP(components=("a", "b"), channels=[there, back]).invariant(x0=[4, 5], **FEW)
    assert (law.sample.sum(axis=1) == 9).all()
    assert_mean(law["b"], 3)


def test_a_rare_channel_that_is_soon_forgotten_is_no_alarm():
    model = PDMP(flow=decay, channels=[Channel(add, stats.expon(), rate=2.0), Channel(add, 50.0, rate=1e-9)])
    assert_mean(model.invariant(**FEW), 2)


def test_a_long_run_is_the_same_on_an_executor():
    model = pdmp.Logistic(2.0, 100, 1.0, stats.uniform())
    with ProcessPoolExecutor(1) as pool:
        assert np.array_equal(model.invariant(executor=pool, **FEW).sample, model.invariant(**FEW).sample)


def test_the_diagnostic_sees_a_shift_a_spread_and_a_small_well():
    rng = np.random.default_rng(1)
    reference, group = rng.normal(size=(8000, 1)), rng.normal(size=(128, 1))
    assert have_mixed(group, reference)
    for other in (group + 0.6, group / 2, np.vstack([group, np.full((4, 1), 9.0)])):
        assert not have_mixed(other, reference)


@pytest.mark.long
def test_survivors_of_a_slow_mode():
    model = switch(Channel(lambda x, _: (-1, x[1]), rate=lambda t, x: 0.01 + 0.01 * x[1]), rate=2e-3)
    law = model.quasi_stationary(lambda x: x[0] + 0.5, x0=[0, 1], **FEW)
    rates, vectors = np.linalg.eigh([[0.012, -0.002], [-0.002, 0.022]])
    assert abs(law.decay_rate - rates[0]) < 4 * law.decay_rate_error
    assert abs(law["on"].mean() - vectors[1, 0] / vectors[:, 0].sum()) < 4 * law.error


def test_a_refuge_that_survivors_seldom_find_warns():
    model = switch(Channel(lambda x, _: (-1, x[1]), rate=lambda t, x: 0.1 + x[1]), rate=1e-9)
    with pytest.warns(pdmp.AccuracyWarning, match="another law"):
        model.quasi_stationary(lambda x: x[0] + 0.5, x0=[0, 1], **FEW)


def test_the_decay_rate_of_a_queue_warns_and_that_of_a_population_is_right():
    with pytest.warns(pdmp.AccuracyWarning, match="decay_rate is then too high"):
        counts(1.0, 2.0).quasi_stationary(0, **FEW)
    law = counts(lambda t, x: 0.8 * x, lambda t, x: x).quasi_stationary(0, **FEW)
    assert abs(law.decay_rate - 0.2) < 3 * law.decay_rate_error


@pytest.mark.parametrize("k", [-0.2, 0.0, 0.5, 1.2])
def test_pareto_k(k):
    assert pareto_k(stats.genpareto(k).rvs(4000, random_state=1)) == pytest.approx(k, abs=0.08)


def test_a_heavy_tailed_time_warns():
    with pytest.warns(pdmp.AccuracyWarning, match="variance may be infinite"):
        queue(0.3, stats.lomax(1.8, scale=0.5)).extinction_time_variance(2, 0, **FEW)
    with pytest.warns(pdmp.AccuracyWarning, match="heavy tail"):
        queue(0.3, stats.lomax(1.3, scale=0.3)).mean_extinction_time(2, 0, **FEW)


@pytest.mark.parametrize("work", [stats.expon(), stats.expon(scale=3), stats.lognorm(0.8)])
def test_a_light_tailed_time_does_not(work):
    load = 0.3 * work.mean()
    mean = queue(0.3, work).mean_extinction_time(1, 0, **FEW)
    variance = queue(0.3, work).extinction_time_variance(1, 0, **FEW)
    assert abs(mean - 1 / (1 - load)) < 4 * mean.error
    assert abs(variance - 0.3 * work.moment(2) / (1 - load) ** 3) < 4 * variance.error


def test_a_rare_switch_in_the_middle_of_a_marks_range():
    def jump(x, z):
        return z, 1 - x[1] if 0.7 < z < 0.70001 else x[1]

    model = PDMP(components=("noise", "mode"), rate=1.0, marks=stats.norm(), jump=jump)
    with pytest.warns(pdmp.AccuracyWarning, match="unusual marks"):
        model.invariant(x0=[0, 0], n_paths=1000, rng=1)
