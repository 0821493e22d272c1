"""The shared numerical routines, against closed forms and SciPy."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special, stats

from pdmp.errors import AccuracyWarning
from pdmp.numerics import breaks, chebyshev, expectations, log_quadrature, roots
from pdmp.numerics.aitken import limit_of
from pdmp.numerics.antiderivative import Integral, landmarks
from pdmp.numerics.log_quadrature import Logs
from pdmp.numerics.quadrature import over_panels


def test_the_chebyshev_points_are_numpys():
    assert_allclose(chebyshev.points(8), np.polynomial.chebyshev.chebpts2(8), rtol=0, atol=1e-15)


def test_the_smallest_clenshaw_curtis_rules_are_the_textbooks():
    rule = chebyshev.ClenshawCurtis(5)
    assert_allclose(rule.fine(np.eye(5)), np.array([1, 8, 12, 8, 1]) / 30)
    assert_allclose(rule.coarse(np.eye(5)), np.array([1, 0, 4, 0, 1]) / 6)


@pytest.mark.parametrize("count", [17, 33])
def test_clenshaw_curtis_is_exact_for_polynomials(count):
    rule = chebyshev.ClenshawCurtis(count)
    degrees = np.arange(count)
    assert_allclose(rule.fine(rule.nodes ** degrees[:, None]), 1 / (degrees + 1), rtol=1e-14)


def test_each_integral_finds_its_own_kink_and_step():
    at = np.array([1e-4, 0.3, 0.77])
    value, error = over_panels(
        lambda row, x: np.abs(x - at[row]) + (x > at[row]), np.arange(3), np.zeros(3), np.ones(3), 3
    )
    assert_allclose(value, (at**2 + (1 - at) ** 2) / 2 + 1 - at, rtol=1e-10)
    assert (error < 1e-10).all()


def test_an_integral_that_cannot_be_resolved_says_so():
    _, error = over_panels(lambda row, x: np.sin(1e9 * x), np.zeros(1, int), np.zeros(1), np.ones(1), 1)
    assert error[0] > 1e-3


def test_a_narrow_peak_far_below_the_range_of_doubles():
    found = log_quadrature.integrate(
        lambda x, rows: Logs(-5000 - ((x - 0.3) / 1e-5) ** 2 / 2, 0 * x), np.array([[0.0, 1.0]])
    )
    assert_allclose(found.log, -5000 + np.log(1e-5 * np.sqrt(2 * np.pi)), rtol=0, atol=1e-10)


def test_running_integrals_come_back_in_the_order_of_their_ends():
    ends = np.array([[3.0, 0.5, 900.0], [2.0, 2.0, 1.0]])
    rates = np.array([1.0, 7.0])
    found = log_quadrature.accumulate(lambda x, rows: Logs(rates[rows] * x, 0 * x), ends)
    exponents = rates[:, None] * ends
    assert_allclose(found.log, exponents + np.log(-np.expm1(-exponents) / rates[:, None]), rtol=0, atol=1e-10)


def test_an_antiderivative_keeps_its_digits_at_a_pole_and_in_a_tail():
    integral = Integral(stats.gamma(0.3).pdf, landmarks(0.0, np.inf))
    x = np.array([1e-100, 1e-8, 0.5, 30.0, 400.0])
    assert_allclose(integral.below(x), special.gammainc(0.3, x), rtol=1e-9)
    assert_allclose(integral.above(x), special.gammaincc(0.3, x), rtol=1e-9)


@pytest.mark.parametrize(("order", "moment"), [(1, 2.5 / 1.5), (2.45, 2.5 / 0.05), (2.5, np.inf), (3, np.inf)])
def test_the_moments_of_a_power_tail(order, moment):
    law = stats.pareto(2.5)
    with np.errstate(all="ignore"):
        found = expectations.expectation(lambda x: x**order, law.ppf, law.isf, known=(0.0, 0.0))
    assert found == pytest.approx(moment, rel=1e-8)
    assert expectations.diverges(order, law.isf, known=0.0) == np.isinf(moment)


def test_a_moment_that_lies_beyond_the_known_tail_warns():
    law = stats.lognorm(3.0)
    with pytest.warns(AccuracyWarning, match="too far out"):
        expectations.expectation(lambda x: x**4, law.ppf, law.isf, known=(0.0, 1e-10))


def test_an_integral_over_quantiles_stops_at_the_median():
    found = expectations.over_quantiles(lambda x: x, special.ndtri, np.zeros(2), np.array([0.1, 0.9]), ())
    assert_allclose(found, -stats.norm.pdf(special.ndtri([0.1, 0.5])), rtol=1e-10)


def test_a_step_is_found_to_the_last_bit_at_any_magnitude():
    steps = np.array([-1e300, -3e-200, 0.0, 5e-324, 0.1, 7e250])
    assert_array_equal(roots.first_where(lambda x: x >= steps, (-np.inf, np.inf), steps.shape), steps)
    assert roots.first_where(lambda x: x > 5, (0.0, 1.0), (1,)) == 1.0


def test_the_least_whole_number():
    squares = np.array([0.0, 49.0, 50.0, 1e14 + 1])
    found = roots.least_whole(lambda k: k**2 >= squares[:, None], np.zeros(4), np.full(4, 1e9))
    assert_array_equal(found, [0, 7, 8, 1e7 + 1])


@pytest.mark.parametrize("shape", [np.expm1, np.sign], ids=["by secants", "by SciPy"])
def test_roots_in_the_unit_interval(shape):
    at = np.array([0.01, 0.4, 0.93])
    found = roots.unit_roots(lambda x, k: shape(x - at[k]), shape(-at), shape(1 - at), rtol=1e-11)
    assert_allclose(found, at, rtol=0, atol=1e-11)


def test_every_change_of_label_between_two_knots_is_found():
    rows, before, after = breaks.changes(lambda row, x: np.floor((row + 2) * x), breaks.spread(np.array([0, 0.9]), 2))
    assert_array_equal(rows, [0, 1, 1])
    assert_allclose(after, [1 / 2, 1 / 3, 2 / 3], rtol=1e-15)
    assert (np.floor((rows + 2) * before) < np.floor((rows + 2) * after)).all()


def test_the_breaks_of_a_sawtooth_are_its_drop_and_its_crossings():
    knots = breaks.spread(np.array([0.0, 1.3]), 1)
    _, at = breaks.all_breaks(lambda row, x: x**2 % 1, lambda row, x: np.floor(x**2), knots, np.array([0.25, 0.5]))
    assert_allclose(np.unique(at.round(9)), np.sqrt([0.25, 0.5, 1, 1.25, 1.5]), rtol=1e-9)


def test_aitken_finds_a_geometric_limit_and_declines_an_oscillation():
    n = np.arange(9.0)
    limit, error = limit_of(np.column_stack([2 + 0.5**n + 0.2**n, 2 + (-0.8) ** n + 0.3**n]))
    assert abs(limit[0] - 2) <= error[0] < 1e-4
    assert error[1] == np.inf
