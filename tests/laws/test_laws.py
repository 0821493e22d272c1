"""The laws that pdmp returns."""

import math
import pickle

import numpy as np
import pytest
from helpers import assert_law
from scipy import special, stats

import pdmp
from pdmp.laws import as_law


@pytest.mark.parametrize(
    ("law", "f", "expected"),
    [
        (stats.beta(0.1, 0.1), np.log, special.digamma(0.1) - special.digamma(0.2)),
        (stats.beta(3, 2), lambda x: 1 / x, 2.0),
        (stats.beta(1.05, 1), lambda x: 1 / x, 21.0),
        (stats.beta(1, 3), lambda x: 1 / x, np.inf),
        (stats.beta(0.5, 2), lambda x: 1 / x, np.inf),
        (stats.uniform(), lambda x: 1 / (1 - x), np.inf),
        (stats.uniform(), lambda x: np.log1p(-x), -1.0),
        (stats.triang(0.0), lambda x: 1 / x, np.inf),
        (stats.lognorm(2), np.square, np.exp(8)),
        (stats.norm(), math.cos, np.exp(-0.5)),
        (stats.norm(), lambda x: 1.0 if x > 1 else 0.0, stats.norm.sf(1)),
        (stats.Normal(mu=1, sigma=2), np.square, 5.0),
        (stats.poisson(3), np.square, 12.0),
        ([0.0, 0.5], np.log, -np.inf),
    ],
)
def test_expectations_converge_or_are_infinite(law, f, expected):
    assert as_law(law).expect(f) == pytest.approx(expected, rel=1e-8)


def test_a_mixture_counts_its_atoms():
    law = pdmp.mixture([(0.2, 0.0), (0.3, 2.0), (0.5, stats.uniform())])
    np.testing.assert_allclose(law.cdf([-1, 0, 0.5, 1.5, 2]), [0, 0.2, 0.45, 0.7, 1])
    np.testing.assert_allclose(law.ppf([0.1, 0.2, 0.45, 0.71, 1]), [0, 0, 0.5, 2, 2], atol=1e-15)
    np.testing.assert_allclose(law.pdf([0.5, 1.5]), [0.5, 0])
    np.testing.assert_allclose(law.pmf([0, 0.5, 2]), [0.2, 0, 0.3])
    assert law.mean() == pytest.approx(0.85)
    assert law.var() == pytest.approx(1.2 + 0.5 / 3 - 0.85**2)
    assert np.mean(law.rvs(100_000, rng=1) == 2) == pytest.approx(0.3, abs=0.006)


def test_a_returned_law_reads_like_scipys():
    law, same = pdmp.Gompertz(1, 2, 1, stats.beta(3, 1)).invariant(), stats.beta(3, 1, scale=2)
    x, q = np.array([[-1, 0, 0.3], [1.9, 2.5, np.nan]]), np.array([0, 1e-9, 0.4, 1, 1.5])
    for name, at in [("pdf", x), ("cdf", x), ("sf", x), ("ppf", q), ("isf", q), ("interval", 0.9), ("moment", 3)]:
        np.testing.assert_allclose(getattr(law, name)(at), getattr(same, name)(at), rtol=1e-9, atol=1e-200)
    for name in ("mean", "var", "std", "median", "support"):
        assert getattr(law, name)() == pytest.approx(getattr(same, name)())
    assert np.ndim(law.cdf(1.0)) == np.ndim(law.rvs(random_state=1)) == 0
    assert_law(pickle.loads(pickle.dumps(law)).rvs(20_000, rng=1), same.cdf)


@pytest.mark.parametrize(
    ("parts", "error", "message"),
    [
        ([(0.5, 1.0), (0.6, 2.0)], ValueError, "sum to 1.1"),
        ([(-0.5, 1.0), (1.5, 2.0)], ValueError, "-0.5"),
        ([(np.nan, 1.0)], ValueError, "nan"),
        ([0.5, 0.5], TypeError, "pairs"),
        ([(1.0, stats.beta)], TypeError, r"stats.beta\(a, b\)"),
    ],
)
def test_bad_mixtures(parts, error, message):
    with pytest.raises(error, match=message):
        pdmp.mixture(parts)
