"""Splitting, sweeps and a Dask cluster, each against plain simulation."""

from __future__ import annotations

from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from typing import Any

import numpy as np
from closed_form import X0, MyLogistic, T
from distributed import Client, LocalCluster
from scipy import stats
from timing import Row, agree, duration, race, speedup

import pdmp


def _splitting() -> Iterator[Row]:
    model, found = pdmp.Exponential(1.0, 1.0, stats.beta(2, 1)), []

    def split() -> float:
        found.append(model.extinction_probability(1e10, 1, 100, method="splitting", rtol=0.05, rng=len(found)))
        return 1

    def plain() -> float:
        return float(model.simulate(1e10, 100, n_paths=10**6, rng=1, progress=False).n_jumps.sum()) / 1e9

    ours, theirs = race(split, plain, repeats=3)
    for risk in found:
        agree("The risk", risk.value, 4.99998e-11, 0.2)
    worst = max(risk.error / risk.value for risk in found)
    yield Row("Splitting: standard error of a 5e-11 risk", f"{worst:.1%}", "5%", worst / 0.05, 1, True)
    yield Row("The same: time", duration(ours), f"1e9 plain jumps: {duration(theirs)}", ours / theirs, 1, True)


def _sweep(how: str, workers: int | None, executor: Any = None) -> Row:
    options: dict[str, Any] = {"rng": 1, "workers": workers, "progress": False}

    def sweep() -> float:
        def question(model: pdmp.PDMP) -> Any:
            return model.simulate(X0, T, n_paths=1000).n_jumps.sum()

        return float(
            pdmp.sweep(MyLogistic(), question, r=np.linspace(1, 2, 1000), executor=executor, **options).values.sum()
        )

    ours, theirs = race(sweep, lambda: MyLogistic().simulate(X0, T, n_paths=10**6, **options).n_jumps.sum(), repeats=3)
    work = f"Sweep of 1,000 points, {how}, per jump"
    return Row(work, duration(ours), f"one run: {duration(theirs)}", ours / theirs, 2, True)


def _dask() -> Row:
    def cluster(n_workers: int) -> LocalCluster:
        closed = {"dashboard_address": None, "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"}}
        return LocalCluster(n_workers=n_workers, threads_per_worker=1, host="127.0.0.1", scheduler_port=0, **closed)

    def job(client: Client, n_paths: int = 8_000_000) -> float:
        pdmp.Logistic(1.5, 1500, 0.5, stats.uniform()).summarize(X0, T, n_paths=n_paths, rng=1, executor=client)
        return 1

    with cluster(1) as small, cluster(2) as large, Client(small) as one, Client(large) as two:
        for client in (one, two):
            job(client, 200_000)
        ours, theirs = race(lambda: job(two), lambda: job(one), repeats=2)
    return speedup("Dask, two workers, 1.6e9 jumps", ours, "one worker", theirs, 1.7)


def run() -> Iterator[Row]:
    yield from _splitting()
    yield _sweep("one thread", 1)
    yield _sweep("all cores, threads", None)
    with ProcessPoolExecutor() as pool:
        yield _sweep("all cores, processes", None, pool)
    yield _dask()
