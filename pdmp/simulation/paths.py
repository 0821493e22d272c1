"""The calls that keep something of every path."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .. import checks
from ..characteristics import Characteristics, check_function
from ..checks import Array, show
from ..errors import SimulationError
from ..laws.mapped import LOG_OF_ZERO
from ..results import Jumps, Paths
from ..tracing.system import Level
from .batch import Batch, Record, cuts
from .budget import Budget
from .job import MAX_JUMPS, Job, Options, prepare
from .runner import run
from .starts import Starts, read_starts

_USE_SUMMARIZE = "Ask for fewer, or use summarize, whose memory does not grow with n_paths"


def simulate(
    model: Characteristics, x0: Any, t: Any, n_paths: int | None, record_jumps: bool, rng: Any, options: Options
) -> Paths:
    times, starts = checks.times("t", t), read_starts(model, x0, n_paths)
    n = starts.n_paths
    checks.fits_in_memory(
        f"{n:,} paths at {times.size:,} times",
        n * (times.size * model.dimension * (1 + model.logarithmic) + 1.0),
        _USE_SUMMARIZE,
    )
    job = prepare(model, starts, rng, options, times=times, horizon=times.max(initial=0.0), record=record_jumps)
    states, n_jumps = np.empty((n, times.size, model.dimension)), np.empty(n, np.int64)
    run(job, batches(job, states=states, n_jumps=n_jumps))
    x = states.reshape(n, *times.shape, *model.state_shape)
    paths = Paths(times[()], model.outward(x), n_jumps, job.system.compiled, model.components, algorithm=job.program.algorithm)
    if model.logarithmic:
        x[x == LOG_OF_ZERO] = -np.inf
        paths, states = replace(paths, _log_x=x), states.copy() if record_jumps else states
    if not record_jumps:
        return paths
    # Paths repeat exactly, so a second run can write each jump straight to its place. That costs
    # less than growing and sorting a log, and the size is known before any memory is taken.
    record = make_room(model, np.append(0, np.cumsum(n_jumps)), stops_when_full=False)
    run(job, batches(job, states=states, record=record), quiet=True)
    return replace(paths, _jumps=_jumps(model, record, (-1,)), _offsets=record.offsets)


def jump_chain(model: Characteristics, x0: Any, n_jumps: int, n_paths: int | None, rng: Any, options: Options) -> Jumps:
    length, starts = checks.whole("n_jumps", n_jumps, at_least=0), read_starts(model, x0, n_paths)
    _check_room(model, starts.n_paths * (length + 1))
    job = prepare(model, starts, rng, {"max_jumps": max(MAX_JUMPS, length), **options}, record=True)
    record = make_room(model, np.arange(starts.n_paths + 1) * length, stops_when_full=True)
    if length:
        run(job, batches(job, record=record))
    return _jumps(model, record, (starts.n_paths, length))


def extinction_times(
    model: Characteristics, x0: Any, level: Any, t_max: float, n_paths: int | None, rng: Any, options: Options
) -> Array:
    horizon, starts = checks.number("t_max", t_max, at_least=0, finite=False), read_starts(model, x0, n_paths)
    checks.fits_in_memory(f"{starts.n_paths:,} extinction times", starts.n_paths, _USE_SUMMARIZE)
    job = prepare(model, starts, rng, options, horizon=horizon, level=read_level(model, level))
    hit_times = np.full(starts.n_paths, np.inf)
    run(job, batches(job, hit_times=hit_times))
    return hit_times


def states_at(model: Characteristics, starts: Starts, t: float, budget: Budget) -> Array:
    """Return the state of each path at one time."""
    checks.fits_in_memory(f"{starts.n_paths:,} states", 4.0 * starts.n_paths * model.dimension, "Ask for fewer")
    job = prepare(model, starts, budget.rng, budget.options, times=np.array([t]), horizon=t)
    states = np.empty((starts.n_paths, 1, model.dimension))
    run(job, batches(job, states=states))
    return states[:, 0]


def tidy(model: Characteristics, states: Array) -> Array:
    """Gather up each atom of a sample that the stepper has scattered by its tolerance, such as an empty queue."""
    if model.drift is None and not any(channel.when for channel in model.channels):
        return states
    for column in states.T:
        x = np.sort(column[np.isfinite(column)])
        width = 1e-7 * np.abs(x[x.size * 99 // 100 :: -max(x.size * 98 // 100, 1)]).max(initial=0.0)
        for centre in np.unique(x[:: max(x.size // 200, 1)]):
            (first, last), wider = (
                np.searchsorted(x, [centre - reach, centre + reach]) for reach in (width, 1e3 * width)
            )
            # A density that diverges has a crowd too, but no clearing around it.
            if last - first > 0.01 * x.size and np.ptp(wider) < 1.05 * (last - first) and x[first] < x[last - 1]:
                low, high, slack = x[first], x[last - 1], 10 * (x[last - 1] - x[first])
                decimals = (0.0, *(float(f"{centre:.{digits}g}") for digits in range(1, 18)))
                x[first:last] = value = next(each for each in decimals if low - slack <= each <= high + slack)
                column[(low <= column) & (column <= high)] = value
    return states


def typical_wait(model: Characteristics, starts: Starts, budget: Budget) -> float:
    """Return the usual time between the first few jumps, or 1 if there are none."""
    few = replace(starts, states=starts.states[:1], n_paths=32)
    job = prepare(model, few, 0, budget.options, record=True, quiet=True)
    record = make_room(model, np.arange(few.n_paths + 1) * 8, stops_when_full=True)
    # A path that never jumps again may run into trouble on its way to an endless horizon.
    with contextlib.suppress(SimulationError):
        run(job, batches(job, record=record), quiet=True)
    waits = record.t.reshape(few.n_paths, -1) / np.arange(1, 9)
    waits = waits[np.isfinite(waits) & (waits > 0)]
    return float(np.median(waits)) if waits.size else 1.0


def read_level(model: Characteristics, level: Any, upper: Any = None) -> Any:
    """Return a `Level` for a number, or else a checked function of the state that is carried."""
    if upper is not None:
        if callable(level) or model.dimension > 1:
            raise TypeError("upper= needs a scalar state and a level that is a number; or put both exits in `level`")
        low = checks.number("level", level, finite=False)
        return _bounds(model, low, checks.number("upper", upper, above=low, finite=False))
    if callable(level):
        check_function("level", level, "x")
        return model.reading(level)
    if not isinstance(level, Level):
        if model.dimension > 1:
            raise TypeError(
                f"level must be a function for a state with several components, such as "
                f"`lambda x: x[0] - 5` (extinct where it is <= 0), got {show(level)}"
            )
        return _bounds(model, checks.number("level", level), np.inf)
    return level


def _bounds(model: Characteristics, *ends: float) -> Level:
    low, high = (-np.inf if model.logarithmic and end < 0 else float(model.inward(end)) for end in ends)
    return Level(low, high)


def batches(
    job: Job,
    states: Array | None = None,
    n_jumps: NDArray[np.int64] | None = None,
    hit_times: Array | None = None,
    record: Record | None = None,
    offset: int = 0,
    stops: Array | None = None,
) -> Iterator[Batch]:
    """Cut the paths into batches that write into the arrays given, and into scratch for the rest."""
    for cut in cuts(job, job.starts.n_paths):
        first, last = cut.start, cut.stop
        yield Batch(
            np.arange(first, last) + offset,
            np.empty((last - first, 0, job.system.dimension)) if states is None else states[first:last],
            np.empty(last - first, np.int64) if n_jumps is None else n_jumps[first:last],
            np.empty(last - first) if hit_times is None else hit_times[first:last],
            record and replace(record, offsets=record.offsets[first : last + 1]),
            stops=None if stops is None else stops[first:last],
        )


def _check_room(model: Characteristics, n_jumps: int) -> None:
    checks.fits_in_memory(f"a record of {n_jumps:,} jumps", n_jumps * (2 * model.dimension + 1.5), _USE_SUMMARIZE)


def make_room(model: Characteristics, offsets: NDArray[np.int64], stops_when_full: bool) -> Record:
    _check_room(model, int(offsets[-1]))
    return Record.empty(offsets, model.dimension, stops_when_full)


def _jumps(model: Characteristics, record: Record, shape: tuple[int, ...]) -> Jumps:
    t = record.t.reshape(shape)
    before, after = (states.reshape(*t.shape, *model.state_shape) for states in (record.before, record.after))
    names = tuple(str(k if channel.name is None else channel.name) for k, channel in enumerate(model.channels))
    return Jumps(t, model.outward(before), model.outward(after), record.channel.reshape(shape), names)
