"""What lies far from the start: other wells, narrow peaks, heavy tails and absorbing states."""

import numpy as np
import pytest
from helpers import add, birth_death, count
from scipy import integrate, special, stats

import pdmp
from pdmp import PDMP, Channel


def counts(birth, death):
    up, down = (lambda t, x: birth(x)), (lambda t, x: death(x))
    return PDMP(channels=[Channel(count, rate=up), Channel(lambda x, _: x - 1, rate=down)])


def descent_time(birth, death, x0, top):
    time = 0.0
    total = 0.0
    for n in range(top, 0, -1):
        time = (1 + birth(n) * time) / death(n)
        total += time * (n <= x0)
    return total


def allee(K):
    return (lambda n: 3 * n**2 / (n + 0.3 * K)), (lambda n: n * (1 + n / K))


def work(rate, jobs):
    return PDMP(flow=lambda t, x: np.maximum(x - t, 0), rate=rate, marks=jobs, jump=add)


@pytest.mark.parametrize("K", [200, 900, 2500])
def test_an_allee_effect(K):
    found = counts(*allee(K)).mean_extinction_time(3, 0)
    assert found.value == pytest.approx(descent_time(*allee(K), 3, 5 * K), rel=1e-6)


def test_survivors_are_in_the_far_well():
    law = counts(*allee(500)).quasi_stationary(0)
    assert law.median() > 500
    assert 1 / law.decay_rate == pytest.approx(descent_time(*allee(500), 750, 2500), rel=1e-4)


def test_a_crash_that_only_large_counts_meet():
    model = PDMP(channels=[Channel(count, rate=1.0), Channel(lambda x, _: 0.0, rate=lambda t, x: 2.0 * (x >= 5000))])
    assert model.mean_extinction_time(1, 0).value == pytest.approx(4999.5)


@pytest.mark.parametrize(("size", "half", "unit"), [(120, 55, 1.0), (200, 89, 1e-5), (600, 268, 1e7)])
def test_the_weights_of_two_wells(size, half, unit):
    def bursts(y):
        return size * (0.05 + y**4 / (y**4 + half**4))

    marks = stats.expon(scale=unit)
    gene = PDMP(drift=lambda t, x: -x, rate=lambda t, x: bursts(x / unit), marks=marks, jump=add)
    y = np.linspace(1e-9, 3 * size, 1_000_001)
    weights = special.softmax((size / 20 - 1) * np.log(y) - y + size / 4 * np.log(y**4 + half**4))
    law = gene.invariant()
    assert law.method == "numeric"
    assert law.sf(0.7 * half * unit) == pytest.approx(weights[y > 0.7 * half].sum(), abs=2e-5)


def test_a_well_out_of_reach_is_not_left_to_a_silent_simulation():
    model = counts(lambda n: 1 + 3 * n**2 / (n + 3e6), lambda n: n * (1 + n / 1e7))
    with pytest.raises(pdmp.MethodNotApplicable, match="linger near"):
        model.mean_extinction_time(3, 0, method="numeric")
    with pytest.warns(pdmp.AccuracyWarning, match="may miss rare paths"):
        model.mean_extinction_time(3, 0, n_paths=1000, rng=1)


@pytest.mark.parametrize(("centre", "width"), [(3.3, 0.002), (2.87, 0.006), (4.1, 0.015), (1.5, 0.0004)])
def test_a_narrow_peak_of_a_rate(centre, width):
    hazard = lambda t, x: 0.1 + 0.6 / width * np.exp(-(((x - centre) / width) ** 2))  # noqa: E731
    model = PDMP(flow=lambda t, x: x + t, rate=hazard, jump=lambda x, _: 0.0)
    s = np.linspace(0, 5, 500_001)
    alive = np.exp(-integrate.cumulative_trapezoid(hazard(0, 1 + s), s, initial=0))
    exact = integrate.trapezoid(alive, s) + alive[-1] / 0.1
    assert model.mean_extinction_time(1, 0).value == pytest.approx(exact, rel=1e-6)


def test_a_rare_jump_that_is_very_long():
    model = PDMP(drift=lambda t, x: -1.0, channels=[Channel(lambda x, _: x + 1e8, rate=3e-9)])
    assert model.mean_extinction_time(1, 0, rtol=1e-4).value == pytest.approx(1 / 0.7, rel=1e-4)


@pytest.mark.parametrize(("extra", "mean", "variance"), [(0.5, 14, np.inf), (1, 7, np.inf), (3, 7 / 3, 35 / 9)])
def test_a_drift_that_vanishes_beside_the_spread(extra, mean, variance):
    """With births at x and deaths at x + extra, x + extra t is a martingale, and its square gives the variance."""
    model = counts(lambda n: n, lambda n: n + extra)
    assert model.mean_extinction_time(7, 0).value == pytest.approx(mean, rel=1e-6)
    assert model.extinction_time_variance(7, 0).value == pytest.approx(variance, rel=1e-6)
    with pytest.raises(pdmp.NoInvariantLaw, match="heavy tail"):
        model.quasi_stationary(0)


@pytest.mark.parametrize(("immigration", "ever"), [(0.5, 1), (1, 1), (1.5, 2 / 3), (4, 1 / 4)])
def test_lamperti_decides_whether_paths_return(immigration, ever):
    model = birth_death(immigration, 1, 1)
    assert model.extinction_probability(1, 0, np.inf).value == pytest.approx(ever, rel=1e-5)
    assert model.mean_extinction_time(1, 0).value == np.inf


@pytest.mark.parametrize("shape", [1.5, 2.0, 2.6])
def test_the_moments_of_a_busy_period_follow_those_of_the_jobs(shape):
    jobs = stats.lomax(shape, scale=shape - 1)
    queue = work(0.4, jobs)
    assert queue.mean_extinction_time(3, 0, rtol=1e-4).value == pytest.approx(5, rel=1e-4)
    variance = 3 * 0.4 * jobs.moment(2) / 0.6**3 if shape > 2 else np.inf
    assert queue.extinction_time_variance(3, 0, rtol=1e-4).value == pytest.approx(variance, rel=1e-4)


def test_ruin_by_one_large_claim():
    insurer = PDMP(flow=lambda t, x: x + t, rate=0.4, marks=stats.lomax(1.6, scale=0.6), jump=lambda x, c: x - c)
    assert insurer.extinction_probability(1e-10, 0, np.inf).value == pytest.approx(0.4, rel=1e-5)
    assert insurer.replace(marks=stats.lomax(0.8)).extinction_probability(5, 0, np.inf).value == 1


def test_a_law_whose_moments_are_infinite():
    assert work(0.3, stats.lomax(1.8)).invariant(rtol=1e-3).mean() == np.inf
    shot_noise = PDMP(drift=lambda t, x: -x, rate=1.0, marks=stats.lomax(1.7), jump=add)
    for law in shot_noise.invariant(), shot_noise.distribution(1, 0.5, rtol=1e-3):
        assert law.var() == np.inf
    assert shot_noise.invariant().mean() == pytest.approx(1 / 0.7, rel=2e-3)


def test_a_lifetime_with_a_heavy_tail():
    age = PDMP(flow=lambda t, x: x + t, rate=lambda t, x: 1.6 / (1 + x), jump=lambda x, _: 0.0)
    assert age.mean_extinction_time(2, 0).value == pytest.approx(3 / 0.6, rel=1e-6)
    assert age.extinction_time_variance(2, 0).value == np.inf


def test_several_absorbing_states():
    moran = counts(lambda n: 1.1 * n * (20 - n), lambda n: n * (20 - n))
    fixed = (1 - 1.1**-6) / (1 - 1.1**-20)
    assert moran.invariant(x0=6).pmf([0, 20]) == pytest.approx([1 - fixed, fixed])
    with pytest.raises(pdmp.NoInvariantLaw, match="Give x0="):
        moran.invariant()


def test_some_paths_settle_and_others_escape():
    model = counts(lambda n: 2.0 * (n > 3), lambda n: 1.0 * (n > 3))
    with pytest.raises(pdmp.NoInvariantLaw, match="for others paths tend to inf"):
        model.invariant(x0=5)


def test_two_basins_of_a_flow():
    """Until it passes 1, a path falls at unit speed or jumps beyond 1 for good."""
    lift = Channel(lambda x, _: 3.0, rate=lambda t, x: 0.5 * (x > 1) * (x < 2))
    model = PDMP(drift=lambda t, x: np.where(x < 2, -np.minimum(x, 1), 5 - x), channels=[lift])
    assert model.invariant(x0=1.8).pmf([0, 5]) == pytest.approx([np.exp(-0.4), 1 - np.exp(-0.4)], rel=1e-5)


def test_a_count_of_tens_of_thousands():
    law = birth_death(4e4, 0, 1).invariant(x0=0)
    assert (law.method, law.mean(), law.var()) == ("numeric", pytest.approx(4e4), pytest.approx(4e4))


def test_a_rate_that_switches_where_the_drift_slides():
    """At 5 a path spends three quarters of its time below, so its rate there is 0.65."""
    model = PDMP(drift=lambda t, x: 1 if x < 5 else -3, rate=lambda t, x: 0.2 if x < 5 else 2, jump=lambda x, _: 0.0)
    exact = -np.expm1(-0.2) / 0.2 + np.exp(-0.2) / 0.65
    assert model.mean_extinction_time(4, 0).value == pytest.approx(exact, rel=1e-6)


@pytest.mark.parametrize("shape", [0.3, 0.7])
def test_a_hazard_with_a_pole(shape):
    age = PDMP(flow=lambda t, x: x + t, rate=lambda t, x: shape * x ** (shape - 1), jump=lambda x, _: -1.0)
    found = age.mean_extinction_time(0, -1)
    assert abs(found.value - special.gamma(1 + 1 / shape)) <= found.error <= 1e-6 * found.value


def test_jumps_that_shrink_towards_both_ends():
    """The state is a bounded martingale, so it ends at 1 with the probability x0."""
    urn = PDMP(channels=[Channel(lambda x, u: x + np.minimum(x, 1 - x) * u, stats.uniform(-1, 2), every=1.0)])
    assert urn.invariant(x0=0.3).pmf([0, 1]) == pytest.approx([0.7, 0.3], rel=1e-5)


def test_a_long_time_in_a_model_whose_paths_return_slowly():
    """By symmetry a walk from just above 0 survives n steps with the chance C(2n, n) / 4**n (Sparre Andersen)."""
    n = np.arange(2000)
    alive = stats.poisson.pmf(n, 400) @ stats.binom.pmf(n, 2 * n, 0.5)
    walk = PDMP(rate=1.0, marks=stats.laplace(), jump=add)
    assert walk.extinction_probability(1e-9, 0, 400).value == pytest.approx(1 - alive, rel=1e-5)
    lines = birth_death(0, 1, 1)
    assert lines.extinction_probability(2, 0, 25).value == pytest.approx((25 / 26) ** 2, rel=1e-5)
    assert lines.distribution(1, 25).pmf(0) == pytest.approx(25 / 26, abs=1e-4)


def test_a_start_on_two_lattices_that_never_meet():
    pairs = PDMP(
        channels=[Channel(lambda x, _: x + 2, rate=1.0), Channel(lambda x, _: x - 2, rate=lambda t, x: x * (x - 1))]
    )
    law = pairs.invariant(x0=stats.bernoulli(0.3), n_paths=20_000, rng=1)
    assert abs(law.expect(lambda x: x % 2) - 0.3) < 4 * law.error


def test_a_hump_keeps_its_paths():
    noisy = PDMP(channels=[Channel(lambda x, r: r * x * (1 - x), stats.uniform(3.4, 0.5), every=1.0)])
    law = noisy.invariant(x0=0.3)
    assert law.method == "numeric"
    # The mean of ln x does not change in a step.
    assert law.expect(lambda x: np.log1p(-x)) == pytest.approx(-stats.uniform(3.4, 0.5).expect(np.log), rel=1e-5)


def test_a_start_at_zero_in_tiny_units():
    model = PDMP(drift=lambda t, x: 1e-5 - x, rate=1.0, marks=stats.uniform(0, 1e-5), jump=add)
    assert model.distribution(0, 0.5, rtol=1e-2).atoms()[0] == pytest.approx([-1e-5 * np.expm1(-0.5)], rel=1e-8, abs=0)


@pytest.mark.parametrize("speed", [3e8, 1e13])
def test_a_flow_that_reaches_its_kink_almost_at_once(speed):
    """A queue is idle for the share of the time that its load leaves over."""
    jobs = stats.expon(scale=speed)
    fast = PDMP(flow=lambda t, x: np.maximum(x - speed * t, 0), rate=0.3, marks=jobs, jump=add)
    assert fast.invariant("time", method="numeric").cdf(0) == pytest.approx(0.7, abs=1e-4)


def test_an_absorbing_state_far_from_the_well_among_many_steps_of_a_rate():
    def birth(t, x):
        n = np.rint(4 * x)
        return n * (0.9 + 0.5 * np.exp(-(((n - 700) / 140) ** 2)))

    up = Channel(lambda x, _: x + 0.25, rate=birth)
    down = Channel(lambda x, _: x - 0.25, rate=lambda t, x: np.rint(4 * x))
    with pytest.raises(pdmp.NoInvariantLaw, match="tend to 0"):
        PDMP(channels=[up, down]).invariant(x0=220, method="numeric")


def test_rare_jumps_from_an_equilibrium_are_never_critical():
    """At some rate near 1/20, a jump from within 1e-10 of 5 undoes just what the flow gains in ln(5 - x)."""
    for rate in np.arange(0.04, 0.055, 0.0005):
        model = PDMP(flow=lambda t, x: 5 + (x - 5) * np.exp(-t), rate=rate, marks=stats.uniform(-1, 1), jump=add)
        assert model.invariant("time", x0=1, method="numeric").mean() == pytest.approx(5 - rate / 2, abs=1e-4)


@pytest.mark.parametrize("ratio", [0.003, 0.03])
def test_rare_resets_whose_rate_dies_away(ratio):
    """The wait for a reset exceeds t with a chance like t ** -ratio, so it has no mean."""
    reset = Channel(lambda x, u: u, stats.uniform(), rate=lambda t, x: 2 * ratio / (3 + x))
    model = PDMP(drift=lambda t, x: 2.0, channels=[reset])
    assert model.mean_extinction_time(4, 0.3, method="numeric").value == np.inf
    with pytest.raises(pdmp.NoInvariantLaw, match="critical"):
        model.invariant("time", x0=4, method="numeric")


def test_the_range_stops_short_of_where_rounding_loses_the_jumps_back():
    """Beyond 1e16 a unit jump changes nothing, and the drift alone would carry paths away."""
    down = Channel(lambda x, m: x - m, stats.lognorm(0.462), rate=lambda t, x: 1.57 if x < 1.26 else 4.71)
    up = Channel(
        lambda x, m: np.minimum(x + m, np.maximum(x, 10)),
        stats.gamma(0.574),
        rate=lambda t, x: 1.78 * (0.3 + np.minimum(abs(x - 1.21), 3)),
    )
    model = PDMP(drift=lambda t, x: 0.588 if x < 3.69 else 0.3 * 0.588, channels=[down, up])
    sample = model.mean_extinction_time(5.75, 1, method="simulation", n_paths=100_000, rng=1)
    solved = model.mean_extinction_time(5.75, 1, method="numeric")
    assert solved.value == pytest.approx(sample.value, abs=4 * sample.error)


def test_an_extrapolation_that_pauses_on_its_way_keeps_its_error():
    """With births at n + b and deaths at n + d, the odds of the steps down sum to a risk of (d + 1) / b from 1."""
    model = counts(lambda n: n + 2, lambda n: (n + 0.798) * (n > 0))
    with pytest.warns(pdmp.AccuracyWarning, match="misses rtol"):
        risk = model.extinction_probability(1, 0, np.inf, method="numeric")
    assert abs(risk.value - 1.798 / 2) < 3 * risk.error < 1e-4
