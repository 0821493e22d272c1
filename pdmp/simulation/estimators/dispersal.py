"""Dispersed states, from which to check that a long run forgets its start.

They come from the model's own flow and jumps, under other odds: one channel is hurried, or all are slowed, or the
marks come from one tail or one narrow branch. A rate that is 0 stays 0, so each state is one that the model can
reach. A mode stays a mode, a conserved total is conserved, and a path stays in its closed class.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from ...characteristics import Characteristics, CheckedChannel, Function
from ...checks import Array, Mask
from ...errors import SimulationError
from ...laws import Atoms, Law
from ...numerics.roots import first_where
from ...tracing.graphs.derivatives import branches
from ...tracing.system import System
from ..budget import Budget
from .chains import first_jumps, from_states

GROUP_SIZE = 128
_MOST_GROUPS = 24
_FACTOR = 30.0
_FEW_JUMPS = 4
_JUMPS_IN_A_TAIL = 64
_MOST_BRANCHES = 4
_GRID = tuple(np.linspace(0.00137, 0.99813, 30))  # Quantiles that avoid the round numbers at which thresholds lie.
# A path is stopped before it is this many times as large as the settled ones, or this many times as small.
_LARGEST, _SMALLEST = 300.0, 1e30


@dataclass(frozen=True)
class Group:
    """States that have been driven in one direction. `rate` is that of a rare channel which has just fired."""

    states: Array
    cause: str
    rate: float | None = None


@dataclass(frozen=True)
class _Tilt:
    channels: tuple[CheckedChannel, ...]
    n_jumps: int
    cause: str
    rate: float | None = None


def disperse(
    system: System,
    settled: Array,
    rates: dict[int, float],
    wait: float,
    duration: float,
    depth: int,
    budget: Budget,
    is_alive: Callable[[Array], Any] | None = None,
) -> list[Group]:
    """Drive groups of the `settled` states away, by at most `depth` jumps.

    `rates` are the channels' mean rates there. One that seldom fires within `duration` is rare.
    """
    groups = []
    tilts = sorted(_tilts(system, settled[0], rates, wait, duration, depth), key=lambda tilt: tilt.rate is None)
    for tilt in tilts[:_MOST_GROUPS]:
        model = replace(system.model, channels=tilt.channels, source=None)
        origins = settled[budget.rng.integers(len(settled), size=GROUP_SIZE)]
        try:
            record = first_jumps(model, from_states(origins), tilt.n_jumps, _FACTOR * duration, _here(budget))
        except SimulationError:
            continue  # The hooks need not hold in states that the model all but never reaches.
        usable = _in_range(model, record.after, settled)
        if is_alive is not None:
            usable &= is_alive(record.before) & is_alive(record.after)
        n_usable = np.cumprod(usable.reshape(GROUP_SIZE, -1), axis=1).sum(axis=1)
        # A well may lie on the way, so a third of the paths go to the end, and the rest as little as a sixteenth of it.
        shares = np.minimum(16.0 ** budget.rng.uniform(-1, 0.5, GROUP_SIZE), 1.0)
        picks = np.ceil(n_usable * shares).astype(int) - 1
        reached = record.after[np.arange(GROUP_SIZE) * tilt.n_jumps + picks]
        if n_usable.any():
            groups.append(Group(np.where(n_usable[:, None] > 0, reached, origins), tilt.cause, tilt.rate))
    return groups


def _here(budget: Budget) -> Budget:
    """These short runs stay in this process, because their hooks are not the model's and may not be picklable."""
    return replace(budget, options=budget.options | {"executor": None, "max_steps": 2000})


def _in_range(model: Characteristics, states: Array, settled: Array) -> Any:
    if model.logarithmic:
        return (settled.min() - np.log(_SMALLEST) < states[:, 0]) & (states[:, 0] < settled.max() + np.log(_LARGEST))
    sizes = np.abs(settled)
    largest = _LARGEST * np.where(sizes.any(axis=0), sizes.max(axis=0), np.inf)
    smallest = np.where(sizes > 0, sizes, 1.0).min(axis=0) / _SMALLEST
    return ((np.abs(states) <= largest) & ((np.abs(states) >= smallest) | (states == 0))).all(axis=1)


def _tilts(
    system: System, state: Array, rates: dict[int, float], wait: float, duration: float, depth: int
) -> Iterator[_Tilt]:
    channels = system.model.channels
    pace = max(sum(rates.values()), 1 / wait)
    for number, channel in enumerate(channels):
        name = channel.prefix.removesuffix(": ") or "the jump"
        hurried = _with_rate(channel, _FACTOR, _FACTOR * pace)
        with_channel = partial(_put, channels, number)
        if number in rates:
            if rates[number] * duration < _FEW_JUMPS:
                yield _Tilt(with_channel(hurried), _FEW_JUMPS, f"{name}, which seldom fires", rates[number])
            yield _Tilt(with_channel(hurried), depth, f"a run of {name}")
        for k, law in enumerate(channel.mark_laws):
            narrow = _narrow_branches(system, number, k, state)
            for marks, n_jumps in (*_tails(law), *((Atoms(mark), 1) for mark in narrow)):
                laws = _put(channel.mark_laws, k, marks)
                tilted = replace(hurried, marks=laws if isinstance(channel.marks, tuple) else marks)
                yield _Tilt(with_channel(tilted), n_jumps, f"unusual marks of {name}")
    if rates and (any(system.moving) or len(rates) < len(channels)):
        slowed = tuple(_with_rate(channel, 1 / _FACTOR, 0.0) for channel in channels)
        yield _Tilt(slowed, _JUMPS_IN_A_TAIL, "a long spell with few jumps")


def _put(items: tuple[Any, ...], k: int, item: Any) -> tuple[Any, ...]:
    return (*items[:k], item, *items[k + 1 :])


def _tails(law: Law) -> Iterator[tuple[Law, int]]:
    """Yield marks from each tail, with a number of jumps: a few extreme ones, and a run of ones that are only large."""
    middle = law.ppf(0.5)
    for quantile, end in zip((law.ppf, law.isf), law.support(), strict=True):
        # The far end of an unbounded tail would take too long to come back from, and weighs too little to matter.
        extreme = quantile(1e-9 if np.isfinite(end) else 1e-4)
        if extreme != middle:
            yield Atoms(extreme), _FEW_JUMPS
        if quantile(0.03) != middle:
            yield Atoms(quantile(0.03)), _JUMPS_IN_A_TAIL


def _narrow_branches(system: System, number: int, k: int, state: Array) -> list[float]:
    """Return a value of mark k in each of the first few narrow stretches on which a jump takes a branch of its own."""
    channel = system.channels[number]
    if (labels := branches(channel.jump)) is None:
        return []
    middle = [law._typical((0.5,)) for law in channel.spec.mark_laws]

    def label(mark: Array) -> Array:
        return labels.evaluate(*state, *middle[:k], mark, *middle[k + 1 :])[0]

    def differs(value: float, mark: Array) -> Mask:
        return np.asarray(label(mark) != value)

    grid = np.unique(channel.spec.mark_laws[k]._typical(_GRID))
    found = []
    for j in np.flatnonzero(np.diff(label(grid)))[:_MOST_BRANCHES]:
        before, after = label(grid[j : j + 2])
        mark = first_where(partial(differs, before), (grid[j], grid[j + 1]), (1,))
        if label(mark)[0] != after and not channel.spec.mark_laws[k].atoms()[0].size:
            found.append(float(mark[0]))
    return found


def _with_rate(channel: CheckedChannel, factor: float, extra: float) -> CheckedChannel:
    """Return the channel with its rate multiplied by `factor`, and raised by `extra` wherever it is not 0."""
    rate = channel.rate
    if rate is None:
        return channel
    if not callable(rate):
        return replace(channel, rate=factor * rate + extra * (rate > 0))
    return replace(channel, rate=_scaled(rate, factor, extra))


def _scaled(rate: Function, factor: float, extra: float) -> Function:
    def scaled(t: Any, x: Any) -> Any:
        value = rate(t, x)
        return factor * value + np.where(value > 0, extra, 0.0)

    return scaled
