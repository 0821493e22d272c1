"""Every listed stepper has the order that it states, and gives the same paths within the tolerance."""

import re

import numpy as np
import pytest
from scipy import integrate, stats
from tapes import run

import pdmp
from pdmp.algorithms import selection
from pdmp.algorithms.stepped.algorithm import Stepped

STEPPERS = [algorithm.stepper for algorithm in selection.ALGORITHMS if isinstance(algorithm, Stepped)]


@pytest.fixture(params=STEPPERS, ids=lambda stepper: type(stepper).__name__)
def stepper(request, monkeypatch):
    """Makes this stepper serve every model."""
    algorithm = Stepped(request.param)
    algorithm.applies = lambda system, request: True
    monkeypatch.setattr(selection, "ALGORITHMS", [algorithm])
    return request.param


def exact(t):
    """The solution of dx/dt = x**2 (1 + t) from x(0) = 1/2."""
    return 1 / (2 - t - t**2 / 2)


def one_step(stepper, read, lengths):
    def build(h):
        times = [h * fraction for fraction in stepper.fractions]
        stages = stepper.stages(lambda t, x: [x * x * (t + 1.0)], times, h, [h.graph.constant(0.5)], [0])
        return read(h, stages)

    return run(build, lengths)


def order(errors):
    return np.log2(abs(errors[0] / errors[1]))


def test_the_orders_of_the_result_the_estimate_and_the_dense_output(stepper):
    h = np.array([0.25, 0.125])
    result = one_step(stepper, lambda h, stages: stages.states[-1][0], h)
    # The name gives the method's order, as in "5(4)". The error of one step has a power more.
    stated = int(re.search(r"(\d+)\(", stepper.name)[1])
    assert order(result - exact(h)) > stated
    increment = one_step(stepper, lambda h, stages: stepper.increment(h, stages.slopes[0]), h)
    np.testing.assert_allclose(0.5 + increment, result, rtol=1e-15)
    estimate = one_step(stepper, lambda h, stages: stepper.error_estimate(h, stages.slopes[0]), h)
    assert order(estimate) == pytest.approx(stepper.error_order + 0.5, abs=1)

    def dense(part, s):
        return one_step(stepper, lambda h, k: stepper.dense_increment(h, k.slopes[0], h.graph.constant(s))[part], h)

    inside = (0.1, 0.3, 0.6, 0.9)
    states = [0.5 + dense(0, s) - exact(s * h) for s in inside]
    slopes = [dense(1, s) - h * exact(s * h) ** 2 * (1 + s * h) for s in inside]
    for errors in (states, slopes):
        assert order(np.abs(errors).max(axis=0)) > stated - 0.5


def test_predators_and_prey_follow_solve_ivp_between_jumps(stepper):
    def drift(t, x):
        return [x[0] * (1 - 0.5 * x[1]), x[1] * (0.3 * x[0] - 0.8 + 0.1 * np.sin(t))]

    cull = pdmp.Channel(lambda x, _: [0.8 * x[0], x[1]], every=4.0)
    model = pdmp.PDMP(drift=drift, channels=[cull], components=("prey", "predators"))
    t = np.linspace(0, 4, 9)[:-1]
    paths = model.simulate([2, 1], np.append(t, 4 + t), rtol=1e-11)
    assert stepper.name in paths.algorithm
    first = integrate.solve_ivp(drift, (0, 4), [2, 1], "Radau", dense_output=True, rtol=1e-12, atol=1e-14).sol
    second = integrate.solve_ivp(drift, (4, 8), first(4) * [0.8, 1], "Radau", 4 + t, rtol=1e-12, atol=1e-14).y
    np.testing.assert_allclose(paths.x[0], np.hstack([first(t), second]).T, rtol=1e-9)


def test_the_hazard_is_integrated_beside_the_state(stepper):
    """With dx/dt = x and the rate x, the state at the first jump is its start plus an exponential draw."""
    growing = pdmp.PDMP(drift=lambda t, x: x, rate=lambda t, x: x, jump=lambda x, _: x)
    steady = pdmp.PDMP(drift=lambda t, x: 1.0, rate=1.0, jump=lambda x, _: x)
    ours, draws = (model.jump_chain(1.0, 1, n_paths=200, rng=1, rtol=1e-11) for model in (growing, steady))
    np.testing.assert_allclose(ours.before, 1 + draws.t, rtol=1e-9)


def test_a_boundary_a_switch_and_a_pole(stepper):
    options = {"rng": 1, "rtol": 1e-10}
    neuron = pdmp.PDMP(drift=lambda t, x: 2 - x, channels=[pdmp.Channel(lambda x, _: 0.0, when=lambda t, x: x - 1)])
    np.testing.assert_allclose(neuron.jump_chain(0.0, 3, **options).t[0], np.log(2) * np.arange(1, 4), rtol=1e-8)
    thermostat = pdmp.PDMP(drift=lambda t, x: 1.0 if x < 2 else -3.0)
    np.testing.assert_allclose(thermostat.simulate(0.0, [1, 5], **options).x[0], [1, 2], rtol=1e-8)
    weibull = pdmp.PDMP(drift=lambda t, x: 1.0, rate=lambda t, x: 0.5 / np.sqrt(x), jump=lambda x, _: 0.0)
    ages = weibull.jump_chain(0.0, 1, n_paths=2000, **options).t[:, 0]
    assert stats.kstest(ages, stats.weibull_min(0.5).cdf).pvalue > 1e-3


@pytest.mark.parametrize("unit", [1e-200, 1e200])
def test_the_error_estimate_serves_a_state_of_any_size(stepper, unit):
    decay = pdmp.PDMP(drift=lambda t, x: -x)
    assert decay.simulate(unit, 5, rtol=1e-11).x[0] / unit == pytest.approx(np.exp(-5), rel=1e-8)


@pytest.mark.parametrize("speed", [10, 1000])
def test_output_within_long_steps_near_an_equilibrium(stepper, speed):
    t = np.linspace(0, 5, 2001)
    x = pdmp.PDMP(drift=lambda t, x: speed * (1 - x)).simulate(0, t, rtol=1e-10).x[0]
    assert np.abs(x + np.expm1(-speed * t)).max() < 5e-10
