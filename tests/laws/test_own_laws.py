"""Laws that users write themselves: with few formulas, with formulas that fail far out, and with mistakes."""

import math
import pickle

import numpy as np
import pytest
from own_laws import assert_drawn_from, continuous, discrete, marked
from scipy import special, stats

import pdmp
from pdmp.laws import Law, as_law
from pdmp.solvers.domain.marks import Quantiles
from pdmp.sweeps import fingerprint
from pdmp.vm.quantile_tables import quantile_table


def erlang_sf(x):
    return np.exp(-x) * (1 + x + x**2 / 2 + x**3 / 6)


def erlang_cdf(x):
    return 1 - erlang_sf(x)


def erlang_pdf(x):
    return x**3 * np.exp(-x) / 6


def exponential_cdf(x):
    return 1 - np.exp(-x)


CONTINUOUS = {
    "cdf that is NaN far out": (continuous(0, cdf=erlang_cdf), stats.gamma(4)),
    "cdf without a support": (continuous(cdf=erlang_cdf), stats.gamma(4)),
    "cdf that turns back": (continuous(cdf=lambda x: x**2), stats.beta(2, 1)),
    "cdf that overflows": (continuous(cdf=lambda x: np.exp(x - 600) / (1 + np.exp(x - 600))), stats.logistic(600)),
    "cdf with a heavy tail": (continuous(0, cdf=lambda x: x**1.5 / (1 + x**1.5)), stats.fisk(1.5)),
    "cdf on a large scale": (continuous(0, cdf=lambda x: 1 - np.exp(-x / 1e9)), stats.expon(scale=1e9)),
    "sf": (continuous(0, sf=erlang_sf), stats.gamma(4)),
    "pdf": (continuous(0, pdf=erlang_pdf), stats.gamma(4)),
    "logpdf": (continuous(0, logpdf=lambda x: -x), stats.expon()),
    "pdf for one number": (continuous(pdf=lambda x: 0.5 if 3 < x < 5 else 0.0), stats.uniform(3, 2)),
    "pdf with a pole": (continuous(0, 1, pdf=lambda x: 0.3 * (1 - x) ** -0.7), stats.beta(1, 0.3)),
    "pdf with a far peak": (continuous(pdf=stats.norm(1e4).pdf), stats.norm(1e4)),
    "ppf": (continuous(ppf=lambda q: -np.log(1 - q)), stats.expon()),
    "ppf that stalls": (continuous(0, cdf=exponential_cdf, ppf=lambda q: np.fmin(-np.log(1 - q), 5)), stats.expon()),
    "truncated far out": (stats.truncate(stats.Normal(), lb=9), stats.truncnorm(9, np.inf)),
    "transformed": (1 / stats.Uniform(a=0, b=1), stats.pareto(1)),
}


@pytest.mark.parametrize(("law", "same"), CONTINUOUS.values(), ids=CONTINUOUS)
def test_a_continuous_law_needs_only_one_formula(law, same):
    assert_drawn_from(law, same.cdf)
    v = np.array([1e-7, 1e-3, 0.2, 0.5])
    drawn = as_law(law)._as_drawn()
    np.testing.assert_allclose(drawn.ppf(v), same.ppf(v), rtol=1e-8)
    np.testing.assert_allclose(drawn.isf(v), same.isf(v), rtol=1e-8)
    far = drawn.isf(np.geomspace(1e-3, 1e-200, 60))
    assert np.isfinite(far).all()
    assert (np.diff(far) >= 0).all()


def test_a_density_carries_a_tail_beyond_the_digits_of_the_cdf():
    law = as_law(continuous(0, cdf=erlang_cdf, pdf=erlang_pdf))
    v = np.array([1e-14, 1e-50, 1e-250])
    np.testing.assert_allclose(law.isf(v), stats.gamma(4).isf(v), rtol=1e-10)
    np.testing.assert_allclose(law.ppf(v), stats.gamma(4).ppf(v), rtol=1e-8)
    assert law.sf(300.0) == pytest.approx(stats.gamma(4).sf(300), rel=1e-8, abs=0)


def test_a_missing_support_is_found():
    assert as_law(continuous(pdf=lambda x: 6 * x * (1 - x))).support() == (0, 1)
    assert as_law(continuous(cdf=lambda x: 1 - x**-2.0)).support() == (1, np.inf)
    waiting = continuous(cdf=lambda x: np.where(x > 0, exponential_cdf(x), 0))
    clock = pdmp.PDMP(channels=[pdmp.Channel(lambda x, _: x + 1, waiting=waiting)])
    assert clock.simulate(0, 50.0, n_paths=4000, rng=1).x.mean() == pytest.approx(50, abs=0.45)


def test_a_jump_of_the_cdf_is_an_atom():
    law = continuous(0, 2, cdf=lambda x: 0.3 + 0.7 * exponential_cdf(x))
    x = marked(law).simulate(0, 1.0, n_paths=40_000, rng=1).x
    assert np.mean(x == 0) == pytest.approx(0.3, abs=0.01)
    assert np.mean(x == 2) == pytest.approx(0.7 * np.exp(-2), abs=0.006)


def shifted(law, loc):
    return lambda x: law.cdf(np.floor(x - loc + 1e-13 * (1 + np.abs(x))))


DISCRETE = {
    "pmf that overflows": (discrete(pmf=lambda k: np.exp(-70) * 70.0**k / special.factorial(k)), stats.poisson(70).cdf),
    "pmf for one number": (discrete(pmf=lambda k: math.exp(-2) * 2**k / math.factorial(int(k))), stats.poisson(2).cdf),
    "pmf on all integers": (discrete(-np.inf, pmf=stats.dlaplace(0.3).pmf), stats.dlaplace(0.3).cdf),
    "pmf with a heavy tail": (discrete(1, pmf=lambda k: 1 / (k * (k + 1))), lambda x: 1 - 1 / np.floor(x + 1)),
    "cdf": (discrete(1, cdf=lambda k: 1 - 0.9 ** np.floor(k)), stats.geom(0.1).cdf),
    "sf": (discrete(1, sf=lambda k: 0.9 ** np.floor(k)), stats.geom(0.1).cdf),
    "ppf": (discrete(1, ppf=lambda q: np.ceil(np.log1p(-q) / np.log(0.9))), stats.geom(0.1).cdf),
    "shifted": (stats.nbinom(3, 0.2, loc=-0.7), shifted(stats.nbinom(3, 0.2), -0.7)),
    "shifted and wide": (stats.geom(1e-6, loc=0.1), shifted(stats.geom(1e-6), 0.1)),
}


@pytest.mark.parametrize(("law", "cdf"), DISCRETE.values(), ids=DISCRETE)
def test_a_discrete_law_needs_only_one_formula(law, cdf):
    assert_drawn_from(law, cdf)


def test_the_far_tail_of_a_lattice_without_a_cdf():
    q = np.array([0.05, 1e-2, 1e-4])
    np.testing.assert_allclose(special.zeta(1.2, as_law(stats.zipf(1.2)).isf(q) + 1) / special.zeta(1.2), q, rtol=1e-6)


def test_a_rare_value_beyond_a_gap_is_kept():
    law = as_law(discrete(pmf=lambda k: (1 - 1e-8) * stats.poisson.pmf(k, 2) + 1e-8 * (k == 5000)))
    assert law.pmf(5000) == pytest.approx(1e-8)


@pytest.mark.parametrize(
    ("law", "cause"),
    [
        (continuous(0, pdf=lambda x: np.exp(-2 * x)), "integrates to 0.5 "),
        (continuous(0, 3, pdf=lambda x: np.exp(-x)), "integrates to 0.95"),
        (continuous(pdf=lambda x: np.exp(-x)), "ends of its support"),
        (continuous(0, cdf=lambda x: 0.95 * exponential_cdf(x)), "closer to 1 than 0.05"),
        (continuous(0, cdf=lambda x: np.exp(-x)), "does not rise"),
        (continuous(0, 1, cdf=lambda x: x + 0.1 * np.sin(6 * np.pi * x)), "does not rise"),
        (continuous(0, cdf=lambda x: np.where(abs(x - 2) < 0.3, np.nan, exponential_cdf(x))), "not finite"),
        (continuous(0), "needs one of the methods"),
        (discrete(pmf=lambda k: 0.5**k), "sum to 2 "),
        (discrete(0, 5, pmf=lambda k: 0.5 ** (k + 1)), "sum to 0.98"),
        (discrete(pmf=stats.poisson(2).pmf, cdf=stats.poisson(3).cdf), "differ from its cdf"),
    ],
)
def test_what_is_no_law_is_refused(law, cause):
    with pytest.raises(ValueError, match=cause):
        marked(law).simulate(0, 1.0)


@pytest.mark.parametrize(
    ("law", "cdf", "cause"),
    [
        (continuous(0, cdf=exponential_cdf, ppf=stats.expon(0, 2).ppf), exponential_cdf, "misses its cdf"),
        (continuous(0, cdf=exponential_cdf, sf=stats.expon(0, 2).sf), exponential_cdf, "whose sum"),
        (continuous(0, 2, cdf=lambda x: x**2), stats.beta(2, 1).cdf, "runs on to 4"),
        (continuous(pdf=lambda x: 0.3989 * np.exp(-(x**2) / 2)), special.ndtr, "integrates to 0.99989"),
    ],
)
def test_a_contradiction_warns_at_each_use_and_the_cdf_rules(law, cdf, cause):
    with pytest.warns(pdmp.AccuracyWarning, match=cause):
        as_law(law)
    with pytest.warns(pdmp.AccuracyWarning, match=cause):
        assert_drawn_from(law, cdf)


class WrongQuantiles(Law):
    def support(self):
        return 0.0, np.inf

    def _cdf(self, x):
        return -np.expm1(-x)

    def _sf(self, x):
        return np.exp(-x)

    def _pdf(self, x):
        return np.exp(-x)

    def _isf(self, q):
        return -1.01 * np.log(q)


def test_a_table_that_misses_the_cdf_is_made_again_from_it():
    assert quantile_table(WrongQuantiles()).cells[-1, 0] == pytest.approx(-np.log(15 / 32), rel=1e-9)
    assert Quantiles(WrongQuantiles())(np.array(3.0)) == pytest.approx(np.log1p(np.exp(3)), rel=1e-9)


def losses(law):
    return pdmp.PDMP(flow=lambda t, x: 7 + (x - 7) * np.exp(-t), rate=1.0, marks=law, jump=lambda x, loss: x - loss)


@pytest.mark.parametrize(
    ("law", "same", "level"),
    [
        (continuous(0, cdf=erlang_cdf), stats.gamma(4), -15),
        (continuous(0, cdf=lambda x: special.ndtr(np.log(x))), stats.lognorm(1), -120),
        (continuous(0, pdf=erlang_pdf), stats.gamma(4), -60),
        (continuous(0, 1, cdf=lambda x: 1 - (1 - x) ** 5), stats.beta(1, 5), 1),
    ],
)
def test_the_solver_follows_a_law_into_its_tail(law, same, level):
    found, expected = (losses(each).mean_extinction_time(7, level=level, method="numeric") for each in (law, same))
    assert float(found) == pytest.approx(float(expected), rel=2e-6)


def test_the_solver_warns_of_an_answer_that_hangs_on_an_extrapolated_tail():
    model = losses(continuous(0, cdf=lambda x: special.ndtr(np.log(x))))
    with pytest.warns(pdmp.AccuracyWarning, match="extrapolated"):
        model.mean_extinction_time(7, level=-2000, method="numeric")
    with pytest.warns(pdmp.AccuracyWarning, match="extrapolated"):
        model.extinction_probability(7, level=-2000, t=10.0, method="numeric")


def test_the_generator_and_a_start_take_such_a_law():
    law = continuous(0, cdf=erlang_cdf)
    assert losses(law).generator(np.square)(7.0) == pytest.approx(-2 * 7 * 4 + 20, rel=1e-8)
    decay = pdmp.PDMP(flow=lambda t, x: x * np.exp(-t))
    assert decay.simulate(law, 1.0, n_paths=100_000, rng=1).x.mean() == pytest.approx(4 / np.e, rel=0.006)


@pytest.mark.parametrize(
    ("law", "order", "expected"),
    [
        (stats.invweibull(0.8), 1, np.inf),
        (stats.fisk(0.9), 1, np.inf),
        (stats.levy_l(), 1, -np.inf),
        (stats.t(2), 2, np.inf),
        (stats.t(2.01), 2, 201),
        (stats.pareto(1.00001), 1, 100001),
        (stats.lognorm(8), 2, np.exp(128)),
        (stats.gamma(0.01), -1, np.inf),
        (stats.zipf(6), 5, np.inf),
        (stats.zipf(6), 4, special.zeta(2) / special.zeta(6)),
        (stats.zipf(2.1), 1, special.zeta(1.1) / special.zeta(2.1)),
        (pdmp.mixture([(1e-9, stats.pareto(1)), (1 - 1e-9, stats.norm())]), 1, np.inf),
        (continuous(0, cdf=lambda x: 1 - (1 + x) ** -2.0), 2, np.inf),
        (continuous(np.e, sf=lambda x: np.e / (x * np.log(x))), 1, np.inf),
        (discrete(1, cdf=lambda k: 1 - (k + 1) ** -3.0), 3, np.inf),
    ],
)
def test_a_moment_is_infinite_just_where_it_diverges(law, order, expected):
    law = as_law(law)
    assert law.moment(order) == pytest.approx(expected, rel=1e-6)
    if order == 1:
        assert law.mean() == pytest.approx(expected, rel=1e-6)
    if order == 2 and np.isinf(expected):
        assert law.var() == np.inf


def test_a_moment_beyond_the_range_of_doubles_warns():
    with pytest.warns(pdmp.AccuracyWarning, match="may be finite or not"):
        as_law(stats.lognorm(25)).moment(1)


@pytest.mark.parametrize("wrap", [lambda law: law, lambda law: 2 * law, lambda law: stats.Mixture([law, law])])
def test_a_normal_law_survives_pickling(wrap):
    law = wrap(stats.Normal(mu=5, sigma=2))
    assert as_law(pickle.loads(pickle.dumps(law))).median() == pytest.approx(law.median())
    assert pickle.loads(pickle.dumps(as_law(law))).median() == pytest.approx(law.median())


@pytest.mark.parametrize(
    ("law", "digest"),
    [
        (continuous(0, cdf=exponential_cdf), "cba81775408e972c"),
        (continuous(0, 1, pdf=lambda x: 6 * x * (1 - x)), "bf37b4f52ee11e0e"),
        (stats.exponnorm(1.5), "ae4ead8f9744ebcc"),
        (stats.poisson(3, loc=2), "f7c49917e4388dd7"),
    ],
)
def test_the_digests_in_stored_checkpoints_still_hold(law, digest):
    assert fingerprint.values(law).startswith(digest)
