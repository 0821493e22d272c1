"""Closed-form flows with a constant rate: a user's own subclass against Numba and plain Python."""

from __future__ import annotations

import math
import random
import subprocess
import sys
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numba
import numpy as np
from scipy import stats
from timing import Row, agree, duration, instructions, race, speedup

import pdmp
from pdmp.vm._vm import available_instruction_sets

R, K, RATE, ALPHA, X0, T, N_PATHS = 1.5, 1500.0, 0.5, 2.5, 10.0, 400.0, 50_000


class MyLogistic(pdmp.PDMP):
    r, K, rate, marks = R, K, RATE, stats.uniform()

    def flow(self, t: Any, x: Any) -> Any:
        return self.K / (1 + (self.K / x - 1) * np.exp(-self.r * t))

    def jump(self, x: Any, mark: Any) -> Any:
        return x * mark


class MyRichards(MyLogistic):
    alpha, marks = ALPHA, stats.beta(3, 2)

    def flow(self, t: Any, x: Any) -> Any:
        return self.K / (1 + ((self.K / x) ** self.alpha - 1) * np.exp(-self.alpha * self.r * t)) ** (1 / self.alpha)


def logistic_loop(rng: np.random.Generator, n_paths: int, r: float, k: float, rate: float) -> tuple[Any, int]:
    out, jumps = np.empty(n_paths), 0
    for i in range(n_paths):
        t, x = 0.0, X0
        while True:
            wait = rng.standard_exponential() / rate
            if t + wait > T:
                break
            t += wait
            x = k / (1 + (k / x - 1) * math.exp(-r * wait)) * rng.random()
            jumps += 1
        out[i] = k / (1 + (k / x - 1) * math.exp(-r * (T - t)))
    return out, jumps


def richards_loop(rng: np.random.Generator, n_paths: int, r: float, k: float, rate: float) -> tuple[Any, int]:
    out, jumps = np.empty(n_paths), 0
    for i in range(n_paths):
        t, x = 0.0, X0
        while True:
            wait = rng.standard_exponential() / rate
            if t + wait > T:
                break
            t += wait
            x = k / (1 + ((k / x) ** ALPHA - 1) * math.exp(-ALPHA * r * wait)) ** (1 / ALPHA) * rng.beta(3.0, 2.0)
            jumps += 1
        out[i] = k / (1 + ((k / x) ** ALPHA - 1) * math.exp(-ALPHA * r * (T - t))) ** (1 / ALPHA)
    return out, jumps


def python_loop(t_max: float, r: float = R, k: float = K, rate: float = RATE) -> int:
    uniform, exp, log = random.Random(1).random, math.exp, math.log
    t, x, jumps = 0.0, X0, 0
    while True:
        wait = -log(1.0 - uniform()) / rate
        t += wait
        if t > t_max:
            return jumps
        x = k / (1.0 + (k / x - 1.0) * exp(-r * wait)) * uniform()
        jumps += 1


def _jumps(model: pdmp.PDMP, t: float = T, n_paths: int = N_PATHS, workers: int = 1) -> float:
    return float(model.simulate(X0, t, n_paths=n_paths, rng=1, workers=workers, progress=False).n_jumps.sum())


def _against_numba(name: str, model: pdmp.PDMP, loop: Any, targets: dict[str, float]) -> Iterator[Row]:
    rival, rng = numba.njit(fastmath=True)(loop), np.random.default_rng(1)
    agree(name, model.simulate(X0, T, n_paths=N_PATHS, rng=1).x.mean(), rival(rng, N_PATHS, R, K, RATE)[0].mean(), 0.02)
    for chosen in available_instruction_sets():
        with instructions(chosen):
            ours, theirs = race(lambda: _jumps(model), lambda: rival(rng, N_PATHS, R, K, RATE)[1], repeats=5)
        yield speedup(f"{name}, {chosen}, per jump", ours, "Numba", theirs, targets.get(chosen))


def _first_call() -> Row:
    """Time a model whose law has no table yet. Numba has compiled before, so its own start-up is left out."""
    ours, theirs = [], []
    for k in range(5):
        began = time.perf_counter()
        _jumps(MyRichards(marks=stats.beta(3 + (k + 1) / 64, 2)), n_paths=1)
        ours.append(time.perf_counter() - began)
        began = time.perf_counter()
        numba.njit(fastmath=True)(richards_loop)(np.random.default_rng(1), 1, R, K, RATE)
        theirs.append(time.perf_counter() - began)
    return speedup("First call: Richards, tracing and table", min(ours), "Numba's compile", min(theirs), 10)


_PEAK = """
import resource, sys, numpy, pdmp, scipy.stats
model = pdmp.Logistic(1.5, 1500, 0.5, scipy.stats.uniform())
model.summarize(10, numpy.linspace(0, 50, 11), n_paths=int(sys.argv[1]), rng=1, progress=False)
status = open("/proc/self/status").read() if sys.platform == "linux" else ""
print(status.split("VmHWM:")[1].split()[0] if status else resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024)
"""


def _threads() -> Iterator[Row]:
    """Time NumPy on two threads too: two virtual cores may share one real core, or a busy host."""

    def exponentials(workers: int) -> float:
        def work(x: Any) -> None:
            for _ in range(400):
                np.exp(x, out=x)
                x.fill(0.5)

        with ThreadPoolExecutor(workers) as pool:
            list(pool.map(work, np.zeros((2, 50_000))))
        return 800 * 50_000

    runners = [lambda: _jumps(MyLogistic(), workers=2), lambda: _jumps(MyLogistic())]
    two, one, numpy_two, numpy_one = race(*runners, lambda: exponentials(2), lambda: exponentials(1), repeats=21)
    yield speedup("Logistic, two threads, per jump", two, "one thread", one, 1.7)
    yield speedup("For comparison: `np.exp` on two threads", numpy_two, "one thread", numpy_one, None)


def _summaries() -> Iterator[Row]:
    def summarize(n_paths: int) -> float:
        MyLogistic().summarize(X0, np.linspace(0, 50, 11), n_paths=n_paths, rng=1, progress=False)
        return 1

    large, small = race(lambda: summarize(10**7), lambda: summarize(10**6), repeats=3)
    yield Row(
        "`summarize`, 10 million paths: time", duration(large), f"1 million: {duration(small)}", large / small, 11, True
    )
    # A process's peak never falls, so each size gets its own.
    large, small = (
        float(subprocess.check_output([sys.executable, "-c", _PEAK, str(n)])) / 1024 for n in (10**7, 10**6)
    )
    yield Row(
        "`summarize`, 10 million paths: peak memory",
        f"{large:.0f} MB",
        f"1 million: {small:.0f} MB",
        large / small,
        1.05,
        True,
    )


def run() -> Iterator[Row]:
    yield from _against_numba("Logistic", MyLogistic(), logistic_loop, {"avx512": 2.5, "avx2": 1.5})
    yield from _against_numba("Richards", MyRichards(), richards_loop, {"avx512": 3, "avx2": 1.5})
    ours, theirs = race(lambda: _jumps(MyLogistic(), 2e7, 1), lambda: python_loop(2e7), repeats=3)
    yield speedup("One path of 10 million jumps, per jump", ours, "Python loop", theirs, 5)
    yield from _threads()
    yield _first_call()
    yield from _summaries()
