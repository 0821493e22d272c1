"""Each random number has one use, and a mark is the quantile of its own uniform."""

import numpy as np
import pytest
from helpers import assert_law, assert_mean, draw, take_mark
from scipy import stats

from pdmp import PDMP, Channel


@pytest.mark.parametrize("motion", [{}, {"drift": lambda t, x: -x}], ids=["direct", "stepped"])
@pytest.mark.parametrize("clock", [{"waiting": stats.expon()}, {"rate": 1.0}], ids=["waiting", "rate"])
def test_a_mark_is_independent_of_the_waits_on_either_side_of_it(motion, clock):
    model = PDMP(channels=[Channel(take_mark, stats.uniform(), **clock)], **motion)
    chain = model.jump_chain(0.0, 20, n_paths=5000, rng=1)
    waits = stats.expon.cdf(np.diff(chain.t))
    for marks in (chain.after[:, :-1], chain.after[:, 1:]):
        # The sum of two independent uniforms is triangular.
        assert_law(marks + waits, stats.triang(0.5, scale=2).cdf)
        assert_mean(marks * waits, 1 / 4, power=0.02)


@pytest.mark.parametrize(
    "law",
    [
        stats.triang(0.3),
        stats.triang(0.7),
        stats.rv_histogram(([3, 1, 0, 4, 2, 1], np.arange(7.0)))(),
    ],
    ids=["kink below the median", "kink above the median", "steps and a gap"],
)
def test_draws_beside_a_kink_are_the_quantiles_of_the_same_uniforms(law):
    """Draws in another order would have the right law, but two scenarios would no longer be paired."""
    uniforms = draw(stats.uniform(), 20_000)
    np.testing.assert_allclose(draw(law, 20_000), law.ppf(uniforms), rtol=0, atol=1e-8)
