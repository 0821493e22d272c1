"""One state from each of many long paths: at a late time, or at a late jump.

The paths are independent, so a sample needs no thinning and no correction for autocorrelation.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from ...characteristics import Characteristics
from ...checks import Array, Index
from ...errors import NoInvariantLaw
from ..batch import Batch, Record
from ..budget import Budget
from ..job import prepare
from ..paths import batches, make_room
from ..runner import run
from ..starts import Starts
from .timescales import tapered

_PHASES = 512  # Paths that are run together, each observed at a time of its own.
# To bound the memory: the most jumps that are recorded of one path, and of one batch.
_LONGEST_RECORD = 4096
_JUMPS_PER_BATCH = 2**19


def from_states(states: Array) -> Starts:
    """Return the starts of one path from each row."""
    return Starts(states, (None,) * states.shape[1], len(states))


def _part(starts: Starts, first: int, n: int) -> Starts:
    states = starts.states if len(starts.states) == 1 else starts.states[first : first + n]
    return replace(starts, states=states, n_paths=n)


def at_times(
    model: Characteristics, starts: Starts, t: float, spread: bool, budget: Budget, quiet: bool
) -> Array:
    """Return the state of each path at time t or, with `spread`, at a random time in (t, 2t)."""
    horizon = 2 * t if spread else t
    job = prepare(model, starts, budget.rng, budget.options, horizon=horizon, quiet=quiet)
    share_a_start = len(starts.states) == 1
    found = np.empty((starts.n_paths, model.dimension))
    size = _PHASES if spread else starts.n_paths
    for first in range(0, starts.n_paths, size):
        n = min(size, starts.n_paths - first)
        times = t * (1 + tapered(np.sort(budget.rng.random(n)))) if spread else np.array([t])
        part = replace(job, times=times, starts=_part(starts, first, n))
        if not share_a_start:
            # A path's number picks its start, so these begin at 0 again, and need other streams.
            part = replace(part, key=budget.rng.integers(2**64, size=3, dtype=np.uint64))
        states = np.empty((n, times.size, model.dimension))
        run(part, batches(part, states=states, offset=first if share_a_start else 0), quiet=quiet)
        # Every path is observed at all the times, and keeps one of them.
        own_time = budget.rng.permutation(n) % times.size
        found[first : first + n] = states[np.arange(n), own_time]
    return found


def halfway_and_at(
    model: Characteristics, starts: Starts, t: float, budget: Budget
) -> tuple[Array, Array]:
    """Return the state of each path at t / 2, and at t."""
    job = prepare(model, starts, budget.rng, budget.options, times=np.array([t / 2, t]), horizon=t)
    states = np.empty((starts.n_paths, 2, model.dimension))
    run(job, batches(job, states=states))
    return states[:, 0], states[:, 1].copy()


def at_jumps(
    model: Characteristics,
    starts: Starts,
    length: int,
    *,
    after: bool,
    can_restart: bool,
    budget: Budget,
    quiet: bool,
) -> Array:
    """Return the state before or `after` one jump of each path.

    The jump's number is random, from `length` to twice that, in case channels take turns.
    """
    # A path that can be started afresh from its state need not keep a record of all its jumps.
    while can_restart and length > _LONGEST_RECORD:
        last = np.full(starts.n_paths, _LONGEST_RECORD - 1)
        starts = from_states(_at_picks(model, starts, last, budget, after=True, quiet=True))
        length -= _LONGEST_RECORD
    picks = length + (length * tapered(budget.rng.random(starts.n_paths))).astype(int)
    return _at_picks(model, starts, picks, budget, after=after, quiet=quiet)


def _at_picks(
    model: Characteristics, starts: Starts, picks: Index, budget: Budget, after: bool, quiet: bool
) -> Array:
    """Return the state of path k at its jump number `picks[k]`."""
    job = prepare(model, starts, budget.rng, budget.options, record=True, quiet=quiet)
    found = np.empty((starts.n_paths, model.dimension))
    n_jumps = int(picks.max()) + 1

    def keep(paths: Index, states: Array) -> None:
        found[paths] = states[np.arange(paths.size) * n_jumps + picks[paths]]

    def all_batches() -> Iterator[Batch]:
        size = int(np.clip(_JUMPS_PER_BATCH // n_jumps, 32, 4096))
        for first in range(0, starts.n_paths, size):
            paths = np.arange(first, min(first + size, starts.n_paths))
            record = make_room(model, np.arange(paths.size + 1) * n_jumps, stops_when_full=True)
            done = partial(keep, paths, record.after if after else record.before)
            no_states = np.empty((paths.size, 0, model.dimension))
            yield Batch(paths, no_states, paths.copy(), np.empty(paths.size), record, done)

    run(job, all_batches(), quiet=quiet)
    # A record starts as NaN, which remains where a jump never came.
    if np.isnan(found).any():
        raise NoInvariantLaw("some paths stop jumping, so there is no law at a jump")
    return found


def first_jumps(
    model: Characteristics, starts: Starts, n_jumps: int, horizon: float, budget: Budget
) -> Record:
    """Return the first jumps of each path, as far as they come before `horizon`."""
    options = budget.options | {"max_jumps": np.inf}
    job = prepare(model, starts, budget.rng, options, horizon=horizon, record=True, quiet=True)
    record = make_room(model, np.arange(starts.n_paths + 1) * n_jumps, stops_when_full=True)
    run(job, batches(job, record=record), quiet=True)
    return record
