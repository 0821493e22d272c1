"""The compiled layer under awkward arrays, huge counts, threads and forks. `make verify` adds a sanitizer."""

import math
import multiprocessing
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from helpers import add, assert_law, assert_mean, assert_poisson, count, take_mark
from scipy import stats

import pdmp
from pdmp import PDMP, Channel


def decay(t, x):
    return x * np.exp(-t)


def untraceable_decay(t, x):
    return x * math.exp(-t)


RAIN = {"rate": 2.0, "marks": stats.expon(scale=0.3), "jump": add}
# One model for each way in which the engine runs a path.
MODELS = {
    "flow": lambda: PDMP(flow=decay, **RAIN),
    "drift": lambda: PDMP(drift=lambda t, x: -x, **RAIN),
    "python": lambda: PDMP(flow=untraceable_decay, **RAIN),
}
pytestmark = pytest.mark.filterwarnings("ignore::pdmp.SlowModelWarning")


@pytest.fixture(params=MODELS)
def model(request):
    return MODELS[request.param]()


def pair():
    return PDMP(components=("a", "b"), drift=lambda t, x: (-x[0], x[0]), rate=1.0, jump=lambda x, _: (x[1], x[0]))


def simulate(model, x0, t=(1.0, 2.0), rng=1, **options):
    paths = model.simulate(x0, t, record_jumps=True, rng=rng, **options)
    return paths.t, paths.x, paths.n_jumps, paths.jumps(0).after


def jump_chain(model, x0, rng=1, **options):
    jumps = model.jump_chain(x0, 3, rng=rng, **options)
    return jumps.t, jumps.before, jumps.after


def summarize(model, x0, t=(1.0, 2.0), rng=1, **options):
    summary = model.summarize(x0, t, rng=rng, **options)
    return summary.t, summary.mean, summary.var, summary.quantiles


def extinction_times(model, x0, rng=1, **options):
    level = (lambda x: x[0] - 0.5) if hasattr(model, "components") else 0.5
    return (model.extinction_times(x0, level, t_max=5.0, rng=rng, **options),)


CALLS = (simulate, jump_chain, summarize, extinction_times)


def assert_same(got, expected):
    for a, b in zip(got, expected, strict=True):
        np.testing.assert_array_equal(a, b, strict=True)


def strided(values):
    """The gaps hold NaN, so that reading one shows."""
    return np.stack([values, np.full_like(values, np.nan)], axis=-1)[..., 0]


def read_only(values):
    return np.frombuffer(values.tobytes()).reshape(values.shape)


def unaligned(values):
    return np.frombuffer(bytearray(1) + values.tobytes(), offset=1).reshape(values.shape)


LAYOUTS = {
    "strided": strided,
    "backwards": lambda values: np.flip(np.flip(values).copy()),
    "strided-by-column": lambda values: strided(values.T).T,
    "read-only": read_only,
    "unaligned": unaligned,
    "byte-swapped": lambda values: values.astype(values.dtype.newbyteorder()),
    "int64": lambda values: values.astype(np.int64),
    "uint8": lambda values: values.astype(np.uint8),
    "float32": lambda values: values.astype(np.float32),
}
# 19 fills no vector exactly. Whole numbers are the same in every layout.
STATES = np.arange(1.0, 20.0)


@pytest.fixture(params=LAYOUTS)
def assert_layout_is_ignored(request):
    def check(call, values):
        awkward = LAYOUTS[request.param](values)
        assert_same(call(awkward), call(values.copy()))
        np.testing.assert_array_equal(awkward, values, err_msg="the caller's array was changed")

    return check


@pytest.mark.parametrize("call", CALLS)
def test_starting_states_in_any_layout(call, model, assert_layout_is_ignored):
    assert_layout_is_ignored(lambda x0: call(model, x0), STATES)


@pytest.mark.parametrize("call", CALLS)
def test_states_with_components_in_any_layout(call, assert_layout_is_ignored):
    model = pair()
    assert_layout_is_ignored(lambda x0: call(model, x0), np.column_stack([STATES, STATES[::-1]]))
    assert_layout_is_ignored(lambda x0: call(model, x0, n_paths=3), np.array([1.0, 2.0]))


@pytest.mark.parametrize("call", [simulate, summarize])
def test_times_in_any_layout(call, model, assert_layout_is_ignored):
    assert_layout_is_ignored(lambda t: call(model, 1.0, t, n_paths=5), np.arange(5.0))


def test_quantiles_in_any_layout(assert_layout_is_ignored):
    model = MODELS["flow"]()
    assert_layout_is_ignored(lambda q: summarize(model, STATES, quantiles=q), np.array([0.0, 1.0]))


def test_observed_values_in_any_layout(assert_layout_is_ignored):
    assert_layout_is_ignored(lambda values: jump_chain(PDMP(rate=1.0, marks=values, jump=take_mark), STATES), STATES)
    assert_layout_is_ignored(lambda values: simulate(MODELS["flow"](), pdmp.mixture([(1, values)]), n_paths=19), STATES)


@pytest.mark.parametrize("call", CALLS)
def test_one_number_broadcast_to_every_path(call, model):
    assert_same(call(model, np.broadcast_to(2.0, 19)), call(model, 2.0, n_paths=19))


@pytest.mark.parametrize("call", CALLS)
def test_no_starting_states_are_refused(call, model):
    for subject, x0 in [(model, np.empty(0)), (pair(), np.empty((0, 2))), (pair(), np.empty((3, 0)))]:
        with pytest.raises(ValueError, match="x0 must be one state"):
            call(subject, x0)
    with pytest.raises(ValueError, match="n_paths"):
        call(model, 1.0, n_paths=0)


def test_no_times_give_no_states(model):
    paths = model.simulate(STATES, np.empty(0), record_jumps=True, rng=1)
    assert paths.x.shape == (19, 0)
    assert not paths.n_jumps.any()
    assert model.summarize(STATES, np.empty(0), rng=1).quantiles.shape == (5, 0)


def test_no_probabilities_give_no_quantiles(model):
    assert model.summarize(STATES, [1.0, 2.0], quantiles=np.empty(0), rng=1).quantiles.shape == (0, 2)


def test_no_observed_values_are_refused():
    with pytest.raises(ValueError, match="marks"):
        PDMP(rate=1.0, marks=np.empty(0), jump=take_mark).simulate(0.0, 1.0)


@pytest.mark.parametrize("name", ["flow", "drift"])
def test_every_number_of_paths_around_a_vector_or_a_block(name, instructions):
    model = MODELS[name]()
    whole = model.simulate(1.0, [1.0, 2.0], n_paths=600, rng=1).x
    for n in (1, 2, 3, 4, 5, 7, 8, 9, 15, 16, 17, 63, 64, 65, 127, 128, 129, 255, 256, 257):
        np.testing.assert_array_equal(model.simulate(1.0, [1.0, 2.0], n_paths=n, rng=1).x, whole[:n])


def test_every_instruction_set_steps_to_the_right_law(instructions):
    assert_law(MODELS["drift"]().simulate(0.0, 15.0, n_paths=20_000, rng=1).x, stats.gamma(2, scale=0.3).cdf)
    rising = PDMP(rate=lambda t, x: 2 * t, jump=count)
    assert_poisson(rising.simulate(0.0, 2.0, n_paths=50_000, rng=1).x, 4.0)


def test_every_instruction_set_picks_channels_and_atoms_in_proportion(instructions):
    model = PDMP(channels=[Channel(add, [1.0, 1.0, 4.0], rate=3.0), Channel(lambda x, _: x - 1, rate=1.0)])
    x = model.simulate(0.0, 2.0, n_paths=100_000, rng=1).x
    assert_mean(x, 2 * (3 * 2 - 1))
    assert_mean((x - 10) ** 2, 2 * (3 * 6 + 1), power=0.03)


@pytest.mark.long
def test_one_path_makes_more_than_two_to_the_31_jumps():
    mean = 2**31 + 10**6
    paths = PDMP(rate=1.0, jump=count).simulate(0.0, mean, max_jumps=2**32, rng=1)
    assert paths.n_jumps[0] == paths.x[0] > 2**31
    assert abs(paths.n_jumps[0] - mean) < 4 * math.sqrt(mean)


@pytest.mark.long
def test_many_paths_make_more_than_two_to_the_32_jumps():
    mean = 2**32 + 10**6
    paths = PDMP(rate=1.0, jump=count).simulate(0.0, mean / 4096, n_paths=4096, rng=1)
    np.testing.assert_array_equal(paths.n_jumps, paths.x)
    assert abs(paths.n_jumps.sum() - mean) < 4 * math.sqrt(mean)


@pytest.fixture
def eager_switching():
    interval = sys.getswitchinterval()
    sys.setswitchinterval(1e-5)
    yield
    sys.setswitchinterval(interval)


@pytest.mark.parametrize("name", MODELS)
def test_threads_share_a_model_from_its_first_call(name, eager_switching):
    jobs = list(enumerate(2 * CALLS))
    options = {"n_paths": 50 if name == "python" else 5000, "workers": 2}
    shared, together = MODELS[name](), threading.Barrier(len(jobs))

    def work(seed, call):
        together.wait(60)
        return call(shared, 1.0, rng=seed, **options)

    with ThreadPoolExecutor(len(jobs)) as pool:
        futures = [pool.submit(work, *job) for job in jobs]
    for future, (seed, call) in zip(futures, jobs, strict=True):
        assert_same(future.result(), call(MODELS[name](), 1.0, rng=seed, **options))


def in_a_fork(work):
    """Return what `work` returns in a forked child. A child that hangs or dies fails the test."""
    context = multiprocessing.get_context("fork")
    ours, theirs = context.Pipe(duplex=False)
    child = context.Process(target=lambda: theirs.send(work()))
    with ours:
        with theirs:
            child.start()
        try:
            assert ours.poll(60), "the child hangs"
            return ours.recv()
        finally:
            child.kill()
            child.join()


def forks(test):
    available = pytest.mark.skipif("fork" not in multiprocessing.get_all_start_methods(), reason="there is no fork")
    return available(pytest.mark.filterwarnings("ignore:.*use of fork:DeprecationWarning")(test))


@forks
def test_a_forked_child_repeats_a_threaded_run(model):
    def work():
        return simulate(model, 1.0, n_paths=500, workers=2)

    expected = work()
    assert_same(in_a_fork(work), expected)
    assert_same(work(), expected)


@forks
def test_forked_children_without_a_seed_differ():
    model = MODELS["flow"]()

    def work():
        return model.jump_chain(1.0, 1).t.item()

    assert len({work(), in_a_fork(work), in_a_fork(work), work()}) == 4


@forks
def test_a_fork_while_another_thread_is_inside_a_call():
    inside, forked = threading.Event(), threading.Event()

    def pause(t, x):
        inside.set()
        forked.wait(120)
        return x

    def work():
        return simulate(MODELS["flow"](), STATES, workers=2)

    expected = work()
    with ThreadPoolExecutor(1) as pool:
        busy = pool.submit(simulate, PDMP(flow=pause, **RAIN), 1.0)
        try:
            assert inside.wait(60)
            assert_same(in_a_fork(work), expected)
        finally:
            forked.set()
        busy.result()


@forks
def test_a_fork_while_another_thread_integrates():
    inside, forked = threading.Event(), threading.Event()
    law = pdmp.mixture([(1, stats.expon())])

    def pause(x):
        inside.set()
        forked.wait(120)
        return x

    with ThreadPoolExecutor(1) as pool:
        busy = pool.submit(law.expect, pause)
        try:
            assert inside.wait(60)
            assert in_a_fork(lambda: law.expect(np.square)) == pytest.approx(2)
        finally:
            forked.set()
        busy.result()
