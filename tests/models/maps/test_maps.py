"""The maps of Vellekoop and Högnäs (1997)."""

import math
import pickle

import numpy as np
import pytest
from helpers import assert_agree, assert_mean
from scipy import special, stats

import pdmp
from pdmp.studies.registry import STUDIES

STABLE, UNSTABLE = pdmp.Hassell(2, stats.norm(3, 1)), pdmp.Hassell(2, stats.norm())
FOLDED = stats.foldnorm(3 / 0.5**0.5, scale=0.5**0.5)


def ricker(p0):
    return pdmp.Ricker(2, pdmp.mixture([(p0, 0), (1 - p0, FOLDED)]))


def with_density(f, r=3.0, b=1.5):
    return type("Mine", (pdmp.DensityDependentMap,), {"density": lambda self, x: f(x)})(r, b)


@pytest.mark.parametrize(
    ("f", "slope", "limit"),
    [
        (lambda x: 1 + x**2.5, lambda x: 2.5 * x**2.5 / (1 + x**2.5), 2.5),
        (lambda x: np.sqrt(1 + 2 * x), lambda x: x / (1 + 2 * x), 0.5),
        (lambda x: (2 + x) ** 2 - 3 - 2 * x, lambda x: 2 * x / (1 + x), 2),
        (lambda x: np.exp(x**0.5) * (1 + x), lambda x: x**0.5 / 2 + x / (1 + x), np.inf),
        (np.cosh, lambda x: x * np.tanh(x), np.inf),
    ],
)
def test_a_new_map_needs_only_its_density(f, slope, limit):
    model, x = with_density(f), np.array([0, 0.01, 1, 30])
    paths = model.simulate(x, [1])
    assert paths.compiled
    assert paths.x[:, 0] == pytest.approx(3 * x / f(x) ** 1.5, rel=1e-12)
    assert model.L(x) == pytest.approx(slope(x))
    assert (model.L_limit, model.kind) == (pytest.approx(limit), "contest" if limit < np.inf else "scramble")
    assert np.isfinite(with_density(f, 2, stats.expon()).simulate(1e200 if limit < np.inf else 9, 50).log_x).all()


def test_a_density_that_cannot_be_traced():
    model = with_density(lambda x: math.exp(x), 20, 5)
    assert (model.equilibrium(), model.kind) == (pytest.approx(np.log(20) / 5), "scramble")
    with pytest.warns(pdmp.SlowModelWarning):
        assert model.simulate(1.0, 1).x == pytest.approx(20 * np.exp(-5))


@pytest.mark.parametrize(
    ("f", "condition"),
    [
        (lambda x: 1 - x, "A1"),
        (lambda x: np.maximum(1 + x, 3 * x), "A1"),
        (lambda x: 2 + x, "A2"),
        (lambda x: 1 + np.tanh(x), "A3"),
        (lambda x: 1 + 0 * x, "A3"),
    ],
)
def test_the_condition_that_fails_is_named(f, condition):
    with pytest.raises(ValueError, match=rf"condition \({condition}\)"):
        with_density(f)


def test_erratum_rickers_density_is_exp_of_plus_x():
    assert pdmp.Ricker(20, 5).simulate(0.3, 1).x == pytest.approx(20 * 0.3 * np.exp(-1.5))
    with pytest.raises(ValueError, match="A3"):
        with_density(lambda x: np.exp(-x / 1e12))


def test_example_8_3():
    for model, size, exponent in (
        (pdmp.Hassell(22.23, 20, a=0.28), 0.599079, 0.351),
        (pdmp.Ricker(20, 5), 0.599146, 0.385),
    ):
        assert model.equilibrium() == pytest.approx(size, abs=5e-7)
        assert not model.equilibrium().stable
        assert float(model.lyapunov_exponent(0.599)) == pytest.approx(exponent, abs=1e-3)


def test_a_stable_equilibrium_and_its_exponent():
    model = pdmp.Ricker(5, 2)
    assert model.equilibrium().multiplier == pytest.approx(1 - np.log(5))
    assert model.equilibrium().stable
    assert float(model.lyapunov_exponent(0.1, 10_000)) == pytest.approx(np.log(np.log(5) - 1))
    dying = pdmp.Hassell(0.5, 2)
    assert (dying.equilibrium(), dying.equilibrium().stable) == (0, True)
    assert float(dying.lyapunov_exponent(1, 10_000)) == pytest.approx(np.log(0.5))


def test_the_exponent_of_a_random_map_is_how_fast_twin_paths_meet():
    y = [STABLE.simulate(x0, 12, n_paths=20_000, rng=1).log_x for x0 in (0.25, 0.25 + 1e-3)]
    early = [STABLE.simulate(x0, 4, n_paths=20_000, rng=1).log_x for x0 in (0.25, 0.25 + 1e-3)]
    with np.errstate(divide="ignore"):
        rates = np.log(np.abs((y[1] - y[0]) / (early[1] - early[0]))) / 8
    assert_mean(rates[np.isfinite(rates)], float(STABLE.lyapunov_exponent(0.25, rng=1)))


def test_a_certificate_exists_just_where_period_three_does():
    # Period three begins at ln r = 3.1024 (May and Oster 1976).
    assert pdmp.Ricker(np.exp(3.102), 5).chaos_certificate() is None
    assert pdmp.Hassell(1e6, 0.9).chaos_certificate() is None
    r = np.exp(3.103)
    orbit = [pdmp.Ricker(r, 5).chaos_certificate()]
    for _ in range(3):
        orbit.append(r * orbit[-1] * np.exp(-5 * orbit[-1]))
    assert orbit[3] < orbit[0] < orbit[1] < orbit[2]


@pytest.mark.parametrize(("model", "least"), [(pdmp.Ricker(2, 5), 3), (pdmp.Hassell(2, 9), 6)])
def test_theorem_4_1(model, least):
    bounds = model.chaos_bounds()
    assert bounds.b == pytest.approx(least)
    assert model.replace(r=1.001 * bounds.r).chaos_certificate() is not None
    assert model.replace(b=least - 0.1).chaos_bounds().r == np.inf
    if isinstance(model, pdmp.Ricker):
        assert bounds.r == pytest.approx(np.exp(2) * 5**2.5)


def test_a_bifurcation_diagram_doubles_its_period():
    diagram = pdmp.Ricker(2, 1).bifurcation(r=np.exp([1.9, 2.3, 2.6, 3.0]))
    assert [min(np.unique(row.round(6)).size, 99) for row in diagram.x] == [1, 2, 4, 99]
    assert pdmp.Ricker(2, 1).bifurcation(b=[1, 2], keep=1).x[:, 0] == pytest.approx(np.log(2) / np.array([1, 2]))


@pytest.mark.parametrize(
    ("model", "criterion", "stationary", "geometric", "words"),
    [
        (STABLE, 0.00849070, True, False, "Theorem 6.1"),
        (UNSTABLE, 1.08331547, None, False, "only sufficient"),
        (pdmp.Hassell(2, stats.expon()), 1 / np.e, True, None, "needs b to be bounded"),
        (pdmp.Hassell(2, stats.uniform(0, 4)), 1 / 8, True, True, "Theorem 7.2"),
        (pdmp.Hassell(2, pdmp.mixture([(0.4, 0), (0.6, stats.uniform(0, 4))])), 0.475, True, True, "Theorem 7.2"),
        (pdmp.Hassell(2, pdmp.mixture([(0.6, 0), (0.4, stats.uniform(0, 4))])), 0.65, None, None, "< 1 / r"),
        (pdmp.Hassell(2, stats.uniform(2, 2)), 0, None, None, "positive from 0"),
        (pdmp.Hassell(2, stats.powerlaw(0.25, scale=4)), 0.8 * 0.5**0.5, None, None, "square-integrable"),
        (pdmp.Hassell(stats.uniform(1, 2), stats.norm(3, 1)), 0.00849070, None, None, "r must be one number"),
        (ricker(0.2), 0.4, True, None, "Theorem 6.2"),
        (ricker(0.8), 1.6, None, None, "only sufficient"),
        (pdmp.Ricker(2, stats.norm(3, 1)), 0, None, None, "b >= 0"),
    ],
)
def test_stability(model, criterion, stationary, geometric, words):
    found = model.stability()
    assert (found.criterion, found.stationary, found.geometric) == (
        pytest.approx(criterion, abs=1e-8),
        stationary,
        geometric,
    )
    assert words in str(found)


def test_erratum_the_criterion_of_example_8_1():
    assert STABLE.stability().criterion == pytest.approx(stats.norm.pdf(2) - 2 * special.ndtr(-2), rel=1e-9)


def test_erratum_the_unstable_law_crashes():
    paths = UNSTABLE.simulate(0.5, [5, 2000], n_paths=4000, rng=1)
    assert np.isfinite(paths.log_x).all()
    assert paths.x.min() == 0
    assert paths.log_x[:, 0].mean() > 2
    assert (paths.log_x[:, 1] < -50).mean() == pytest.approx(0.5, abs=0.04)


def test_the_identities_of_examples_8_1_and_8_2():
    assert STABLE.invariant(method="numeric").expect(np.log1p) == pytest.approx(np.log(2) / 3, rel=1e-6)
    assert ricker(0.2).invariant(method="numeric").mean() == pytest.approx(0.288811, rel=1e-5)


def test_a_random_growth_factor():
    model = pdmp.Ricker(stats.lognorm(0.3, scale=2), 3)
    assert model.invariant().mean() == pytest.approx(np.log(2) / 3, rel=1e-6)
    assert_mean(model.simulate(1, 50, n_paths=50_000, rng=1).x, np.log(2) / 3)


def test_the_first_step_is_lognormal_and_an_atom_doubles():
    x = np.array([0.1, 0.3, 1])
    assert STABLE.distribution(1, 1).cdf(x) == pytest.approx(stats.lognorm(np.log(2), scale=0.25).cdf(x), abs=1e-5)
    law = ricker(0.8).distribution(0.5, 3)
    assert np.ravel(law.atoms()) == pytest.approx([4, 0.512])
    assert law.cdf(4) - law.cdf(3.999999) == pytest.approx(0.512, abs=1e-4)


def test_no_invariant_law_is_invented_for_an_unstable_map():
    with pytest.raises(pdmp.MethodNotApplicable, match="did not converge"):
        UNSTABLE.invariant(method="numeric")
    with pytest.raises(pdmp.NoInvariantLaw, match="tend to 0"):
        pdmp.Hassell(0.9, stats.uniform(1, 1)).invariant()


def test_total_variation():
    found = STABLE.total_variation(1, [0, 1, 3])
    y = np.linspace(-8, 4, 20_001)
    first = np.abs(stats.norm.pdf(y, -2 * np.log(2), np.log(2)) - STABLE.invariant().log.pdf(y))
    assert found.value[:2] == pytest.approx([1, np.trapezoid(first, y) / 2], abs=1e-4)
    assert_agree(found, STABLE.total_variation(1, [0, 1, 3], method="simulation", rng=1), power=0.05)


def test_every_call_speaks_of_the_size_and_not_its_logarithm():
    model, x = pdmp.Ricker(0.5, 0), np.array([0.5, 2])
    assert STABLE.generator(np.log)(x) == pytest.approx(np.log(2) - 3 * np.log1p(x))
    assert model.jump_chain(8, 2).after[0] == pytest.approx([4, 2])
    assert model.summarize(8, [1, 2], n_paths=100_000).mean == pytest.approx([4, 2])
    assert model.simulate(8, 2, record_jumps=True).jumps(0).before == pytest.approx([8, 4])
    assert model.extinction_times(8, 1.5, t_max=9) == model.extinction_times(8, lambda x: x - 1.5, t_max=9) == 3
    assert model.extinction_times([0, 8], 0, t_max=5000).tolist() == [0, np.inf]
    assert model.simulate(0, 3).log_x == -np.inf
    assert_mean(model.simulate(pdmp.mixture([(0.5, 0), (0.5, stats.expon())]), 1, n_paths=10**6, rng=1).x, 0.25)
    assert pickle.loads(pickle.dumps(STABLE)).simulate(1, 5, rng=1).x == STABLE.simulate(1, 5, rng=1).x


@pytest.mark.parametrize(
    ("call", "error", "words"),
    [
        (lambda: pdmp.Ricker(0, 1), ValueError, "r is a growth factor"),
        (lambda: pdmp.Ricker(stats.norm(2), 1), ValueError, "r is a growth factor"),
        (lambda: pdmp.Ricker(2, -1), ValueError, "b must be"),
        (lambda: pdmp.Hassell(2, 1, a=0), ValueError, "a must be"),
        (lambda: pdmp.DensityDependentMap(2, 1), TypeError, "density"),
        (lambda: STABLE.simulate(-1, 1), ValueError, "support"),
        (lambda: STABLE.distribution(1, 2.5), ValueError, "whole number"),
        (lambda: STABLE.extinction_probability(1, 0.1, [1, 2.5]), ValueError, "whole number"),
        (lambda: STABLE.equilibrium(), pdmp.MethodNotApplicable, "one number for b"),
        (lambda: pdmp.Ricker(2, 1).bifurcation(), TypeError, "one parameter"),
    ],
)
def test_bad_input(call, error, words):
    with pytest.raises(error, match=words):
        call()


def test_the_maps_study():
    report = STUDIES["maps"].run(seed=0, quick=True)
    assert not report.failures
    assert [picture.name.split("-")[1] for picture in report.pictures] == list("12345")
    assert [row[3] for row in report.tables[0].rows] == ["yes", "not decided", "yes", "not decided"]
    assert [row[-1] for row in report.tables[1].rows[:2]] == ["wrong", "holds"]
