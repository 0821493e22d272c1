"""The exact limits of Theorems 4.1 and 7.2 of Vellekoop and Högnäs (1997)."""

import numpy as np
import pytest
from scipy import optimize, stats

import pdmp


@pytest.mark.parametrize(("a", "b"), [(1.0, 8.0), (0.5, 12.0), (4.0, 5.0)])
def test_the_bound_for_chaos_is_where_the_estimates_of_the_proof_begin_to_hold(a, b):
    """Let F peak at c, with F(q) = c. Then q >= c / r, and F(x) <= r x ** (1 - b L(1)) for x >= 1.

    So F³(q) < q < F(q) < F²(q) once F(c) exceeds both c and 1, and that bound on F(F(c)) is below c / r.
    """
    peak = 1 / (a * (b - 1))
    slope = a / (1 + a)

    def least_margin(log_r):
        r = np.exp(log_r)
        top = r * peak / (1 + a * peak) ** b
        bottom = r * top ** (1 - b * slope)
        return np.log(min(top / peak, top, peak / r / bottom))

    expected = np.exp(optimize.brentq(least_margin, 0, 50))
    assert pdmp.Hassell(2, b, a).chaos_bounds().r == pytest.approx(expected, rel=1e-8)


@pytest.mark.parametrize("r", [2, 4])
@pytest.mark.parametrize(("share", "verdict"), [(0.99, True), (1.0, None), (1.01, None)])
def test_geometric_convergence_needs_an_atom_at_zero_strictly_below_one_over_r(r, share, verdict):
    at_zero = share / r
    b = pdmp.mixture([(at_zero, 0), (1 - at_zero, stats.uniform(0, 4))])
    assert pdmp.Hassell(r, b).stability().geometric is verdict
