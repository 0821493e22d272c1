"""Jumps of nearly one size give answers with steps, which a coarse mesh smooths away at every degree."""

import numpy as np
import pytest
from helpers import add
from scipy import stats

import pdmp
from pdmp import PDMP, Channel

NARROW = stats.uniform(1.96, 0.08)
RISING = PDMP(flow=lambda t, x: x + 0.7 * t, rate=8.0, marks=2.0, jump=add)
THINNED = PDMP(flow=lambda t, x: x * np.exp(0.5 * t), rate=6.0, marks=0.9, jump=np.multiply)
FALLING = PDMP(rate=4.0, marks=NARROW, jump=np.subtract)
QUEUE = PDMP(flow=lambda t, x: x - 9 * t, rate=5.0, marks=1.0, jump=add)
TWO_SIZES = PDMP(rate=1.0, marks=pdmp.mixture([(0.4, NARROW), (0.6, stats.uniform(4.96, 0.08))]), jump=np.subtract)
MOSTLY_TINY = PDMP(channels=[Channel(add, NARROW, rate=1.0), Channel(add, stats.expon(scale=0.004), rate=9.0)])
JITTERED = PDMP(channels=[Channel(add, 1.0, rate=1.0), Channel(add, stats.norm(0, 0.02), rate=0.5)])
COINS = PDMP(channels=[Channel(lambda x, m: x + m[0] + m[1], ([0.0, 1.0], stats.uniform(0, 0.01)), every=1.0)])


@pytest.mark.parametrize(
    ("model", "question", "arguments"),
    [
        (RISING, "distribution", (1, 4)),
        (THINNED, "distribution", (1, 5)),
        (RISING, "distribution", (stats.norm(0, 0.1), 4)),
        (JITTERED, "distribution", (0, 90)),
        (MOSTLY_TINY, "distribution", (0, 20)),
        (TWO_SIZES, "extinction_probability", (80.2, 0, 21)),
        (COINS, "distribution", (3, 40)),
        (FALLING, "mean_extinction_time", (100.3, 0)),
        (FALLING, "extinction_probability", (50.3, 0, 6)),
        (QUEUE, "extinction_probability", (18, 0, 4.02)),
    ],
)
def test_a_comb_is_refused_with_its_cause(model, question, arguments):
    with pytest.raises(pdmp.MethodNotApplicable, match="nearly one size"):
        getattr(model, question)(*arguments, method="numeric")


def test_auto_then_finds_the_atoms():
    law = RISING.distribution(1, 4, rng=1)
    between_atoms = 1 + 0.7 * 4 + 2 * np.arange(20, 45) + 0.1
    assert np.abs(law.cdf(between_atoms) - stats.poisson(32).cdf(np.arange(20, 45))).max() < 4 * law.error


def falling_by_gamma_steps(shape, x0):
    """Return the solver's mean time to fall by x0, and the true one from the sums of the steps."""
    model = PDMP(rate=1.0, marks=stats.gamma(shape, scale=1 / shape), jump=np.subtract)
    sums = stats.gamma(shape * np.arange(1, 200), scale=1 / shape)
    return model.mean_extinction_time(x0, 0, method="numeric"), 1 + sums.cdf(x0).sum()


def test_faint_steps_are_resolved_if_they_are_few():
    time, truth = falling_by_gamma_steps(150, 30.25)
    assert time.value == pytest.approx(truth, rel=1e-6)


def test_many_faint_steps_warn_and_are_within_the_error():
    with pytest.warns(pdmp.AccuracyWarning, match="nearly one size"):
        time, truth = falling_by_gamma_steps(600, 90.25)
    assert time.error / 5 < abs(time.value - truth) < time.error


def test_steps_that_the_marks_or_the_flow_have_blurred_do_not_warn():
    time, truth = falling_by_gamma_steps(10, 30.25)
    assert time.value == pytest.approx(truth, rel=1e-6)
    shot_noise = PDMP(flow=lambda t, x: x * np.exp(-t), rate=10.0, marks=1.0, jump=add)
    assert shot_noise.distribution(0, 3, method="numeric").mean() == pytest.approx(-10 * np.expm1(-3), rel=1e-4)
    assert QUEUE.mean_extinction_time(18, 0, method="numeric").value == pytest.approx(18 / 4, rel=1e-6)


def test_exact_steps_beside_wide_marks_are_not_refused():
    model = PDMP(channels=[Channel(add, 1.0, rate=3.0), Channel(add, stats.expon(), rate=0.3)])
    assert model.distribution(7, 2, method="numeric").mean() == pytest.approx(7 + 2 * 3.3, rel=1e-4)


@pytest.mark.parametrize(("kept", "rate", "t"), [(0.4, 1.5, 3.0), (0.75, 2.0, 5.0)])
def test_steps_in_proportion_to_the_state_are_no_comb(kept, rate, t):
    """The mean solves m' = 2 - rate (1 - kept) m, from 0."""
    model = PDMP(flow=lambda t, x: x + 2 * t, rate=rate, jump=lambda x, _: kept * x)
    loss = rate * (1 - kept)
    law = model.distribution(0, t, method="numeric")
    assert law.mean() == pytest.approx(-2 * np.expm1(-loss * t) / loss, rel=2e-4)


def ruin_by_unit_claims(x0, income, t):
    """Return the solver's risk, and the true one: ruin comes if some claim k does by the time (k - x0) / income."""
    alive, now, counts = np.eye(1, 300)[0], 0.0, np.arange(300)
    for k in range(int(x0) + 1, 300):
        until = min((k - x0) / income, t)
        alive = np.convolve(alive, stats.poisson.pmf(counts, until - now))[:300] * (counts < k)
        now = until
    model = PDMP(flow=lambda t, x: x + income * t, rate=1.0, marks=1.0, jump=np.subtract)
    return model.extinction_probability(x0, 0, t, method="numeric"), 1 - alive.sum()


def test_teeth_that_the_mesh_resolves_do_not_warn():
    risk, truth = ruin_by_unit_claims(3.3, 1.2, 10)
    assert risk.value == pytest.approx(truth, rel=1e-5)


def test_the_kinks_in_time_of_a_late_risk_are_within_the_error():
    with pytest.warns(pdmp.AccuracyWarning, match="nearly one size"):
        risk, truth = ruin_by_unit_claims(2, 1.1, 100)
    assert risk.error / 30 < abs(risk.value - truth) < risk.error


def test_a_first_mesh_on_which_two_degrees_err_alike():
    model = PDMP(flow=lambda t, x: np.maximum(x - t, 0), rate=0.341, marks=[0.5, 1.5], jump=add)
    time = model.mean_extinction_time(0.337, 0, method="numeric")
    assert time.value == pytest.approx(0.337 / (1 - 0.341), rel=1e-6)
