"""Drifts, rates that change, components, channels and boundaries: exact answers and known traps."""

import math

import numpy as np
import pytest
from helpers import assert_law, assert_mean, assert_poisson, count, keep
from scipy import integrate, stats

import pdmp
from pdmp import PDMP, Channel

CLOCKS = pytest.mark.parametrize(
    "clock", [{"flow": lambda t, x: x + t}, {"drift": lambda t, x: 1.0}], ids=["flow", "drift"]
)


def die(x, mark):
    return x - 1


def jump_times(model, x0, t, **options):
    return model.simulate(x0, t, rng=1, record_jumps=True, **options).jumps(0).t


def test_the_switching_gene_has_its_stationary_moments():
    gene = PDMP(
        components=("x", "d"), drift=lambda t, x: (x[1] - 10 * x[0], 0), rate=10, jump=lambda x, _: (x[0], 1 - x[1])
    )
    x = gene.simulate([0, 0], 2.0, n_paths=250_000, rng=1, rtol=1e-6).x
    for order, moment in [(1, 1 / 20), (2, 1 / 300), (3, 1 / 4000)]:
        assert_mean(x[:, 0] ** order, moment)
    assert set(x[:, 1]) == {0, 1}


@pytest.mark.parametrize(
    "motion", [{"flow": lambda t, x: 0.5 + (x - 0.5) * np.exp(-2 * t)}, {"drift": lambda t, x: 1 - 2 * x}]
)
def test_the_hawkes_process_has_its_mean_count(motion):
    hawkes = PDMP(**motion, rate=lambda t, x: x, jump=lambda x, mark: x + 0.5)
    assert_mean(hawkes.simulate(0.5, 200, n_paths=6000, rng=1).n_jumps, 133.2222)


def ball(bounce=0.8):
    floor = Channel(lambda x, mark: (x[0], -bounce * x[1]), when=lambda t, x: -x[0], name="floor")
    return PDMP(components=("height", "speed"), drift=lambda t, x: (x[1], -8.0), channels=[floor])


def test_a_ball_bounces_on_time():
    chain = ball().jump_chain([10, 0], 40)
    assert chain.t[0, 0] == pytest.approx(1.581139, abs=1e-6)
    np.testing.assert_allclose(np.diff(chain.t[0]), 2 * np.sqrt(2.5) * 0.8 ** np.arange(1, 40), rtol=1e-7)
    assert set(chain.channel_name.ravel()) == {"floor"}
    assert ball().jump_chain([0, 1e-3], 1).t[0, 0] == pytest.approx(2.5e-4)


@pytest.mark.parametrize("bounce", [0.8, 0.1])
def test_a_ball_that_comes_to_rest_is_an_error_and_does_not_fall_through(bounce):
    with pytest.raises(pdmp.SimulationError, match="infinitely many jumps") as caught:
        ball(bounce).simulate([10, 0], 20)
    assert caught.value.time == pytest.approx(np.sqrt(2.5) * (1 + bounce) / (1 - bounce))


def test_birth_and_death():
    model = PDMP(channels=[Channel(count, rate=lambda t, x: 2 * x), Channel(die, rate=lambda t, x: x)])
    x = model.simulate(1, 4, n_paths=500_000, rng=1).x
    assert_mean(x, 54.598)
    assert_mean(x == 0, 0.49538)
    assert model.simulate(1, 4).algorithm == "direct"


@CLOCKS
def test_a_constant_rate_is_the_same_as_a_number_or_a_function(clock):
    rates = [0.2, lambda t, x: 0.2, lambda t, x: 0.2 + 0 * t]
    first, *others = (
        PDMP(**clock, rate=rate, jump=keep).simulate(0, 10, n_paths=100_000, rng=1).n_jumps for rate in rates
    )
    assert_poisson(first, 2)
    for other in others:
        np.testing.assert_array_equal(other, first)


@pytest.mark.parametrize("t", [1.0, np.linspace(0, 1, 11)])
def test_a_rate_is_not_frozen_between_output_times(t):
    assert_poisson(PDMP(rate=lambda t, x: 2 * t, jump=keep).simulate(0, t, n_paths=200_000, rng=1).n_jumps, 1)


@CLOCKS
def test_a_rate_need_not_be_monotone(clock):
    model = PDMP(**clock, rate=lambda t, x: 6 * x * (1 - x), jump=keep)
    assert_poisson(model.simulate(0, 1, n_paths=200_000, rng=1).n_jumps, 1)


@pytest.mark.parametrize(
    "rate", [lambda t, x: np.nan if t > 1 else 3.0, lambda t, x: [3.0][int(t)], lambda t, x: 3 + 0 * np.sqrt(1 - t)]
)
def test_a_hook_may_be_undefined_past_the_horizon(rate):
    paths = PDMP(drift=lambda t, x: 1, rate=rate, jump=keep).simulate(0, 1, n_paths=300, rng=1)
    np.testing.assert_array_equal(paths.n_jumps, PDMP(rate=3, jump=keep).simulate(0, 1, n_paths=300, rng=1).n_jumps)
    np.testing.assert_allclose(paths.x, 1, rtol=1e-13)


@pytest.mark.parametrize("rate", [lambda t, x: 0.1 * x, lambda t, x: -0.1 * (0 - x), lambda t, x: 0.1 * x + 0 * t])
def test_a_rate_of_zero_ends_the_run(rate):
    model = PDMP(rate=rate, jump=die)
    assert not model.simulate(10, 1e4, n_paths=100, rng=1).x.any()
    assert_mean(model.extinction_times(10, 0, t_max=np.inf, n_paths=50_000, rng=1), 29.290)


def test_a_long_run_does_not_freeze():
    model = PDMP(
        channels=[Channel(count, rate=50), Channel(count, rate=lambda t, x: x), Channel(die, rate=lambda t, x: 2 * x)]
    )
    late = model.simulate(0, np.arange(2e4, 2e5 + 1, 2), n_paths=2, rng=1).x
    assert_mean(late, 50)
    assert_mean((late - 50) ** 2, 100, power=0.02)


@CLOCKS
def test_the_earlier_of_two_boundaries_fires_first(clock):
    model = PDMP(**clock, channels=[Channel(keep, when=lambda t, x: x - 1), Channel(keep, when=lambda t, x: x - 0.5)])
    jumps = model.simulate(0, 2, record_jumps=True).jumps(0)
    assert jumps.channel.tolist() == [1, 0]
    np.testing.assert_allclose(jumps.t, [0.5, 1], rtol=1e-14)


@CLOCKS
@pytest.mark.parametrize("when", [lambda t, x: x - 0.98, lambda t, x: t - 0.98])
def test_a_boundary_does_not_fire_again_on_restart(clock, when):
    model = PDMP(**clock, channels=[Channel(keep, when=when), Channel(keep, rate=20)])
    paths = model.simulate(0, 3, n_paths=200, rng=1, record_jumps=True)
    assert {np.count_nonzero(paths.jumps(i).channel == 0) for i in range(200)} == {1}


@CLOCKS
def test_a_path_that_starts_past_a_boundary_has_not_risen_to_it(clock):
    model = PDMP(**clock, channels=[Channel(keep, when=lambda t, x: x - 1)])
    assert model.simulate([0, 1, 2], 5).n_jumps.tolist() == [1, 0, 0]


def test_a_jump_across_a_boundary_fires_it_at_once():
    model = PDMP(channels=[Channel(lambda x, _: 0, when=lambda t, x: x - 2.5), Channel(count, every=1)])
    paths = model.simulate(0, [2, 3, 4], record_jumps=True)
    assert paths.x.tolist() == [[2, 0, 1]]
    assert (paths.jumps(0).t.tolist(), paths.jumps(0).channel.tolist()) == ([1, 2, 3, 3, 4], [1, 1, 1, 0, 1])


@pytest.mark.parametrize("motion", [{}, {"drift": lambda t, x: 0 * x}])
def test_ties_fire_in_the_order_of_the_list(motion):
    double, add = Channel(lambda x, _: 2 * x, every=0.3), Channel(count, every=0.1)
    assert PDMP(**motion, channels=[double, add]).simulate(0, 0.3).x[0] == 5
    assert PDMP(**motion, channels=[add, double]).simulate(0, 0.3).x[0] == 6
    pair = [Channel(lambda x, _: 2 * x, when=lambda t, x: t - 0.7), Channel(count, when=lambda t, x: t - 0.7)]
    assert [PDMP(**motion, channels=order).simulate(1, 1).x[0] for order in (pair, pair[::-1])] == [3, 4]


def test_a_boundary_that_is_only_grazed_or_met_periodically():
    season = PDMP(channels=[Channel(count, when=lambda t, x: np.sin(2 * np.pi * t) - 0.9999)])
    np.testing.assert_allclose(jump_times(season, 0, 200), np.arange(200) + np.arcsin(0.9999) / (2 * np.pi), atol=1e-9)
    spring = PDMP(
        components=("x", "v"),
        drift=lambda t, x: (x[1], -x[0]),
        channels=[Channel(keep, when=lambda t, x: x[0] - 0.9999)],
    )
    assert spring.simulate([0, 1], 20 * np.pi).n_jumps[0] == 10


def test_negative_states():
    assert PDMP(drift=lambda t, x: -1).simulate(10, 20).x[0] == pytest.approx(-10)


def test_blow_up_names_its_time():
    model = PDMP(drift=lambda t, x: x**2)
    with pytest.raises(pdmp.SimulationError, match=r"blows up at t ≈ 1\b"):
        model.simulate(1, 2)
    assert model.simulate(1, 0.999).x[0] == pytest.approx(1000, rel=1e-4)


def test_stiffness_is_named():
    with pytest.raises(pdmp.SimulationError, match=r"at t = .*stiff.*time scale of 1e-09"):
        PDMP(drift=lambda t, x: -1e9 * (x - np.cos(t))).simulate(0, 10, max_steps=20_000)


@pytest.mark.parametrize("rtol", [1e-4, 1e-7, 1e-10])
def test_dense_output_follows_the_tolerance(rtol):
    def drift(t, x):
        return x[1], -np.sin(x[0]) - 0.1 * x[1] + 0.3 * np.cos(t)

    t = np.linspace(0, 10, 301)
    exact = integrate.solve_ivp(drift, (0, 10), [1, 0], "DOP853", t_eval=t, rtol=1e-13, atol=1e-13).y.T
    miss = abs(PDMP(components=("x", "v"), drift=drift).simulate([1, 0], t, rtol=rtol).x[0] - exact).max()
    assert rtol / 100 < miss < 20 * rtol


SEASONS = [
    lambda t, x: 200.0 if 1000 < t < 1000.01 else 0.0,
    lambda t, x: 200 * (abs(x - 1000) < 0.005),
    lambda t, x: np.exp(-(((t - 1000) / 0.01) ** 2)) * 200 / np.sqrt(np.pi),
    lambda t, x: np.exp(-(((x - 1000) / 0.01) ** 2)) * 200 / np.sqrt(np.pi),
    lambda t, x: np.where(t % 500 > 499.99, 50, 0),
    lambda t, x: 2e4 * max(0, 0.01 - abs(t - 1000)),
    lambda t, x: np.interp(t, [999.99, 1000, 1000.01], [0, 200, 0]),
    lambda t, x: 100 * (np.tanh((t - 1000) * 1e3) - np.tanh((t - 1000.01) * 1e3)),
]


@pytest.mark.parametrize("rate", SEASONS)
@CLOCKS
def test_a_short_season_after_a_long_quiet_is_not_stepped_over(clock, rate):
    # Counts depend on the rate through its integral alone, so they match path by path.
    counts = PDMP(**clock, rate=rate, jump=keep).simulate(0, 2100, n_paths=300, rng=1).n_jumps
    np.testing.assert_array_equal(counts, PDMP(rate=2, jump=keep).simulate(0, 1, n_paths=300, rng=1).n_jumps)


@pytest.mark.parametrize("seed", range(25))
def test_seasons_of_any_width_and_date_are_integrated(seed):
    rng = np.random.default_rng(seed)
    date, width, background = 10 ** rng.uniform(1, 4), 10 ** rng.uniform(-3, 0), rng.choice([0, 1e-3])
    model = PDMP(rate=lambda t, x: background + np.exp(-(((t - date) / width) ** 2)) / width, jump=keep)
    times = model.jump_chain(0, 2, n_paths=50, rng=1).t
    expected = PDMP(rate=1, jump=keep).jump_chain(0, 2, n_paths=50, rng=1).t
    came = np.isfinite(times)
    integral = background * times[came] + np.sqrt(np.pi) * stats.norm.cdf(times[came], date, width / np.sqrt(2))
    np.testing.assert_allclose(integral, expected[came], atol=3e-6)
    assert (expected[~came] > np.sqrt(np.pi)).all()


def test_a_short_pulse_in_the_drift_is_not_stepped_over():
    assert PDMP(drift=lambda t, x: 100.0 if 500 < t < 500.01 else 0.0).simulate(0, 1000).x[0] == pytest.approx(1)


@pytest.mark.parametrize(("length", "options"), [(1.0, {}), (0.05, {"max_step": 0.05})])
def test_seasons_in_a_rate_that_runs_in_python(length, options):
    model = PDMP(rate=lambda t, x: 2 / length if 100 < float(t) < 100 + length else 0.0, jump=keep)
    with pytest.warns(pdmp.SlowModelWarning):
        counts = model.simulate(0, 110, n_paths=8, rng=1, **options).n_jumps
    np.testing.assert_array_equal(counts, PDMP(rate=2, jump=keep).simulate(0, 1, n_paths=8, rng=1).n_jumps)


def test_equal_components_in_a_comparison_do_not_stall_the_stepper():
    model = PDMP(components=("a", "b"), drift=lambda t, x: (1, 1), rate=lambda t, x: 5 if x[0] > x[1] else 1, jump=keep)
    np.testing.assert_allclose(jump_times(model, [0, 0], 10), jump_times(PDMP(rate=1, jump=keep), 0, 10), rtol=1e-8)


@pytest.mark.parametrize(
    ("rate", "integral"),
    [(lambda t, x: t**0.5, lambda t: t**1.5 / 1.5), (lambda t, x: np.log(1 + t), lambda t: (1 + t) * np.log1p(t) - t)],
)
def test_growth_models_take_a_rising_rate(rate, integral):
    model = pdmp.Logistic(1.5, 1500, rate, stats.beta(3, 2))
    rising, steady = (m.jump_chain(10, 30, n_paths=100, rng=1).t for m in (model, model.replace(rate=1)))
    np.testing.assert_allclose(integral(rising), steady, atol=2e-6)
    with pytest.raises(pdmp.MethodNotApplicable, match="rate is a function"):
        model.thresholds()


@pytest.mark.parametrize("motion", [{}, {"drift": lambda t, x: 0 * x}])
def test_mixed_clocks_keep_their_own_laws(motion):
    clocks = [{"rate": 2.0}, {"every": 0.7}, {"waiting": stats.gamma(3, scale=0.2)}, {"rate": 0.5}]
    model = PDMP(**motion, channels=[Channel(keep, **clock) for clock in clocks])
    jumps = model.simulate(0, 20_000, rng=1, record_jumps=True).jumps(0)
    gaps = [np.diff(jumps.t[jumps.channel == c], prepend=0) for c in range(4)]
    np.testing.assert_allclose(gaps[1], 0.7, rtol=1e-9)
    for c, law in [(0, stats.expon(scale=0.5)), (2, stats.gamma(3, scale=0.2)), (3, stats.expon(scale=2))]:
        assert_law(gaps[c], law.cdf)


def test_a_channel_is_chosen_by_the_rates_at_the_jump():
    model = PDMP(channels=[Channel(keep, rate=lambda t, x: 2 * t), Channel(count, rate=lambda t, x: 3 * (1 - t) ** 2)])
    paths = model.simulate(0, 1, n_paths=200_000, rng=1)
    assert_poisson(paths.x, 1)
    assert_poisson(paths.n_jumps - paths.x, 1)


@pytest.mark.parametrize("seed", range(20))
def test_drift_and_flow_versions_jump_at_the_same_times(seed):
    rng = np.random.default_rng(seed)
    r, capacity, a, b, period = rng.uniform(0.3, 2, 5)
    channels = [
        Channel(lambda x, m: x * m, stats.beta(4, 2), rate=lambda t, x: a * x + b * (1 + np.sin(t))),
        Channel(lambda x, m: x + m, stats.expon(), rate=a),
        Channel(lambda x, m: 0.9 * x, every=period),
        Channel(lambda x, m: 0.5 * x, when=lambda t, x: x - 0.8 * capacity),
        Channel(keep, waiting=stats.uniform(0.5, 2)),
    ]
    chosen = [channels[k] for k in rng.permutation(5)[: rng.integers(1, 6)]] + [Channel(keep, rate=0.1)]
    by_flow = PDMP(flow=lambda t, x: capacity / (1 + (capacity / x - 1) * np.exp(-r * t)), channels=chosen)
    by_drift = PDMP(drift=lambda t, x: r * x * (1 - x / capacity), channels=chosen)
    first, second = (m.jump_chain(0.1, 12, n_paths=20, rng=seed, rtol=1e-10) for m in (by_flow, by_drift))
    np.testing.assert_array_equal(first.channel, second.channel)
    np.testing.assert_allclose(first.t, second.t, rtol=1e-7)
    np.testing.assert_allclose(first.after, second.after, rtol=1e-6)


def test_callbacks_run_in_the_same_stepper():
    def model(exp):
        channels = [
            Channel(lambda x, _: (x[0] + 1, exp(-x[1])), rate=lambda t, x: exp(-x[0])),
            Channel(keep, when=lambda t, x: 0.5 - exp(x[0] - 1)),
        ]
        return PDMP(components=("a", "b"), drift=lambda t, x: (-x[0], exp(-x[1])), channels=channels)

    fast = model(np.exp).simulate([1, 0], [2, 5], n_paths=5, rng=1)
    with pytest.warns(pdmp.SlowModelWarning):
        slow = model(math.exp).simulate([1, 0], [2, 5], n_paths=5, rng=1)
    np.testing.assert_array_equal(slow.n_jumps, fast.n_jumps)
    np.testing.assert_allclose(slow.x, fast.x, rtol=1e-6)
