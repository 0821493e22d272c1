"""On a switch of the drift, each channel fires at its rate averaged over the two sides."""

import numpy as np
import pytest
from helpers import assert_law, keep
from scipy import stats

from pdmp import PDMP, Channel


@pytest.mark.parametrize("is_above", [np.greater, np.greater_equal])
@pytest.mark.parametrize("steady", [1.0, lambda t, x: x / 3], ids=["constant", "smooth"])
def test_a_rate_that_switches_competes_fairly_with_one_that_does_not(is_above, steady):
    channels = [Channel(keep, rate=lambda t, x: 1.0 + 6.0 * is_above(x, 3)), Channel(keep, rate=steady)]
    model = PDMP(drift=lambda t, x: 1 - 3 * is_above(x, 3), channels=channels)
    chain = model.jump_chain(3, 20, n_paths=2000, rng=1)
    # Speeds of 1 and -2 balance with a third of the time above the switch, so the mean rates are 3 and 1.
    assert stats.binomtest(int((chain.channel == 0).sum()), chain.channel.size, 3 / 4).pvalue > 1e-3
    assert_law(np.diff(chain.t), stats.expon(scale=1 / 4).cdf)
