"""The ways to write a model, and `replace`, repr and pickling for each."""

import copy
import math
import pickle
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pytest
from helpers import Reservoir, count
from scipy import stats

import pdmp


class Decay(pdmp.PDMP):
    def flow(self, t, x):
        return x * np.exp(-self.speed * t)

    def jump(self, x, mark):
        return x + mark


@dataclass
class AsDataclass(Decay):
    rate: float
    speed: float = 1.0
    marks: object = field(default_factory=lambda: stats.expon(scale=0.3))


@dataclass(frozen=True, slots=True)
class AsFrozen(Decay):
    rate: float
    speed: float = 1.0
    marks = stats.expon(scale=0.3)


class WithOwnInit(Decay):
    def __init__(self, rate, half_life, size=0.3):
        self.rate, self.half_life = rate, half_life
        self.speed, self.marks = math.log(2) / half_life, stats.expon(scale=size)


def flow(t, x):
    return x * np.exp(-t)


def add(x, mark):
    return x + mark


FORMS = [
    Reservoir(),
    AsDataclass(2.0),
    AsFrozen(2.0),
    WithOwnInit(2.0, math.log(2)),
    pdmp.PDMP(flow=flow, rate=2, jump=add, marks=stats.expon(scale=0.3)),
]


def sample(model):
    return model.simulate(1.0, 5.0, n_paths=50, rng=1).x


@pytest.mark.parametrize("model", FORMS, ids=lambda model: type(model).__name__)
def test_every_form_is_the_same_model_and_can_be_copied_and_changed(model):
    for same in (model, pickle.loads(pickle.dumps(model)), copy.deepcopy(model), model.replace()):
        np.testing.assert_array_equal(sample(same), sample(Reservoir()))
        np.testing.assert_array_equal(sample(same.replace(rate=3)), sample(Reservoir(rate=3)))
        assert same.rate == 2
    assert "rate=2" in repr(model)
    assert "0x" not in repr(model)


def test_parameters_are_read_afresh():
    model = AsDataclass(2.0)
    sample(model)
    model.speed = 3.0
    np.testing.assert_array_equal(sample(model), sample(AsDataclass(2.0, 3.0)))
    assert model.replace(rate=1).speed == 3


def test_replace_derives_attributes_again_and_keeps_later_changes():
    model = WithOwnInit(2.0, 1.0)
    model.rate = 5.0
    changed = model.replace(half_life=2.0, size=0.1)
    assert (changed.rate, changed.speed, changed.marks.mean()) == (5.0, math.log(2) / 2, 0.1)


def test_replace_drops_cached_properties():
    class Cached(Decay):
        half_life = 1.0

        @cached_property
        def speed(self):
            return 1 / self.half_life

    model = Cached()
    assert (model.speed, model.replace(half_life=4.0).speed) == (1, 0.25)


def test_replace_checks_names_and_values():
    model = pdmp.Logistic(1.5, 1500, 0.5, 0.6)
    with pytest.raises(TypeError, match="no parameter 'k'; it has r, K, rate, survival"):
        model.replace(k=3)
    with pytest.raises(ValueError, match="K must be"):
        model.replace(K=-3)
    with pytest.raises(TypeError, match="marks is a property"):
        model.replace(marks=0.5)


def test_repr():
    assert (
        repr(pdmp.Logistic(1.5, 1500, 0.5, stats.beta(3, 2)))
        == "Logistic(r=1.5, K=1500, rate=0.5, survival=beta(3, 2))"
    )
    assert repr(FORMS[-1]) == "PDMP(flow=flow, rate=2, jump=add, marks=expon(scale=0.3))"
    assert repr(pdmp.PDMP(channels=[pdmp.Channel(count, every=2)])) == "PDMP(channels=[Channel(jump=count, every=2)])"


def test_a_subclass_adds_a_formula():
    class Known(Reservoir):
        def invariant_formula(self, at):
            return stats.gamma(self.rate + (at == "after_jump"), scale=0.3)

    assert Known().invariant("after_jump", method="formula").mean() == pytest.approx(0.9)
    with pytest.raises(pdmp.MethodNotApplicable, match="no formula"):
        Reservoir().invariant(method="formula")


def test_a_formula_is_not_inherited_across_a_change_of_dynamics():
    class Refuge(pdmp.Logistic):
        def jump(self, x, mark):
            return 10 + (x - 10) * mark

    class Renamed(pdmp.Logistic):
        pass

    model = Refuge(1.5, 1500, 0.5, stats.uniform())
    with pytest.raises(pdmp.MethodNotApplicable):
        model.invariant(method="formula")
    with pytest.raises(pdmp.MethodNotApplicable, match="replaces the flow or the jump"):
        model.thresholds()
    assert Renamed(1.5, 1500, 0.5, stats.uniform()).invariant().mean() == pytest.approx(1000)
