"""A jump that leaves the state as it is still counts as a jump."""

import numpy as np
import pytest
from scipy import stats

from pdmp import PDMP, Channel


def test_a_queue_counts_the_arrivals_that_it_turns_away():
    arrive = Channel(lambda x, _: np.minimum(x + 1, 3), rate=2.0)
    leave = Channel(lambda x, _: x - 1, rate=lambda t, x: x)
    model = PDMP(channels=[arrive, leave])
    # Erlang's loss system, whose law over time is a truncated Poisson law.
    states = np.arange(4)
    arrivals = 2 * stats.poisson.pmf(states, 2)
    departures = states * stats.poisson.pmf(states, 2)
    before = arrivals + departures
    after = np.bincount([1, 2, 3, 3], arrivals) + np.append(departures[1:], 0)
    for at, flux in (("before_jump", before), ("after_jump", after)):
        assert model.invariant(at, method="numeric").pmf(states) == pytest.approx(flux / flux.sum(), abs=1e-9)


def test_shots_that_miss_leave_the_law_over_time_among_the_laws_after_a_jump():
    """Half the marks do nothing, so this is shot noise at rate 2. A shot that hits raises the gamma shape by 1."""
    model = PDMP(
        flow=lambda t, x: x * np.exp(-t), rate=4.0, marks=stats.laplace(), jump=lambda x, z: x + np.maximum(z, 0)
    )
    x = np.linspace(0.2, 8, 14)
    expected = (stats.gamma.cdf(x, 2) + stats.gamma.cdf(x, 3)) / 2
    assert model.invariant("after_jump", method="numeric").cdf(x) == pytest.approx(expected, abs=1e-5)
