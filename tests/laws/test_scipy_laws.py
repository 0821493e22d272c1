"""Every one of SciPy's laws, drawn through the engine and compared with its own cdf."""

import warnings

import numpy as np
import pytest
from own_laws import assert_drawn_from, marked
from scipy import stats
from scipy.stats._distr_params import distcont, distdiscrete

from pdmp.laws import as_law
from pdmp.laws.distributions.continuous import EXACT_FAMILIES
from pdmp.solvers.domain.marks import Quantiles

REFUSED = ("levy_stable", "studentized_range")
IN_CI = ("alpha", "burr", "geninvgauss", "jf_skew_t", "poisson_binom", "skellam", "vonmises", "yulesimon")


def examples(listed):
    return [
        pytest.param(name, shapes, id=name, marks=() if name in (*IN_CI, *EXACT_FAMILIES) else pytest.mark.long)
        for name, shapes in listed
        if isinstance(name, str) and name not in REFUSED
    ]


def quietly(method):
    def call(x):
        with warnings.catch_warnings(action="ignore"):
            return method(x)

    return call


@pytest.mark.parametrize(("name", "shapes"), examples(distcont))
def test_continuous_laws(name, shapes):
    law = getattr(stats, name)(*shapes, loc=-0.3, scale=1.7)
    cdf = quietly(law.cdf)
    assert_drawn_from(law, cdf, n=200_000)
    # The solver's quantiles are sharper evidence than a sample.
    table = Quantiles(as_law(law)._as_drawn())
    s = np.array([-9.0, -3, -0.4, 1, 4, 9])
    np.testing.assert_allclose(cdf(table(s)), 1 / (1 + np.exp(-s)), rtol=0, atol=1e-6)
    assert table.knots[0] <= -110
    assert table.knots[-1] >= 110


@pytest.mark.parametrize(("name", "shapes"), examples(distdiscrete))
def test_discrete_laws_with_a_shift(name, shapes):
    family = getattr(stats, name)
    assert_drawn_from(family(*shapes, loc=0.3), lambda x: family(*shapes).cdf(np.floor(x - 0.3 + 1e-10)), n=200_000)


@pytest.mark.parametrize(("name", "shapes"), [example for example in distcont if example[0] in EXACT_FAMILIES])
def test_the_families_that_skip_the_audit_hold_at_any_depth(name, shapes):
    law = getattr(stats, name)(*shapes)
    v = np.geomspace(1e-300, 0.5, 40)
    for quantile, probability in ((law.ppf, law.cdf), (law.isf, law.sf)):
        x = quantile(v)
        sides = probability(x + np.outer([-1, 1], 1e-14 * np.abs(x) + 1e-300))
        assert (sides.min(axis=0) <= v * (1 + 1e-9)).all()
        assert (sides.max(axis=0) >= v * (1 - 1e-9)).all()


@pytest.mark.parametrize("law", [stats.levy_stable(1.8, -0.5), stats.studentized_range(3, 10)], ids=REFUSED)
def test_the_slowest_laws_are_refused_at_once(law):
    with pytest.raises(ValueError, match="large sample"):
        marked(law).simulate(0, 1.0)
