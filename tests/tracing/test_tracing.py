"""A traced hook gives what the hook gives, and one that cannot be traced still does."""

import math
import random

import numpy as np
import pytest
from helpers import Reservoir
from scipy import special, stats

import pdmp

X = np.append(np.random.default_rng(0).uniform(-3, 3, 300), [0.0, 1.0, -1.0, 2.0])


def one_jump(jump, x0=X, **hooks):
    return pdmp.PDMP(channels=[pdmp.Channel(jump, every=1.0)], **hooks).simulate(x0, 1.0)


def assert_traced(f, x0=X, **hooks):
    paths = one_jump(lambda x, mark: f(x), x0, **hooks)
    assert paths.compiled
    with np.errstate(all="ignore"):
        expected = np.array([f(x.copy()) for x in x0], dtype=float)
    np.testing.assert_allclose(paths.x, expected, rtol=1e-11, atol=1e-13)


def nested_branches(x):
    if x > 1:
        return x / 2 if x < 2 else -x
    if x < -1 or abs(x) < 0.1:
        return 7
    return x**2


def updates_in_place(x):
    x += 1
    for k in range(1, 4):
        x *= k
    return x


@pytest.mark.parametrize(
    "f",
    [
        nested_branches,
        updates_in_place,
        lambda x: min(x, 1, 2 - x) + max(x, 0),
        lambda x: 1.0 if -1 < x <= 1 else 0.0,
        lambda x: np.where((x > 0) & ~(x > 2), np.sqrt(abs(x)), -1) + np.where(x, 1, 2),
        lambda x: np.clip(x, -1, 2) + np.clip(x, None, 0) + np.minimum(x, 1) + np.fmax(x, 0),
        lambda x: x**2 + x**3 + (x + 4) ** -2 + abs(x) ** 0.5 + abs(x) ** 2.5 + 2**x + (x + 4) ** x + x**0 + x**20,
        lambda x: special.expit(x) + special.gammaln(x + 4) + special.erf(x) + special.betainc(2, 3, special.ndtr(x)),
        lambda x: np.sin(x) + np.tanh(x) + np.log1p(x + 3) + np.arctan2(x, 2) + np.logaddexp(x, 1) + np.expm1(x),
        lambda x: x % 0.7 + x // 0.7 + np.floor(x) + np.ceil(x) + np.trunc(x) + np.sign(x) + round(x) + np.round(x, 1),
        lambda x: 2 * (x > 0) + np.heaviside(x, 0.5) + np.isfinite(x) + (not x) + math.floor(x),
        lambda x: np.interp(x, [-1, 0, 2], [5, 1, 4]) + np.polyval([1, 2, 3], x),
        lambda x: np.sum(np.exp(np.array([1.0, 2.0]) * x)) + np.max([x, 1.0]),
        lambda x: [5.0, 7.0, 11.0, 13.0][int(abs(x))],
        lambda x: np.float32(2) * x + np.int64(3) - np.array(1.5) / (x + 4),
        lambda x: 4,
    ],
)
def test_scalar_hooks_are_traced(f, instructions):
    assert_traced(f)


def fills_a_copy(x):
    new = x.copy()
    new[0] += x[1]
    new *= 2
    return new


def fills_zeros_like(x):
    new = np.zeros_like(x)
    new[1] = x[0] * x[1]
    return np.exp(new)


@pytest.mark.parametrize(
    "f",
    [
        fills_a_copy,
        fills_zeros_like,
        lambda x: x,
        lambda x: (x[1], x[0]),
        lambda x: x[::-1] + np.array([1, -1]),
        lambda x: np.array([[0, 1.0], [-2, 3]]) @ x,
        lambda x: np.exp(np.array([x[0], -x[1]])),
        lambda x: special.expit(x) * np.exp(-x[0]),
        lambda x: np.where(x > 0, x, 0) + np.maximum(x, 1) + np.clip(x, 0, 1),
        lambda x: [x.sum() + np.dot(x, x), x.max() + np.prod(x) + sum(x) + np.linalg.norm(x)],
    ],
)
def test_hooks_of_a_vector_are_traced(f):
    assert_traced(f, X.reshape(-1, 2), components=("a", "b"))


def random_expression(rng, depth):
    """Return source text for a function of x whose value stays moderate and well conditioned."""
    if depth == 0:
        return rng.choice(["x", "x", f"({rng.uniform(-2, 2):.3f})"])
    a, b, c = (random_expression(rng, rng.randrange(depth)) for _ in range(3))
    return rng.choice(
        [
            f"({a} + {b})", f"({a} - {b})", f"({a} * {b})", f"({a} / (1 + {b} ** 2))", f"(-{a})",
            f"np.exp(-abs({a}))", f"np.log(1 + {a} * {a})", f"np.sin({a})", f"special.erf({a})",
            f"(1 + abs({a})) ** {rng.uniform(-2, 1):.2f}", f"min({a}, {b})", f"np.maximum({a}, {b})",
            f"({a} if {b} > 0.1234 else {c})", f"np.where({a} < 0.4321, {b}, {c})", f"np.clip({a}, -1, 0.5)",
        ]
    )  # fmt: skip


@pytest.mark.parametrize("seed", range(60))
def test_a_traced_random_expression_equals_the_expression(seed):
    text = random_expression(random.Random(seed), 5)
    assert_traced(eval(f"lambda x: {text}", {"np": np, "special": special}))


class UsesMath(Reservoir):
    def flow(self, t, x):
        return x * math.exp(-t)


def test_an_untraceable_hook_warns_once_with_line_and_cure_and_gives_the_same_paths():
    with pytest.warns(pdmp.SlowModelWarning) as caught:
        slow = UsesMath().simulate(1.0, [1, 5], n_paths=300, rng=1, workers=2, record_jumps=True)
    (warning,) = caught
    assert warning.filename == __file__
    assert f"line {UsesMath.flow.__code__.co_firstlineno + 1}: `return x * math.exp(-t)`" in str(warning.message)
    assert "np.exp, not math.exp" in str(warning.message)
    fast = Reservoir().simulate(1.0, [1, 5], n_paths=300, rng=1)
    assert (slow.compiled, fast.compiled) == (False, True)
    np.testing.assert_allclose(slow.x, fast.x, rtol=1e-13)


def loops_on_the_state(x):
    while x > 0.1:
        x /= 2
    return x


def swallows_errors(x):
    try:
        return math.exp(x)
    except BaseException:
        return 0.0


@pytest.mark.parametrize(
    "f",
    [
        loops_on_the_state,
        swallows_errors,
        lambda x: x + 1 if isinstance(x, float) else x,
        lambda x: stats.norm.cdf(x),
        lambda x: {0.0: 1.0}.get(x, 2.0),
        lambda x: int(x) + 0.5,
        lambda x: x if x < 2.5 else math.sqrt(x),
    ],
)
def test_hooks_that_tracing_would_get_wrong_fall_back(f):
    with pytest.warns(pdmp.SlowModelWarning):
        paths = one_jump(lambda x, mark: f(x))
    np.testing.assert_array_equal(paths.x, [f(x) for x in X])


def test_a_guard_clause_costs_nothing_until_it_is_met():
    def jump(x, mark):
        if x > 5:
            raise OverflowError(f"too many: {x:.1f}")
        return x + 1

    model = pdmp.PDMP(channels=[pdmp.Channel(jump, every=1.0)])
    assert model.simulate(0, 6.0).compiled
    with pytest.raises(OverflowError, match=r"too many: 6\.0"):
        model.simulate(0, 7.0)


@pytest.mark.parametrize("support", [None, (0, np.inf)])
def test_a_flow_from_zero_may_round_on_the_scale_of_its_limit(support):
    model = pdmp.PDMP(flow=lambda t, x: 1e9 + (x - 1e9) * np.exp(-t), support=support)
    assert model.simulate(0.0, 1.0).x[0] == pytest.approx(-1e9 * np.expm1(-1))


GENERATOR = np.random.default_rng(1)


def shock():
    return GENERATOR.random()


class OwnsAGenerator(Reservoir):
    def __init__(self):
        self.generator = np.random.default_rng(1)

    def jump(self, x, mark):
        return 0.0 if self.generator.random() < 1e-6 else x


@pytest.mark.parametrize(
    "model",
    [
        OwnsAGenerator(),
        Reservoir(jump=lambda x, mark: x * np.random.rand()),  # noqa: NPY002
        Reservoir(jump=lambda x, mark: x * (random.random() > 1e-6)),
        Reservoir(jump=lambda x, mark: x * (shock() > 1e-6)),
        Reservoir(jump=lambda x, mark: x * stats.uniform().rvs()),
        Reservoir(jump=lambda x, mark: x * np.random.default_rng(0).random()),
        Reservoir(jump=lambda x, mark: GENERATOR.poisson(x)),
        Reservoir(jump=lambda x, mark: x if x < 1e9 else x * GENERATOR.random()),
        Reservoir(rate=lambda t, x: GENERATOR.random()),
    ],
)
def test_a_hook_that_draws_is_refused(model):
    with pytest.raises(ValueError, match=r"draws its own random numbers.*`marks`"):
        model.simulate(1.0, 1.0)
