"""An error names the argument, the value it got and what would be right."""

import math
import threading
import traceback

import numpy as np
import pytest
from helpers import Reservoir, count, keep
from scipy import stats

import pdmp
from pdmp import PDMP, Channel

MODEL = pdmp.Logistic(1.5, 1500, 0.5, stats.beta(3, 2))
PAIR = {"components": ("a", "b"), "rate": 1}


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: MODEL.replace(rate=-1), "rate must be a finite number >= 0, got -1"),
        (lambda: MODEL.replace(rate=np.nan), "rate must be .* got nan"),
        (lambda: MODEL.replace(r=np.nan), "r must be .* got nan"),
        (lambda: MODEL.replace(K=0), "K must be a finite number > 0, got 0"),
        (lambda: pdmp.Richards(1, 1, 0, 1, 0.5), "alpha must be .* > 0"),
        (lambda: MODEL.replace(survival=stats.norm(0.5, 0.01)), r"survival .* \[0, 1\]; got norm\(0.5, 0.01\)"),
        (lambda: MODEL.replace(survival=[0.2, 1.2]), "survival .* reaches 1.2"),
        (lambda: MODEL.replace(survival=[0.2, np.nan]), "survival must be one finite number"),
        (lambda: MODEL.replace(survival=[]), "non-empty"),
        (lambda: MODEL.replace(survival=stats.beta(-1, 2)), r"survival has parameters .* beta\(-1, 2\)"),
        (lambda: MODEL.simulate(10, [0, 2, 1]), "t must be sorted .* 2.0 before 1.0"),
        (lambda: MODEL.simulate(10, [-1, 2]), "t must be finite and >= 0.* -1"),
        (lambda: MODEL.simulate(10, [1, np.nan]), "t must be finite"),
        (lambda: MODEL.simulate(-1, 1), r"x0 must .* support \[0, inf\], got -1"),
        (lambda: MODEL.simulate(np.nan, 1), "x0 must be finite"),
        (lambda: MODEL.simulate(stats.norm(), 1), "x0 must lie in the support"),
        (lambda: MODEL.simulate([1, 2, 3], 1, n_paths=5), "x0 has 3 states but n_paths is 5"),
        (lambda: MODEL.simulate(10, 1, n_paths=0), "n_paths must be a whole number >= 1, got 0"),
        (lambda: MODEL.simulate(10, 1, n_paths=2.5), "n_paths .* 2.5"),
        (lambda: MODEL.simulate(10, 1, workers=0), "workers"),
        (lambda: MODEL.simulate(10, 1, rng=-1), "rng must be"),
        (lambda: MODEL.simulate(10, 1, rtol=0), "rtol"),
        (lambda: MODEL.simulate(10, 1, max_step=0), "max_step"),
        (lambda: MODEL.simulate(10, 1e12), "about 500,000,000,000 jumps.*max_jumps"),
        (lambda: MODEL.summarize(10, 1, n_paths=9, quantiles=[5, 95]), r"quantiles must be .* \[5, 95\]"),
        (lambda: MODEL.extinction_times(10, np.nan, t_max=1), "level"),
        (lambda: MODEL.extinction_times(10, 1, t_max=-1), "t_max"),
        (lambda: MODEL.invariant("after"), "at must be one of 'time', 'after_jump'"),
        (lambda: Reservoir(support=(1, 0)).simulate(1, 1), "support must be"),
        (lambda: Reservoir(flow=lambda t, x: -x).simulate(2, 1), r"flow\(0, x\) must equal x, got -2.0 for x = 2.0"),
        (lambda: Reservoir(flow=lambda t, x: 2 * x * np.exp(-t)).simulate(0, 1), r"flow\(0, x\)"),
        (lambda: Reservoir(drift=lambda t, x: -1.01 * x).simulate(2, 1), "flow and drift disagree"),
        (lambda: Reservoir(drift=lambda t, x: 0).simulate(2, 1), "flow and drift disagree"),
        (lambda: Reservoir(drift=lambda t, x: -x + t).simulate(2, 1), "flow and drift disagree"),
        (lambda: PDMP(**PAIR, jump=keep).simulate([1, 2, 3], 1), "2 numbers or laws, for a, b"),
        (lambda: Channel(keep, every=0), "every must be .* > 0"),
        (lambda: Channel(keep, waiting=stats.norm(5)), "waiting must be a law of positive times"),
    ],
)
def test_bad_values(call, message):
    with pytest.raises(ValueError, match=message):
        call()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: MODEL.replace(survival=stats.beta), r"survival must be a frozen .* stats.beta\(a, b\)"),
        (lambda: MODEL.replace(survival=stats.Normal), "must be an instance"),
        (lambda: MODEL.replace(survival="beta"), "survival must be a frozen scipy.stats"),
        (lambda: MODEL.replace(survival=stats.beta([1, 2], 2)), "one number for each parameter"),
        (lambda: MODEL.replace(K="1500"), "K must be a number, got '1500'"),
        (lambda: MODEL.simulate("10", 1), "x0 must be a number"),
        (lambda: MODEL.simulate(10, 1, seed=1), "'seed'; the options .* rng"),
        (lambda: MODEL.extinction_times(10, lambda x: x < 5, t_max=1), "passes through zero, such as x - 5"),
        (lambda: PDMP(rate=1, jump=lambda x: x), r"callable as jump\(x, mark\), but takes \(x\)"),
        (lambda: PDMP(rate=lambda x: x, jump=keep), r"`def rate\(self, t, x\)`"),
        (lambda: PDMP(flow=3.0), r"flow must be a function flow\(t, x\), got 3.0"),
        (lambda: PDMP(rate=1), r"needs jump\(x, mark\)"),
        (lambda: PDMP(jump=keep), "needs rate"),
        (lambda: PDMP(), "defines no dynamics"),
        (lambda: PDMP(rates=1), "no hook or parameter 'rates'"),
        (lambda: PDMP(rate=1, jump=lambda x, mark: None).simulate(1, 1), "one number, got None.*`return`"),
        (lambda: PDMP(rate=1, jump=lambda x, mark: (x, x)).simulate(1, 1), "one number, got 2 values.*components"),
        (lambda: PDMP(**PAIR, jump=lambda x, mark: x[0]).simulate([1, 2], 1), "sequence of 2 numbers"),
        (lambda: PDMP(**PAIR, jump=keep).extinction_times([1, 2], 0, t_max=1), "level must be a function"),
        (lambda: PDMP(components="ab", rate=1, jump=keep), "components must be a tuple of names"),
        (lambda: Channel(keep), "exactly one clock .* got none"),
        (lambda: Channel(keep, rate=1, every=2), "got rate and every"),
        (lambda: PDMP(channels=[keep]), "list of pdmp.Channel"),
        (lambda: PDMP(rate=1, jump=keep, channels=[Channel(count, every=1)]), "either channels or rate and jump"),
        (lambda: PDMP(channels=[Channel(keep, when=lambda t, x: x > 1)]).simulate(0, 1), "passes through zero"),
    ],
)
def test_bad_types(call, message):
    with pytest.raises(TypeError, match=message):
        call()


def test_a_parameter_spoilt_after_construction_is_caught():
    model = MODEL.replace()
    model.K = -1
    with pytest.raises(ValueError, match="K must be"):
        model.simulate(10, 1)


def test_a_flow_written_in_clock_time_warns():
    with pytest.warns(UserWarning, match="time since the last jump"):
        PDMP(flow=lambda t, x: x + t**2).simulate(1, 1)


def test_a_flow_and_a_drift_that_agree_are_accepted():
    both = pdmp.Logistic(1.5, 1500, 0.5, 0.6)
    both.drift = lambda t, x: 1.5 * x * (1 - x / 1500)
    for x0 in (0, 1e-9, 10, 1500, 4000):
        assert both.simulate(x0, 1.0, rng=1).compiled


@pytest.mark.parametrize(
    ("hooks", "message", "time", "state"),
    [
        ({"flow": lambda t, x: x + t, "rate": lambda t, x: 2 - x, "jump": keep}, "rate is negative", 2, 2),
        ({"drift": lambda t, x: 1, "rate": lambda t, x: np.sqrt(2 - x), "jump": keep}, "rate is NaN", 2, 2),
        ({"channels": [Channel(count, every=1), Channel(keep, rate=lambda t, x: 2.5 - x)]}, "negative", 3, 3),
        ({"channels": [Channel(lambda x, _: x + 1 + 0 * np.sqrt(1 - x), every=1)]}, "NaN: jump", 3, 2),
        ({"flow": lambda t, x: x + t + 0 * np.sqrt(3 - x - t)}, "flow made the state NaN", 5, np.nan),
        (
            {"flow": lambda t, x: x + t + 0 * np.sqrt(3 - x - t), "channels": [Channel(lambda x, _: 0, every=4)]},
            "NaN",
            4,
            0,
        ),
        ({"drift": lambda t, x: 1 + 0 * np.sqrt(3 - t)}, "drift is NaN", 3, 3),
    ],
)
def test_a_failure_during_a_run_gives_the_path_the_time_and_the_state(hooks, message, time, state):
    with pytest.raises(pdmp.SimulationError, match=rf"path \d+, at t = .*, x = .*{message}") as caught:
        PDMP(**hooks).simulate(0, 5, rng=1)
    assert (caught.value.path, caught.value.time) == (0, pytest.approx(time, abs=1e-4))
    assert caught.value.state == pytest.approx(state, abs=1e-4, nan_ok=True)


class FieldError(Exception):
    pass


def fragile(value):
    if math.floor(float(value)) > 20:
        raise FieldError("out of the field")
    return 1.0


@pytest.mark.filterwarnings("ignore::pdmp.SlowModelWarning")
@pytest.mark.parametrize("workers", [1, 3])
@pytest.mark.parametrize(
    "hooks",
    [
        {"rate": 1, "jump": lambda x, mark: x + fragile(x)},
        {"rate": lambda t, x: fragile(x), "jump": count},
        {"drift": lambda t, x: fragile(x)},
        {"flow": lambda t, x: x + t * fragile(x + t)},
    ],
)
def test_a_hook_raises_its_own_exception_from_any_thread(hooks, workers):
    threads, x0 = threading.active_count(), np.append(np.full(199, -100.0), 15)
    with pytest.raises(FieldError, match="out of the field") as caught:
        PDMP(**hooks).simulate(x0, 30, rng=1, workers=workers)
    assert traceback.extract_tb(caught.value.__traceback__)[-1].name == "fragile"
    assert threading.active_count() == threads
    assert x0[-1] == 15


def test_a_bug_in_a_hook_is_raised_at_once_without_a_warning():
    with pytest.raises(AttributeError, match="misspelt"):
        Reservoir(jump=lambda x, mark: x + np.misspelt).simulate(1, 1)


def test_infinitely_many_jumps_meet_a_limit_that_can_be_raised():
    with pytest.raises(pdmp.SimulationError, match=r"max_jumps = 10,000 .* raise max_jumps="):
        PDMP(rate=lambda t, x: x**2, jump=count).simulate(1, 50, rng=1, max_jumps=10_000)
    with pytest.raises(pdmp.SimulationError, match="infinitely many jumps in finite time"):
        PDMP(rate=lambda t, x: x**4, jump=count).simulate(1, 50, rng=1)
    ten = PDMP(rate=lambda t, x: 10 - x, jump=count)
    assert ten.simulate(0, 99, rng=1, max_jumps=10).n_jumps[0] == 10
    with pytest.raises(pdmp.SimulationError, match="max_jumps = 9"):
        ten.simulate(0, 99, rng=1, max_jumps=9)


@pytest.mark.parametrize(
    "call",
    [
        lambda: MODEL.simulate(10, np.linspace(0, 1, 10_000), n_paths=10**9),
        lambda: MODEL.jump_chain(10, 10**6, n_paths=10**8),
        lambda: MODEL.extinction_times(10, 1, t_max=1, n_paths=10**14),
    ],
)
def test_a_result_too_large_is_refused_with_its_size(call):
    with pytest.raises(MemoryError, match=r"would take [\d,.]+ GB.*summarize"):
        call()


@pytest.mark.parametrize(
    "model", [pdmp.Exponential(5, 1, 0.5), pdmp.Exponential(5, 0, 0.5), pdmp.Logistic(0.1, 10, 5, stats.uniform())]
)
def test_overflow_and_underflow_warn(model):
    with pytest.warns(pdmp.RangeWarning, match="overflowed or underflowed"):
        model.simulate(1, 1000, n_paths=3, rng=1)


def test_a_misspelt_flow_is_pointed_out():
    class Slip(pdmp.PDMP):
        rate = 1.0

        def flows(self, t, x):
            return x + t

        def jump(self, x, mark):
            return x / 2

    with pytest.warns(UserWarning, match=r"flows but no flow\(t, x\)"):
        Slip().simulate(1, 1)


@pytest.mark.parametrize(("marks", "advice"), [(None, "no `marks` were given"), ((0.5, 0.9), "give a list")])
def test_a_mark_of_an_unexpected_kind_is_explained(marks, advice):
    with pytest.raises(TypeError, match=advice):
        pdmp.PDMP(rate=1.0, marks=marks, jump=lambda x, mark: x * (1 - mark)).simulate(1, 1)


def test_summarize_asks_for_the_number_of_paths():
    with pytest.raises(TypeError, match="n_paths"):
        pdmp.Logistic(1, 10, 1, 0.5).summarize(1, 1)
