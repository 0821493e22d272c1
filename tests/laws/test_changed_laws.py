"""No cache serves a law that has changed, however it was changed."""

import os
import types

import numpy as np
import pytest
from own_laws import continuous, marked
from scipy import stats

import pdmp
from pdmp.laws import Law, as_law

TOP = 1.0
CONFIG = types.ModuleType("config")


def ramp(top):
    """Return the uniform law up to `top()`, which is read at each call."""
    return continuous(0, cdf=lambda x: np.clip(x / top(), 0, 1), ppf=lambda q: q * top())


def ramp_class():
    class Ramp(stats.rv_continuous):
        top = 1.0

        def _cdf(self, x):
            return np.clip(x / self.top, 0, 1)

        def _ppf(self, q):
            return q * self.top

    return Ramp


# Each returns a law with the mean 0.5, and a function that changes that to 0.25.


def instance_attribute(monkeypatch):
    law = ramp_class()(a=0)()
    return law, lambda: setattr(law.dist, "top", 0.5)


def class_attribute(monkeypatch):
    cls = ramp_class()
    return cls(a=0)(), lambda: setattr(cls, "top", 0.5)


def global_variable(monkeypatch):
    return ramp(lambda: TOP), lambda: monkeypatch.setitem(globals(), "TOP", 0.5)


def module_attribute(monkeypatch):
    CONFIG.top = 1.0
    return ramp(lambda: CONFIG.top), lambda: setattr(CONFIG, "top", 0.5)


def array_in_a_closure(monkeypatch):
    tops = np.ones(3)
    return ramp(lambda: tops[1]), lambda: tops.fill(0.5)


def environment(monkeypatch):
    monkeypatch.setenv("RAMP_TOP", "1")
    return ramp(lambda: float(os.getenv("RAMP_TOP"))), lambda: monkeypatch.setenv("RAMP_TOP", "0.5")


def frozen_args(monkeypatch):
    law = stats.beta(2, 2)
    return law, lambda: setattr(law, "args", (1, 3))


def frozen_kwds(monkeypatch):
    law = stats.beta(2, 2, scale=1)
    return law, lambda: law.kwds.update(scale=0.5)


def array_parameter(monkeypatch):
    b = np.array(2.0)
    return stats.beta(2, b), lambda: b.fill(6)


def method_of_a_stock_law(monkeypatch):
    law = stats.uniform()
    return law, lambda: vars(law.dist).update(_cdf=lambda x: np.fmin(2 * x, 1), _ppf=lambda q: q / 2)


def listed_probabilities(monkeypatch):
    law = stats.rv_discrete(values=([0.1, 0.9], [0.5, 0.5]))
    return law, lambda: np.copyto(law.pk, [0.8125, 0.1875])


def new_style_parameter(monkeypatch):
    law = stats.Uniform(a=0.0, b=1.0)
    return law, lambda: law._update_parameters(b=0.5)


def subclass_of_law(monkeypatch):
    class Flat(Law):
        top = 1.0

        def support(self):
            return 0.0, self.top

        def _cdf(self, x):
            return x / self.top

        def _pdf(self, x):
            return np.full_like(x, 1 / self.top)

    law = Flat()
    return law, lambda: setattr(law, "top", 0.5)


CHANGES = [
    instance_attribute,
    class_attribute,
    global_variable,
    module_attribute,
    array_in_a_closure,
    environment,
    frozen_args,
    frozen_kwds,
    array_parameter,
    method_of_a_stock_law,
    listed_probabilities,
    new_style_parameter,
    subclass_of_law,
]


@pytest.mark.parametrize("mixed", [False, True])
@pytest.mark.parametrize("case", CHANGES)
def test_the_engine_and_the_solver_see_a_change(case, mixed, monkeypatch):
    law, change = case(monkeypatch)
    law = pdmp.mixture([(0.5, law), (0.5, law)]) if mixed else law
    model = marked(law)
    shots = pdmp.PDMP(rate=1.0, marks=law, jump=lambda x, mark: x + mark)
    for mean in (0.5, 0.25):
        assert model.simulate(0, 1.0, n_paths=10_000, rng=1).x.mean() == pytest.approx(mean, abs=0.016)
        assert shots.generator(lambda x: x)(1.0) == pytest.approx(mean)
        if mixed:
            assert law.mean() == pytest.approx(mean)
        change()


def test_a_built_in_model_sees_a_change():
    law = ramp_class()(a=0, b=1)()
    model = pdmp.Gompertz(1, 1, 1, law)
    assert model.thresholds().mean == pytest.approx(0.5)
    law.dist.top = 0.5
    assert model.thresholds().mean == pytest.approx(0.75)


def test_a_change_that_only_the_far_tail_shows_is_seen():
    settings = {"senescence": 1.0}
    law = continuous(0, sf=lambda x: np.exp(-x - settings["senescence"] * np.maximum(x - 30, 0)))
    assert as_law(law).isf(np.exp(-60)) == pytest.approx(45)
    settings["senescence"] = 2.0
    assert as_law(law).isf(np.exp(-60)) == pytest.approx(40)


def test_a_change_to_one_stock_law_does_not_reach_an_equal_one():
    first = stats.beta(2.25, 2.25)
    as_law(first)
    first.args = (1, 9)
    assert as_law(stats.beta(2.25, 2.25)).ppf(0.5) == pytest.approx(0.5)


def test_a_law_that_has_not_changed_keeps_its_tables():
    calls = []

    def counted(q):
        calls.append(q.size)
        return q

    laws = [
        continuous(0, 1, ppf=counted),
        ramp_class()(a=0)(),
        stats.exp(stats.Normal()),
        stats.rv_histogram(([1, 2], [0, 1, 2])),
        pdmp.mixture([(0.5, 0.0), (0.5, stats.beta(3, 2))]),
    ]
    for law in laws:
        first = as_law(law)
        marked(law).simulate(0, 1.0)
        first.mean()
        assert as_law(law) is first
    assert as_law(stats.beta(3, 2)) is as_law(stats.beta(3.0, 2.0))
