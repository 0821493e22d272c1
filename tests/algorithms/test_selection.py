"""Which algorithm a model gets, and that a new algorithm or stepper needs only a place in the list."""

import numpy as np
import pytest
from helpers import assert_mean
from scipy import integrate

from pdmp import PDMP, SimulationError
from pdmp.algorithms import events, selection
from pdmp.algorithms.base import Algorithm
from pdmp.algorithms.stepped.algorithm import Stepped
from pdmp.algorithms.steppers.runge_kutta import ExplicitRungeKutta, weighted_sum
from pdmp.vm import rows
from pdmp.vm.program import Program
from pdmp.vm.tape import Block

FIFTH, EIGHTH = "stepped, Dormand-Prince 5(4)", "stepped, Dormand-Prince 8(5,3)"
HALVING = {"rate": 1.0, "jump": lambda x, _: x / 2}


@pytest.mark.parametrize(
    ("hooks", "rtol", "algorithm"),
    [
        ({}, 1e-12, "direct"),
        ({"flow": lambda t, x: x + t}, 1e-12, "direct"),
        ({"rate": lambda t, x: x}, 1e-8, "direct"),
        ({"flow": lambda t, x: x + t, "rate": lambda t, x: x}, 1e-12, FIFTH),
        ({"drift": lambda t, x: 2 - x}, 1e-8, FIFTH),
        ({"drift": lambda t, x: 2 - x}, 1e-10, EIGHTH),
        ({"drift": lambda t, x: 2 - abs(x)}, 1e-10, FIFTH),
        ({"drift": lambda t, x: 2 - x, "rate": lambda t, x: np.minimum(x, 1)}, 1e-10, FIFTH),
    ],
)
def test_a_result_says_which_algorithm_ran(hooks, rtol, algorithm):
    model = PDMP(**HALVING | hooks)
    assert model.simulate(1, 1, rng=1, rtol=rtol).algorithm == algorithm
    assert model.summarize(1, 1, n_paths=10, rng=1, rtol=rtol).algorithm == algorithm


class BogackiShampine(ExplicitRungeKutta):
    name = "Bogacki-Shampine 3(2)"
    fractions = (*integrate.RK23.C, 1.0)
    tableau = (*integrate.RK23.A, integrate.RK23.B)
    checked_stages = (0, 1, 2, 3)
    error_order = 3

    def error_estimate(self, h, slopes):
        return weighted_sum(integrate.RK23.E, slopes, h)

    def dense_increment(self, h, slopes, s):
        a, b, c = (weighted_sum(column, slopes, h) for column in integrate.RK23.P.T)
        return s * (a + s * (b + s * c)), a + s * (2 * b + 3 * s * c)


def test_a_new_stepper_plugs_in(monkeypatch):
    model = PDMP(drift=lambda t, x: x * (1 - x / 10), rate=lambda t, x: 0.2 * x, jump=lambda x, _: x / 2)
    usual = model.simulate(1, [1, 5], n_paths=20, rng=1)
    monkeypatch.setattr(selection, "ALGORITHMS", [Stepped(BogackiShampine()), *selection.ALGORITHMS])
    paths = model.simulate(1, [1, 5], n_paths=20, rng=1)
    assert paths.algorithm == "stepped, Bogacki-Shampine 3(2)"
    assert 0 < np.abs(paths.x / usual.x - 1).max() < 1e-5


class Uniformization(Algorithm):
    """For one channel whose rate stays below 5: propose jumps at that rate, and keep a share of them."""

    name = "uniformization"

    def applies(self, system, request):
        return not any(system.moving) and len(system.by_rate) == len(system.channels) == 1 and request.level is None

    def build(self, system, request):
        start, step, observe = Block(), Block(), Block()
        events.begin(system, request, start)

        x = step.vector(rows.AFTER, system.dimension)
        time = step[rows.END] + step.graph.exponential(1 / 5)
        rate = system.channels[0].rate_at(time, x)
        firing = events.fire(system, step, time, x, {0: step.graph.uniform() * 5 < rate}, 1.0)
        step[rows.START], step[rows.END] = step[rows.END], time
        step[rows.REACH] = (rate >= 0).select(time, np.nan)
        step[rows.COUNT], step[rows.CHANNEL] = step[rows.COUNT] + (step[rows.CHANNEL] >= 0), firing.channel
        step[rows.SIGNAL] = events.audit(firing.after, x)
        step.set_vector(rows.X, x)
        step.set_vector(rows.AFTER, firing.after)

        observe.set_vector(rows.OBSERVED, observe.vector(rows.X, system.dimension))
        observe[rows.SIGNAL] = 0.0
        tapes = start.assemble(), (step.assemble(),), observe.assemble()
        return Program(self.name, system.dimension, request.horizon, *tapes, events.loaded_rows(system, request), ())


def test_a_new_algorithm_plugs_in(monkeypatch):
    monkeypatch.setattr(selection, "ALGORITHMS", [Uniformization(), *selection.ALGORITHMS])
    seasonal = PDMP(rate=lambda t, x: 2 + np.sin(t), jump=lambda x, _: x + 1)
    paths = seasonal.simulate(0, 3, n_paths=100_000, rng=1)
    assert paths.algorithm == "uniformization"
    assert_mean(paths.x, 7 - np.cos(3))
    np.testing.assert_array_equal(paths.n_jumps, paths.x)
    assert PDMP(flow=lambda t, x: x + t, **HALVING).simulate(0, 1).algorithm == "direct"
    with pytest.raises(SimulationError, match="rate is negative"):
        PDMP(rate=lambda t, x: 1 - t, jump=lambda x, _: x + 1).simulate(0, 30, rng=1)
