"""The models of Hanson and Tuckwell (1997). Equation numbers are that paper's, and q = rate / r."""

import csv
from pathlib import Path

import numpy as np
import pytest
from helpers import assert_law, assert_mean
from scipy import integrate, special, stats

import pdmp
from pdmp import AdditiveDisasters, HansonTuckwellA, HansonTuckwellB, HansonTuckwellC
from pdmp.numerics.log_quadrature import Logs, accumulate
from pdmp.numerics.log_quadrature import integrate as integrate_logs
from pdmp.studies.extinction_times import printed

ROWS = list(csv.DictReader((Path(__file__).parents[2] / "data/hanson_tuckwell.csv").read_text().splitlines()))
# No parameter is 1, so that a slip in the units shows.
A = HansonTuckwellA(r=1.3, K=7.0, rate=1.7, m=2.0)
B = HansonTuckwellB(r=1.3, K=7.0, rate=0.6)
C = HansonTuckwellC(r=1.3, K=7.0, rate=1.7, m=2.0)


def paper(letter, q, K=10.0, rate=1.0, unit=1.0):
    if letter == "B":
        return HansonTuckwellB(rate / q, K * unit, rate)
    return (HansonTuckwellA if letter == "A" else HansonTuckwellC)(rate / q, K * unit, rate, unit)


def formula(model, x0, level, **options):
    return model.mean_extinction_time(x0, level, method="formula", **options)


def asymptotic(model, x0, level):
    return model.mean_extinction_time(x0, level, method="asymptotic")


def simulated(model, x0, level, n_paths=300_000):
    return model.extinction_times(x0, level, t_max=np.inf, n_paths=n_paths, rng=1)


def quad(f, low, high):
    return integrate.quad(f, low, high, epsabs=0, epsrel=1e-11, limit=200)[0]


@pytest.mark.parametrize("row", ROWS, ids=lambda row: "{model}-q{q}-K{K}-x{x0}".format(**row))
@pytest.mark.parametrize(("rate", "unit"), [(1.0, 1.0), (0.03, 250.0)])
def test_the_quadratures_match_the_reference_table_in_any_units(row, rate, unit):
    model = paper(row["model"], float(row["q"]), float(row["K"]), rate, unit)
    found = formula(model, unit * float(row["x0"]), unit * float(row["level"]))
    assert found.log_value + np.log(rate) == pytest.approx(float(row["ln_lambda_T"]), rel=0, abs=1e-9)
    assert found.value * rate == pytest.approx(float(row["lambda_T"] or "inf"), rel=1e-9)
    assert found.error <= 1e-9 * found.value


def equation_3_6(x, q, K, m):
    def outer(y):
        return quad(lambda z: np.exp((z - y) / m) * (y / z * (K - z) / (K - y)) ** q, y, K) / (y * (K - y))

    return 1 + q * K / m * quad(outer, 0, x)


def equation_3_15(x, q, K, level):
    def inner(y):
        return quad(lambda z: (y / z * (K - z) / (K - y)) ** q, y, K) / y

    return 1 + inner(level) + q * K * quad(lambda y: inner(y) / (y * (K - y)), level, x)


def equation_3_21(x, q, R, level):
    def h(y):
        return np.exp(q * np.exp(-R) * (special.expi(R) - special.expi(y)))

    def outer(y):
        bracket = 1 + R**-q * np.exp(R) * quad(lambda z: np.exp(-z) * z**q * h(z), y, R)
        return np.exp(y) * y ** (-1 - q) / h(y) * bracket

    return q * R**q * np.exp(-R) * quad(outer, level, x)


def test_the_rearranged_quadratures_match_the_equations_as_the_paper_writes_them():
    for x in (0.9, 6.0):
        assert 1.7 * formula(A, x, 0).value == pytest.approx(equation_3_6(x, 1.7 / 1.3, 7, 2), rel=1e-9)
        assert 0.6 * formula(B, x, 0.2).value == pytest.approx(equation_3_15(x, 0.6 / 1.3, 7, 0.2), rel=1e-9)
        assert 1.7 * formula(C, x, 0.2).value == pytest.approx(equation_3_21(x / 2, 1.7 / 1.3, 3.5, 0.1), rel=1e-9)


@pytest.mark.parametrize("model", [A, B, C], ids="ABC")
@pytest.mark.parametrize("x0", [3.0, 7.0, 20.0])
def test_the_quadratures_match_simulation_below_at_and_above_the_capacity(model, x0):
    assert_mean(simulated(model, x0, 1.5), formula(model, x0, 1.5).value)


def test_a_level_above_the_capacity_can_be_reached_by_the_flow():
    for model in (A, B):
        assert_mean(simulated(model, 20, 9), formula(model, 20, 9).value)
    np.testing.assert_allclose(simulated(C, 20, 9, n_paths=100), formula(C, 20, 9).value, rtol=1e-12)


@pytest.mark.parametrize("x0", [1e-3, 3.0, 20.0])
def test_model_a_reaches_zero_when_simulation_does(x0):
    assert_mean(simulated(A, x0, 0), formula(A, x0, 0).value)


@pytest.mark.parametrize("model", [A, B], ids="AB")
def test_without_growth_the_disasters_are_counted(model):
    still = model.replace(r=0)
    assert_mean(simulated(still, 12, 1.5), formula(still, 12, 1.5).value)
    assert formula(model.replace(r=1e-9), 12, 1.5).value == pytest.approx(formula(still, 12, 1.5).value, rel=1e-7)


@pytest.mark.parametrize(("model", "level"), [(A, 9.0), (B, 9.0), (C, 1.5)], ids="ABC")
def test_without_jumps_the_time_is_that_of_the_flow(model, level):
    calm = model.replace(rate=0)
    assert calm.flow(formula(calm, 20, level).value, 20) == pytest.approx(level, rel=1e-13)


@pytest.mark.parametrize(
    ("model", "level"),
    [
        *((model.replace(rate=0), level) for model in (A, B) for level in (1.5, 7.0)),
        (A.replace(rate=0, r=0), 9.0),
        (C.replace(r=0), 1.5),
        (A, -1.0),
        (B, 0.0),
        (C, 0.0),
    ],
)
def test_a_level_that_is_never_reached_takes_for_ever(model, level):
    found = formula(model, 20, level)
    assert found.value == found.log_value == np.inf


@pytest.mark.parametrize("model", [A, B, C], ids="ABC")
def test_starts_come_in_any_shape_and_order(model):
    x0 = np.array([[6, 0.0, 30], [1.5, 2, 6]])
    found = formula(model, x0, 1.5)
    np.testing.assert_allclose(found.value.ravel(), [formula(model, x, 1.5).value for x in x0.ravel()], rtol=1e-10)
    assert ((found.value == 0) == (x0 <= 1.5)).all()


def test_the_natural_boundary_conditions():
    assert formula(A, 1e-300, 0).value == pytest.approx(1 / A.rate, rel=1e-12)
    q, step = A.rate / A.r, 1e-3
    slope = np.diff(formula(A, [A.K - step, A.K + step], 0).value) / (2 * step)
    assert A.rate * slope == pytest.approx(q / ((q + 1) * A.m), rel=1e-5)
    slope = np.diff(formula(C, [C.K - step, C.K + step], 1).value) / (2 * step)
    assert slope == pytest.approx(1 / (C.r * C.K), rel=1e-3)


@pytest.mark.parametrize("model", [A, B, C], ids="ABC")
def test_an_exit_at_or_above_the_capacity_changes_nothing(model):
    assert formula(model, 3, 1.5, upper=8).value == formula(model, 3, 1.5).value
    with pytest.raises(pdmp.MethodNotApplicable, match="no exit below K"):
        formula(model, 3, 1.5, upper=6)


@pytest.mark.parametrize("q", [0.5, 1.0, 2.0])
def test_the_forms_for_a_large_capacity_have_an_error_of_third_order(q):
    def errors(R):
        model, x0 = paper("A", q, R, rate=0.3, unit=2.0), np.array([0.5, 4, 2 * R])
        forms = np.append(asymptotic(model, x0, 0).log_value, model.established_extinction_time().log_value)
        return forms - formula(model, x0, 0).log_value[[0, 1, 2, 2]]

    coarse, fine = errors(500), errors(1000)
    np.testing.assert_allclose(coarse / fine, 8, rtol=0.03)
    assert np.abs(fine).max() < 1e-6


def test_the_form_for_a_large_capacity_survives_an_incomplete_gamma_that_underflows():
    model = paper("A", 40.0, 1e6)
    assert asymptotic(model, 1e-9, 0).log_value == pytest.approx(formula(model, 1e-9, 0).log_value, rel=0, abs=1e-6)


@pytest.mark.parametrize(("q", "x0"), [(0.3, 1e-12), (0.5, 1e-12), (3.0, 1e-5)])
def test_the_form_for_colonizers_is_the_limit_at_zero(q, x0):
    model = paper("A", q, rate=0.3, unit=2.0)
    excess = [0.3 * each.value - 1 for each in (model.colonizer_extinction_time(x0), formula(model, x0, 0))]
    assert excess[0] / excess[1] == pytest.approx(1, rel=1e-3)


@pytest.mark.parametrize("q", [0.3, 1.0, 3.0])
def test_the_form_for_a_low_level_is_the_limit_of_a_large_capacity(q):
    model, x0 = paper("B", q, 1e30, rate=0.3, unit=2.0), [2.5, 10, 1e4]
    np.testing.assert_allclose(asymptotic(model, x0, 2).value, formula(model, x0, 2).value, rtol=1e-9)


@pytest.mark.parametrize(("model", "level"), [(A, 0), (B, 1.5)], ids="AB")
def test_the_error_of_an_asymptotic_form_is_its_distance_from_the_truth(model, level):
    found, exact = asymptotic(model, [2, 5], level), model.mean_extinction_time([2, 5], level)
    assert (found.method, exact.method) == ("asymptotic", "formula")
    np.testing.assert_allclose(found.error, np.abs(found.value - exact.value), rtol=1e-9)
    assert (found.error > 0.01 * exact.value).all()


def test_erratum_equation_3_17_lacks_a_beta_factor():
    model = paper("B", 0.5, 1e5)
    assert printed.low_level(5, 0.5, 1e5, 1) == pytest.approx(488.4, abs=0.05)
    assert asymptotic(model, 5, 1).value == pytest.approx(768.705, abs=0.001)
    assert equation_3_15(5, 0.5, 1e5, 1) == pytest.approx(768.72, abs=0.005)
    assert_mean(simulated(model, 5, 1, n_paths=30_000), 768.705, power=0.04)


def test_erratum_equation_3_10_holds_only_in_the_limit():
    model = paper("A", 1.0)
    share = (model.colonizer_extinction_time(0.01).value - 1) / (equation_3_6(0.01, 1.0, 10, 1) - 1)
    assert share == pytest.approx(0.019, abs=0.001)
    x0 = np.array([1e-6, 1e-8])
    left_out = (formula(model, x0, 0).value - model.colonizer_extinction_time(x0).value) / x0
    assert left_out[0] == pytest.approx(left_out[1], rel=1e-4)
    assert left_out[0] > 250


def test_erratum_equation_3_21_has_dy_outside_the_bracket():
    assert_mean(simulated(paper("C", 2.0), 5, 1), equation_3_21(5, 2.0, 10, 1))


def test_erratum_bonanzas_are_additive_and_stop_at_the_ceiling():
    def ceiling(jump):
        return pdmp.PDMP(flow=paper("C", 2.0).flow, rate=1.0, marks=stats.expon(), jump=jump)

    proportional = ceiling(lambda x, u: np.where(x * (1 + u) < 10, x * (1 + u), x))
    clipped = ceiling(lambda x, u: np.minimum(x + u, 10))
    additive = ceiling(lambda x, u: np.where(x + u < 10, x + u, x))
    expected = equation_3_21(9, 2.0, 10, 1)
    assert_mean(simulated(additive, 9, 1), expected)
    for other in (proportional, clipped):
        times = simulated(other, 9, 1)
        assert abs(times.mean() - expected) > 8 * stats.sem(times)


def test_erratum_figure_2_shows_equation_3_8():
    # The text finds the difference quite small for q = 0.5 and q = 1, and about 30% for q = 2.
    def differences(q, x0):
        model, exact = paper("A", q), equation_3_6(x0, q, 10, 1)
        return [each.value / exact - 1 for each in (asymptotic(model, x0, 0), model.colonizer_extinction_time(x0))]

    np.testing.assert_allclose(differences(0.5, 1.0), [-0.01, 0.29], atol=0.01)
    np.testing.assert_allclose(differences(1.0, 1.0), [-0.04, -0.99], atol=0.01)
    np.testing.assert_allclose(differences(2.0, 1.0), [-0.36, -0.71], atol=0.01)


def test_exponential_sizes_make_model_a():
    model = AdditiveDisasters(A.r, A.K, A.rate, stats.expon(scale=A.m))
    assert formula(model, 3, 0).value == formula(A, 3, 0).value
    np.testing.assert_array_equal(simulated(model, 3, 0, 100), simulated(A, 3, 0, 100))


def test_a_constant_size_is_the_model_of_1978():
    # From K, the second disaster is fatal unless the population has had time to grow from K - size to size.
    model = AdditiveDisasters(r=1.0, K=10, rate=0.5, size=7)
    after = model.jump_chain(10, 2, n_paths=400_000, rng=1).after
    assert (after[:, 0] == 3).all()
    assert_mean(after[:, 1] == 0, 1 - np.exp(-0.5 * np.log(49 / 9)))


def test_model_b_has_the_invariant_law_of_logistic_growth():
    assert_law(B.simulate(3, 150.0, n_paths=20_000, rng=1).x, B.invariant(method="formula").cdf)


@pytest.mark.parametrize("model", [A, AdditiveDisasters(1.0, 10, 0.5, [0, 1])])
def test_additive_disasters_leave_no_invariant_law(model):
    with pytest.raises(pdmp.NoInvariantLaw, match="quasi_stationary"):
        model.invariant()


class Halved(HansonTuckwellA):
    def jump(self, x, mark):
        return np.maximum(x - mark / 2, 0)


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda: formula(AdditiveDisasters(1, 10, 1, 2.0), 5, 0), "stats.expon"),
        (lambda: formula(AdditiveDisasters(1, 10, 1, stats.expon(loc=1)), 5, 0), "stats.expon"),
        (lambda: formula(A.replace(rate=lambda t, x: x), 5, 0), "constant rate"),
        (lambda: formula(Halved(1, 10, 1, 1), 5, 0), "Halved"),
        (lambda: Halved(1, 10, 1, 1).established_extinction_time(), "changes the dynamics"),
        (lambda: Halved(1, 10, 1, 1).colonizer_extinction_time(0.1), "changes the dynamics"),
        (lambda: asymptotic(A, 5, 1), "level = 0"),
        (lambda: asymptotic(A, 8, 0), "x0 <= K"),
        (lambda: asymptotic(A.replace(r=0), 5, 0), "r > 0"),
        (lambda: asymptotic(B, 5, 0), "level > 0"),
        (lambda: asymptotic(paper("A", 1.0, 1e-200), 1e-200, 0), "too far from its limit"),
        (lambda: asymptotic(C, 5, 1), "asymptotic"),
    ],
)
def test_the_formulas_decline_what_they_do_not_cover(ask, message):
    with pytest.raises(pdmp.MethodNotApplicable, match=message):
        ask()


@pytest.mark.parametrize(
    ("ask", "error", "message"),
    [
        (lambda: A.replace(r=-1), ValueError, "r must .* got -1"),
        (lambda: B.replace(K=0), ValueError, "K must .* got 0"),
        (lambda: C.replace(m=np.nan), ValueError, "m must .* got nan"),
        (lambda: A.replace(m="1"), TypeError, "m must be a number"),
        (lambda: B.replace(rate=-1), ValueError, "rate must .* got -1"),
        (lambda: AdditiveDisasters(1, 10, 1, stats.norm()), ValueError, "size .* must be >= 0"),
        (lambda: AdditiveDisasters(1, 10, 1, stats.expon), TypeError, "size"),
        (lambda: A.colonizer_extinction_time([0.1, 5]), ValueError, "small beside m"),
        (lambda: A.colonizer_extinction_time(np.nan), ValueError, "x0 must"),
        (lambda: formula(A, -1, 0), ValueError, "x0"),
    ],
)
def test_bad_input(ask, error, message):
    with pytest.raises(error, match=message):
        ask()


def test_the_quadrature_finds_a_narrow_peak_beyond_the_range_of_doubles():
    found = integrate_logs(lambda x, rows: Logs(5000 - ((x - 0.3137) / 1e-5) ** 2, 0 * x), np.array([[0.0, 1.0]]))
    assert found.log[0] == pytest.approx(5000 + np.log(1e-5 * np.sqrt(np.pi)), rel=0, abs=1e-9)


def test_the_quadrature_declines_an_integrand_that_it_cannot_resolve():
    found = accumulate(lambda x, rows: Logs(np.sin(1e9 * x), 0 * x), np.array([[1.0]]))
    with pytest.raises(pdmp.MethodNotApplicable, match="quadrature"):
        found.estimate()
