"""Sweeps and sensitivities of parameters that are rescaled, never read, or whole numbers."""

import math
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import numpy as np
import pytest
from scipy import stats

import pdmp


class Store(pdmp.PDMP):
    """Its long-run mean is the rate times the mean mark."""

    rate = 2.0
    marks = stats.expon()

    def flow(self, t, x):
        return x * np.exp(-t)

    def jump(self, x, mark):
        return x + mark


def growth(model):
    """The rate at which the mean rises from 0, which is also the long-run mean."""
    return float(model.generator(lambda x: x)(0.0))


class Yearly(Store):
    def __init__(self, rate):
        self.rate = rate / 365


class Renamed(Store):
    def __init__(self, per_year):
        super().__init__(rate=per_year / 365)


@dataclass
class Converted(Store):
    rate: float

    def __post_init__(self):
        self.rate /= 365


@pytest.mark.parametrize(("cls", "name"), [(Yearly, "rate"), (Renamed, "per_year"), (Converted, "rate")])
def test_an_argument_that_is_rescaled(cls, name):
    found = pdmp.sensitivity(cls(730), growth, name)
    assert float(found.derivatives[name]) == pytest.approx(1 / 365)
    assert float(found.elasticities[name]) == pytest.approx(1)
    assert pdmp.sweep(cls(730), growth, **{name: [365, 1095]}).values == pytest.approx([1, 3])


@pytest.mark.parametrize("cls", [Yearly, Converted])
def test_a_rescaled_attribute_that_was_set_by_hand(cls):
    model = cls(730)
    model.rate = 3.0
    assert model.replace().rate == 3
    with pytest.raises(TypeError, match=r"replace\(rate="):
        pdmp.sensitivity(model, growth)


class Baked(Store):
    depth = 0.3
    marks = stats.expon(scale=depth)


class HalfBaked(Store):
    depth = 0.3
    marks = stats.expon(scale=depth)

    def jump(self, x, mark):
        return x + mark + self.depth


@dataclass
class Checked(Store):
    depth: float = 0.3

    def validate(self):
        assert self.depth > 0


class Kept(Store):
    def __init__(self, depth=0.3):
        self.depth = float(depth)


class Copied(Store):
    def __init__(self):
        self.depth = depth = 0.3
        self.jump = lambda x, mark: x + depth * mark


class ByClass(Store):
    depth = 0.3

    def jump(self, x, mark):
        return x + ByClass.depth * mark


@dataclass(slots=True)
class Slotted(Store):
    depth: float = 0.3


def test_a_rate_that_no_channel_uses():
    with pytest.warns(pdmp.SweepWarning, match="changing rate"):
        pdmp.sweep(pdmp.Ricker(5, 1), lambda m: m.equilibrium(), rate=[1, 2])


@pytest.mark.parametrize("cls", [Baked, HalfBaked, Checked, Kept, Copied, ByClass, Slotted])
def test_a_parameter_that_is_not_read_again(cls):
    with ThreadPoolExecutor(2) as pool, pytest.warns(pdmp.SweepWarning, match="depth"):
        pdmp.sweep(cls(), growth, depth=[0.1, 0.2], rate=[1, 2], executor=pool)
    with pytest.warns(pdmp.SweepWarning, match="depth"):
        pdmp.sensitivity(cls(), growth)


def test_an_argument_that_an_override_has_displaced():
    class Steady(pdmp.Logistic):
        marks = 0.5

        def rate(self, t, x):
            return 1.0

    for name in ("rate", "survival"):
        with pytest.warns(pdmp.SweepWarning, match=name):
            pdmp.sweep(Steady(1, 10, 1, 1), lambda m: m.simulate(1, 3).x, **{name: [0.1, 0.2]})


def test_a_class_attribute_that_the_constructor_reads():
    class Rain(Store):
        depth = 0.3

        def __init__(self):
            self.marks = stats.expon(scale=self.depth)

    assert pdmp.sweep(Rain(), growth, depth=[1, 2]).values == pytest.approx([2, 4])
    assert growth(Rain().replace(depth=1).replace(rate=3)) == pytest.approx(3)


def helper(model):
    return model.spare


class Idle(Store):
    ceiling = price = spare = budget = named = 1e6

    def __init__(self, size=1):
        self.is_large = size > 1e9

    def jump(self, x, mark):
        return np.minimum(x + mark, self.ceiling + helper(self))

    def profit(self):
        return self.price


@pytest.mark.parametrize("name", ["ceiling", "price", "spare", "budget", "named", "size"])
def test_no_alarm_for_a_parameter_that_is_read_without_effect(name):
    def question(model):
        return min(model.rate, model.budget, getattr(model, "named", 0) if name == "named" else 9)

    assert pdmp.sweep(Idle(), question, **{name: [1e6, 2e6]}).values.tolist() == [2, 2]
    assert pdmp.sensitivity(Idle(), question, name).derivatives[name] == 0


@pytest.mark.parametrize(
    ("model", "name"),
    [
        (pdmp.Hassell(2, 3), "a"),
        (pdmp.NoisyLogistic(0.1, 100, 1), "K"),
        (pdmp.LogisticDiffusion(1, 1, 1), "sigma"),
        (pdmp.ImpulseHarvest(3, 10, 2, 1, 0.1), "rate"),
        (pdmp.HansonTuckwellA(1, 10, 1, 1), "m"),
        (pdmp.YearlyLogistic(0.5, 0.04), "theta"),
    ],
)
def test_no_alarm_for_a_built_in_parameter(model, name):
    assert pdmp.sweep(model, lambda m: 1.0, **{name: [1, 2]}).values.tolist() == [1, 1]


USES = {
    "range": lambda n: sum(1.0 for _ in range(n)),
    "binomial": lambda n: stats.binom(n, 0.5),
    "int": int,
    "round": round,
    "ceil": math.ceil,
    "floor division": lambda n: n // 1,
}


@pytest.mark.parametrize("n", [3, 40])
@pytest.mark.parametrize("use", USES)
def test_a_whole_number_has_no_derivative(use, n):
    class Batches(Store):
        def __init__(self, n):
            self.n = n

        @property
        def marks(self):
            return USES[use](self.n)

    with pytest.raises(TypeError, match="n is used as a whole number"):
        pdmp.sensitivity(Batches(n), growth, "n")
    with pytest.warns(pdmp.SweepWarning, match="n is used as a whole number"):
        found = pdmp.sensitivity(Batches(n), lambda m: m.simulate(0, 1, n_paths=200).x.mean(), replicates=2)
    assert list(found.derivatives) == ["rate"]


def test_a_real_parameter_that_is_given_as_an_int():
    model = pdmp.Logistic(2, 100, 1, stats.uniform())
    assert float(pdmp.sensitivity(model, lambda m: m.invariant().mean()).elasticities["K"]) == pytest.approx(1)
    risk = pdmp.sensitivity(model, lambda m: m.extinction_probability(50, 5, 9, method="simulation", n_paths=300))
    assert list(risk.derivatives) == ["r", "K", "rate"]


def test_a_count_stays_an_int_in_a_grid():
    model = Kept().replace(rate=1)
    found = pdmp.sweep(model, lambda m: len(range(m.rate)) if m.rate < np.inf else 0, rate=[2, 3, np.inf])
    assert found.values.tolist() == [2, 3, 0]


def test_a_derivative_across_a_jump_warns():
    with pytest.warns(pdmp.AccuracyWarning, match="jumps"):
        pdmp.sensitivity(Store(rate=2.5), lambda m: 1 + (m.rate > 2.501))
