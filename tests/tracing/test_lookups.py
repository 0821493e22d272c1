"""Tables of any length compile, and no peak in them is stepped over."""

import math
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np
import pytest
from helpers import assert_mean, count, keep
from scipy import stats
from tapes import run

import pdmp
from pdmp import PDMP, Channel
from pdmp.tracing.graphs.lookups import interpolation

HOURS = np.arange(2001.0)
FLOODS = np.where(HOURS % 83 == 40, 3.0, 0.0)
TOTAL = 72.0


def floods(u):
    return np.interp(u, HOURS, FLOODS)


@pytest.mark.parametrize("size", [1, 2, 3, 17, 256, 1001])
def test_kernels_equal_numpy(size, instructions):
    rng = np.random.default_rng(size)
    knots = np.sort(rng.integers(-size, size, size)) / 4
    values = rng.normal(size=size)
    table = interpolation(knots, values, -7.0, 9.0)
    x = np.concatenate([knots, rng.uniform(-size, size, 203) / 3, [np.inf, -np.inf]])
    expected = np.interp(x, knots, values, -7.0, 9.0)
    np.testing.assert_allclose(run(lambda a: a.apply(table), x), expected, rtol=1e-13, atol=1e-14)
    np.testing.assert_allclose(table(x), expected, rtol=1e-13, atol=1e-14)
    assert np.isnan(run(lambda a: a.apply(table), np.array([np.nan]))).all()

    low, high = np.sort([x, rng.permutation(x)], axis=0)
    peaks = table.highest
    heights = peaks.tree[peaks.knots.size :]
    inside = (low[:, None] < peaks.knots) & (peaks.knots <= high[:, None])
    highest = np.where(inside, heights, -np.inf).max(axis=1)
    np.testing.assert_array_equal(run(lambda a, b: a.apply(peaks, b), low, high), highest)


class Gauge:
    def __init__(self):
        self.records = {"flow": np.column_stack([HOURS, FLOODS])}

    def read(self, t):
        return self.records["flow"][int(t), 1]


AS_LIST = FLOODS.tolist()


@pytest.mark.parametrize(
    ("forcing", "horizon", "total"),
    [
        (floods, 2000, TOTAL),
        (lambda t: 50 + floods(t), 2000, 1e5 + TOTAL),
        (lambda t: floods(24 * t), 2000 / 24, TOTAL / 24),
        (lambda t: floods(2000 - t), 2000, TOTAL),
        (lambda t: 2 * t * floods(t * t), 2000**0.5, TOTAL),
        (lambda t: floods(t % 830), 8300, 300),
        (lambda t: np.interp(t, HOURS[:830], FLOODS[:830], period=830), 8300, 300),
        (lambda t: np.interp(t, [900, 900, 900.01, 900.01, 1000], [0, 5, 5, 0, 0], left=0, right=1), 1001, 1.05),
        (lambda t: FLOODS[int(t)], 2001, TOTAL),
        (lambda t: AS_LIST[int(t // 0.5) % 830], 830, 30),
        (lambda t: AS_LIST[min(round(t), 2000)], 5000, TOTAL),
        (lambda t: AS_LIST[math.floor(t)], 2000, TOTAL),
        (lambda t: FLOODS[:60][int(t + 1990) - 1990], 59, 3),
        (lambda t: (0, 0, 8, 0)[int(4 * t) % 4], 300, 600),
        (lambda t: FLOODS[np.floor(t).astype(int)], 2000, TOTAL),
        (Gauge().read, 2000, TOTAL),
    ],
)
def test_a_drift_gathers_every_peak_in_time(forcing, horizon, total):
    paths = PDMP(drift=lambda t, x: forcing(t)).simulate(0.0, horizon)
    assert paths.compiled
    assert paths.x == pytest.approx(total, rel=1e-6)


@pytest.mark.parametrize("direction", [1, -1])
def test_a_drift_is_slowed_by_every_dip_in_the_state(direction):
    model = PDMP(drift=lambda t, x: direction * (1 - 0.3 * floods(x)))
    duration = 2000 + 24 * 2 * (np.log(10) / 0.9 - 1)
    assert model.simulate(1000 - 1000 * direction, duration).x == pytest.approx(1000 + 1000 * direction, abs=2e-3)


@pytest.mark.parametrize(
    ("hooks", "x0", "horizon"),
    [
        ({"rate": lambda t, x: floods(t)}, 0, 2000),
        ({"rate": lambda t, x: x * floods(x), "flow": lambda t, x: x * np.exp(-t)}, 2000, 9),
        ({"rate": lambda t, x: x * floods(x), "drift": lambda t, x: x}, 1, 9),
    ],
)
def test_a_rate_fires_in_every_peak(hooks, x0, horizon):
    paths = PDMP(jump=keep, **hooks).simulate(x0, float(horizon), n_paths=2500, rng=1)
    assert_mean(paths.n_jumps, TOTAL)


@pytest.mark.parametrize(
    ("when", "motion", "horizon"),
    [
        (lambda t, x: floods(t) - 2.9, {}, 2000),
        (lambda t, x: FLOODS[int(t)] - 1, {}, 2000),
        (lambda t, x: floods(x) - 2.9, {"drift": lambda t, x: 1.0}, 2000),
        (lambda t, x: floods(x) - 2.999, {"flow": lambda t, x: x * np.exp(t)}, 9),
    ],
)
def test_a_boundary_is_met_at_every_peak(when, motion, horizon):
    assert PDMP(channels=[Channel(keep, when=when)], **motion).simulate(1.0, float(horizon)).n_jumps == 24


def test_an_equilibrium_at_a_kink_takes_few_steps():
    grid = np.linspace(0, 200, 2001)
    growth = np.where(grid < 100, 1, 3) * (100 - grid) / 50
    model = PDMP(drift=lambda t, x: np.interp(x, grid, growth))
    assert model.simulate(1.0, 1e4, max_steps=2000).x == pytest.approx(100)


def test_a_million_points_of_a_smooth_curve_serve_as_its_formula():
    grid = np.linspace(0, 200, 1_000_001)
    growth = 0.4 * grid * (1 - grid / 100)
    formula = PDMP(drift=lambda t, x: 0.4 * x * (1 - x / 100), rate=1.0, marks=stats.beta(3, 1), jump=np.multiply)
    table = formula.replace(drift=lambda t, x: np.interp(x, grid, growth))
    found, expected = (model.simulate(10, 20.0, n_paths=20, rng=1, max_steps=200).x for model in (table, formula))
    np.testing.assert_allclose(found, expected, rtol=1e-5)
    found, expected = (model.mean_extinction_time(50, level=10, method="numeric").value for model in (table, formula))
    assert found == pytest.approx(expected, rel=1e-5)


def test_the_generator_takes_the_slope_of_a_table():
    applied = PDMP(drift=lambda t, x: 2.0).generator(floods)
    np.testing.assert_allclose(applied([10.0, 39.5, 40.0, 40.5]), [0, 6, -6, -6])


def test_a_changed_table_is_seen():
    values = FLOODS.copy()
    model = PDMP(channels=[Channel(lambda x, _: 1.5 * np.interp(x, HOURS, values) + values[int(x)], every=1.0)])
    for height in (3.0, 4.0, 5.0, 6.0, 3.0):
        values[40] = height
        assert model.simulate(40.0, 1.0).x == 2.5 * height


def test_an_index_past_the_end_raises_where_a_path_gets_there():
    model = PDMP(drift=lambda t, x: FLOODS[int(t)])
    with pytest.raises(IndexError, match="out of bounds"):
        model.simulate(0, 2002.0)


def flood_rate(t, x):
    return floods(t) + FLOODS[int(t)]


def test_tables_reach_other_processes():
    model = PDMP(rate=flood_rate, jump=count)
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        there = model.simulate(0, 500.0, n_paths=50, rng=1, executor=pool)
    np.testing.assert_array_equal(there.x, model.simulate(0, 500.0, n_paths=50, rng=1).x)


def test_a_table_in_python_warns_of_its_peaks():
    model = PDMP(drift=lambda t, x: float(floods(t)))
    with pytest.warns(pdmp.SlowModelWarning, match="short peak or season in drift can be missed.*max_step"):
        assert model.simulate(0, 100.0, max_step=0.5).x == pytest.approx(3, rel=1e-4)


def test_points_out_of_order_are_named():
    with pytest.warns(pdmp.SlowModelWarning, match="out of order"):
        PDMP(rate=1.0, jump=lambda x, _: np.interp(x, [3, 2, 1], [1, 2, 3])).simulate(0, 1.0, rng=1)
