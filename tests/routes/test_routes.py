"""The choice of method, the answers by simulation, and the agreement of all routes."""

import numpy as np
import pytest
from helpers import Reservoir, add, count, queue
from scipy import stats

import pdmp

SIMULATION = {"method": "simulation", "rng": 1}
GENE = pdmp.PDMP(
    components=("x", "d"), drift=lambda t, x: (x[1] - 10 * x[0], 0), rate=10.0, jump=lambda x, mark: (x[0], 1 - x[1])
)
SEASONAL = pdmp.PDMP(rate=lambda t, x: 2 * t, jump=lambda x, mark: x - 1)

BUILT_IN = [
    (pdmp.Exponential(0.3, 1.0, stats.beta(2, 1)), 4, 1, 5),
    (pdmp.Logistic(1.5, 100, 0.8, stats.uniform()), 10, 2, 5),
    (pdmp.Richards(1.5, 100, 2.5, 1.0, stats.beta(2, 1)), 10, 8, 5),
    (pdmp.Gompertz(1.0, 100, 2.0, stats.beta(2, 1)), 10, 8, 5),
    (pdmp.AdditiveDisasters(1.0, 10, 1.0, stats.gamma(2)), 5, 0, 8),
    (pdmp.HansonTuckwellA(0.5, 10, 1.0, 1.0), 5, 0, 10),
    (pdmp.HansonTuckwellB(2.0, 10, 1.0), 5, 1, 5),
    (pdmp.HansonTuckwellC(0.5, 10, 1.0, 1.0), 5, 1, 10),
    (pdmp.ImpulseHarvest(2.0, 10, 2.0, stats.uniform(), 0.5), 5, 2, 3),
    (pdmp.YearlyLogistic(r=0.4, sigma2=0.04, K=200, rate=0.1, a=2.0), 100, 60, 5),
    (pdmp.YearlyGompertz(r=1.5, b=0.3, sigma2=0.04, rate=0.2, a=2.0), 100, 60, 5),
    (pdmp.Ricker(2.0, stats.gamma(3)), 1, 0.05, 5),
    (pdmp.Hassell(2.0, stats.norm(3, 1)), 1, 0.18, 5),
]


@pytest.mark.parametrize(("model", "x0", "level", "t"), BUILT_IN, ids=lambda value: type(value).__name__)
def test_the_routes_of_every_built_in_model_agree(model, x0, level, t):
    table = model.cross_check(x0, level, t, rng=1)
    assert table.ok, table
    assert all(row.ok for row in table.rows), table


def test_the_suite_has_every_built_in_model():
    classes = {getattr(pdmp, name) for name in pdmp.__all__}
    models = {cls for cls in classes if isinstance(cls, type) and issubclass(cls, pdmp.PDMP)}
    assert models - {pdmp.PDMP, pdmp.DensityDependentMap} == {type(row[0]) for row in BUILT_IN}


def test_cross_check_catches_a_formula_that_is_one_percent_off():
    class Busy(pdmp.PDMP):
        rate, marks, jump = 0.5, stats.expon(), staticmethod(add)

        def flow(self, t, x):
            return np.maximum(x - t, 0)

        def mean_extinction_time_formula(self, x0, level, upper):
            return 2.02 * (x0 - level)

    table = Busy().cross_check(1, 0, np.inf, rng=1)
    assert not table.ok
    assert [row.question for row in table.rows if row.ok is False] == ["mean extinction time"]
    assert "DISAGREE" in str(table)


def test_one_route_alone_is_no_check():
    table = SEASONAL.cross_check(2, 0, 1, rng=1, max_jumps=1000)
    assert not table.ok
    assert "nothing was checked" in str(table)


def test_auto_takes_the_first_route_that_applies():
    model = pdmp.HansonTuckwellB(2.0, 10, 1.0)
    assert model.mean_extinction_time(5, 1).method == "formula"
    assert model.mean_extinction_time(5, 1, upper=8).method == "numeric"
    assert model.mean_extinction_time(5, lambda x: x - 1, rng=1).method == "simulation"


def test_a_subclass_with_other_dynamics_does_not_inherit_a_formula():
    class Milder(pdmp.HansonTuckwellB):
        def jump(self, x, mark):
            return x * np.sqrt(mark)

    assert Milder(2.0, 10, 1.0).mean_extinction_time(5, 1).method == "numeric"


@pytest.mark.parametrize(
    ("model", "x0", "method", "reason"),
    [
        (GENE, (0, 1), "numeric", "2 components"),
        (SEASONAL, 2, "numeric", "clock time"),
        (Reservoir(), 1, "formula", "no formula"),
    ],
)
def test_a_named_method_says_why_it_cannot(model, x0, method, reason):
    with pytest.raises(pdmp.MethodNotApplicable, match=reason):
        model.distribution(x0, 1.0, method=method)


def test_auto_simulates_a_model_that_reads_the_clock():
    risk = SEASONAL.extinction_probability([0, 2], 0, [0, 1, 2], rng=1)
    assert (risk.method, risk.shape) == ("simulation", (2, 3))
    assert (abs(risk.value - [[1, 1, 1], stats.poisson.sf(1, [0, 1, 4])]) <= 4 * risk.error).all()
    mean = SEASONAL.mean_extinction_time(1, 0, rng=1)
    assert abs(mean - np.sqrt(np.pi) / 2) < 4 * mean.error < 0.01


def test_auto_simulates_several_components():
    law = GENE.invariant(rng=1)
    assert law.mean() == pytest.approx([1 / 20, 1 / 2], rel=0.01)
    assert law["x"].moment(2) == pytest.approx(1 / 300, rel=0.01)
    assert law.expect(lambda x: x[0] ** 3) == pytest.approx(1 / 4000, rel=0.015)
    assert law["d"].pmf(1) == pytest.approx(0.5, rel=0.01)


@pytest.mark.parametrize(("at", "shape"), [("time", 2), ("before_jump", 2), ("after_jump", 3)])
def test_invariant_laws_by_simulation(at, shape):
    law, exact = Reservoir().invariant(at, **SIMULATION), stats.gamma(shape, scale=0.3)
    assert stats.kstest(law.sample, exact.cdf).pvalue > 1e-3
    assert law.pdf(0.5) == pytest.approx(exact.pdf(0.5), rel=0.08)
    assert not law.atoms()[0].size


def test_the_law_over_time_averages_over_a_period():
    sawtooth = pdmp.PDMP(flow=lambda t, x: x + t, channels=[pdmp.Channel(lambda x, mark: 0.0, every=1.0)])
    x = np.linspace(0, 1, 21)
    assert sawtooth.invariant(rng=1).cdf(x) == pytest.approx(x, abs=0.01)


@pytest.mark.parametrize("model", [pdmp.Logistic(1.0, 10, 2.0, stats.uniform()), pdmp.PDMP(rate=1.0, jump=count)])
def test_simulation_finds_no_invariant_law(model):
    with pytest.raises(pdmp.NoInvariantLaw):
        model.invariant(**SIMULATION)


def test_rtol_adds_paths_until_it_is_met():
    found = queue(0.5).mean_extinction_time(1, 0, rtol=0.002, **SIMULATION)
    assert 0.0015 < found.error / found.value <= 0.002
    assert abs(found - 2) < 4 * found.error
    with pytest.warns(pdmp.AccuracyWarning, match="raise max_paths="):
        queue(0.5).extinction_probability(1, 0, 2, rtol=0.002, max_paths=1000, **SIMULATION)


def test_no_extinction_gives_a_bound_and_points_to_splitting():
    with pytest.warns(pdmp.AccuracyWarning, match="splitting"):
        risk = pdmp.Exponential(1, 1, stats.beta(2, 1)).extinction_probability(1e10, 1, 10, n_paths=1000, **SIMULATION)
    assert (risk.value, risk.error) == pytest.approx((0, 0.003), rel=0.01)


def test_simulation_for_ever_says_that_it_is_a_bound():
    with pytest.warns(pdmp.AccuracyWarning, match="lower bound"):
        risk = pdmp.Exponential(1, 1, stats.beta(2, 1)).extinction_probability(4, 1, np.inf, **SIMULATION)
    assert abs(risk - 0.125) < 4 * risk.error


def test_a_time_too_long_to_simulate_is_refused():
    with pytest.raises(pdmp.MethodNotApplicable, match="too long to simulate"):
        pdmp.HansonTuckwellA(1.0, 50, 1.0, 1.0).mean_extinction_time(50, 0, max_jumps=1e4, **SIMULATION)


@pytest.mark.parametrize(
    ("call", "error", "words"),
    [
        (lambda m: m.invariant(method="exact"), ValueError, "method must be one of"),
        (lambda m: m.invariant(at="jump"), ValueError, "at must be one of"),
        (lambda m: m.invariant(npaths=5), TypeError, "npaths"),
        (lambda m: m.distribution([1, 2], 1), ValueError, "one state or a law"),
        (lambda m: m.distribution(1, -1), ValueError, "t must be"),
        (lambda m: m.mean_extinction_time(-1, 0), ValueError, "support"),
        (lambda m: m.mean_extinction_time(1, np.nan), ValueError, "level must be"),
        (lambda m: m.mean_extinction_time(1, 0.5, upper=0.2), ValueError, "upper must be"),
        (lambda m: m.mean_extinction_time(1, 0.5, rtol=0), ValueError, "rtol must be"),
        (lambda m: m.extinction_probability(1, 0.5, [2, 1]), ValueError, "sorted"),
        (lambda m: m.quasi_stationary(1, x0=0.5), ValueError, "above the level"),
    ],
)
def test_bad_input(call, error, words):
    with pytest.raises(error, match=words):
        call(Reservoir())


def test_an_estimate_stands_for_its_value():
    found = pdmp.Estimate([2.0, 4.0], [0.1, 0.2], "numeric")
    assert np.asarray(found).tolist() == (1 * found).tolist() == [2, 4]
    assert (float(found[1]), found[1].error, found.log_value[0]) == (4, 0.2, np.log(2))
