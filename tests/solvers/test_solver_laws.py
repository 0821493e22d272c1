"""Invariant, transient and quasi-stationary laws by the solver, against closed forms."""

import numpy as np
import pytest
from helpers import Reservoir, add, autoregression, birth_death, multiply, queue
from scipy import stats

import pdmp

NUMERIC = {"method": "numeric"}
AGE = pdmp.PDMP(drift=lambda t, x: 1.0, rate=lambda t, x: 2 * x, jump=lambda x, mark: 0.0)
PARETO = pdmp.PDMP(drift=lambda t, x: x, rate=2.5, jump=lambda x, mark: 1.0)


def assert_close(law, exact, tolerance=1e-5):
    x = exact.ppf(np.concatenate([[1e-6, 1e-4], np.linspace(0.001, 0.999, 300), [1 - 1e-5]]))
    # A reference loses the distance from a finite upper end to rounding.
    x = x[(x == x.round()) | ~np.isclose(x, exact.support()[1], rtol=1e-9, atol=0)]
    miss = np.abs(law.cdf(x) - exact.cdf(x)).max()
    assert law.method == "numeric"
    assert miss <= min(tolerance, 3 * law.error)


@pytest.mark.parametrize("at", ["time", "before_jump", "after_jump"])
@pytest.mark.parametrize(
    "model",
    [
        pdmp.Logistic(1.0, 1500, 0.05, stats.uniform()),
        pdmp.Logistic(1.0, 1e-3, 0.9, stats.uniform()),
        pdmp.Richards(1.5, 10, 2.5, 0.5, stats.beta(0.7, 1)),
        pdmp.Gompertz(1.0, 10, 3.0, stats.beta(2, 1)),
    ],
    ids=repr,
)
def test_the_closed_forms_of_the_growth_models(model, at):
    assert_close(model.invariant(at, **NUMERIC), model.invariant(at, method="formula"))


@pytest.mark.parametrize(
    ("model", "at", "exact"),
    [
        (Reservoir(rate=0.3), "time", stats.gamma(0.3, scale=0.3)),
        (Reservoir(rate=200), "after_jump", stats.gamma(201, scale=0.3)),
        (pdmp.PDMP(drift=lambda t, x: -x, rate=2.0, marks=stats.laplace(), jump=add), "time", stats.laplace()),
        (queue(0.7), "time", pdmp.mixture([(0.3, 0.0), (0.7, stats.expon(scale=1 / 0.3))])),
        (AGE, "time", stats.halfnorm(scale=0.5**0.5)),
        (AGE, "before_jump", stats.weibull_min(2)),
        (AGE, "after_jump", pdmp.mixture([(1, 0.0)])),
        (PARETO, "time", stats.pareto(2.5)),
        (birth_death(50, 1, 2), "time", stats.nbinom(50, 0.5)),
        (autoregression(), "time", stats.norm(0, 1 / 0.6)),
    ],
)
def test_other_invariant_laws(model, at, exact):
    law = model.invariant(at)
    assert_close(law, exact)
    assert (law.mean(), law.var()) == pytest.approx((exact.mean(), exact.var()), rel=1e-4, abs=1e-6)


@pytest.mark.parametrize("survival", [stats.beta(3, 2), stats.beta(0.5, 0.5), 0.5, [0.2, 0.5, 1.0]])
def test_the_identities_for_any_survival(survival):
    model = pdmp.Logistic(1.5, 1500, 0.5, survival)
    mean = 1500 * model.thresholds().distance / 1.5
    assert model.invariant(**NUMERIC).mean() == pytest.approx(mean, rel=1e-6)
    assert model.invariant("after_jump", **NUMERIC).mean() == pytest.approx(mean * model.marks.mean(), rel=1e-6)


def test_a_numeric_law_reads_like_scipys():
    law = Reservoir().invariant()
    exact = stats.gamma(2, scale=0.3)
    x = np.array([-1, 0.01, 0.5, 2])
    q = np.array([1e-4, 0.3, 0.999])
    assert law.pdf(x) == pytest.approx(exact.pdf(x), rel=1e-4)
    assert law.ppf(q) == pytest.approx(exact.ppf(q), rel=1e-5)
    assert law.expect(np.log) == pytest.approx(exact.expect(np.log), rel=1e-6)
    assert law.expect(lambda x: x > 0.77) == pytest.approx(exact.sf(0.77), rel=1e-6)
    assert stats.kstest(law.rvs(20_000, rng=1), exact.cdf).pvalue > 1e-3
    assert stats.kstest(Reservoir().simulate(law, 0.3, n_paths=20_000, rng=1).x, exact.cdf).pvalue > 1e-3


def test_a_moment_that_diverges_is_not_given_in_silence():
    with pytest.warns(pdmp.AccuracyWarning, match="resolves poorly"):
        PARETO.invariant().moment(3)


@pytest.mark.parametrize(
    ("model", "reason"),
    [
        (pdmp.Logistic(1.0, 10, 1.01, stats.uniform()), "tend to 0"),
        (pdmp.Logistic(1.0, 10, 1.0, stats.uniform()), "critical"),
        (pdmp.Logistic(1.0, 10, 0.1, [0, 0.5]), "tend to 0"),
        (pdmp.HansonTuckwellA(1.0, 50, 1.0, 1.0), "tend to 0"),
        (pdmp.Exponential(1.0, 1.0, stats.beta(2, 1)), "tend to inf"),
        (queue(1.01), "tend to inf"),
        (birth_death(0, 1, 2), "tend to 0"),
        (pdmp.PDMP(drift=lambda t, x: x - x**3, rate=0.1, marks=stats.uniform(), jump=multiply), "Give x0="),
    ],
)
def test_no_invariant_law(model, reason):
    with pytest.raises(pdmp.NoInvariantLaw, match=reason):
        model.invariant(**NUMERIC)


def test_a_start_picks_one_of_several_laws():
    model = pdmp.PDMP(drift=lambda t, x: x - x**3, rate=0.1, marks=stats.uniform(), jump=multiply)
    law = model.invariant(x0=-2)
    assert law.cdf(0) == 1
    assert law.moment(2) == pytest.approx(0.9)


def test_the_law_at_a_time_has_its_moving_atom():
    law = pdmp.Exponential(1.0, 1.0, stats.beta(2, 1)).distribution(4, 3.0, **NUMERIC)
    loss = np.linspace(1e-9, 8, 500)
    k = np.arange(1, 60)[:, None]
    exact = (stats.poisson.pmf(k, 3) * stats.gamma.sf(loss, k, scale=0.5)).sum(axis=0)
    assert np.abs(law.cdf(4 * np.exp(3 - loss)) - exact).max() <= min(1e-4, 3 * law.error)
    assert np.ravel(law.atoms()) == pytest.approx([4 * np.exp(3), np.exp(-3)])


@pytest.mark.parametrize(
    ("model", "x0", "t", "exact"),
    [
        (Reservoir(), stats.gamma(2, scale=0.3), 1.0, stats.gamma(2, scale=0.3)),
        (Reservoir(), 2.0, 0.0, pdmp.mixture([(1, 2.0)])),
        (Reservoir(), 2.0, 60.0, stats.gamma(2, scale=0.3)),
        (Reservoir(rate=1.0), 0.0, 1.0, pdmp.mixture([(1 / np.e, 0.0), (1 - 1 / np.e, stats.expon(scale=0.3))])),
        (autoregression(), 3.0, 2.5, stats.norm(1.92, 1.64**0.5)),
        (birth_death(0, 1, 0), 1, 2.0, stats.geom(np.exp(-2))),
    ],
)
def test_other_laws_at_a_time(model, x0, t, exact):
    assert_close(model.distribution(x0, t), exact, 1e-4)


def test_quasi_stationary_laws():
    law = birth_death(0, 1, 2).quasi_stationary(0)
    assert_close(law, stats.geom(0.5))
    assert law.decay_rate == pytest.approx(1)
    model = pdmp.HansonTuckwellA(1.0, 50, 1.0, 1.0)
    assert model.quasi_stationary(0).decay_rate * model.mean_extinction_time(50, 0).value == pytest.approx(1, rel=1e-5)


@pytest.mark.parametrize(("model", "level"), [(Reservoir(), 0.2), (autoregression(every=0.5), -1)])
def test_from_the_quasi_stationary_law_survival_is_exponential(model, level):
    law = model.quasi_stationary(level)
    risk = model.extinction_probability(law, level, [0.5, 3], method="simulation", rng=1)
    assert (abs(risk.value + np.expm1(-law.decay_rate * np.array([0.5, 3]))) < 4 * risk.error).all()
    sampled = model.quasi_stationary(level, method="simulation", rng=1)
    assert abs(sampled.decay_rate - law.decay_rate) < 4 * sampled.decay_rate_error < 0.04 * law.decay_rate
    assert abs(sampled.cdf(law.median()) - 0.5) < 4 * sampled.error


def test_no_quasi_stationary_law_where_paths_escape():
    with pytest.raises(pdmp.NoInvariantLaw, match="never reach"):
        birth_death(0, 2, 1).quasi_stationary(0, **NUMERIC)


@pytest.mark.parametrize(
    ("drift", "x0", "t", "end"),
    [
        (lambda t, x: 0.76 if x < 2 else 0.3 * 0.76, 1.02, 7.52, 2 + 0.228 * (7.52 - 0.98 / 0.76)),
        (lambda t, x: np.where(x <= 2, 0.76, 0.228), 2.0, 7.5, 3.71),
        (lambda t, x: np.where(x <= 2, 1, np.where(x < 3, 0.5, 2)), 1.0, 4.0, 5.0),
        (lambda t, x: np.where(x < 1, -0.25, -1.0), 2.0, 3.0, 0.5),
    ],
)
def test_paths_without_a_jump_follow_a_drift_through_its_steps(drift, x0, t, end):
    model = pdmp.PDMP(drift=drift, rate=0.1, jump=add, marks=stats.norm(0, 0.5))
    law = model.distribution(x0, t, **NUMERIC)
    assert law.cdf(end + 1e-9) - law.cdf(end - 1e-9) == pytest.approx(np.exp(-0.1 * t), abs=1e-6)
