"""`fit` and `compare`: published results, and each formula against another route."""

import os
import pickle
from pathlib import Path

import numpy as np
import pytest
from scipy import integrate, special, stats

import pdmp
from pdmp.census.fitting import dennis, shocks
from pdmp.census.fitting.yearly import YearlyLogistic

REAL = Path(os.environ.get("PDMP_CENSUS_DATA", Path(__file__).parents[4] / "shared" / "census"))
SHAPES = ("diffusion", "ricker", "gompertz", "theta-logistic")


def real(name):
    if not REAL.is_dir():
        pytest.skip("the real series are not distributed; set PDMP_CENSUS_DATA")
    return pdmp.read_census(REAL / f"{name}.csv")


def digits(found, printed):
    """Assert that numbers round to the digits that a source prints."""
    for value, text in zip(found, printed.split(), strict=True):
        assert f"{value:.{len(text.partition('.')[2])}f}" == text


def simulated(seed, rate=0.0, n=60, sigma=0.15):
    """Ricker growth with r = 0.5 and K = 200, one catastrophe at a time."""
    rng, counts = np.random.default_rng(seed), [200.0]
    for _ in range(n - 1):
        survival = rng.beta(1.0, 1, rng.poisson(rate)).prod()
        counts.append(counts[-1] * np.exp(0.5 * (1 - counts[-1] / 200) + rng.normal(0, sigma)) * survival)
    return pdmp.Census(1960 + np.arange(n), counts)


@pytest.fixture(scope="module")
def ranked():
    return pdmp.compare(simulated(1, rate=0.15))


def test_yellowstone_grizzly():
    found = pdmp.fit(real("grizzly_yellowstone"))
    digits(found.params.values(), "0.0213403 0.0130509")
    digits([*found.intervals["mu"], *found.intervals["sigma2"]], "-0.01621 0.05889 0.008674 0.021844")
    digits([found.risk(20, 50).value, found.model.extinction_probability(99, 20, 50).value], "0.00184617 0.00184617")


def test_dennis_grizzly():
    found = pdmp.fit(real("grizzly_dennis1991"))
    digits([found.params["mu"], *found.intervals["mu"], found.sigma2_ml], "0.0023556 -0.038814 0.043525 0.01087")
    risk = found.model.replace(sigma=found.sigma2_ml**0.5).extinction_probability(47, 10, 100)
    digits([risk.value, *found.risk(10, 100).interval], "0.096852 0.0000107 0.9898")


def test_checkerspot():
    found = pdmp.compare(real("checkerspot_jrc"))
    digits([found[name].aicc for name in ("diffusion", "ricker", "theta-logistic")], "87.05 82.69 84.11")
    digits([found["ricker"].params["r"]], "0.3458")
    # The source prints K = 846.02. The exact maximum is that of a linear regression, 846.0148.
    count = found.best.census.count
    line = stats.linregress(count[:-1], np.diff(np.log(count)))
    assert found["ricker"].params["K"] == pytest.approx(-line.intercept / line.slope, abs=1e-4)
    assert found["ricker"].params["K"] == pytest.approx(846.02, abs=0.0055)


def test_wild_dogs():
    digits(pdmp.fit(real("wild_dogs_serengeti")).params.values(), "-0.0517004 0.1646352")


def test_song_sparrow():
    found = pdmp.compare(real("song_sparrow_mandarte"))
    digits([found["ricker"].aicc], "50.89")
    assert found.catastrophes_evident
    for each in (found.best, found["ricker+catastrophes"]):
        assert list(each.census.t[1:][each.catastrophe_probability > 0.5]) == [1980, 1989]


@pytest.mark.parametrize(("sigma", "rate", "a"), [(0.2, 0.1, 1.0), (0.02, 1.0, 0.3), (0.7, 13.0, 5.0)])
def test_the_density_of_a_shock_is_a_convolution(sigma, rate, a):
    def losses(s, x):
        root = 2 * np.sqrt(rate * a * s)
        return np.exp(root - a * s - ((x + s) / sigma) ** 2 / 2) * special.i1e(root) * root / (2 * s)

    for x in (-6.0, -1.0, 0.0, 3 * sigma, 9 * sigma):
        carried = integrate.quad(losses, max(-x - 12 * sigma, 0), max(-x, 0) + 12 * sigma, (x,), epsabs=0)[0]
        density = np.exp(-rate) * (np.exp(-((x / sigma) ** 2) / 2) + carried) / (sigma * np.sqrt(2 * np.pi))
        assert shocks.log_density(np.array([x]), sigma, rate, a)[0] == pytest.approx(np.log(density), abs=1e-7)


def test_the_tails_of_a_shock_are_integrals_of_its_density():
    law = shocks.law(0.2, 0.4, 1.5)
    assert integrate.quad(law.pdf, -40, law.ppf(1e-4), epsabs=0)[0] == pytest.approx(1e-4, rel=1e-7)
    assert integrate.quad(law.pdf, law.isf(1e-9), 3, epsabs=0)[0] == pytest.approx(1e-9, rel=1e-7)


@pytest.mark.parametrize("name", [*SHAPES[1:], *(f"{shape}+catastrophes" for shape in SHAPES)])
def test_the_likelihood_is_the_law_of_the_model_over_a_year(ranked, name):
    found, y = ranked[name], np.log(ranked.best.census.count)
    (channel,) = found.model.channels()
    assert channel.marks.logpdf(y[1:] - channel.jump(y[:-1], 0.0)).sum() == pytest.approx(found.loglik, abs=1e-8)
    assert found.aicc == pytest.approx(-2 * found.loglik + 2 * found.k + 2 * found.k * (found.k + 1) / (58 - found.k))


def test_the_model_is_an_ordinary_one_with_beta_catastrophes():
    model = pickle.loads(pickle.dumps(YearlyLogistic(r=0.5, K=50, sigma2=0.04, rate=0.7, a=2.0))).replace(K=200)
    rng, n = np.random.default_rng(2), 100_000
    survival = np.where(np.arange(12) < rng.poisson(0.7, (n, 1)), rng.beta(2.0, 1, (n, 12)), 1).prod(axis=1)
    direct = 100 * np.exp(0.25 + rng.normal(0, 0.2, n)) * survival
    assert stats.ks_2samp(model.simulate(100, 1, n_paths=n, rng=1).x, direct).pvalue > 0.01
    swept = pdmp.sweep(model, lambda m: m.extinction_probability(100, 40, 1), K=[200], workers=1)
    assert np.ravel(swept.values)[0] == pytest.approx(np.mean(direct <= 40), abs=0.005)


def test_the_projections_agree_with_the_solver_and_the_engine(ranked):
    found = ranked["ricker+catastrophes"]
    risk, exact = found.risk([5, 30], [0, 5, 20.5]), found.model.extinction_probability(found.x0, 30, [5, 20]).value
    assert (np.abs(risk.value[1, 1:] - exact) < 4 * risk.error[1, 1:]).all()
    assert (risk.high[:, 0] == 0).all()
    assert (risk.low[:, 1:] < risk.value[:, 1:]).all()
    assert found.risk(30, 20).interval == risk[1, 2].interval
    least = found.model.simulate(found.x0, np.arange(21), n_paths=50_000, rng=1).x.min(axis=1).mean()
    assert found.expected_minimum(20).value == pytest.approx(least, abs=6 * found.expected_minimum(20).error)


def test_ricker_estimates_and_intervals_are_those_of_a_regression():
    census = simulated(3)
    line = stats.linregress(census.count[:-1], np.diff(np.log(census.count)))
    found = pdmp.fit(census, "ricker")
    assert [found.params["r"], found.params["K"]] == pytest.approx([line.intercept, -line.intercept / line.slope])
    expected = stats.t.interval(0.95, 57, line.intercept, line.intercept_stderr)
    assert found.intervals["r"] == pytest.approx(expected, abs=0.35 * line.intercept_stderr)


def test_a_long_record_gives_back_its_parameters():
    found = pdmp.fit(simulated(4, rate=0.15, n=3000), "ricker+catastrophes")
    assert found.params == pytest.approx({"r": 0.5, "K": 200, "sigma2": 0.0225, "rate": 0.15, "a": 1.0}, rel=0.15)
    assert found.catastrophe_probability.mean() == pytest.approx(-np.expm1(-found.params["rate"]), abs=0.003)


def test_a_gap_is_several_years_of_the_model():
    full = simulated(5, rate=0.2)
    keep = ~np.isin(np.arange(60), [10, 30, 31, 32, 45])
    census = pdmp.Census(full.t[keep], full.count[keep])
    y, span = np.log(census.count), np.diff(census.t)
    found = pdmp.fit(census, "gompertz")
    slope, centre = 1 - found.params["b"], np.log(found.params["K"])
    variance = found.params["sigma2"] * (1 - slope ** (2 * span)) / (1 - slope**2)
    exact = stats.norm.logpdf(y[1:], centre + slope**span * (y[:-1] - centre), np.sqrt(variance))
    assert found.loglik == pytest.approx(exact.sum())

    mixed = pdmp.fit(census, "gompertz+catastrophes")
    k = int(np.argmax(span))
    ends = mixed.model.simulate(census.count[k], 4, n_paths=200_000, rng=1).log_x
    assert mixed.residuals[k] == pytest.approx(y[k + 1] - ends.mean(), abs=4 * stats.sem(ends))
    assert mixed.residuals[k] / mixed.standardized_residuals[k] == pytest.approx(ends.std(), rel=0.015)
    assert any("approximate" in note for note in mixed.notes)


def test_counting_error_has_the_likelihood_of_correlated_steps():
    rng = np.random.default_rng(6)
    t = np.cumsum(rng.integers(1, 3, 200)).astype(float)
    y = np.cumsum(rng.normal(0, 0.1 * np.sqrt(np.diff(t, prepend=0)))) + rng.normal(0, 0.2, 200)
    found = pdmp.fit(pdmp.Census(t, np.exp(y)), "diffusion+error")
    mu, sigma2, tau2 = found.params.values()
    covariance = np.diag(sigma2 * np.diff(t) + 2 * tau2) - tau2 * (np.eye(199, k=1) + np.eye(199, k=-1))
    assert found.loglik == pytest.approx(stats.multivariate_normal(mu * np.diff(t), covariance).logpdf(np.diff(y)))
    for name, truth in (("sigma2", 0.01), ("tau2", 0.04)):
        low, high = found.confidence_intervals(0.99)[name]
        assert truth / 5 < low < truth < high < 5 * truth
    risk = found.risk(found.x0 / 3, 50)
    assert risk.low < risk.value == pytest.approx(found.model.extinction_probability(3, 1, 50).value)


@pytest.mark.parametrize(("mu", "sigma"), [(0.03, 0.2), (-0.05, 0.01), (0.5, 0.05)])
def test_the_expected_minimum_of_a_diffusion_is_an_integral_of_its_risk(mu, sigma):
    model = pdmp.NoisyExponential(mu, sigma)
    drops = np.concatenate([np.geomspace(1e-7, 0.1, 4000)[:-1], np.linspace(0.1, 15, 8000)])
    risks = model.extinction_probability(np.exp(drops), 1, 40).value
    expected = 1 - integrate.simpson(np.exp(-drops) * risks, x=drops)
    assert dennis.minimum(np.array([mu]), np.array([sigma**2]), 40)[0] == pytest.approx(expected, rel=1e-5)


def test_the_noncentral_limits_are_those_of_scipy():
    seen = np.array([-25.0, -2.0, 0.0, 3.0, 30.0])
    assert stats.nct.sf(seen, 12, dennis._noncentrality(seen, 12, 0.025)) == pytest.approx(0.025, rel=1e-4)


def test_plain_noise_neither_collapses_the_mixture_nor_passes_for_catastrophes(ranked):
    assert ranked.catastrophes_evident
    assert "cannot tell" not in " ".join([ranked.verdict, *ranked.best.notes])
    said = 0
    for seed in range(12):
        plain, mixed = (pdmp.fit(simulated(seed, n=20), name) for name in ("ricker", "ricker+catastrophes"))
        assert mixed.loglik >= plain.loglik - 1e-6
        assert mixed.params["sigma2"] > 0.16 * plain.params["sigma2"]
        said += "cannot tell" in " ".join(mixed.notes)
    assert said >= 11


@pytest.mark.parametrize(
    ("t", "counts", "model", "message"),
    [
        (range(2000, 2006), [5, 3, 0, 4, 6, 2], "diffusion", "count is 0 in 2002"),
        (range(2), [5, 3], "diffusion", "at least 3 counts"),
        (range(6), [5, 3, 7, 4, 6, 2], "ricker+catastrophes", "at least 8 counts"),
        (range(6), [1, 2, 4, 8, 16, 32], "diffusion", "no noise"),
        (range(8), [5, 9] * 4, "ricker", "no noise"),
        (np.arange(6) / 12, [5, 3, 7, 4, 6, 2], "ricker", "yearly map"),
        (range(6), [5, 3, 7, 4, 6, 2], "Ricker", "must be one of"),
    ],
)
def test_what_cannot_be_fitted_is_refused(t, counts, model, message):
    with pytest.raises(ValueError, match=message):
        pdmp.fit(pdmp.Census(t, counts), model)


def test_compare_says_what_it_left_out():
    found = pdmp.compare(pdmp.Census(range(6), [5, 3, 7, 4, 6, 2]))
    assert {each.name for each in found} == {"diffusion", "ricker", "gompertz"}
    assert "Left out: theta-logistic needs at least 7 counts" in str(found)
    assert "cannot tell" in found.verdict
