"""Queues, dams and cells, written as their own fields write them."""

import numpy as np
import pytest
from helpers import Reservoir, add, count
from scipy import stats

import pdmp

WORK = pdmp.PDMP(drift=lambda t, x: -1.0 if x > 0 else 0.0, rate=0.5, marks=stats.expon(), jump=add)
SIMULATION = {"method": "simulation", "rng": 1}


def servers(arrivals, n, room=np.inf):
    up = pdmp.Channel(count, rate=lambda t, x: arrivals if x < room else 0.0)
    return pdmp.PDMP(channels=[up, pdmp.Channel(lambda x, mark: x - 1, rate=lambda t, x: min(x, n))])


def test_a_drift_that_stops_at_the_level():
    flowing = WORK.replace(drift=None, flow=lambda t, x: max(x - t, 0))
    assert WORK.extinction_probability(1, 0, 3).value == pytest.approx(flowing.extinction_probability(1, 0, 3).value)
    draining = pdmp.PDMP(drift=lambda t, x: -np.sqrt(max(x, 0)))
    assert draining.extinction_probability(4, 0, [3.999, 4.001]).value == pytest.approx([0, 1])
    assert [draining.distribution(4, t).mean() for t in (2, 5)] == pytest.approx([1, 0])


def test_a_dam_held_at_a_level_from_both_sides():
    dam = pdmp.PDMP(drift=lambda t, x: 10 - (50 if x > 5e5 else 0))
    assert dam.distribution(4e5, 3e4).mean() == pytest.approx(5e5)
    assert dam.simulate(4e5, 3e4, max_steps=1e4).x[0] == 5e5


@pytest.mark.parametrize("x0", [1e-15, 1e-100])
def test_a_drift_in_tiny_units(x0):
    assert pdmp.PDMP(drift=lambda t, x: 1e-4 * x).simulate(x0, 5e4).x / x0 == pytest.approx(np.exp(5), rel=1e-6)
    falling = pdmp.PDMP(drift=lambda t, x: -x)
    assert falling.extinction_times(1, x0, t_max=1e3) == pytest.approx(-np.log(x0), rel=1e-6)
    crashed = pdmp.PDMP(drift=lambda t, x: x, channels=[pdmp.Channel(lambda x, mark: x * x0, every=10.0)])
    assert crashed.simulate(1, 19).x / x0 == pytest.approx(np.exp(19), rel=1e-6)


def test_a_huge_number_that_stands_for_no_limit():
    assert servers(2, 1e9).invariant().pmf([0, 3]) == pytest.approx(stats.poisson(2).pmf([0, 3]))
    assert servers(2, 1e9).mean_extinction_time(1, 0).value == pytest.approx(np.expm1(2) / 2)


def test_a_count_that_settles_far_from_1():
    assert servers(2000, np.inf).invariant().var() == pytest.approx(2000)


def test_a_quasi_stationary_law_that_doubles_cannot_resolve_warns():
    with pytest.warns(pdmp.AccuracyWarning):
        law = servers(0.5, 1).quasi_stationary(0)
    assert abs(law.decay_rate - (1 - 0.5**0.5) ** 2) < 3 * law.decay_rate_error


@pytest.mark.parametrize("unit", [1, 1e6])
def test_survivors_when_most_paths_die_at_once(unit):
    model = Reservoir(marks=stats.expon(scale=0.3 * unit))
    solved, sampled = (model.quasi_stationary(0.8 * unit, **options) for options in ({}, SIMULATION))
    assert abs(sampled.decay_rate - solved.decay_rate) < 4 * sampled.decay_rate_error < 0.02 * solved.decay_rate
    assert abs(sampled.cdf(solved.median()) - 0.5) < 4 * sampled.error


def test_a_simulated_law_keeps_the_atoms_that_steps_scatter():
    law = WORK.distribution(0, 40, n_paths=20_000, **SIMULATION)
    assert abs(law.pmf(0) - 0.5) < 4 * law.error
    cell = pdmp.PDMP(
        drift=lambda t, x: x, channels=[pdmp.Channel(lambda x, u: x * u, stats.beta(9, 9), when=lambda t, x: x - 2)]
    )
    assert cell.distribution(1, 0.1, n_paths=10).mean() == pytest.approx(np.exp(0.1))
    assert cell.invariant("before_jump", n_paths=1000, rng=1).pmf(2) == 1


def test_the_usual_mistakes():
    with pytest.raises(TypeError, match="time first"):
        pdmp.PDMP(drift=lambda x, t: -x)
    with pytest.raises(ValueError, match="give x0="):
        Reservoir(flow=lambda t, x: max(x - t, 300)).invariant()
