"""Each workload against its limit: the cost of its random numbers and transcendental calls alone."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import closed_form
import general
import numpy as np
from scipy import stats
from timing import Row, duration, race

import pdmp
from pdmp.simulation.job import prepare
from pdmp.simulation.starts import read_starts
from pdmp.tracing.hooks import Guard
from pdmp.vm import rows
from pdmp.vm._vm import Frame, Routine

_COSTLY = ("uniform", "exponential", "quantile", "discrete", "exp", "exp_product", "expm1", "log", "ufunc")
_COPIES, _CALLS = 64, 300


def _limit(model: pdmp.PDMP, x0: Any) -> Callable[[], float]:
    """Return a runner of the costly instructions in the program's stage that jumps, and of nothing else."""
    read = model._characteristics()
    program = prepare(read, read_starts(read, x0, 1000), 1, {}, horizon=1.0).program
    tape = program.stages[-1]
    uniform, out = rows.Row("uniform"), rows.Row("out")
    code = [
        (name, (uniform if name == "uniform" else out,), (uniform,) * len(operands), data)
        for name, _, operands, data in tape.instructions
        if name in _COSTLY
    ]
    used = (uniform, out, *rows.STREAM)
    frame = Frame(used, program.width, pdmp.instruction_set())
    for row in used:
        frame[row][:] = np.random.default_rng(1).random(program.width)
    bare = replace(tape, instructions=tuple(code * _COPIES), reads=used, writes=used, mask=None)
    routine = Routine(bare, frame, Guard())

    def run() -> float:
        for _ in range(_CALLS):
            routine(program.width)
        return _CALLS * _COPIES * program.width

    return run


def _row(work: str, model: pdmp.PDMP, x0: Any, t: float, n_paths: int, **options: Any) -> Row:
    def whole() -> float:
        return float(model.simulate(x0, t, n_paths=n_paths, rng=1, workers=1, **options).n_jumps.sum())

    ours, least = race(whole, _limit(model, x0))
    return Row(f"{work}, per jump", duration(ours), f"its limit: {duration(least)}", ours / least)


def run() -> Iterator[Row]:
    usual = closed_form.X0, closed_form.T, closed_form.N_PATHS
    yield _row("Logistic", closed_form.MyLogistic(), *usual)
    yield _row("Richards", closed_form.MyRichards(), *usual)
    yield _row("Hassell", pdmp.Hassell(2, stats.norm(3, 1)), 1.0, 200, 50_000)
    yield _row("Immigration, birth and death", general.NETWORK, 50, 10, 10_000)
    tolerances = {"rtol": general.RTOL, "atol": general.ATOL}
    yield _row("Predator and prey", general.PredatorPrey(), general.X0, general.T, general.N_PATHS, **tolerances)
