"""The solver against pdmp's own simulation, on Model A of Hanson and Tuckwell (1997) as a user would write it."""

from __future__ import annotations

import tracemalloc
from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import stats
from timing import Row, agree, duration, race, speedup

import pdmp


class ModelA(pdmp.PDMP):
    r, K, rate, marks = 1.0, 10.0, 1.0, stats.expon()

    def flow(self, t: Any, x: Any) -> Any:
        return self.K / (1 + (self.K / x - 1) * np.exp(-self.r * t))

    def jump(self, x: Any, mark: Any) -> Any:
        return x - mark


def run() -> Iterator[Row]:
    model, sizes, found = ModelA(), np.linspace(0.1, 10, 100), {}
    pilot = model.mean_extinction_time(5, 0, method="simulation", n_paths=50_000, rng=1)
    n_paths = int(50_000 * (pilot.error / pilot.value / 1e-3) ** 2)

    def solve() -> float:
        found["numeric"] = model.mean_extinction_time(sizes, 0, method="numeric").value[49]
        return 1

    def solve_and_check() -> float:
        model.mean_extinction_time(sizes, 0)
        return 1

    def simulate() -> float:
        found["simulation"] = model.mean_extinction_time(5, 0, method="simulation", n_paths=n_paths, rng=1).value
        return 1

    ours, theirs = race(solve, simulate, repeats=3)
    agree("Model A", found["numeric"], found["simulation"], 4e-3)
    yield speedup("Solver: Model A, 100 starting sizes", ours, "one size simulated to 0.1%, all cores", theirs, 10)
    checked, unchecked = race(solve_and_check, solve)
    yield Row("The same with its check", duration(checked), duration(unchecked), checked / unchecked, 2, True)
    tracemalloc.start()
    solve()
    peak = tracemalloc.get_traced_memory()[1] / 1e6
    tracemalloc.stop()
    yield Row("The same: peak memory allocated", f"{peak:.0f} MB", "500 MB", peak / 500, 1, True)
