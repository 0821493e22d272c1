"""The calls that keep something of every path."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .. import checks
from ..characteristics import Characteristics
from ..checks import Array
from ..errors import SimulationError
from ..laws.mapped import LOG_OF_ZERO
from ..results import Jumps, Paths
from .batch import Batch, Record, cuts
from .budget import Budget
from .job import MAX_JUMPS, Job, Options, prepare
from .level import read_level
from .runner import run
from .starts import Starts, read_starts

_USE_SUMMARIZE = "Ask for fewer, or use summarize, whose memory does not grow with n_paths"
# The sample from which `typical_wait` is taken.
_PILOT_PATHS = 32
_PILOT_JUMPS = 8


def simulate(
    model: Characteristics,
    x0: Any,
    t: Any,
    n_paths: int | None,
    record_jumps: bool,
    rng: Any,
    options: Options,
) -> Paths:
    times = checks.times("t", t)
    starts = read_starts(model, x0, n_paths)
    n = starts.n_paths
    # A logarithmic model keeps both x and ln x.
    copies = 2 if model.logarithmic else 1
    values_per_path = times.size * model.dimension * copies + 1.0
    what = f"{n:,} paths at {times.size:,} times"
    checks.fits_in_memory(what, n * values_per_path, _USE_SUMMARIZE)

    horizon = times.max(initial=0.0)
    job = prepare(model, starts, rng, options, times=times, horizon=horizon, record=record_jumps)
    states = np.empty((n, times.size, model.dimension))
    n_jumps = np.empty(n, np.int64)
    run(job, batches(job, states=states, n_jumps=n_jumps))

    x = states.reshape(n, *times.shape, *model.state_shape)
    paths = Paths(
        t=times[()],
        x=model.outward(x),
        n_jumps=n_jumps,
        compiled=job.system.compiled,
        components=model.components,
        algorithm=job.program.algorithm,
    )
    if model.logarithmic:
        x[x == LOG_OF_ZERO] = -np.inf
        paths = replace(paths, _log_x=x)
    if not record_jumps:
        return paths

    # Paths repeat exactly, so a second run can write each jump straight to its place. That costs
    # less than growing and sorting a log, and the size is known before any memory is taken.
    offsets = np.append(0, np.cumsum(n_jumps))
    record = make_room(model, offsets, stops_when_full=False)
    # That run writes the states again, which would undo the -inf above.
    scratch = states.copy() if model.logarithmic else states
    run(job, batches(job, states=scratch, record=record), quiet=True)
    return replace(paths, _jumps=_jumps(model, record, (-1,)), _offsets=record.offsets)


def jump_chain(
    model: Characteristics, x0: Any, n_jumps: int, n_paths: int | None, rng: Any, options: Options
) -> Jumps:
    length = checks.whole("n_jumps", n_jumps, at_least=0)
    starts = read_starts(model, x0, n_paths)
    _check_room(model, starts.n_paths * (length + 1))
    options = {"max_jumps": max(MAX_JUMPS, length), **options}
    job = prepare(model, starts, rng, options, record=True)
    record = make_room(model, np.arange(starts.n_paths + 1) * length, stops_when_full=True)
    if length:
        run(job, batches(job, record=record))
    return _jumps(model, record, (starts.n_paths, length))


def extinction_times(
    model: Characteristics,
    x0: Any,
    level: Any,
    t_max: float,
    n_paths: int | None,
    rng: Any,
    options: Options,
) -> Array:
    horizon = checks.number("t_max", t_max, at_least=0, finite=False)
    starts = read_starts(model, x0, n_paths)
    checks.fits_in_memory(f"{starts.n_paths:,} extinction times", starts.n_paths, _USE_SUMMARIZE)
    job = prepare(model, starts, rng, options, horizon=horizon, level=read_level(model, level))
    hit_times = np.full(starts.n_paths, np.inf)
    run(job, batches(job, hit_times=hit_times))
    return hit_times


def states_at(model: Characteristics, starts: Starts, t: float, budget: Budget) -> Array:
    """Return the state of each path at one time."""
    n = starts.n_paths
    # Making a law of the states takes a few copies of them.
    checks.fits_in_memory(f"{n:,} states", 4.0 * n * model.dimension, "Ask for fewer")
    job = prepare(model, starts, budget.rng, budget.options, times=np.array([t]), horizon=t)
    states = np.empty((n, 1, model.dimension))
    run(job, batches(job, states=states))
    return states[:, 0]


def tidy(model: Characteristics, states: Array) -> Array:
    """Gather up, in place, each atom of a sample that the stepper has scattered by its tolerance.

    An empty queue is one such atom.
    """
    if model.drift is not None or any(channel.when for channel in model.channels):
        for column in states.T:
            _gather_atoms(column)
    return states


def _gather_atoms(column: Array) -> None:
    """An atom is a hundredth of the sample or more, in a tiny interval with a gap on each side."""
    x = np.sort(column[np.isfinite(column)])
    # The 99th percentile, and about the 1st.
    outer = x[x.size * 99 // 100 :: -max(x.size * 98 // 100, 1)]
    width = 1e-7 * np.abs(outer).max(initial=0.0)
    # Every 200th of the sample is tried, so no atom of a hundredth is stepped over.
    for centre in np.unique(x[:: max(x.size // 200, 1)]):
        first, last = np.searchsorted(x, [centre - width, centre + width])
        n_close = last - first
        if not n_close > 0.01 * x.size:
            continue
        # A density that diverges has a cluster too, but no gap around it.
        gap = 1e3 * width
        n_around = np.ptp(np.searchsorted(x, [centre - gap, centre + gap]))
        low = x[first]
        high = x[last - 1]
        if n_around < 1.05 * n_close and low < high:
            slack = 10 * (high - low)
            atom = _shortest_decimal(centre, low - slack, high + slack)
            x[first:last] = atom
            column[(low <= column) & (column <= high)] = atom


def _shortest_decimal(x: float, low: float, high: float) -> float:
    """Return 0, or else x rounded to the fewest digits that keep it from `low` to `high`."""
    roundings = (float(f"{x:.{digits}g}") for digits in range(1, 18))
    return next(value for value in (0.0, *roundings) if low <= value <= high)


def typical_wait(model: Characteristics, starts: Starts, budget: Budget) -> float:
    """Return the usual time between the first few jumps, or 1 if there are none."""
    pilot = replace(starts, states=starts.states[:1], n_paths=_PILOT_PATHS)
    job = prepare(model, pilot, 0, budget.options, record=True, quiet=True)
    record = make_room(model, np.arange(_PILOT_PATHS + 1) * _PILOT_JUMPS, stops_when_full=True)
    # A path that never jumps again may run into trouble on its way to an endless horizon.
    with contextlib.suppress(SimulationError):
        run(job, batches(job, record=record), quiet=True)
    # The time of jump k, over k, is the mean wait up to then.
    waits = record.t.reshape(_PILOT_PATHS, -1) / np.arange(1, _PILOT_JUMPS + 1)
    waits = waits[np.isfinite(waits) & (waits > 0)]
    return float(np.median(waits)) if waits.size else 1.0


def batches(
    job: Job,
    states: Array | None = None,
    n_jumps: NDArray[np.int64] | None = None,
    hit_times: Array | None = None,
    record: Record | None = None,
    offset: int = 0,
    stops: Array | None = None,
) -> Iterator[Batch]:
    """Cut the paths into batches that write into the arrays given, and into scratch for the rest.

    The paths are numbered from `offset`.
    """
    for cut in cuts(job, job.starts.n_paths):
        n = cut.stop - cut.start
        own_record = None
        if record is not None:
            own_record = replace(record, offsets=record.offsets[cut.start : cut.stop + 1])
        yield Batch(
            paths=np.arange(cut.start, cut.stop) + offset,
            states=np.empty((n, 0, job.system.dimension)) if states is None else states[cut],
            n_jumps=np.empty(n, np.int64) if n_jumps is None else n_jumps[cut],
            hit_times=np.empty(n) if hit_times is None else hit_times[cut],
            record=own_record,
            stops=None if stops is None else stops[cut],
        )


def make_room(model: Characteristics, offsets: NDArray[np.int64], stops_when_full: bool) -> Record:
    """Return an empty record, if it fits in memory."""
    _check_room(model, int(offsets[-1]))
    return Record.empty(offsets, model.dimension, stops_when_full)


def _check_room(model: Characteristics, n_jumps: int) -> None:
    # Two states, a time, and a channel's number in half the room of a double.
    n_values = n_jumps * (2 * model.dimension + 1.5)
    checks.fits_in_memory(f"a record of {n_jumps:,} jumps", n_values, _USE_SUMMARIZE)


def _jumps(model: Characteristics, record: Record, shape: tuple[int, ...]) -> Jumps:
    t = record.t.reshape(shape)
    before = model.outward(record.before.reshape(*t.shape, *model.state_shape))
    after = model.outward(record.after.reshape(*t.shape, *model.state_shape))
    names = tuple(
        str(k if channel.name is None else channel.name) for k, channel in enumerate(model.channels)
    )
    return Jumps(t, before, after, record.channel.reshape(shape), names)
