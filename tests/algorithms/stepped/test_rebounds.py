"""No path slips through a `when` boundary, and only a true pile-up is called one."""

import math

import numpy as np
import pytest
from helpers import assert_law, assert_mean, keep
from scipy import stats

import pdmp
from pdmp import PDMP, Channel

PAIR = ("x", "v")


def ball(floor, bounce, gravity, closed_form=False, lift=False):
    channel = Channel(lambda x, _: (floor if lift else x[0], -bounce * x[1]), when=lambda t, x: floor - x[0])
    if closed_form:
        return PDMP(
            components=PAIR,
            flow=lambda t, x: (x[0] + x[1] * t - gravity * t * t / 2, x[1] - gravity * t),
            channels=[channel],
        )
    return PDMP(components=PAIR, drift=lambda t, x: (x[1], -gravity), channels=[channel])


@pytest.mark.parametrize("seed", range(40))
def test_a_ball_of_any_size_comes_to_rest_on_time(seed):
    rng = np.random.default_rng(seed)
    height = 10 ** rng.uniform(-9, 9)
    floor = height * rng.choice([0, 1, -3.7, 1000])
    gravity = 10 ** rng.uniform(-6, 6)
    bounce = rng.choice([0, 1e-6, 0.1, 0.5, 0.9, 0.99])
    model = ball(floor, bounce, gravity, closed_form=seed % 2, lift=seed % 3 == 0)
    rest = np.sqrt(2 * height / gravity) * (1 + bounce) / (1 - bounce)
    with pytest.raises(pdmp.SimulationError, match="piling up") as caught:
        model.simulate([floor + height, 0], 2 * rest)
    assert caught.value.time == pytest.approx(rest, rel=2e-3)
    assert caught.value.state[0] == pytest.approx(floor, abs=1e-6 * height)


def test_an_elastic_ball_keeps_its_period():
    times = ball(5.0, 1.0, 2.0).jump_chain([6, 0], 3000).t[0]
    np.testing.assert_allclose(times, 1 + 2 * np.arange(3000), rtol=1e-9)


def test_a_ball_that_starts_on_the_floor_with_a_tiny_hop():
    with pytest.raises(pdmp.SimulationError, match="piling up"):
        ball(1.0, 0.5, 9.8).simulate([1, 1e-12], 1.0)


def test_a_ball_on_a_rising_floor():
    bounce = Channel(lambda x, _: (x[0], 0.3 - 0.6 * (x[1] - 0.3)), when=lambda t, x: 0.3 * t - x[0])
    with pytest.raises(pdmp.SimulationError, match="piling up"):
        PDMP(components=PAIR, drift=lambda t, x: (x[1], -2.0), channels=[bounce]).simulate([1, 0.3], 9.0)


def test_a_boundary_that_runs_in_python():
    bounce = Channel(lambda x, _: (x[0], -0.5 * x[1]), when=lambda t, x: math.exp(1 - x[0]) - 1)
    model = PDMP(components=PAIR, drift=lambda t, x: (x[1], -2.0), channels=[bounce])
    with pytest.warns(pdmp.SlowModelWarning), pytest.raises(pdmp.SimulationError, match="piling up") as caught:
        model.simulate([2, 0], 5.0)
    assert caught.value.time == pytest.approx(3, rel=1e-4)


def tumbler(low, width, rate, start=0.0):
    """A run-and-tumble cell between two walls, which rests until the time `start`."""
    channels = [
        Channel(lambda x, _: (x[0], -x[1]), rate=lambda t, x: rate * abs(x[1])),
        Channel(lambda x, _: (x[0], -1), when=lambda t, x: x[0] - (low + width)),
        Channel(lambda x, _: (x[0], 1), when=lambda t, x: low - x[0]),
        Channel(lambda x, _: (x[0], 1), when=lambda t, x: t - start),
    ]
    return PDMP(components=PAIR, drift=lambda t, x: (x[1], 0), channels=channels)


@pytest.mark.parametrize(("low", "start"), [(0.0, 1e9), (0.0, 1e11), (1e11, 1.0), (-7.3, 1e7)])
def test_close_returns_by_chance_neither_pile_up_nor_slip(low, start):
    x = tumbler(low, 1.0, 20.0, start).simulate([low + 0.5, 0], start + 30, n_paths=1000, rng=1).x[:, 0] - low
    assert -1e-3 < x.min() < x.max() < 1 + 1e-3
    assert_law(x, stats.uniform().cdf)


@pytest.mark.long
def test_many_long_paths_between_two_walls():
    assert_law(tumbler(2.0, 1.0, 8.0, 1.0).simulate([2.5, 0], 500, n_paths=10_000, rng=2).x[:, 0], stats.uniform(2).cdf)


def test_a_billiard_ball_that_hits_the_corners():
    def wall(i, side):
        return Channel(lambda x, _: x * np.where(np.arange(4) == 2 + i, -1, 1), when=lambda t, x: side * x[i] - 0.3)

    walls = [wall(i, side) for i in (0, 1) for side in (-1, 1)]
    table = PDMP(components=("x", "y", "u", "v"), drift=lambda t, x: (x[2], x[3], 0, 0), channels=walls)
    paths = table.simulate([0, 0, 0.1, 0.1], 1201.0)
    np.testing.assert_allclose(paths.x[0], 0.1, rtol=1e-8)
    assert paths.n_jumps[0] == 400


def test_a_round_table_keeps_a_ball_that_grazes_its_rim():
    def reflect(x, _):
        push = 2 * (x[0] * x[2] + x[1] * x[3]) / (x[0] ** 2 + x[1] ** 2)
        return x[0], x[1], x[2] - push * x[0], x[3] - push * x[1]

    rim = Channel(reflect, when=lambda t, x: x[0] ** 2 + x[1] ** 2 - 1)
    table = PDMP(components=("x", "y", "u", "v"), drift=lambda t, x: (x[2], x[3], 0, 0), channels=[rim])
    paths = table.simulate([np.cos(1e-3), 0, 0, 1], 2.0)
    assert np.hypot(*paths.x[0, :2]) < 1 + 1e-12
    assert paths.n_jumps[0] == 1000


def thermostat(low, high):
    off = Channel(lambda x, _: (x[0], 0), when=lambda t, x: x[0] - high)
    on = Channel(lambda x, _: (x[0], 1), when=lambda t, x: low - x[0])
    return PDMP(components=("heat", "on"), drift=lambda t, x: (30 * x[1] - x[0], 0), channels=[off, on])


def test_a_thermostat_with_a_narrow_band():
    low, high = 20.0, 20.0001
    period = np.log(high / low) + np.log((30 - low) / (30 - high))
    np.testing.assert_allclose(np.diff(thermostat(low, high).jump_chain([10, 1], 200).t[0, ::2]), period, rtol=1e-7)


@pytest.mark.parametrize("setting", [20.0, 17.3, 0.1, 29.0])
def test_a_thermostat_with_no_band_piles_up(setting):
    with pytest.raises(pdmp.SimulationError, match="piling up"):
        thermostat(setting, setting).simulate([0, 1], 9.0)


@pytest.mark.parametrize("clamp", [lambda x, _: 0.7, lambda x, _: min(x, 0.7), lambda x, _: 0.7 if x > 0.7 else x])
def test_a_reset_onto_the_boundary_does_not_let_the_path_through(clamp):
    with pytest.raises(pdmp.SimulationError, match="piling up"):
        PDMP(drift=lambda t, x: 1 + x, channels=[Channel(clamp, when=lambda t, x: x - 0.7)]).simulate(0, 3.0)


def test_a_pause_on_a_boundary_is_not_a_second_crossing():
    moult = Channel(lambda x, _: (x[0], 0), when=lambda t, x: x[0] - 1)
    resume = Channel(lambda x, _: (x[0], 1), rate=lambda t, x: 1 - x[1])
    larva = PDMP(components=("size", "grows"), drift=lambda t, x: (x[1], 0), channels=[moult, resume])
    paths = larva.simulate([0, 1], 40.0, n_paths=2000, rng=1)
    assert set(paths.n_jumps) == {2}
    assert_mean(paths.x[:, 0], 39)


def test_a_cascade_at_one_instant_is_not_a_pile_up():
    def topple(i):
        return Channel(lambda x, _: x + np.roll([-1, 0.5], i), when=lambda t, x: x[i] - 1)

    grain = Channel(lambda x, _: (x[0] + 0.75, x[1]), every=1.0)
    paths = PDMP(components=("a", "b"), channels=[topple(0), topple(1), grain]).simulate([0, 0], 200.0)
    assert paths.x.max() < 1


def test_a_graze_is_seen_beside_a_large_component():
    counter = Channel(keep, when=lambda t, x: x[0] - 0.99999)
    spring = PDMP(components=("x", "v", "year"), drift=lambda t, x: (x[1], -x[0], 0), channels=[counter])
    assert spring.simulate([0, 1, 1e15], 40 * np.pi).n_jumps[0] == 20


@pytest.mark.parametrize(
    ("reset", "marks"),
    [(lambda x, m: x - m, stats.gamma(0.05)), (lambda x, m: max(x * m, 0.1), stats.beta(2, 0.1))],
)
def test_a_reset_that_rounding_swallows_is_tried_again(reset, marks):
    model = PDMP(drift=lambda t, x: 1.0, channels=[Channel(reset, marks, when=lambda t, x: x - 2)])
    assert model.simulate(1, 4.0, n_paths=200, rng=1).x.max() <= 2


@pytest.mark.parametrize(
    ("harvest", "marks"),
    [
        (lambda x, m: x * m, [0.5, 1.0]),
        (lambda x, u: x if u < 0.5 else x * u / 2, stats.uniform()),
        (lambda x, z: x - min(max(z, 0), 1), stats.norm()),
    ],
)
def test_a_harvest_that_may_fail_lets_the_stock_through(harvest, marks):
    model = PDMP(drift=lambda t, x: 1.0, channels=[Channel(harvest, marks, when=lambda t, x: x - 2)])
    assert_mean(model.simulate(1, 50.0, n_paths=5000, rng=1).n_jumps, 2, power=0.05)


def test_resets_that_shrink_to_nothing_pile_up():
    halve = Channel(lambda x, _: (1 - x[1], x[1] / 2), when=lambda t, x: x[0] - 1)
    with pytest.raises(pdmp.SimulationError, match="piling up") as caught:
        PDMP(components=("x", "drop"), drift=lambda t, x: (1, 0), channels=[halve]).simulate([0, 0.5], 5.0)
    assert caught.value.time == pytest.approx(2)


@pytest.mark.parametrize("when", [lambda t, x: (1 - x[0]) ** 3, lambda t, x: 1.0 if x[0] <= 1 else -1.0])
def test_a_floor_whose_function_has_no_slope(when):
    bounce = Channel(lambda x, _: (1, -0.5 * x[1]), when=when)
    with pytest.raises(pdmp.SimulationError, match="piling up") as caught:
        PDMP(components=PAIR, drift=lambda t, x: (x[1], -2.0), channels=[bounce]).simulate([2, 0], 5.0)
    assert caught.value.time == pytest.approx(3, rel=1e-4)


@pytest.mark.parametrize("angle", [0.3, 0.5, 0.77])
def test_a_ball_that_does_not_bounce_off_a_slope(angle):
    normal = np.array([np.sin(angle), np.cos(angle)])
    stop = Channel(lambda x, _: (*x[:2], *(x[2:] - (x[2:] @ normal) * normal)), when=lambda t, x: -(x[:2] @ normal))
    model = PDMP(components=("x", "y", "u", "v"), drift=lambda t, x: (x[2], x[3], 0, -2.0), channels=[stop])
    with pytest.raises(pdmp.SimulationError, match="piling up"):
        model.simulate([0, 1, 0, 0], 5.0)


def test_a_tumble_at_the_instant_of_a_reflection():
    def reverse(x, _):
        return x[0], -x[1]

    channels = [Channel(reverse, every=3.0), Channel(reverse, when=lambda t, x: abs(x[0]) - 1)]
    cell = PDMP(components=PAIR, drift=lambda t, x: (x[1], 0), channels=channels)
    assert abs(cell.simulate([0, 1], np.linspace(0, 100, 333)).x[0, :, 0]).max() < 1 + 1e-9
