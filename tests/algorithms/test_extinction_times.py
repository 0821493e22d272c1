"""First passages, by jump and by flow."""

import numpy as np
import pytest
from helpers import Reservoir, assert_mean, keep
from scipy import stats

import pdmp


def test_ruin_probabilities_of_exponential_growth():
    times = pdmp.Exponential(1, 1, stats.beta(2, 1)).extinction_times(4, 1, t_max=100, n_paths=3_200_000, rng=1)
    for t, risk in [(1, 0.0494853105), (5, 0.109154075), (20, 0.124695227), (100, 0.125)]:
        assert_mean(times <= t, risk)


@pytest.mark.parametrize("level", [0.25, lambda x: x - 0.25])
def test_a_crossing_by_the_flow_is_exact(level, instructions):
    times = Reservoir().extinction_times(1.0, level, t_max=8, n_paths=200, rng=1)
    paths = Reservoir().simulate(1.0, 8.0, n_paths=200, rng=1, record_jumps=True)
    for i, time in enumerate(times):
        jumps = paths.jumps(i)
        starts, states = np.append(0, jumps.t), np.append(1.0, jumps.after)
        crossings = starts + np.log(states / 0.25)
        real = crossings[crossings <= np.append(jumps.t, 8)]
        assert time == pytest.approx(real[0] if real.size else np.inf, rel=1e-13)
    assert 0.2 < np.isfinite(times).mean() < 1


@pytest.mark.parametrize("motion", [{"flow": lambda t, x: x - t}, {"drift": lambda t, x: -1.0}])
def test_the_horizon_bounds_a_crossing(motion):
    model = pdmp.PDMP(**motion, rate=0, jump=keep)
    assert model.extinction_times([3, 5, 1, 0.5], 1, t_max=3).tolist() == pytest.approx([2, np.inf, 0, 0])
    assert model.extinction_times(1e6, 1, t_max=np.inf)[0] == pytest.approx(1e6 - 1)


def test_a_flow_that_stops_on_the_level_counts_from_its_arrival():
    dam = pdmp.PDMP(flow=lambda t, x: max(x - t, 0))
    assert dam.extinction_times(2.5, 0, t_max=1000)[0] == pytest.approx(2.5, rel=1e-14)


def test_a_path_that_starts_extinct_needs_no_valid_rate():
    model = pdmp.PDMP(rate=lambda t, x: np.sqrt(x), jump=lambda x, mark: x - 2)
    times = model.extinction_times([-1, 1], 0, t_max=1e3, rng=1)
    assert times[0] == 0
    assert times[1] == model.jump_chain([1, 1], 1, rng=1).t[1, 0]


def test_a_level_function_sees_a_dip_between_two_jumps():
    circle = pdmp.PDMP(
        components=("a", "b"),
        flow=lambda t, x: (x[0] * np.cos(t) - x[1] * np.sin(t), x[0] * np.sin(t) + x[1] * np.cos(t)),
    )
    assert circle.extinction_times([1, 0], lambda x: x[0] + 0.999999, t_max=100)[0] == pytest.approx(
        np.arccos(-0.999999)
    )
    assert circle.extinction_times([1, 0], lambda x: x[0] + 1.000001, t_max=100)[0] == np.inf
    band = pdmp.PDMP(flow=lambda t, x: x + t)
    assert band.extinction_times(0, lambda x: abs(x - 50) - 1e-3, t_max=1e3)[0] == pytest.approx(49.999)


def test_a_level_of_zero_reached_only_by_underflow_warns():
    with pytest.warns(pdmp.RangeWarning):
        Reservoir(rate=0).extinction_times(1, 0, t_max=1000)
