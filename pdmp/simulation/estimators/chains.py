"""One state from each of many long paths: at a late time, or at a late jump."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ...characteristics import Characteristics
from ...checks import Array
from ...errors import NoInvariantLaw
from ..batch import Batch, Record
from ..budget import Budget
from ..job import prepare
from ..paths import batches, make_room
from ..runner import run
from ..starts import Starts
from .timescales import tapered

_PHASES = 512  # Paths that are run together, each observed at a time of its own.
_LONGEST_RECORD = 4096


def from_states(states: Array) -> Starts:
    return Starts(states, (None,) * states.shape[1], len(states))


def _part(starts: Starts, first: int, n: int) -> Starts:
    states = starts.states if len(starts.states) == 1 else starts.states[first : first + n]
    return replace(starts, states=states, n_paths=n)


def at_times(model: Characteristics, starts: Starts, t: float, spread: bool, budget: Budget, quiet: bool) -> Array:
    """Return the state of each path at time t or, if they are to be `spread`, at a random time in (t, 2t)."""
    job = prepare(model, starts, budget.rng, budget.options, horizon=t * (1 + spread), quiet=quiet)
    found = np.empty((starts.n_paths, model.dimension))
    size = _PHASES if spread else starts.n_paths
    for first in range(0, starts.n_paths, size):
        n = min(size, starts.n_paths - first)
        times = t * (1 + tapered(np.sort(budget.rng.random(n)))) if spread else np.array([t])
        part = replace(job, times=times, starts=_part(starts, first, n))
        if len(starts.states) > 1:
            # A path's number picks its start, so these begin at 0 again, and need other streams.
            part = replace(part, key=budget.rng.integers(2**64, size=3, dtype=np.uint64))
        states = np.empty((n, times.size, model.dimension))
        run(part, batches(part, states=states, offset=first * (len(starts.states) == 1)), quiet=quiet)
        found[first : first + n] = states[np.arange(n), budget.rng.permutation(n) % times.size]
    return found


def halfway_and_at(model: Characteristics, starts: Starts, t: float, budget: Budget) -> tuple[Array, Array]:
    """Return the state of each path at t / 2, and at t."""
    job = prepare(model, starts, budget.rng, budget.options, times=np.array([t / 2, t]), horizon=t)
    states = np.empty((starts.n_paths, 2, model.dimension))
    run(job, batches(job, states=states))
    return states[:, 0], states[:, 1].copy()


def at_jumps(
    model: Characteristics, starts: Starts, length: int, after: bool, can_restart: bool, budget: Budget, quiet: bool
) -> Array:
    """Return the state at one jump of each path, picked from `length` to twice that in case channels take turns."""
    # A path that can be started afresh from its state need not keep a record of all its jumps.
    while can_restart and length > _LONGEST_RECORD:
        last = np.full(starts.n_paths, _LONGEST_RECORD - 1)
        starts = from_states(_at_picks(model, starts, last, True, budget, True))
        length -= _LONGEST_RECORD
    picks = length + (length * tapered(budget.rng.random(starts.n_paths))).astype(int)
    return _at_picks(model, starts, picks, after, budget, quiet)


def _at_picks(model: Characteristics, starts: Starts, picks: Any, after: bool, budget: Budget, quiet: bool) -> Array:
    job = prepare(model, starts, budget.rng, budget.options, record=True, quiet=quiet)
    found = np.empty((starts.n_paths, model.dimension))
    n_jumps = int(picks.max()) + 1

    def keep(paths: Any, states: Array) -> None:
        found[paths] = states[np.arange(paths.size) * n_jumps + picks[paths]]

    def all_batches() -> Iterator[Batch]:
        size = int(np.clip(2**19 // n_jumps, 32, 4096))
        for first in range(0, starts.n_paths, size):
            paths = np.arange(first, min(first + size, starts.n_paths))
            record = make_room(model, np.arange(paths.size + 1) * n_jumps, stops_when_full=True)
            done = partial(keep, paths, record.after if after else record.before)
            empty = np.empty((paths.size, 0, model.dimension))
            yield Batch(paths, empty, paths.copy(), np.empty(paths.size), record, done)

    run(job, all_batches(), quiet=quiet)
    if np.isnan(found).any():
        raise NoInvariantLaw("some paths stop jumping, so there is no law at a jump")
    return found


def first_jumps(model: Characteristics, starts: Starts, n_jumps: int, horizon: float, budget: Budget) -> Record:
    """Return the first jumps of each path, as far as they come before `horizon`."""
    options = budget.options | {"max_jumps": np.inf}
    job = prepare(model, starts, budget.rng, options, horizon=horizon, record=True, quiet=True)
    record = make_room(model, np.arange(starts.n_paths + 1) * n_jumps, stops_when_full=True)
    run(job, batches(job, record=record), quiet=True)
    return record
