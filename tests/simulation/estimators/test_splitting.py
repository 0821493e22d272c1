"""Small risks by splitting, against exact answers."""

import numpy as np
import pytest
from helpers import Reservoir, assert_agree, birth_death
from scipy import stats

import pdmp

SPLITTING = {"method": "splitting", "rng": 1}
RUIN = pdmp.Exponential(1.0, 1.0, stats.beta(2, 1))


def test_the_risk_of_5e_11():
    found = RUIN.extinction_probability(1e10, 1, 100, **SPLITTING)
    assert found.method == "splitting"
    assert_agree(found, pdmp.Estimate(4.99998e-11), power=0.2)


def test_the_intervals_cover_the_exact_value():
    model, exact = birth_death(8, 0, 1), float(birth_death(8, 0, 1).extinction_probability(8, 0, 2))
    found = [model.extinction_probability(8, 0, 2, method="splitting", n_paths=8192, rng=seed) for seed in range(100)]
    values, errors = np.array([(each.value, each.error) for each in found]).T
    assert 0.9 <= (abs(values - exact) < 1.96 * errors).mean() <= 0.99
    assert abs(values.mean() - exact) < 4 * values.std() / 10 < 0.03 * exact


def fall(x, mark):
    return x - 1


def clocked(**clock):
    """A count that falls by this clock, and also at rate 1."""
    return pdmp.PDMP(channels=[pdmp.Channel(fall, **clock), pdmp.Channel(fall, rate=1.0)])


TIMER = pdmp.PDMP(
    components=("n", "age"),
    drift=lambda t, x: (0, 1),
    channels=[
        pdmp.Channel(lambda x, mark: (x[0] - 1, 0), when=lambda t, x: x[1] - 0.3),
        pdmp.Channel(lambda x, mark: (x[0] - 1, x[1]), rate=1.0),
    ],
)


@pytest.mark.parametrize(
    ("model", "x0", "level", "t", "exact"),
    [
        (Reservoir(), 1, 1e-4, 20, None),
        (Reservoir(flow=None, drift=lambda t, x: -x), stats.uniform(1, 1), 1e-3, 10, None),
        (pdmp.PDMP(rate=lambda t, x: 1 + t, jump=fall), 9, 0, 1, stats.poisson.sf(8, 1.5)),
        (pdmp.PDMP(channels=[pdmp.Channel(fall, waiting=stats.gamma(2))]), 6, 0, 3, stats.gamma(12).cdf(3)),
        (clocked(every=0.3), 10, 0, 1, stats.poisson.sf(6, 1)),
        (TIMER, (10, 0), lambda x: x[0], 1, stats.poisson.sf(6, 1)),
        (pdmp.Ricker(stats.lognorm(1, scale=1.5), 0), 20, 1e-3, 12, None),
    ],
    ids=["flow", "drift and a law", "clock", "waiting", "every", "when", "map"],
)
def test_a_path_resumes_with_its_time_and_its_clocks(model, x0, level, t, exact):
    exact = model.extinction_probability(x0, level, t, rtol=1e-3) if exact is None else pdmp.Estimate(exact)
    assert exact.value < 1e-3
    assert_agree(model.extinction_probability(x0, level, t, **SPLITTING), exact, power=0.25)


@pytest.mark.parametrize("score", [np.log, lambda x: -np.log(x)])
def test_a_score_may_run_either_way(score):
    found = RUIN.extinction_probability(1e4, 1, 40, score=score, n_paths=20_000, **SPLITTING)
    assert_agree(found, RUIN.extinction_probability(1e4, 1, 40), power=0.3)


def test_arrays_of_starts_and_times():
    found = RUIN.extinction_probability([0.5, 300], 1, [0, 2, 30], n_paths=30_000, **SPLITTING)
    exact = RUIN.extinction_probability([0.5, 300], 1, [0, 2, 30]).value
    assert (abs(found.value - exact) <= 4 * found.error + 1e-12).all()
    assert (found.error[1, 1:] < 0.15 * exact[1, 1:]).all()


def test_rtol_and_an_endless_horizon():
    with pytest.warns(pdmp.AccuracyWarning, match="lower bound"):
        found = RUIN.extinction_probability(1000, 1, np.inf, rtol=0.015, **SPLITTING)
    assert_agree(found, pdmp.Estimate(5e-4), power=0.06)


def test_an_impossible_extinction_is_not_0_plus_or_minus_0():
    with pytest.warns(pdmp.AccuracyWarning, match="only an upper bound"):
        found = Reservoir().extinction_probability(1, 0.01, 2, n_paths=2000, **SPLITTING)
    assert found.value == 0 < found.error


def test_a_score_needs_splitting():
    with pytest.raises(TypeError, match="score="):
        RUIN.extinction_probability(4, 1, 5, score=np.log)


@pytest.mark.long
def test_the_intervals_cover_the_risk_of_5e_11():
    found = [RUIN.extinction_probability(1e10, 1, 100, method="splitting", rtol=0.05, rng=seed) for seed in range(200)]
    values, errors = np.array([(each.value, each.error) for each in found]).T / 4.99998e-11
    covered = (abs(values - 1) < 1.96 * errors).mean()
    print(f"coverage {covered:.1%}, mean {values.mean():.4f} ± {values.std() / 200**0.5:.4f} of the truth")
    assert 0.9 <= covered <= 0.99
    assert abs(values.mean() - 1) < 4 * values.std() / 200**0.5
