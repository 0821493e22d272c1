"""The stochastic Hassell map against a scalar Numba loop."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numba
import numpy as np
from scipy import stats
from timing import Row, agree, instructions, race, speedup

import pdmp
from pdmp.vm._vm import available_instruction_sets

N_PATHS, N_STEPS = 50_000, 200


@numba.njit(fastmath=True)
def hassell_loop(rng: np.random.Generator, n_paths: int, r: float) -> Any:
    out = np.empty(n_paths)
    for i in range(n_paths):
        x = 1.0
        for _ in range(N_STEPS):
            x = r * x / (1 + x) ** (3 + rng.standard_normal())
        out[i] = x
    return out


def run() -> Iterator[Row]:
    model, rng = pdmp.Hassell(2, stats.norm(3, 1)), np.random.default_rng(1)

    def simulate() -> Any:
        return model.simulate(1.0, N_STEPS, n_paths=N_PATHS, rng=1, workers=1, progress=False).x

    agree("Hassell", simulate().mean(), hassell_loop(rng, N_PATHS, 2.0).mean(), 0.01)
    for chosen in available_instruction_sets():
        with instructions(chosen):
            ours, theirs = race(
                lambda: simulate().size * N_STEPS, lambda: hassell_loop(rng, N_PATHS, 2.0).size * N_STEPS
            )
        yield speedup(f"Hassell, {chosen}, per step", ours, "Numba", theirs, {"avx512": 2.5, "avx2": 1.3}.get(chosen))
