"""One simulating call, checked and compiled, ready to be run in batches."""

from __future__ import annotations

import os
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, TypedDict, cast

import numpy as np
from numpy.typing import NDArray

from .. import checks, executors
from ..algorithms.selection import compile_program
from ..ambient import AMBIENT
from ..characteristics import Characteristics
from ..checks import Array, show
from ..tracing.system import Level, System
from ..vm._vm import instruction_set
from ..vm.program import Program, Request, Tolerances
from .starts import Starts

# Stands in for a run with no end in time. Finite, so that a jump that never comes lies beyond it.
NO_HORIZON = 1e300
MAX_JUMPS = 100_000_000
_USUAL = Tolerances()


class Options(TypedDict, total=False):
    """The keyword arguments that every simulating call takes; `PDMP.simulate` describes them."""

    workers: int | None
    executor: Any
    progress: bool | None
    rtol: float
    atol: float
    max_step: float
    max_steps: int
    max_jumps: float


@dataclass(frozen=True)
class Compiled:
    """`recipe` makes this again, and can be pickled for another process."""

    system: System
    request: Request
    program: Program
    recipe: Callable[[], Compiled]


def _compile(model: Characteristics, examples: Array, request: Request, level: Any, lone: bool) -> Compiled:
    recipe, system = partial(_compile, model, examples, request, level, lone), System(model, examples)
    request = replace(request, level=level if level is None or isinstance(level, Level) else system.level(level))
    return Compiled(system, request, compile_program(system, request, lone), recipe)


@dataclass(frozen=True)
class Job:
    compiled: Compiled
    starts: Starts
    times: Array
    key: NDArray[np.uint64]
    instructions: str
    max_jumps: float
    workers: int
    # Whether the user chose `workers`. If not, threads start only once the job has proved long.
    eager: bool
    progress: bool | None
    executor: Any

    @property
    def system(self) -> System:
        return self.compiled.system

    @property
    def request(self) -> Request:
        return self.compiled.request

    @property
    def program(self) -> Program:
        return self.compiled.program


def prepare(
    model: Characteristics,
    starts: Starts,
    rng: Any,
    options: Options,
    *,
    times: Array | None = None,
    horizon: float = NO_HORIZON,
    level: Any = None,
    record: bool = False,
    keep: bool = False,
    quiet: bool = False,
) -> Job:
    """Check the options and compile the model. `level` is a `Level` or a function of the state."""
    tolerances, max_jumps, workers, progress = check_options(options)
    times = np.empty(0) if times is None else times.ravel()
    horizon = min(horizon, NO_HORIZON)

    request = Request(horizon, starts.laws, None, record, tolerances, keep, starts.are_resumed)
    compiled = _compile(model, starts.examples(), request, level, starts.n_paths == 1)
    if level is None and horizon < NO_HORIZON:
        _refuse_too_many_jumps(compiled.system, horizon, max_jumps)
    key = read_rng(rng).integers(2**64, size=3, dtype=np.uint64)
    if not quiet:
        compiled.system.warn_if_slow()
    if ambient := AMBIENT.get():
        ambient.simulated = True
    # Callbacks hold the GIL, so more threads would only queue for it.
    threads = workers or (usable_cores() if compiled.system.compiled and not (ambient and ambient.one_thread) else 1)
    executor = options.get("executor")
    progress = False if ambient and progress is None else progress
    return Job(compiled, starts, times, key, instruction_set(), max_jumps, threads, bool(workers), progress, executor)


def check_options(options: Options) -> tuple[Tolerances, float, int | None, bool | None]:
    if unknown := sorted(options.keys() - Options.__annotations__.keys()):
        known = ", ".join(["rng", *Options.__annotations__])
        raise TypeError(f"unexpected keyword argument {unknown[0]!r}; the options of a simulation are {known}")
    options = cast(Options, {name: value for name, value in options.items() if value is not None})
    tolerances = _tolerances(options)
    executors.check(options.get("executor"))
    max_jumps = checks.number("max_jumps", options.get("max_jumps", MAX_JUMPS), at_least=0, finite=False)
    workers, progress = options.get("workers"), options.get("progress")
    if workers is not None:
        workers = usable_cores() if workers == -1 else checks.whole("workers", workers)
    if progress not in (None, True, False):
        raise TypeError(
            f"progress must be True, False or None (a bar on long work at a terminal), got {show(progress)}"
        )
    return tolerances, max_jumps, workers, progress


def _tolerances(options: Options) -> Tolerances:
    if options.keys().isdisjoint(vars(_USUAL)):
        return _USUAL
    rtol = checks.number("rtol", options.get("rtol", Tolerances.rtol), at_least=1e-14)
    if rtol >= 1:
        raise ValueError(f"rtol must be below 1, got {rtol}")
    return Tolerances(
        rtol,
        max(checks.number("atol", options.get("atol", Tolerances.atol), at_least=0), 1e-300),
        checks.number("max_step", options.get("max_step", Tolerances.max_step), above=0, finite=False),
        checks.whole("max_steps", options.get("max_steps", Tolerances.max_steps)),
    )


def read_rng(rng: Any) -> np.random.Generator:
    try:
        ambient = AMBIENT.get()
        return np.random.default_rng(rng if ambient is None else ambient.generator(rng))
    except (TypeError, ValueError) as error:
        raise type(error)(
            f"rng must be None, a seed (a whole number >= 0) or a numpy Generator, got {show(rng)}"
        ) from None


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _refuse_too_many_jumps(system: System, horizon: float, max_jumps: float) -> None:
    pace = sum(c.rate for c in system.channels if isinstance(c.rate, float))
    expected = horizon * (pace + sum(1 / c.spec.every for c in system.channels if c.spec.every))
    if expected - 10 * expected**0.5 > max_jumps:
        raise ValueError(
            f"each path would make about {expected:,.0f} jumps by t = {horizon:g}, "
            f"more than max_jumps = {max_jumps:,.0f}. Raise max_jumps= if that is meant"
        )
