"""Peckham, Waymire and De Leenheer (2016): each formula against simulation or another route."""

import numpy as np
import pytest
from helpers import assert_law, assert_mean
from scipy import integrate, special, stats

import pdmp
from pdmp import Exponential, Gompertz, Logistic, Richards

BETA, UNIFORM = stats.beta(3, 2), stats.uniform()
BOUNDED = [Logistic(1.5, 20, 0.5, BETA), Richards(1.5, 20, 2.5, 0.5, BETA), Gompertz(1.5, 20, 0.5, BETA)]
ALL = [*BOUNDED, Exponential(0.3, 0.5, BETA)]
SOLVABLE = [
    Logistic(1.0, 20, 0.5, UNIFORM),
    Logistic(1.0, 20, 1.2, stats.beta(3, 1)),
    Richards(1.0, 20, 2.5, 1.2, stats.powerlaw(2)),
    Richards(2.0, 20, 0.5, 0.6, UNIFORM),
    Gompertz(1.0, 20, 2.5, UNIFORM),
    Gompertz(2.0, 20, 1.5, stats.beta(2, 1)),
]


def settled(model, n_paths=400_000):
    return model.simulate(model.K / 2, 60.0, n_paths=n_paths, rng=1).x


@pytest.mark.parametrize("model", ALL, ids=repr)
@pytest.mark.parametrize("x0", [0.01, 7.0, 50.0])
def test_the_flow_solves_the_growth_law_and_is_affine_under_the_transform(model, x0):
    t = np.linspace(0, 5, 6)
    solved = integrate.solve_ivp(lambda _, x: model.growth(x), (0, 5), [x0], t_eval=t, rtol=1e-12, atol=1e-14).y[0]
    np.testing.assert_allclose(model.replace(rate=0).simulate(x0, t).x[0], solved, rtol=1e-9)
    weight = np.exp(-model.relaxation_rate * t)
    average = model.transform(model.K) * (1 - weight) + model.transform(x0) * weight
    np.testing.assert_allclose(model.inverse_transform(average), solved, rtol=1e-9)


@pytest.mark.parametrize("model", BOUNDED, ids=repr)
def test_flows_are_stable_for_tiny_sizes_and_long_times(model):
    x = model.replace(rate=0).simulate([0, 1e-290, 20, 1e6], [0, 1e-3, 100, 1e6]).x
    np.testing.assert_array_equal(x[:, 0], [0, 1e-290, 20, 1e6])
    np.testing.assert_array_equal(x[0], 0)
    np.testing.assert_allclose(x[1:, -1], 20, rtol=1e-14)
    if not isinstance(model, Gompertz):
        np.testing.assert_allclose(x[1, 1:3], 1e-290 * np.exp([1.5e-3, 150]), rtol=1e-11)


def test_exponential_growth_from_a_tiny_size_outlasts_exp():
    x = Exponential(1, 0, 1).simulate([0, 1e-290], 1000).x
    np.testing.assert_allclose(x, [0, np.exp(1000 + np.log(1e-290))], rtol=1e-11)


@pytest.mark.parametrize(
    ("survival", "expected"),
    [
        (BETA, (0.2, 7 / 24, 0.5)),
        (stats.truncate(stats.make_distribution(stats.beta)(a=3, b=2), 0, 1), (0.2, 7 / 24, 0.5)),
        (UNIFORM, (0.25, 0.5, np.inf)),
        (stats.beta(0.5, 2), (0.4, 4 / 3, np.inf)),
        (stats.uniform(0, 0.5), (0.375, (1 + np.log(2)) / 2, np.inf)),
        (stats.uniform(0.5, 0.5), (0.125, (1 - np.log(2)) / 2, np.log(2) - 0.5)),
        ([1, 0.25], (3 / 16, np.log(2) / 2, 0.75)),
        (pdmp.mixture([(0.5, 0.0), (0.5, BETA)]), (0.35, np.inf, np.inf)),
        (1.0, (0, 0, 0)),
    ],
)
def test_thresholds(survival, expected):
    found = Logistic(1.0, 10, 0.5, survival).thresholds()
    assert (found.mean, found.almost_sure, found.reciprocal) == pytest.approx(expected, rel=1e-8)
    assert found.distance == pytest.approx(1 - expected[1])
    assert found.persistent == (expected[1] < 1)


def test_erratum_the_cases_of_figures_3_to_5_all_persist():
    found = [Logistic(1.5, 1500, rate, BETA).thresholds() for rate in (0.5, 2.5, 1.5, 18 / 7)]
    assert [case.distance for case in found] == pytest.approx([1.208, 0.042, 0.625, 0], abs=5e-4)
    assert [1.5 - case.reciprocal for case in found[:3]] == pytest.approx([1, -1, 0])
    assert [case.persistent for case in found] == [True, True, True, False]
    assert -BETA.expect(np.log) == pytest.approx(found[0].almost_sure / 0.5) == 7 / 12
    # The distance is the long-run growth rate of a small population.
    assert_mean(np.log(Exponential(1.5, 1.5, BETA).simulate(1, 100, n_paths=10_000, rng=1).x) / 100, 0.625)


@pytest.mark.parametrize(
    ("r", "interval", "exponential", "logistic"),
    [
        (0.1, "r < r1", ("zero", "zero"), ("zero", "infinity")),
        (0.2, "r = r1", ("zero", "constant"), ("zero", "infinity")),
        (0.25, "r1 < r < r2", ("zero", "infinity"), ("zero", "infinity")),
        (7 / 24, "r = r2", ("critical", "infinity"), ("critical", "infinity")),
        (0.4, "r2 < r < r3", ("infinity", "infinity"), ("invariant", "infinity")),
        (0.6, "r3 < r", ("infinity", "infinity"), ("invariant", "finite")),
    ],
)
def test_table_1(r, interval, exponential, logistic):
    assert Exponential(r, 0.5, BETA).regime() == pdmp.Regime(interval, *exponential)
    assert Logistic(r, 10, 0.5, BETA).regime() == pdmp.Regime(interval, logistic[0], None, logistic[1])
    assert Gompertz(r, 10, 0.5, BETA).regime() == pdmp.Regime(interval, "invariant")
    assert np.isfinite(Logistic(r, 10, 0.5, BETA).reciprocal_mean()) == (logistic[1] == "finite")
    limit = {"zero": 0, "constant": 3, "infinity": np.inf}[exponential[1]]
    assert Exponential(r, 0.5, BETA).chain_moment(3, np.inf) == limit


@pytest.mark.parametrize("order", [1, 2, -1])
def test_moments_of_exponential_growth(order):
    model = Exponential(0.1, 1.0, stats.beta(8, 2))
    assert_mean(model.simulate(3, 2.0, n_paths=400_000, rng=1).x ** order, model.moment(3, 2.0, order))
    assert_mean(model.jump_chain(3, 3, n_paths=400_000, rng=1).after[:, -1] ** order, model.chain_moment(3, 3, order))


@pytest.mark.parametrize(
    "model", [Logistic(1.5, 20, 0.5, stats.beta(5, 2)), Richards(1, 20, 2, 0.5, stats.beta(15, 2))]
)
def test_the_mean_of_the_reciprocal(model):
    after = model.jump_chain(9, 20, n_paths=400_000, rng=1).after ** -model.alpha
    assert_mean(after[:, 1], model.reciprocal_mean(9, 2))
    assert_mean(after[:, -1], model.reciprocal_mean())


@pytest.mark.parametrize("n", [1, 2, 7])
def test_the_law_of_the_chain_is_equation_19(n):
    a, p, model = 2.0, 3.0, Exponential(0.5, 1.5, stats.beta(2, 1))
    law, z = model.chain_distribution(5, n), np.array([-4, -0.3, 0.2, 2.5])
    printed = (p * a) ** n * np.exp((a - p) * z / 2) * ((p + a) / abs(z)) ** (0.5 - n)
    printed *= special.kv(n - 0.5, (p + a) * abs(z) / 2) / (np.sqrt(np.pi) * special.gamma(n))
    np.testing.assert_allclose(law.pdf(5 * np.exp(z)), printed / (5 * np.exp(z)), rtol=1e-11)
    assert_law(model.jump_chain(5, n, n_paths=50_000, rng=1).after[:, -1], law.cdf)
    assert law.mean() == pytest.approx(model.chain_moment(5, n))
    assert law.expect(lambda x: np.log(x / 5)) == pytest.approx(n * (1 / p - 1 / a))


@pytest.mark.parametrize("model", SOLVABLE, ids=repr)
def test_closed_form_invariant_laws(model):
    chain = model.jump_chain(10, 60, n_paths=50_000, rng=1)
    # Rounding piles the states within 1e-16 of K onto K itself, too few for this test to see.
    assert_law(settled(model, 50_000), model.invariant().cdf)
    assert_law(chain.after[:, -1], model.invariant(at="after_jump").cdf)
    assert_law(chain.before[:, -1], model.invariant(at="before_jump").cdf)


def test_erratum_the_law_over_time_is_beta_one_minus_p_p():
    model = Logistic(1.0, 1.0, 0.5, UNIFORM)
    x, law = settled(model), model.invariant()
    assert (law.mean(), law.var()) == pytest.approx((0.5, 0.125))
    assert_mean(x, law.mean())
    assert_mean((x - 0.5) ** 2, law.var())
    after = model.invariant("after_jump")
    assert (after.mean(), after.var()) == pytest.approx((0.25, 0.75 / 12))


def test_identities_for_any_survival_law():
    assert_mean((settled(BOUNDED[1]) / 20) ** 2.5, 1 - 7 / 36)
    assert_mean(np.log(settled(BOUNDED[2], 1_000_000) / 20), -7 / 36)


@pytest.mark.parametrize("model", SOLVABLE, ids=repr)
def test_each_invariant_law_converts_into_the_other(model):
    laws, x = {at: model.invariant(at) for at in ("time", "after_jump")}, np.array([0.01, 3, 12, 19.5])
    for source, target in [("time", "after_jump"), ("after_jump", "time")]:
        converted = model.convert_invariant(laws[source], to=target)
        np.testing.assert_allclose(converted.cdf(x), laws[target].cdf(x), rtol=1e-7)
        np.testing.assert_allclose(converted.pdf(x), laws[target].pdf(x), rtol=1e-3)
        assert_law(converted.rvs(20_000, rng=1), laws[target].cdf)


def test_erratum_equation_55():
    model = Logistic(1.0, 1.0, 0.25, UNIFORM)
    law = model.convert_invariant(stats.beta(0.75, 1.25), to="time")
    assert law.cdf(0.6) == pytest.approx(0.2671, abs=5e-5)
    assert_mean(settled(model, 1_000_000) <= 0.6, law.cdf(0.6))
    assert (law.mean(), law.ppf(law.cdf(0.6))) == pytest.approx((0.75, 0.6))


@pytest.mark.parametrize("survival", [BETA, 0.6, [0.3, 1.0]])
def test_observed_sizes_convert_for_any_survival_law(survival):
    model, x = Richards(1.5, 20, 2.5, 0.5, survival), np.array([4.0, 10, 17])
    over_time, after = settled(model, 40_000), model.jump_chain(10, 40, n_paths=40_000, rng=2).after[:, -1]
    for source, target, to in [(after, over_time, "time"), (over_time, after, "after_jump")]:
        np.testing.assert_allclose(
            model.convert_invariant(source, to=to).cdf(x), np.mean(target[:, None] <= x, 0), atol=0.012
        )


@pytest.mark.parametrize(
    ("model", "reason"),
    [
        (Logistic(1, 10, 1, UNIFORM), "does not exceed the threshold"),
        (Richards(1, 10, 2, 5, BETA), "tends to 0"),
        (Gompertz(1, 10, 1, [0, 0.5]), "tends to 0"),
        (Exponential(1, 1, BETA), "no carrying capacity"),
    ],
)
def test_no_invariant_law(model, reason):
    with pytest.raises(pdmp.NoInvariantLaw, match=reason):
        model.invariant()


@pytest.mark.parametrize("model", BOUNDED, ids=repr)
def test_edge_cases_are_valid_and_right(model):
    assert not model.simulate(0, [0, 5, 500], n_paths=50, rng=1).x.any()
    assert model.replace(rate=0).invariant().mean() == model.replace(survival=1).invariant().mean() == 20
    np.testing.assert_allclose(model.replace(survival=1).simulate(3, 2.0, n_paths=50, rng=1).x, model.flow(2.0, 3.0))
    paths = model.replace(survival=[0, 1]).simulate(3, 4.0, n_paths=400_000, rng=1)
    assert_mean(paths.x > 0, np.exp(-1))
    assert model.extinction_times([1, 2, 30], 2, t_max=0).tolist() == [0, 0, np.inf]
