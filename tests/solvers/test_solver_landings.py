"""Paths that land exactly on a state or on the level, although the model has a continuous mark."""

import numpy as np
import pytest
from helpers import add, assert_agree, multiply
from scipy import stats

import pdmp
from pdmp import PDMP, Channel


def fall(x, mark):
    return x - 1


@pytest.mark.parametrize(
    ("marks", "jump", "speed"),
    [
        (stats.norm(), lambda x, z: np.where(z > 1, x - 1, x), stats.norm.sf(1)),
        (stats.uniform(), lambda x, u: x - (abs(u - 0.71) < 1e-4), 2e-4),
        (stats.uniform(), lambda x, u: x - ((u - 0.3) ** 2 < 1e-6), 2e-3),
        (stats.expon(), lambda x, w: x + 1 if w < 0.2 else x - 1, 2 * np.exp(-0.2) - 1),
        (stats.uniform(0, 1.25), lambda x, u: x - 1 + 2 * np.floor(u), 0.6),
        (
            (stats.uniform(), stats.expon()),
            lambda x, m: x - 1 if m[0] < 0.8 else x + np.floor(m[1]),
            0.8 - 0.2 / (np.e - 1),
        ),
    ],
)
def test_a_mark_that_picks_whole_steps(marks, jump, speed):
    """Paths fall one step at a time, so by Wald's identity the mean time is the height over the mean speed."""
    found = PDMP(rate=2.0, marks=marks, jump=jump).mean_extinction_time([1, 5], level=0)
    assert found.method == "numeric"
    assert found.value == pytest.approx(np.array([1, 5]) / (2 * speed), rel=1e-6)


def test_a_threshold_that_moves_with_the_state():
    model = PDMP(rate=1.0, marks=stats.uniform(), jump=lambda x, u: x - 1 if u < x / (x + 3) else x)
    assert model.mean_extinction_time(6, 0).value == pytest.approx(sum(1 + 3 / n for n in range(1, 7)), rel=1e-8)


@pytest.mark.filterwarnings("ignore::pdmp.SlowModelWarning")
@pytest.mark.parametrize("whole", [np.floor, lambda y: float(y) // 1], ids=["traced", "in Python"])
def test_a_share_that_is_rounded_down(whole):
    """From n a path lands uniformly below n, which takes the harmonic number of jumps to reach 0."""
    model = PDMP(rate=0.5, marks=stats.uniform(), jump=lambda x, u: whole(x * u))
    assert model.mean_extinction_time(12, 0).value == pytest.approx(2 * sum(1 / n for n in range(1, 13)), rel=1e-7)
    assert model.distribution(12, 1.0).pmf(12) == pytest.approx(np.exp(-0.5))


@pytest.mark.parametrize(
    "other", [Channel(multiply, stats.beta(4, 1), rate=0.3), Channel(add, stats.expon(), rate=0.2)]
)
def test_a_fixed_jump_beside_a_continuous_one(other):
    model = PDMP(channels=[Channel(fall, rate=1.0), other])
    found = model.mean_extinction_time([2, 3.5, 4], 0, rtol=1e-4)
    assert found.method == "numeric"
    assert_agree(found, model.mean_extinction_time([2, 3.5, 4], 0, method="simulation", rng=1), 0.01)


def test_landing_on_the_upper_exit():
    model = PDMP(channels=[Channel(lambda x, _: x + 1, rate=1.0), Channel(add, stats.uniform(10, 1), rate=0.5)])
    # Either three unit steps come first, or a long jump ends it.
    assert model.mean_extinction_time(1, 0, upper=4).value == pytest.approx((1 - (2 / 3) ** 3) / 0.5, rel=1e-7)


@pytest.mark.parametrize("step", [0.1, 1 / 3, 7e-7, 3e8])
def test_steps_are_counted_in_exact_arithmetic(step):
    model = PDMP(rate=1.0, jump=lambda x, _: x - step)
    assert model.mean_extinction_time(10 * step, 0).value == pytest.approx(10)


def test_a_lattice_of_powers():
    walk = PDMP(channels=[Channel(lambda x, _: 2 * x, rate=0.8), Channel(lambda x, _: x / 2, rate=1.0)])
    assert walk.mean_extinction_time(8, 1).value == pytest.approx(3 / 0.2, rel=1e-6)


@pytest.mark.parametrize(
    ("jump", "change"),
    [
        (lambda x, z: x + 500 if 1.2 < z < 1.2004 else x, 500 * (stats.norm.cdf(1.2004) - stats.norm.cdf(1.2))),
        (lambda x, z: x + 500 * (abs(z - x) < 1e-4), 500 * 2e-4 * stats.norm.pdf(0.7)),
        (lambda x, z: x + np.exp(-(((z - 0.9) / 1e-4) ** 2)), 1e-4 * np.sqrt(np.pi) * stats.norm.pdf(0.9)),
    ],
)
def test_the_generator_sees_narrow_sets_of_marks(jump, change):
    assert PDMP(rate=1.0, marks=stats.norm(), jump=jump).generator(lambda x: x)(0.7) == pytest.approx(change, rel=1e-6)


def test_the_generator_sees_a_narrow_function():
    applied = PDMP(rate=3.0, marks=stats.expon(), jump=add).generator(lambda x: (x > 2.3) * (x < 2.301) * 1.0)
    assert applied(1.0) == pytest.approx(3 * (np.exp(-1.3) - np.exp(-1.301)), rel=1e-7)


@pytest.mark.parametrize(
    ("model", "x0", "mean"),
    [
        (PDMP(drift=lambda t, x: 3.0, rate=2.0, marks=stats.uniform(), jump=multiply), 0, 3 * (1 - np.exp(-1.5))),
        (PDMP(flow=lambda t, x: x - t, rate=1.0, jump=lambda x, _: x / 4), 0, -(1 - np.exp(-1.125)) / 0.75),
        (PDMP(drift=lambda t, x: 5 - x, rate=1.0, marks=stats.uniform(), jump=multiply), 0, (1 - np.exp(-2.25)) / 0.3),
        (
            PDMP(drift=lambda t, x: 5 - x, rate=1.0, marks=stats.uniform(), jump=multiply),
            5,
            (1 + np.exp(-2.25) / 2) / 0.3,
        ),
    ],
)
def test_the_law_at_a_time_from_an_end_of_the_range(model, x0, mean):
    """The mean obeys a linear equation."""
    law = model.distribution(x0, 1.5)
    assert law.method == "numeric"
    assert law.mean() == pytest.approx(mean, rel=2e-4)


def test_a_model_with_too_many_steps_for_a_mesh_is_simulated():
    model = PDMP(flow=lambda t, x: x + t, rate=1.0, marks=stats.uniform(), jump=lambda x, u: np.floor(x * u))
    with pytest.raises(pdmp.MethodNotApplicable, match="kinks or steps"):
        model.mean_extinction_time(3, 0, method="numeric")


@pytest.mark.parametrize(
    ("marks", "jump", "level", "chance"),
    [
        (stats.norm(0.6), lambda x, z: z * z, 1e-5, np.diff(stats.norm(0.6).cdf([-(1e-5**0.5), 1e-5**0.5]))[0]),
        (stats.uniform(0, 6 * np.pi), lambda x, u: 2 + np.cos(u), 1.002, np.arccos(0.998) / np.pi),
    ],
)
def test_a_jump_that_turns_back_in_its_mark(marks, jump, level, chance):
    found = PDMP(rate=1.0, marks=marks, jump=jump).mean_extinction_time(2, level)
    assert (found.method, found.value) == ("numeric", pytest.approx(1 / chance, rel=1e-6))


@pytest.mark.parametrize(
    ("jump", "reason"),
    [(lambda x, m: np.hypot(*m), "monotone"), (lambda x, m: x - (m[0] + m[1] < -1.9), "converge|misses rtol")],
)
def test_two_continuous_marks_are_not_taken_as_exact(jump, reason):
    model = PDMP(rate=1.0, marks=(stats.uniform(-1, 2),) * 2, jump=jump)
    with pytest.raises((pdmp.MethodNotApplicable, pdmp.AccuracyWarning), match=reason):
        model.mean_extinction_time(3, 0.01, method="numeric")


@pytest.mark.parametrize("cap", [10.518181246213068, 7.177781310688521])
def test_a_cap_that_is_no_short_decimal(cap):
    """The kink of this jump is found one double away from the atom at the cap."""
    down = Channel(lambda x, m: x - m, stats.expon(), rate=4.0)
    up = Channel(lambda x, m: np.minimum(x + m, np.maximum(x, cap)), stats.expon(), rate=2.0)
    model = PDMP(drift=lambda t, x: 0.5, channels=[down, up])
    sample = model.mean_extinction_time(5, 1, method="simulation", n_paths=100_000, rng=1)
    solved = model.mean_extinction_time(5, 1, method="numeric")
    assert solved.value == pytest.approx(sample.value, abs=4 * sample.error)
