"""A traced hook is the hook far from the start too, and for any number of components."""

import math
from collections import Counter

import numpy as np
import pytest
from random_hooks import verdict
from test_tracing import assert_traced, one_jump

import pdmp
from pdmp import PDMP, Channel

FAR = np.array([1.0, 250, 350, 420, 1, 500.5, 600, 1e7, 1])


def verdicts(seeds):
    found = [verdict(seed) for seed in seeds]
    assert [details for kind, details in found if kind not in ("right", "warned", "void")] == []
    return Counter(kind for kind, _ in found)


def test_random_hooks():
    assert verdicts(range(200))["right"] >= 190


@pytest.mark.long
def test_many_random_hooks():
    assert verdicts(range(200, 2200))["right"] >= 1900


def by_names(x):
    high = x > 300
    higher = x > 400
    return high + higher


@pytest.mark.parametrize(
    "level",
    [
        by_names,
        lambda x: (x > 300) + (np.sqrt(x) > 20),
        lambda x: (x > np.array([300, 400])).sum(),
        lambda x: [0, 1, 2][(x > 300) + (x > 400)],
        lambda x: 2 - ~(x > 300) - ~(x > 400),
    ],
)
def test_comparisons_are_counted_on_every_route(level):
    expected = np.digitize(FAR, [300, 400])
    np.testing.assert_array_equal(one_jump(lambda x, _: level(x), FAR).x, expected)
    np.testing.assert_array_equal(PDMP(rate=1.0, jump=lambda x, _: x + level(x)).generator(lambda x: x)(FAR), expected)
    with pytest.warns(pdmp.SlowModelWarning):
        np.testing.assert_array_equal(one_jump(lambda x, _: math.exp(0 * x) * level(x), FAR).x, expected)


def test_a_sum_of_comparisons_still_serves_as_a_condition():
    assert_traced(lambda x: np.where(~((x < 300) + (x < 400)) & (x < 1000), 1.0, x), FAR)


@pytest.mark.parametrize(
    "f",
    [
        lambda x: np.nan_to_num(np.log(400 - x), nan=-1.0),
        lambda x: np.nan_to_num([np.sqrt(400 - x), x])[0],
        lambda x: np.nansum([x, np.sqrt(400 - x)]) + np.nanmax([np.sqrt(300 - x), 2]),
        lambda x: np.isnan(np.max([np.sqrt(400 - x), 1.0])),
        lambda x: np.select([x > 400, x > 300], [1, x], -1),
        lambda x: np.piecewise(x, [x > 300, x > 400], [np.sqrt, 2, 3]),
        lambda x: np.isclose(x, 500, rtol=0.01) + np.round(x, -2),
        lambda x: np.log(x) ** 0.5 + 3 ** round(min(x, 5)) + np.exp(-1 / (1 - x) ** 2),
        lambda x: max(x, 300) if np.isscalar(x) else np.maximum(x, 300),
        lambda x: np.sin(x**3 % 1e3) * 0 + 0.5 ** round(x),
    ],
)
def test_hooks_agree_far_from_the_start(f):
    assert_traced(f, FAR)


def test_a_power_that_is_rounded_has_numpys_bits(instructions):
    assert_traced(lambda x: np.floor(x**1.5), np.arange(1.0, 200) ** 2)
    assert_traced(lambda x: np.floor(np.log(x) / np.log(3)), 3.0 ** np.arange(1, 30))


def catches_an_attribute_error(x):
    try:
        return x.item() / 2 if 500 < x < 501 else x
    except AttributeError:
        return x


def catches_a_floating_point_error(x):
    try:
        with np.errstate(invalid="raise"):
            return np.sqrt(abs(x - 500.5) - 0.25)
    except FloatingPointError:
        return -1.0


@pytest.mark.parametrize(
    "f",
    [
        catches_an_attribute_error,
        catches_a_floating_point_error,
        lambda x: x / 2 if abs(x - 500.5) < 0.01 and isinstance(x, float) else x,
        lambda x: np.unique(x * np.ones(2))[0],
    ],
)
def test_a_difference_in_a_narrow_window_is_found(f):
    with pytest.warns(pdmp.SlowModelWarning):
        np.testing.assert_array_equal(one_jump(lambda x, _: f(x), FAR).x, [f(x) for x in FAR])


def test_a_hook_is_tried_only_within_its_support():
    tried = []

    def jump(x, mark):
        if type(x) is np.float64:
            tried.append((x, mark))
        return x * mark

    PDMP(rate=1.0, marks=[0.25, 0.5], jump=jump, support=(0, 1e4)).simulate(1.0, 1.0, rng=1)
    np.testing.assert_array_equal([np.min(tried, axis=0), np.max(tried, axis=0)], [[0, 0.25], [1e4, 0.5]])


def test_a_mask_in_a_branch_is_not_taken_for_a_guard():
    def jump(x, _):
        if x[0] > 1:
            x[x < 0] = 0
        return x

    with pytest.warns(pdmp.SlowModelWarning):
        assert one_jump(jump, np.array([2.0, -1]), components=("a", "b")).x.tolist() == [[2, 0]]


@pytest.mark.parametrize("size", [63, 64, 300])
def test_many_components(size):
    names = [f"patch{i}" for i in range(size)]
    x0 = np.arange(1.0, size + 1)
    shared = PDMP(components=names, flow=lambda t, x: x + t, channels=[Channel(lambda x, _: x / x.sum(), every=1.0)])
    np.testing.assert_allclose(shared.simulate(x0, 1.0).x[0], (x0 + 1) / (x0 + 1).sum())

    still = PDMP(components=names, rate=lambda t, x: x.max(), jump=lambda x, _: x / 2)
    assert still.generator(np.sum)(x0) == pytest.approx(-size * x0.sum() / 2)

    ring = PDMP(components=names, drift=lambda t, x: np.roll(x, 1) - 2 * x)
    assert ring.summarize(x0, [1.0], n_paths=2, rng=1).mean.sum() == pytest.approx(x0.sum() / np.e)


def test_a_thousand_overflows_are_no_extinction():
    model = PDMP(components=[f"x{i}" for i in range(1024)], channels=[Channel(lambda x, _: x * 1e200, every=1.0)])
    with pytest.warns(pdmp.RangeWarning):
        assert model.simulate(np.ones(1024), 5.0).n_jumps == 5
