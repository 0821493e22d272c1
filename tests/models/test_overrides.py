"""An override on a built-in model takes effect on every route, or is refused."""

import pickle
from dataclasses import dataclass

import numpy as np
import pytest
from scipy import stats

import pdmp

GROWING = [
    (pdmp.Logistic, (1.0, 100, 1.0, stats.uniform())),
    (pdmp.Richards, (1.0, 100, 2.0, 1.0, stats.uniform())),
    (pdmp.Gompertz, (1.0, 100, 1.0, stats.uniform())),
    (pdmp.Exponential, (0.5, 1.0, stats.uniform())),
]
DISASTERS = [
    (pdmp.AdditiveDisasters, (1.0, 10, 1.0, stats.expon())),
    (pdmp.HansonTuckwellA, (1.0, 10, 1.0, 1.0)),
    (pdmp.HansonTuckwellB, (1.0, 10, 1.0)),
    (pdmp.HansonTuckwellC, (1.0, 10, 1.0, 1.0)),
]
HARVEST = (pdmp.ImpulseHarvest, (3.0, 10, 2.0, stats.uniform(), 0.5))
LOGISTIC = GROWING[0]
RICKER = (pdmp.Ricker, (5.0, 1.0))
YEARLY = (pdmp.YearlyLogistic, (0.5, 0.04))
NOISY = (pdmp.NoisyLogistic, (0.1, 100, 0.2))
DIFFUSION = (pdmp.LogisticDiffusion, (1.5, 1.0, 1.0))


def subclass(case, **members):
    cls, arguments = case
    return type("Mine", (cls,), members)(*arguments)


def by_hand(case, **changes):
    """Return the same model on the plain hooks."""
    model = case[0](*case[1])
    (channel,) = model.channels() if hasattr(model, "channels") else [model]
    hooks = {"flow": model.flow, "rate": channel.rate, "jump": channel.jump, "marks": channel.marks}
    return pdmp.PDMP(**hooks | changes, support=(0, np.inf))


def assert_same(model, plain):
    one, other = (each.simulate(5, 2, n_paths=20, rng=1).x for each in (model, plain))
    assert one == pytest.approx(other)
    assert model.generator(np.sqrt)(3.0) == pytest.approx(plain.generator(np.sqrt)(3.0))
    with pytest.raises(pdmp.MethodNotApplicable):
        model.mean_extinction_time(5, 1, method="formula")
    with pytest.raises(pdmp.MethodNotApplicable):
        model.invariant(method="formula")


@pytest.mark.parametrize("case", GROWING)
def test_growth(case):
    plain = by_hand(case, flow=None, drift=lambda t, x: 8 - x)
    model = subclass(case, growth=lambda self, x: 8 - x)
    assert_same(model, plain)
    with pytest.raises(pdmp.MethodNotApplicable, match="growth law"):
        model.thresholds()
    model = case[0](*case[1])
    model.growth = lambda x: 8 - x
    assert_same(model.replace(), plain)


class Harvested(pdmp.Logistic):
    def growth(self, x):
        return super().growth(x) - 0.25 * x


def test_growth_that_builds_on_the_inherited_law():
    model = pickle.loads(pickle.dumps(Harvested(1.0, 100, 0.5, stats.uniform())))
    exact = pdmp.Logistic(0.75, 75, 0.5, stats.uniform()).invariant()
    assert model.invariant().mean() == pytest.approx(exact.mean(), rel=1e-4)


@pytest.mark.parametrize("case", [*GROWING, *DISASTERS, HARVEST])
def test_a_drift_replaces_the_inherited_flow(case):
    model = subclass(case, drift=lambda self, t, x: 8 - x)
    assert_same(model, by_hand(case, flow=None, drift=lambda t, x: 8 - x))


@pytest.mark.parametrize("case", [*GROWING, *DISASTERS])
def test_a_method_for_the_rate(case):
    model = subclass(case, rate=lambda self, t, x: 1 + x / 9)
    assert_same(model.replace(r=model.r), by_hand(case, rate=lambda t, x: 1 + x / 9))


@pytest.mark.parametrize("case", [*GROWING, *DISASTERS, HARVEST])
def test_marks(case):
    assert_same(subclass(case, marks=stats.beta(2, 3)), by_hand(case, marks=stats.beta(2, 3)))


def test_a_class_attribute_is_the_default_of_its_parameter():
    class Wide(pdmp.Hassell):
        a = 0.5

    @dataclass
    class Island(pdmp.Logistic):
        K = 40
        name: str = "Rum"

    assert Wide(4, 2).equilibrium() == pytest.approx(2)
    assert Wide(4, 2, a=0.25).equilibrium() == pytest.approx(4)
    assert Wide(4, 2).replace(r=9).equilibrium() == pytest.approx(4)
    island = Island(r=2, rate=1, survival=stats.uniform())
    assert pdmp.sweep(island, lambda m: m.invariant().mean(), K=[40, 80]).values == pytest.approx([20, 40])


@pytest.mark.parametrize(
    ("case", "members", "words"),
    [
        (LOGISTIC, {"rate": 5.0}, "Leave the argument rate out"),
        (LOGISTIC, {"survival": stats.beta(2, 1)}, "Leave the argument survival out"),
        (LOGISTIC, {"survival": lambda self, x: 0.5}, "survival"),
        (LOGISTIC, {"K": lambda self, t: 50}, "K must be"),
        (LOGISTIC, {"K": property(lambda self: 50)}, "Pass its value as K="),
        (LOGISTIC, {"alpha": 2.0}, "Richards"),
        (LOGISTIC, {"relaxation_rate": 2.0}, r"growth\(x\)"),
        (LOGISTIC, {"logarithmic": True}, "pdmp.PDMP"),
        (LOGISTIC, {"growth": lambda self, t, x: x}, r"growth\(x\)"),
        (GROWING[3], {"K": 50}, "pdmp.Logistic"),
        (HARVEST, {"growth": lambda self, x: 1.0}, "Define drift"),
        (LOGISTIC, {"rate": 5.0, "__init__": lambda self, *args: pdmp.Logistic.__init__(self, *args)}, "rate = 5"),
        (HARVEST, {"rate": lambda self, t, x: x}, "rate must be"),
        (RICKER, {"jump": lambda self, x, mark: x}, "channels"),
        (RICKER, {"marks": stats.norm()}, "channels"),
        (RICKER, {"logarithmic": False}, "ln x"),
        (YEARLY, {"marks": stats.norm()}, "channels"),
        (YEARLY, {"jump": lambda self, x, mark: x}, "channels"),
        (NOISY, {"drift": lambda self, t, x: x}, "no hooks"),
        (NOISY, {"sigma": 0.5}, "Leave the argument sigma out"),
        (NOISY, {"K": lambda self, t: 50}, "K must be"),
        (DIFFUSION, {"drift": lambda self, t, x: x}, "no hooks"),
        (DIFFUSION, {"sigma": 0.5}, "sigma="),
    ],
)
def test_an_override_that_would_be_ignored_is_refused(case, members, words):
    with pytest.raises(TypeError, match=words):
        subclass(case, **members).simulate(1, 1)


def test_marks_cannot_be_set_on_an_instance():
    with pytest.raises(TypeError, match="in a subclass"):
        subclass(LOGISTIC).marks = 0.5


@pytest.mark.parametrize("case", [LOGISTIC, DISASTERS[2]])
def test_a_growth_law_in_other_words_keeps_the_formulas(case):
    model = subclass(case, growth=lambda self, x: self.r * x * (self.K - x) / self.K).replace(r=2)
    assert model.invariant(method="formula").mean() == pytest.approx(model.K / 2)


def test_a_map_with_another_step_has_none_of_the_papers_results():
    model = subclass(RICKER, channels=lambda self: [pdmp.Channel(lambda y, _: y / 2, every=1.0)])
    assert model.simulate(16, 2).x == pytest.approx(2)
    for call in (model.equilibrium, model.stability, model.chaos_bounds, lambda: model.lyapunov_exponent(1)):
        with pytest.raises(pdmp.MethodNotApplicable, match="changes the step"):
            call()


def test_subclasses_that_override_nothing_in_effect():
    class Preset(pdmp.Logistic):
        K = 40
        growth = 0.3

        def __init__(self, r=2):
            super().__init__(r, self.K, 1, stats.uniform())

    @dataclass
    class Shaped(pdmp.Logistic):
        alpha: float = 2.0

        def jump(self, x, mark):
            return x * mark**self.alpha

    assert Preset().invariant(method="formula").mean() == pytest.approx(20)
    assert Preset().replace(K=80).invariant(method="formula").mean() == pytest.approx(40)
    assert Shaped(0, 10, 1, 0.5).jump_chain(8, 1).after.item() == pytest.approx(2)


def test_a_formula_of_ones_own_does_not_outlive_its_rate():
    class Ticks(pdmp.PDMP):
        rate = 2.0

        def jump(self, x, mark):
            return x - 1

        def mean_extinction_time_formula(self, x0, level, upper):
            return (x0 - level) / 2

    class Deaths(Ticks):
        def rate(self, t, x):
            return x

    assert float(Deaths().mean_extinction_time(2, 0)) == pytest.approx(1.5)
