"""The answer from a random start is the mixture of the answers from its values."""

import numpy as np
import pytest
from helpers import add
from scipy import stats

import pdmp
from pdmp import PDMP


def test_a_start_that_may_already_be_absorbed():
    """A fair game is a martingale, so it ends on 5 with the chance E[x0] / 5."""
    game = PDMP(rate=lambda t, x: 1.0 * ((x > 0) & (x < 5)), marks=[-1, 1], jump=add)
    start = pdmp.mixture([(0.1, 0), (0.5, 1), (0.4, 5)])
    law = game.invariant(x0=start, method="numeric")
    assert law.pmf([0, 5]) == pytest.approx([0.5, 0.5], abs=1e-9)


def test_each_value_of_a_start_keeps_its_weight_in_the_law_at_a_time():
    """Shot noise is the decayed start plus what the shots left, and with no shot it is the former alone."""
    model = PDMP(flow=lambda t, x: x * np.exp(-t), rate=1.0, marks=stats.expon(), jump=add)
    values, weights = np.array([1.0, 3.0]), np.array([0.8, 0.2])
    law = model.distribution(pdmp.mixture(zip(weights, values, strict=True)), 0.5, method="numeric", rtol=1e-3)
    # At this rate, what the shots left is 0 with the chance exp(-t), and otherwise exponential.
    fade = np.exp(-0.5)
    x = np.linspace(0.25, 6, 24)
    left = x[:, None] - fade * values
    expected = (fade * (left >= 0) + (1 - fade) * stats.expon.cdf(left)) @ weights
    assert law.cdf(x) == pytest.approx(expected, abs=1e-3)
