"""Runs on other processes give the local results, bit for bit."""

import multiprocessing
import os
import pickle
import signal
import threading
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest
from distributed import Client, LocalCluster
from scipy import stats

import pdmp

pytestmark = pytest.mark.xdist_group("executors")
MODEL = pdmp.Logistic(1.5, 100, 1.0, stats.beta(3, 2))


@pytest.fixture(scope="module")
def client():
    options = {"n_workers": 2, "threads_per_worker": 1, "processes": True, "host": "127.0.0.1", "scheduler_port": 0}
    no_dashboard = {"dashboard_address": None, "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"}}
    with LocalCluster(**options, **no_dashboard) as cluster, Client(cluster, set_as_default=False) as made:
        yield made


@pytest.fixture(scope="module", params=["threads", "processes", "dask"])
def executor(request):
    if request.param == "dask":
        yield request.getfixturevalue("client")
        return
    spawn = multiprocessing.get_context("spawn")
    with ThreadPoolExecutor(2) if request.param == "threads" else ProcessPoolExecutor(2, spawn) as pool:
        yield pool


def local_model():
    """A class that no worker can import, as one from a notebook is."""

    class Gene(pdmp.PDMP):
        components, rate = ("x", "on"), 3.0

        def drift(self, t, x):
            return x[1] - x[0], 0

        def jump(self, x, mark):
            return x[0], 1 - x[1]

    return Gene()


def recorded(**options):
    paths = MODEL.simulate(np.linspace(1, 90, 3000), [1, 4], record_jumps=True, **options)
    return paths.x, paths.n_jumps, paths.jumps(2999).t, paths.jumps(1500).after


def summary(model, **options):
    found = model.summarize(10, [1, 3], n_paths=150_000, **options)
    return found.mean, found.var, found.quantiles


CALLS = {
    "simulate": recorded,
    "a local class": lambda **options: [local_model().simulate((0, 0), 2, n_paths=2000, **options).x],
    "one path": lambda **options: [MODEL.simulate(10, 50, **options).x],
    "jump_chain": lambda **options: [pdmp.Hassell(2, stats.norm(3, 1)).jump_chain(1, 3, n_paths=3000, **options).after],
    "summarize": lambda **options: summary(MODEL, **options),
    "a diffusion": lambda **options: summary(pdmp.NoisyExponential(0.1, 0.2), **options),
    "extinction_times": lambda **options: [
        MODEL.extinction_times(10, lambda x: x - 5, t_max=3, n_paths=999, **options)
    ],
    "mean": lambda **options: [MODEL.mean_extinction_time(10, 9, method="simulation", n_paths=3000, **options)],
    "splitting": lambda **options: [
        MODEL.extinction_probability(50, 0.5, 4, method="splitting", n_paths=4096, **options)
    ],
    "sweep": lambda **options: [pdmp.sweep(MODEL, lambda m: m.simulate(9, 2, n_paths=3).x, r=[1, 2, 3], **options)],
}


@pytest.mark.parametrize("name", CALLS)
def test_the_result_is_the_local_one(executor, name):
    for here, there in zip(CALLS[name](rng=1), CALLS[name](rng=1, executor=executor), strict=True):
        assert np.array_equal(here, there)


def test_summaries_are_reduced_on_the_workers():
    class Weighing(ThreadPoolExecutor):
        sent = 0

        def submit(self, task):
            def weighed():
                result = task()
                self.sent += len(pickle.dumps(result))
                return result

            return super().submit(weighed)

    with Weighing(1) as pool:
        MODEL.summarize(10, [1, 2], n_paths=3_000_000, rng=1, executor=pool)
    assert 0 < pool.sent < 3_000_000 * 16 / 10


def test_a_failure_comes_back_as_itself(executor):
    with pytest.raises(pdmp.SimulationError, match=r"path \d+, at t"):
        pdmp.PDMP(rate=lambda t, x: 1 - x, jump=lambda x, mark: x + 2).simulate(0, 9, n_paths=50, executor=executor)


def test_a_model_that_cannot_be_sent_is_refused_at_once(client):
    model = MODEL.replace()
    model.lock = threading.Lock()
    with pytest.raises(TypeError, match="cannot be sent"):
        model.simulate(10, 1, executor=client)


def test_a_worker_that_dies_mid_run_costs_nothing(client):
    victim, pid = next(iter(client.run(os.getpid).items()))
    killed = []

    def kill():
        deadline = time.monotonic() + 60
        while not client.processing().get(victim) and time.monotonic() < deadline:
            time.sleep(0.005)
        os.kill(pid, signal.SIGKILL)
        killed.append(time.monotonic())

    killer = threading.Thread(target=kill)
    killer.start()
    there = MODEL.simulate(10, 500, n_paths=200_000, rng=1, executor=client).x
    ended = time.monotonic()
    killer.join()
    assert killed[0] < ended
    assert np.array_equal(there, MODEL.simulate(10, 500, n_paths=200_000, rng=1).x)
