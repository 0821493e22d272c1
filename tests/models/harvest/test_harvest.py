"""Carkovs and Šadurskis (2017): each formula against exact simulation, the solver or an ODE."""

import csv

import numpy as np
import pytest
from helpers import assert_mean
from matplotlib import image
from scipy import integrate, stats

import pdmp
from pdmp import ImpulseHarvest, cli
from pdmp.reporting.report import Measured
from pdmp.studies.harvest import convergence

# λh = 1 and σ² = 2/3.
FAR = ImpulseHarvest(a=3.0, K=10, rate=2.0, loss=stats.uniform(), epsilon=0.01)


def near(epsilon, c):
    return FAR.replace(a=1 + epsilon * c, epsilon=epsilon)


@pytest.mark.parametrize("loss", [stats.uniform(), 0.7, [0, 0.4, 1.2], stats.expon(scale=0.1)])
def test_exact_simulation_has_the_exact_stationary_moments(loss):
    # E[L ln x] = 0 gives the mean, and E[Lx] = 0 the second moment.
    model = FAR.replace(loss=loss, epsilon=0.3)
    found, paths = model.thresholds(), model.simulate(5, 12.0, n_paths=100_000, rng=1)
    mean = 10 * found.distance / 3
    assert paths.compiled
    assert_mean(paths.n_jumps, 12 * 2 / 0.3)
    assert_mean(paths.x, mean)
    assert_mean(paths.x**2, mean * 10 * (1 - found.averaged / 3), power=0.02)
    assert model.invariant(method="numeric").mean() == pytest.approx(mean, rel=1e-5)


def test_the_generator_tends_to_the_averaged_drift_and_to_the_diffusion():
    x, epsilon = np.array([0.5, 2.0, 9.0]), 1e-4
    np.testing.assert_allclose(FAR.generator(lambda x: x)(x), 2 * x - 0.3 * x**2, rtol=1e-9)
    model, unit = near(epsilon, 2.5), epsilon * 10
    limit = model.diffusion_limit(scaled=True)
    expected = 3 * x**3 * (limit.growth - limit.crowding * x + limit.sigma**2)
    np.testing.assert_allclose(model.generator(lambda x: (x / unit) ** 3)(x * unit) / epsilon, expected, rtol=3e-3)


@pytest.mark.parametrize("a", [0.4, 1.0, 1 + 1e-9, 1.1, 3.0])
@pytest.mark.parametrize("x0", [1e-3, 4.0, 300.0])
def test_the_averaged_equation_and_the_variance_solve_their_odes(a, x0):
    def slopes(_, state):
        x, v = state
        return (a - 1) * x - a * x * x / 10, 2 * (a - 1 - 2 * a * x / 10) * v + 2 / 3 * x * x

    model, t = FAR.replace(a=a), [0, 0.01, 0.45, 2, 15]
    x, v = integrate.solve_ivp(slopes, (0, 15), [x0, 0], "DOP853", t, rtol=1e-11, atol=1e-22).y
    laws = [model.gaussian_approximation(x0, time) for time in t]
    np.testing.assert_allclose([model.averaged(x0, t), [law.mean() for law in laws]], [x, x], rtol=1e-8)
    np.testing.assert_allclose([law.var() for law in laws], 0.01 * v, rtol=1e-7)


def test_long_times_and_an_empty_population():
    t = [0, 1e5, np.inf]
    np.testing.assert_allclose(FAR.averaged([0, 1], t), [[0, 0, 0], [1, 20 / 3, 20 / 3]])
    np.testing.assert_allclose(FAR.replace(a=0.5).averaged(1, t), [1, 0, 0])
    np.testing.assert_allclose(FAR.replace(a=1).averaged(1, t), [1, 1 / 10_001, 0])
    assert FAR.gaussian_approximation(1, 1e5).var() == pytest.approx(FAR.gaussian_approximation().var())
    assert FAR.gaussian_approximation(0, 3).pmf(0) == 1
    assert FAR.replace(rate=0).gaussian_approximation().support() == pytest.approx((10, 10))


def test_the_exact_threshold_decides_where_the_diffusion_is_wrong():
    model = near(0.5, 0.4)
    found = model.thresholds()
    assert (found.averaged, found.diffusion, found.almost_sure) == pytest.approx((1, 7 / 6, 4 - 4 * np.log(2)))
    assert model.diffusion_limit().persistent
    assert not found.persistent
    assert_mean(np.log(model.simulate(1e-60, 200, n_paths=20_000, rng=1).x / 1e-60) / 200, found.distance, power=0.06)
    for call in (model.invariant, model.gaussian_approximation):
        with pytest.raises(pdmp.NoInvariantLaw, match="does not exceed the threshold"):
            call()


def test_a_harvest_may_take_everything():
    assert FAR.replace(epsilon=1).thresholds().almost_sure == pytest.approx(2, rel=1e-9)
    model = FAR.replace(loss=[0, 2], epsilon=0.5)
    assert model.thresholds().almost_sure == np.inf
    assert_mean(model.simulate(5, 0.25, n_paths=200_000, rng=1).x > 0, np.exp(-0.5))


def test_the_diffusion_is_near_the_model_in_the_same_units():
    model = near(0.02, 1.0)
    limit, unit = model.diffusion_limit(), 0.2
    x, y = (each.simulate(0.05, 50, n_paths=4000, rng=1).x for each in (model, limit))
    assert stats.ks_2samp(x, y).pvalue > 1e-3
    scaled = model.diffusion_limit(scaled=True).simulate(0.05 / unit, 0.02 * 50, n_paths=4000, rng=1).x
    np.testing.assert_allclose(y, unit * scaled, rtol=1e-9)


def test_the_solver_converges_to_the_gamma_law_at_first_order():
    def distance(model):
        law, q = model.diffusion_limit().invariant(), np.linspace(0.05, 0.95, 19)
        return abs(model.invariant(method="numeric").cdf(law.ppf(q)) - q).max()

    assert distance(near(0.04, 1.0)) / distance(near(0.02, 1.0)) == pytest.approx(2, abs=0.05)


def test_erratum_the_variance_of_the_loss_is_b_squared():
    # From K, the variance of x first grows at the rate εK²λ(h² + Var ξ).
    speed = FAR.generator(lambda x: (x - 10) ** 2)(10)
    assert speed == pytest.approx(2 * (1 / 4 + 1 / 12))
    assert FAR.gaussian_approximation(10, 1e-8).var() / 1e-8 == pytest.approx(speed, rel=1e-6)


def test_erratum_equation_10_is_of_order_root_epsilon():
    t = np.linspace(0, 1, 21)
    paths = (FAR.replace(epsilon=epsilon).simulate(2, t, n_paths=10_000, rng=1).x for epsilon in (0.04, 0.01))
    coarse, fine = (abs(x - FAR.averaged(2, t)).max(axis=1) for x in paths)
    assert_mean(coarse - 2 * fine, 0, power=0.025)


def test_erratum_equation_13_lacks_a_factor_a():
    x = FAR.replace(epsilon=0.002).simulate(1, 1.0, n_paths=40_000, rng=1).x
    variance = FAR.replace(epsilon=0.002).gaussian_approximation(1, 1.0).var()
    assert_mean((x - x.mean()) ** 2, variance, power=0.03)

    def printed(t, v):
        return 2 * (2 - 2 * FAR.averaged(1, t) / 10) * v + 2 / 3 * FAR.averaged(1, t) ** 2

    assert 0.002 * integrate.solve_ivp(printed, (0, 1), [0]).y[0, -1] > 2 * variance


def test_erratum_the_gaussian_rate_and_variance():
    law, x = FAR.gaussian_approximation(), FAR.simulate(20 / 3, [2.5, 3], n_paths=50_000, rng=1).x
    first, second = (x - x.mean(axis=0)).T
    assert law.var() == pytest.approx(0.2222 / 3, rel=1e-3)
    assert_mean(second**2, law.var(), power=0.03)
    assert_mean(first * second, law.var() * np.exp(-2 * 0.5), power=0.06)
    assert FAR.invariant(method="numeric").var() == pytest.approx(law.var(), rel=0.005)


def test_erratum_the_gamma_shape_and_scale():
    # The printed shape is 6, and the abstract's scale 1/6.
    model = near(0.01, 2.0)
    law, exact = model.diffusion_limit(scaled=True).invariant(), model.invariant(method="numeric")
    assert (law.mean() ** 2 / law.var(), law.var() / law.mean()) == pytest.approx((5, 1 / 3))
    assert (exact.mean() ** 2 / exact.var(), exact.var() / exact.mean() / 0.1) == pytest.approx((5, 1 / 3), rel=0.02)


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: FAR.replace(epsilon=1.25), ValueError, "negative with probability 0.2,.*epsilon below 1,"),
        (lambda: FAR.replace(loss=stats.expon(), epsilon=0.1), ValueError, "4.5e-05.*epsilon below 0.048"),
        (lambda: FAR.replace(loss=[1, 101]), ValueError, "negative with probability 0.5"),
        (lambda: FAR.replace(loss=stats.norm(1, 1)), ValueError, "loss must be >= 0"),
        (lambda: FAR.replace(loss=stats.uniform), TypeError, "loss must be a frozen"),
        (lambda: FAR.replace(epsilon=0), ValueError, "epsilon must be"),
        (lambda: FAR.replace(K=0), ValueError, "K must be"),
        (lambda: FAR.replace(a=np.nan), ValueError, "a must be"),
        (lambda: FAR.replace(rate=-1), ValueError, "rate must be.*got -1"),
        (lambda: FAR.averaged(-1, 1), ValueError, "x0 must be"),
        (lambda: FAR.averaged(1, [2, 1]), ValueError, "t must be sorted"),
        (lambda: FAR.gaussian_approximation(1), TypeError, "both x0 and t"),
        (lambda: FAR.gaussian_approximation(1, -1), ValueError, "t must be"),
        (lambda: FAR.replace(loss=0).diffusion_limit(), pdmp.MethodNotApplicable, "needs a harvest"),
        (
            lambda: FAR.replace(loss=stats.pareto(1.5), epsilon=1e-7).diffusion_limit(),
            pdmp.MethodNotApplicable,
            "finite variance",
        ),
    ],
)
def test_bad_input(call, error, message):
    with pytest.raises(error, match=message):
        call()


def test_a_subclass_with_another_jump_gets_no_formulas():
    class Quota(ImpulseHarvest):
        def jump(self, x, mark):
            return np.maximum(x - self.epsilon * mark, 0)

    model = Quota(3.0, 10, 2.0, 1.0, 0.1)
    for call in (model.thresholds, model.gaussian_approximation, model.diffusion_limit, lambda: model.averaged(1, 1)):
        with pytest.raises(pdmp.MethodNotApplicable, match="changes the dynamics"):
            call()


def test_the_harvest_study(tmp_path):
    def rows(name):
        return list(csv.DictReader((tmp_path / f"{name}.csv").read_text(encoding="utf-8").splitlines()))

    assert cli.main(["study", "harvest", "--quick", "--seed", "1", "--out", str(tmp_path)]) == 0
    wrong = {row["where"] for row in rows("comparison") if row["paper"] == "wrong"}
    assert wrong == {"below (4)", "(14)", "below (15)", "abstract, above (31)", "abstract"}
    for row in rows("orders"):
        assert abs(float(row["measured order"]) - float(row["theory"])) < 0.05 + 4 * float(row["measured order error"])
    assert [image.imread(path)[::4, ::4, :3].std() > 0.05 for path in tmp_path.glob("*.png")] == [True] * 4


@pytest.mark.parametrize(("order", "failures"), [(0.5, []), (1.0, ["the order of bias"])])
def test_a_wrong_order_fails_the_study(order, failures):
    epsilons = [0.16, 0.04, 0.01]
    series = convergence.Series("", "bias", order, epsilons, [Measured(3 * e**0.5, 0.001) for e in epsilons])
    assert series.slope().value == pytest.approx(0.5)
    assert convergence.orders([series]).failures == failures
