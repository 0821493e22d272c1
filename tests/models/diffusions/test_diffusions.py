"""NoisyExponential and NoisyLogistic: each formula against another route, and the calls shared with a PDMP."""

import inspect
import math
import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from helpers import assert_agree, assert_law, assert_mean
from scipy import integrate, special, stats

import pdmp
from pdmp import NoisyExponential, NoisyLogistic
from pdmp.studies.quasi_extinction import printed

MODELS = [NoisyExponential(-0.05, 0.3), NoisyExponential(0.02, 0.3), NoisyLogistic(-0.05, 10, 0.3)]
MODELS += [NoisyLogistic(0.0, 10, 0.3), NoisyLogistic(0.02, 10, 0.3)]
each_model = pytest.mark.parametrize("model", MODELS, ids=repr)
FALLING, RISING = MODELS[2], MODELS[4]


def integral(f, low, high):
    return integrate.quad(lambda x: float(f(x)), low, high, epsabs=0, epsrel=1e-11, limit=200)[0]


@pytest.mark.parametrize(
    ("r", "sigma", "risk"), [(0, 0.2, 0.12026258), (0.02, 0.2, 0.0339552053), (-0.06, 0.1, 0.899867093)]
)
def test_the_reference_risks(r, sigma, risk):
    model = NoisyLogistic(r, 1000, sigma)
    assert float(model.extinction_probability(500, 100, 50)) == pytest.approx(risk, rel=1e-8)
    assert_mean(model.extinction_times(500, 100, t_max=50, n_paths=600_000, rng=1) <= 50, risk, power=0.03)


@each_model
def test_the_routes_of_a_diffusion_agree(model):
    table = model.cross_check(5, 1, [10, 50, np.inf], rng=1)
    assert table.ok, table
    assert sum(row.ok is True for row in table.rows) >= 6


@each_model
def test_the_density_integrates_to_the_risk(model):
    for t in (3, 40, np.inf):
        area = integral(lambda s: model.extinction_time_density(5, 1, s), 0, t)
        assert area == pytest.approx(float(model.extinction_probability(5, 1, t)), rel=1e-8)
    assert model.extinction_time_density([1, 5], 1, [0, 9, np.inf]).value.astype(bool).tolist() == [
        [0, 0, 0],
        [0, 1, 0],
    ]


@pytest.mark.parametrize("r", [-0.05, 0, 0.02])
def test_simulated_passages_have_the_exact_law(r):
    times = NoisyExponential(r, 0.3).extinction_times(5, 1, t_max=np.inf, n_paths=200_000, rng=2)
    shape = (np.log(5) / 0.3) ** 2
    law = stats.invgauss(np.log(5) / abs(r) / shape, scale=shape) if r else stats.levy(scale=shape)
    assert_law(times[np.isfinite(times)], law.cdf)
    assert_mean(np.isfinite(times), min(1, 0.2 ** (2 * r / 0.09)))


def test_the_risk_in_the_far_tail_and_with_a_huge_power():
    for r, sigma, t in [(0.5, 0.01, 3.0), (-0.5, 0.01, 3.0), (0, 0.2, 0.01), (0.5, 0.01, 20.0)]:
        model = NoisyExponential(r, sigma)
        found, peak = model.extinction_probability(100, 1, t), min(t, np.log(100) / (abs(r) or 1e-9))
        top = model.extinction_time_density(100, 1, peak).log_value
        s = np.linspace(0.9 * peak, min(t, 1.1 * peak), 400_001)
        area = integrate.simpson(np.exp(model.extinction_time_density(100, 1, s).log_value - top), x=s)
        assert found.value == 0
        assert found.log_value == pytest.approx(top + np.log(area), abs=1e-6)
    # The power in (B.10) is 100 ** 10,000 here.
    model = NoisyExponential(-0.5, 0.01)
    assert_agree(*(model.extinction_probability(100, 1, 9.2, method=m, rng=1) for m in ("formula", "simulation")))


@each_model
@pytest.mark.parametrize("question", ["mean_extinction_time", "extinction_time_variance"])
def test_moments_between_two_levels(model, question):
    ask = getattr(model, question)
    assert_agree(ask(3, 1, upper=8), ask(3, 1, upper=8, method="simulation", rng=1), power=0.05)


@pytest.mark.parametrize("r", [-0.4, -1e-7, 0, 1e-300, 0.1])
def test_moments_between_two_levels_solve_their_equations(r):
    def slopes(y, u):
        return np.array([u[1], -8 * (r * u[1] + 1), u[3], -8 * (r * u[3] + 2 * u[0])])

    y = np.linspace(0, 2, 200)
    solved = integrate.solve_bvp(
        slopes, lambda a, b: [*a[::2], *b[::2]], y, np.zeros((4, 200)), tol=1e-8, max_nodes=1e5
    )
    at, model = np.array([0.01, 0.7, 1.9]), NoisyExponential(r, 0.5)
    first, _, second, _ = solved.sol(at)
    assert model.mean_extinction_time(np.exp(at), 1, upper=np.e**2).value == pytest.approx(first, rel=1e-7)
    assert model.extinction_time_variance(np.exp(at), 1, upper=np.e**2).value == pytest.approx(
        second - first**2, rel=1e-7
    )


def test_moments_with_one_level():
    moments = [integral(lambda t, k=k: t**k * FALLING.extinction_time_density(5, 1, t), 0, np.inf) for k in (1, 2)]
    assert float(FALLING.mean_extinction_time(5, 1)) == pytest.approx(moments[0])
    assert float(FALLING.extinction_time_variance(5, 1)) == pytest.approx(moments[1] - moments[0] ** 2)
    assert float(FALLING.mean_extinction_time(5, 1, upper=10)) == pytest.approx(moments[0])
    assert_agree(*(RISING.mean_extinction_time(1, 0, upper=9, method=m, rng=1) for m in ("formula", "simulation")))
    assert RISING.mean_extinction_time([1, 5], 1).value.tolist() == [0, np.inf]
    with pytest.raises(pdmp.MethodNotApplicable, match="infinite"):
        RISING.replace(r=0).mean_extinction_time(5, 1, method="simulation", rng=1)


def test_table_one():
    for sigma, columns in printed.TABLE_I.items():
        found = NoisyLogistic(0, 1, sigma).transient_times(0.5, 0.1)
        for time, (value, rounding), risk in zip(found, columns, (0.01, 0.99), strict=True):
            assert float(time) == pytest.approx(stats.levy(scale=(np.log(9) / sigma) ** 2).ppf(risk), rel=1e-9)
            assert abs(float(time) - value) <= rounding


def test_transient_times_with_a_drift():
    model = NoisyExponential(0.02, 0.2)
    lower, upper = model.transient_times([1, 5, 1000], 1, tolerance=0.03)
    assert model.extinction_probability(5, 1, [lower.value[1], upper.value[1]]).value == pytest.approx([0.03, 0.17])
    assert (lower.value[::2].tolist(), upper.value[::2].tolist()) == ([np.inf] * 2, [0, 0])


def test_erratum_equation_2_7_lacks_an_absolute_value():
    model, as_printed = NoisyExponential(0.02, 0.2), printed.exponential_density(5, 1, 0.02, 0.2, 30)
    before, after = model.extinction_probability(5, 1, [29.999, 30.001]).value
    assert -as_printed == pytest.approx((after - before) / 0.002, rel=1e-6)
    assert -as_printed == pytest.approx(float(model.extinction_time_density(5, 1, 30)))


def test_erratum_equations_4_3_and_4_4():
    model = NoisyLogistic(0.02, 1, 0.2)
    seen = model.extinction_probability(0.5, 0.1, 50, method="simulation", rng=1)
    assert abs(integral(lambda t: model.extinction_time_density(0.5, 0.1, t), 0, 50) - seen) < 4 * seen.error
    assert integral(lambda t: printed.logistic_density(0.5, 0.1, 0.02, 0.2, t), 0, 50) > seen + 20 * seen.error
    assert printed.logistic_risk(0.5, 0.1, 0.02, 0.2, 50) > seen + 20 * seen.error


def test_erratum_equation_a_10_has_sigma_for_r():
    """Heun's scheme converges to Stratonovich's solution, and knows nothing of the logarithm."""
    rng, x = np.random.default_rng(1), np.ones(100_000)
    for _ in range(100):
        change = 0.3 * 0.02 + 0.2 * 0.02**0.5 * rng.standard_normal(x.size)
        x += (x + x * (1 + change)) / 2 * change
    assert_law(x, NoisyExponential(0.3, 0.2).distribution(1, 2).cdf)
    assert_mean(np.log(x), 0.6)
    assert printed.mean_log_growth(0.2, 2) < 0.5


def test_erratum_equation_a_7a_has_twice_the_exponent():
    r, sigma, t, x = 0.1, 0.4, 3.0, np.array([0.5, 2.0])
    common = x * np.exp(r**2 * t / (2 * sigma**2)) * NoisyExponential(r, sigma).distribution(1, t).pdf(x)
    heat_kernel = stats.norm(0, sigma * t**0.5).pdf(np.log(x))
    assert common * x ** (-r / sigma**2) == pytest.approx(heat_kernel)
    assert common * x ** (-2 * r / sigma**2) != pytest.approx(heat_kernel, rel=0.3)


def test_the_logistic_law_solves_the_stratonovich_equation():
    rng, x = np.random.default_rng(1), np.full(50_000, 3.0)
    for _ in range(200):
        change = -0.05 * 0.025 + 0.3 * 0.025**0.5 * rng.standard_normal(x.size)
        guess = x + x * (1 - x / 10) * change
        x += (x * (1 - x / 10) + guess * (1 - guess / 10)) / 2 * change
    law = FALLING.distribution(3, 5)
    assert_law(x, law.cdf)
    assert_mean(x, law.mean(), power=0.02)
    assert integral(law.pdf, 0, 4) == pytest.approx(law.cdf(4))
    assert law.sf(law.isf(1e-20)) == pytest.approx(1e-20, rel=1e-9, abs=0)


def test_the_lognormal_moments():
    law, same = NoisyExponential(0.1, 2).distribution(3, 9), stats.lognorm(6, scale=3 * np.exp(0.9))
    assert [law.mean(), law.var(), law.pdf(2), law.ppf(0.1)] == pytest.approx(
        [*same.stats(), same.pdf(2), same.ppf(0.1)]
    )


def test_the_quasi_stationary_law_keeps_its_shape():
    law = FALLING.quasi_stationary(1)
    surviving = law.expect(lambda x: 1 - FALLING.extinction_probability(x, 1, 30).value)
    assert surviving == pytest.approx(np.exp(-30 * law.decay_rate), rel=1e-6)
    early, late = (FALLING.extinction_time_density(5, 1, t).log_value for t in (1e7, 2e7))
    assert (early - late) / 1e7 == pytest.approx(law.decay_rate, rel=1e-4)
    with pytest.raises(pdmp.NoInvariantLaw, match="r >= 0"):
        RISING.quasi_stationary(1)


@each_model
def test_the_generator_of_a_diffusion(model):
    x, step = np.array([0.5, 3.0, 9.0]), 1e-6
    for f in (np.sin, lambda x: math.sin(x), special.j0):
        slope = [(model.distribution(start, step).expect(f) - f(start)) / step for start in x]
        assert model.generator(f)(x) == pytest.approx(slope, rel=1e-4, abs=1e-7)
    assert model.generator(lambda x: np.log(x / (1 - x / getattr(model, "K", np.inf))))(x) == pytest.approx(model.r)
    assert model.generator(np.sqrt)(0) == 0


def test_the_generator_of_a_diffusion_at_extreme_states():
    assert NoisyExponential(0.1, 0.2).generator(np.log)([1e-200, 1e200]) == pytest.approx(0.1)


def test_paths_have_independent_normal_increments():
    paths = FALLING.simulate(5, [0, 1, 1, 5], n_paths=200_000, rng=1, record_jumps=True)
    y = special.logit(paths.x / 10)
    assert (paths.x[:, 0] == 5).all()
    assert (paths.x[:, 1] == paths.x[:, 2]).all()
    assert_law(y[:, 1], stats.norm(-0.05, 0.3).cdf)
    assert_law(y[:, 3] - y[:, 1], stats.norm(-0.2, 0.6).cdf)
    assert_mean((y[:, 1] + 0.05) * (y[:, 3] + 0.25), 0.09, power=0.03)
    assert paths.jumps(7).t.size == paths.n_jumps.sum() == 0


def test_a_seed_fixes_each_path_of_a_diffusion():
    start, t = stats.uniform(2, 5), np.linspace(0, 9, 40)
    many = RISING.simulate(start, t, n_paths=70_000, rng=1, workers=2).x
    assert (RISING.simulate(start, t, n_paths=3, rng=1, workers=1).x == many[:3]).all()
    assert np.unique(many[:, -1]).size == len(many)
    assert_law(many[:, 0], start.cdf)
    times = RISING.extinction_times(start, 1, t_max=np.inf, n_paths=70_000, rng=1)
    early = RISING.extinction_times(start, 1, t_max=30, n_paths=100, rng=1)
    assert (early == np.where(times <= 30, times, np.inf)[:100]).all()
    assert 0 < np.isfinite(early).sum() < np.isfinite(times[:100]).sum()


def test_an_executor_gives_a_diffusion_the_same_paths():
    with ThreadPoolExecutor(2) as pool:
        there = RISING.extinction_times(5, 1, t_max=1e4, n_paths=3000, rng=1, executor=pool)
    assert (there == RISING.extinction_times(5, 1, t_max=1e4, n_paths=3000, rng=1)).all()


@pytest.mark.parametrize("n_paths", [500, 100_000])
def test_a_summary_is_of_the_same_paths(n_paths):
    t = np.linspace(0, 9, 30).reshape(5, 6)
    x, summary = (call(5, t, n_paths=n_paths, rng=1) for call in (FALLING.simulate, FALLING.summarize))
    assert summary.mean == pytest.approx(x.x.mean(axis=0))
    assert summary.var == pytest.approx(x.x.var(axis=0, ddof=1))
    assert summary.quantiles == pytest.approx(np.quantile(x.x, summary.probabilities, axis=0), rel=1e-3)


def test_a_start_from_a_law_and_a_tolerance():
    start = stats.uniform(0.5, 5)
    found = FALLING.extinction_probability(start, 1, 10, rtol=0.003, rng=1)
    assert found.method == "simulation"
    assert found.error <= 0.003 * found.value
    assert abs(found - 0.1 - integral(lambda x: FALLING.extinction_probability(x, 1, 10), 1, 5.5) / 5) < 4 * found.error


def test_the_edges_of_a_diffusion():
    assert FALLING.extinction_probability([0, 1, 5, 10], 1, [0, np.inf]).value.tolist() == [
        [1, 1],
        [1, 1],
        [0, 1],
        [0, 0],
    ]
    assert FALLING.extinction_probability([0, 5], 0, np.inf).value.tolist() == [1, 0]
    assert FALLING.extinction_times([0, 1, 10], 1, t_max=np.inf).tolist() == [0, 0, np.inf]
    assert FALLING.extinction_times([0, 5], -1, t_max=np.inf).tolist() == [np.inf] * 2
    assert FALLING.simulate([0, 10], 7).x.tolist() == [0, 10]
    assert FALLING.distribution(5, 0).pmf(5) == FALLING.distribution(10, 3).pmf(10) == 1
    with pytest.warns(pdmp.RangeWarning):
        NoisyExponential(1, 1).simulate(1, 1e4, rng=1)
    with pytest.warns(pdmp.AccuracyWarning, match="no path went extinct"):
        FALLING.extinction_probability(5, 1, 0.1, method="simulation", n_paths=100, rng=1)


@each_model
def test_a_diffusion_has_no_invariant_law(model):
    with pytest.raises(pdmp.NoInvariantLaw, match=f"r = {model.r:g}"):
        model.invariant()


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: NoisyExponential(np.nan, 1), ValueError, "r must be"),
        (lambda: NoisyExponential(0, 0), ValueError, "sigma must be"),
        (lambda: NoisyLogistic(0, -1, 1), ValueError, "K must be"),
        (lambda: RISING.replace(sigma=-1), ValueError, "sigma must be"),
        (lambda: RISING.replace(rate=1), TypeError, "no parameter 'rate'"),
        (lambda: RISING.extinction_probability(5, 10, 1), ValueError, "level must be below K = 10"),
        (lambda: RISING.mean_extinction_time(5, 11), ValueError, "level must be below K = 10"),
        (lambda: RISING.extinction_times(5, 10, t_max=1), ValueError, "level must be below K = 10"),
        (lambda: RISING.transient_times(5, 10), ValueError, "level must be below K = 10"),
        (lambda: RISING.transient_times(5, 1, 1), ValueError, "tolerance must be"),
        (lambda: RISING.extinction_time_density(-1, 1, 1), ValueError, "x0 must"),
        (lambda: RISING.extinction_probability(5, lambda x: x, 1), TypeError, "level must be a number"),
        (lambda: RISING.extinction_probability(5, 1, 1, method="numeric"), pdmp.MethodNotApplicable, "diffusion"),
        (lambda: RISING.extinction_probability(5, 1, 1, method="exact"), ValueError, "method must be"),
        (lambda: RISING.extinction_probability(5, 1, 1, method="splitting"), pdmp.MethodNotApplicable, "formula"),
        (lambda: RISING.mean_extinction_time(5, 1, upper=1), ValueError, "upper must be"),
        (lambda: RISING.simulate(11, 1), ValueError, r"support \[0, 10\]"),
        (lambda: RISING.simulate(5, [2, 1]), ValueError, "sorted"),
        (lambda: RISING.simulate(5, 1, seed=1), TypeError, "unexpected keyword"),
        (lambda: RISING.simulate(5, 1, n_paths=1e14), pdmp.ResultTooLarge, "summarize"),
        (lambda: RISING.summarize(5, 1), TypeError, "n_paths"),
        (lambda: RISING.generator(np.log)(11), ValueError, "support"),
    ],
)
def test_bad_input_to_a_diffusion(call, error, message):
    with pytest.raises(error, match=message):
        call()


def test_a_diffusion_is_shown_copied_and_pickled():
    assert repr(pickle.loads(pickle.dumps(RISING)).replace(K=20)) == "NoisyLogistic(r=0.02, K=20, sigma=0.3)"
    model = NoisyExponential(0.02, 0.2)
    model.r = 0.04
    assert float(model.extinction_probability(10, 1, np.inf)) == pytest.approx(0.01)


def test_the_shared_calls_have_the_signatures_of_a_pdmp():
    shared = [name for name in dir(NoisyLogistic) if name[0] != "_" and hasattr(pdmp.PDMP, name)]
    assert len(shared) >= 12
    for name in shared:
        assert inspect.signature(getattr(NoisyLogistic, name)) == inspect.signature(getattr(pdmp.PDMP, name))
