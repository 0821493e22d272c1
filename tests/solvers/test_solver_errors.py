"""The solver's error estimates are honest, over a seeded sweep of models with known answers."""

import numpy as np
import pytest
from helpers import Reservoir, queue
from scipy import stats

import pdmp


def trial(kind, rng):
    """Return the true error and the estimate for one random model."""
    between = lambda low, high: float(np.exp(rng.uniform(np.log(low), np.log(high))))  # noqa: E731
    numeric = {"method": "numeric", "rtol": between(1e-6, 1e-2)}
    if kind < 3:
        r = between(0.3, 3)
        K = between(3, 20)
        m = between(0.7, 2)
        model = (
            pdmp.HansonTuckwellA(r, K, 1, m),
            pdmp.HansonTuckwellB(r, 50 * K, 1),
            pdmp.HansonTuckwellC(r, K, 1, m),
        )[kind]
        x0 = between(1.1, K)
        level = min(kind, 1)
        found, exact = (model.mean_extinction_time(x0, level, **options) for options in (numeric, {}))
    elif kind == 3:
        model = pdmp.Exponential(between(0.5, 2), 1, stats.beta(between(1, 4), 1))
        x0 = between(1.5, 50)
        t = between(0.5, 20)
        found, exact = (model.extinction_probability(x0, 1, t, **options) for options in (numeric, {}))
    elif kind == 4:
        load = rng.uniform(0.1, 0.9)
        x0 = between(0.1, 10)
        found = queue(load).extinction_time_variance(x0, 0, **numeric)
        exact = 2 * load * x0 / (1 - load) ** 3
    else:
        a = between(0.5, 4)
        shape = between(0.2, 20)
        model = pdmp.Richards(1, between(1, 1e4), between(0.5, 3), a * rng.uniform(0.2, 0.8), stats.beta(a, 1))
        model, law = (model, model.invariant()) if kind == 5 else (Reservoir(rate=shape), stats.gamma(shape, scale=0.3))
        solved = model.invariant(**numeric)
        x = law.ppf(np.linspace(0.01, 0.9, 90))
        return np.abs(solved.cdf(x) - law.cdf(x)).max(), solved.error
    return abs(found - exact), found.error


@pytest.mark.parametrize("n_models", [42, pytest.param(420, marks=pytest.mark.long)])
def test_the_true_error_is_within_three_times_the_estimate(n_models):
    rng = np.random.default_rng(4)
    true, estimated = np.array([trial(k % 7, rng) for k in range(n_models)]).T
    print(f"within three times the estimate: {(true <= 3 * estimated).mean():.1%}")
    assert (true <= 3 * estimated).mean() >= 0.95
    assert np.median(true / estimated) > 1e-4, "an estimate that is always huge would pass too"


def test_two_meshes_that_agree_by_chance_do_not_hide_the_error():
    """A queue that holds the work x empties after x / (1 - load) on average."""
    jobs = stats.lognorm(0.866, scale=np.exp(-(0.866**2) / 2))
    model = pdmp.PDMP(flow=lambda t, x: np.maximum(x - t, 0), rate=0.219, marks=jobs, jump=lambda x, job: x + job)
    time = model.mean_extinction_time(0.121, 0, method="numeric")
    assert abs(time.value - 0.121 / (1 - 0.219)) < 3 * time.error < 1e-6


def test_nor_do_two_that_agree_by_chance_after_a_refinement():
    """Takács's variance of that time is x load E[job**2] / (1 - load)**3."""
    jobs = stats.gamma(2.25, scale=1 / 2.25)
    model = pdmp.PDMP(flow=lambda t, x: np.maximum(x - t, 0), rate=0.329, marks=jobs, jump=lambda x, job: x + job)
    variance = model.extinction_time_variance(0.374, 0, method="numeric")
    assert abs(variance.value - 0.374 * 0.329 * jobs.moment(2) / (1 - 0.329) ** 3) < variance.error < 1e-6
