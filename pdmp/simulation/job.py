"""One simulating call, checked and compiled, ready to be run in batches."""

from __future__ import annotations

import os
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple, TypedDict, cast

import numpy as np
from numpy.typing import NDArray

from .. import checks, executors
from ..algorithms.base import Algorithm
from ..algorithms.selection import choose, compile_program
from ..ambient import sweep_context
from ..characteristics import Characteristics
from ..checks import Array, show
from ..tracing.system import Level, System
from ..vm._vm import instruction_set
from ..vm.program import Program, Request, Tolerances
from .starts import Starts

# Stands in for a run with no end in time. Finite, so that a jump that never comes lies beyond it.
NO_HORIZON = 1e300
MAX_JUMPS = 100_000_000
_DEFAULT_TOLERANCES = Tolerances()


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


class CheckedOptions(NamedTuple):
    """`workers` and `progress` are None where the user left the choice open."""

    tolerances: Tolerances
    max_jumps: float
    workers: int | None
    progress: bool | None


@dataclass(frozen=True)
class Compiled:
    """`recipe` makes this again, and can be pickled for another process."""

    system: System
    request: Request
    program: Program
    recipe: Callable[[], Compiled]


def _compile(
    model: Characteristics, examples: Array, request: Request, level: Any, lone: bool
) -> Compiled:
    recipe = partial(_compile, model, examples, request, level, lone)
    system = System(model, examples)
    if level is not None and not isinstance(level, Level):
        level = system.level(level)
    request = replace(request, level=level)
    return Compiled(system, request, compile_program(system, request, lone), recipe)


@dataclass(frozen=True)
class Job:
    """All that is needed to run any of a call's paths."""

    compiled: Compiled
    starts: Starts
    times: Array
    # With a path's number, this fixes its random numbers.
    key: NDArray[np.uint64]
    # The instruction set of the kernels, which a worker must share to give the same bits.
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

    @property
    def algorithm(self) -> Algorithm:
        return choose(self.system, self.request)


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
    """Check the options and compile the model.

    `level` is a `Level` or a function of the state. With `record` the program reports its jumps,
    and with `keep` what it takes to resume a path from its extinction. `quiet` holds back the
    warning that a model is slow.
    """
    checked = check_options(options)
    horizon = min(horizon, NO_HORIZON)
    request = Request(
        horizon, starts.laws, None, record, checked.tolerances, keep, starts.are_resumed
    )
    compiled = _compile(model, starts.examples(), request, level, lone=starts.n_paths == 1)
    if level is None and horizon < NO_HORIZON:
        _refuse_too_many_jumps(compiled.system, horizon, checked.max_jumps)
    key = read_rng(rng).integers(2**64, size=3, dtype=np.uint64)
    if not quiet:
        compiled.system.warn_if_slow()

    # Callbacks hold the GIL, so more threads would only queue for it.
    threads_help = compiled.system.compiled
    progress = checked.progress
    sweep = sweep_context()
    if sweep is not None:
        sweep.simulated = True
        threads_help = threads_help and not sweep.one_thread
        # The sweep has a bar of its own.
        progress = bool(progress)
    return Job(
        compiled,
        starts,
        times=np.empty(0) if times is None else times.ravel(),
        key=key,
        instructions=instruction_set(),
        max_jumps=checked.max_jumps,
        workers=checked.workers or (usable_cores() if threads_help else 1),
        eager=checked.workers is not None,
        progress=progress,
        executor=options.get("executor"),
    )


def check_options(options: Options) -> CheckedOptions:
    unknown = sorted(options.keys() - Options.__annotations__.keys())
    if unknown:
        known = ", ".join(["rng", *Options.__annotations__])
        raise TypeError(
            f"unexpected keyword argument {unknown[0]!r}; the options of a simulation are {known}"
        )
    given = cast(Options, {name: value for name, value in options.items() if value is not None})
    tolerances = _read_tolerances(given)
    executors.check(given.get("executor"))
    max_jumps = given.get("max_jumps", MAX_JUMPS)
    max_jumps = checks.number("max_jumps", max_jumps, at_least=0, finite=False)
    workers = given.get("workers")
    if workers is not None:
        workers = usable_cores() if workers == -1 else checks.whole("workers", workers)
    progress = given.get("progress")
    if progress not in (None, True, False):
        raise TypeError(
            "progress must be True, False or None (a bar on long work at a terminal), "
            f"got {show(progress)}"
        )
    return CheckedOptions(tolerances, max_jumps, workers, progress)


def _read_tolerances(options: Options) -> Tolerances:
    default = _DEFAULT_TOLERANCES
    if options.keys().isdisjoint(vars(default)):
        return default
    rtol = checks.number("rtol", options.get("rtol", default.rtol), at_least=1e-14)
    if rtol >= 1:
        raise ValueError(f"rtol must be below 1, got {rtol}")
    atol = checks.number("atol", options.get("atol", default.atol), at_least=0)
    max_step = options.get("max_step", default.max_step)
    max_step = checks.number("max_step", max_step, above=0, finite=False)
    max_steps = checks.whole("max_steps", options.get("max_steps", default.max_steps))
    # A step's error is divided by atol + rtol |x|, which must not be 0 at x = 0.
    return Tolerances(rtol, max(atol, 1e-300), max_step, max_steps)


def read_rng(rng: Any) -> np.random.Generator:
    """Return the generator for a call's `rng`, or the one that a sweep puts in its place."""
    sweep = sweep_context()
    try:
        return np.random.default_rng(rng if sweep is None else sweep.generator(rng))
    except (TypeError, ValueError) as error:
        raise type(error)(
            f"rng must be None, a seed (a whole number >= 0) or a numpy Generator, got {show(rng)}"
        ) from None


def usable_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def _refuse_too_many_jumps(system: System, horizon: float, max_jumps: float) -> None:
    """Refuse at once if the constant rates and the periods alone are sure to pass `max_jumps`."""
    channels = system.channels
    random_rate = sum(channel.rate for channel in channels if isinstance(channel.rate, float))
    periodic_rate = sum(1 / channel.spec.every for channel in channels if channel.spec.every)
    expected = horizon * (random_rate + periodic_rate)
    # Ten standard deviations of a Poisson count below its mean.
    fewest = expected - 10 * expected**0.5
    if fewest > max_jumps:
        raise ValueError(
            f"each path would make about {expected:,.0f} jumps by t = {horizon:g}, "
            f"more than max_jumps = {max_jumps:,.0f}. Raise max_jumps= if that is meant"
        )
