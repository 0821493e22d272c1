"""Overdispersed states, from which to check that a long run forgets its start.

A comparison of chains sees only what their starts differ in (Gelman and Rubin, 1992). These starts
come from the model's own flow and jumps, under a tilted law: one channel is hurried, or all are
slowed, or the marks come from one tail or one narrow branch. A rate that is 0 stays 0, so each
state is one that the model can reach. A mode stays a mode, a conserved total is conserved, and a
path stays in its closed class.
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
_RATE_FACTOR = 30.0  # By which a channel is hurried or slowed.
_FEW_JUMPS = 4
_JUMPS_IN_A_TAIL = 64
_MOST_BRANCHES = 4
# Quantiles that avoid the round numbers at which thresholds lie.
_QUANTILES = tuple(np.linspace(0.00137, 0.99813, 30))
# A path is stopped before it is this many times as large as the settled ones, or as small.
_MOST_GROWTH = 300.0
_MOST_SHRINKAGE = 1e30


@dataclass(frozen=True)
class Group:
    """States that have been driven in one direction.

    `cause` names it in a message. `rate` is that of a rare channel which has just fired.
    """

    states: Array
    cause: str
    rate: float | None = None


@dataclass(frozen=True)
class _Tilt:
    """Channels to run in place of the model's, for `n_jumps`. The rest is as in `Group`."""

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
    tilts = _tilts(system, settled[0], rates, wait, duration, depth)
    rare_first = sorted(tilts, key=lambda tilt: tilt.rate is None)
    horizon = _RATE_FACTOR * duration
    groups = []
    for tilt in rare_first[:_MOST_GROUPS]:
        model = replace(system.model, channels=tilt.channels, source=None)
        origins = settled[budget.rng.integers(len(settled), size=GROUP_SIZE)]
        try:
            record = first_jumps(model, from_states(origins), tilt.n_jumps, horizon, _local(budget))
        except SimulationError:
            continue  # The hooks need not hold in states that the model all but never reaches.
        usable = _in_range(model, record.after, settled)
        if is_alive is not None:
            usable &= is_alive(record.before) & is_alive(record.after)
        # A path's jumps count up to its first that is not usable.
        n_usable = np.cumprod(usable.reshape(GROUP_SIZE, -1), axis=1).sum(axis=1)
        # A well may lie on the way, so a third of the paths go to the end, and the rest as little
        # as a sixteenth of it.
        shares = np.minimum(16.0 ** budget.rng.uniform(-1, 0.5, GROUP_SIZE), 1.0)
        picks = np.ceil(n_usable * shares).astype(int) - 1
        reached = record.after[np.arange(GROUP_SIZE) * tilt.n_jumps + picks]
        if n_usable.any():
            states = np.where(n_usable[:, None] > 0, reached, origins)
            groups.append(Group(states, tilt.cause, tilt.rate))
    return groups


def _local(budget: Budget) -> Budget:
    """Keep a short run in this process: its hooks are not the model's, and may not be picklable."""
    return replace(budget, options=budget.options | {"executor": None, "max_steps": 2000})


def _in_range(model: Characteristics, states: Array, settled: Array) -> Any:
    """Tell which states are near enough in size to the settled ones to come back in time."""
    if model.logarithmic:
        low = settled.min() - np.log(_MOST_SHRINKAGE)
        high = settled.max() + np.log(_MOST_GROWTH)
        return (low < states[:, 0]) & (states[:, 0] < high)
    usual = np.abs(settled)
    largest = _MOST_GROWTH * np.where(usual.any(axis=0), usual.max(axis=0), np.inf)
    smallest = np.where(usual > 0, usual, 1.0).min(axis=0) / _MOST_SHRINKAGE
    sizes = np.abs(states)
    return ((sizes <= largest) & ((sizes >= smallest) | (states == 0))).all(axis=1)


def _tilts(
    system: System, state: Array, rates: dict[int, float], wait: float, duration: float, depth: int
) -> Iterator[_Tilt]:
    channels = system.model.channels
    total_rate = max(sum(rates.values()), 1 / wait)
    for number, channel in enumerate(channels):
        name = channel.prefix.removesuffix(": ") or "the jump"
        hurried = _with_rate(channel, _RATE_FACTOR, _RATE_FACTOR * total_rate)
        if number in rates:
            one_hurried = _with_item(channels, number, hurried)
            if rates[number] * duration < _FEW_JUMPS:
                yield _Tilt(one_hurried, _FEW_JUMPS, f"{name}, which seldom fires", rates[number])
            yield _Tilt(one_hurried, depth, f"a run of {name}")
        for k, law in enumerate(channel.mark_laws):
            narrow = [(Atoms(mark), 1) for mark in _narrow_branches(system, number, k, state)]
            for marks, n_jumps in (*_tail_marks(law), *narrow):
                laws = _with_item(channel.mark_laws, k, marks)
                tilted = replace(hurried, marks=laws if isinstance(channel.marks, tuple) else marks)
                one_tilted = _with_item(channels, number, tilted)
                yield _Tilt(one_tilted, n_jumps, f"unusual marks of {name}")
    # Slowing every channel only changes the unit of time, unless something else keeps its pace.
    if rates and (any(system.moving) or len(rates) < len(channels)):
        slowed = tuple(_with_rate(channel, 1 / _RATE_FACTOR, 0.0) for channel in channels)
        yield _Tilt(slowed, _JUMPS_IN_A_TAIL, "a long spell with few jumps")


def _with_item(items: tuple[Any, ...], k: int, item: Any) -> tuple[Any, ...]:
    return (*items[:k], item, *items[k + 1 :])


def _tail_marks(law: Law) -> Iterator[tuple[Law, int]]:
    """Yield marks from each tail, with a number of jumps: a few extreme ones, and many large."""
    median = law.ppf(0.5)
    for quantile, end in zip((law.ppf, law.isf), law.support(), strict=True):
        # The far end of an unbounded tail would take too long to come back from, and weighs too
        # little to matter.
        extreme = quantile(1e-9 if np.isfinite(end) else 1e-4)
        if extreme != median:
            yield Atoms(extreme), _FEW_JUMPS
        large = quantile(0.03)
        if large != median:
            yield Atoms(large), _JUMPS_IN_A_TAIL


def _narrow_branches(system: System, number: int, k: int, state: Array) -> list[float]:
    """Return values of mark k at which a jump takes a branch that a grid of quantiles steps over.

    Where two neighbours on the grid take different branches, bisection finds the end of the first.
    If what begins there is not the second, it is a narrow branch between them.
    """
    channel = system.channels[number]
    labels = branches(channel.jump)
    if labels is None:
        return []
    law = channel.spec.mark_laws[k]
    medians = tuple(each._typical((0.5,)) for each in channel.spec.mark_laws)

    def branch(mark: Array) -> Array:
        return labels.evaluate(*state, *_with_item(medians, k, mark))[0]

    def differs(label: float, mark: Array) -> Mask:
        return np.asarray(branch(mark) != label)

    grid = np.unique(law._typical(_QUANTILES))
    found = []
    for j in np.flatnonzero(np.diff(branch(grid)))[:_MOST_BRANCHES]:
        left, right = branch(grid[j : j + 2])
        mark = first_where(partial(differs, left), (grid[j], grid[j + 1]), (1,))
        # Between the atoms of a law lie marks that cannot occur.
        if branch(mark)[0] != right and not law.atoms()[0].size:
            found.append(float(mark[0]))
    return found


def _with_rate(channel: CheckedChannel, factor: float, extra: float) -> CheckedChannel:
    """Return the channel with its rate times `factor`, plus `extra` wherever it is not 0."""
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
