"""Clocks and jumps: the part of a program that is the same however the state moves.

A path uses its stream in a fixed order, so that two forms of one model jump at the same times: the
starting state, the first waiting times, and then for each jump its exponential time, the choice of
channel, the marks and the next waiting time. A draw that the model cannot need is left out.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import accumulate

import numpy as np

from ..tracing.graphs.graph import Node, Operand
from ..tracing.system import System
from ..vm import rows
from ..vm.program import Request
from ..vm.rows import Row, RowVector
from ..vm.tape import Block
from .marks import invert

# Scheduled times this close are one instant: the third jump of every=0.1 counts as at 0.3.
SAME_INSTANT = 2.0**-50

# The rows in which a path remembers its past, by the number of the channel. Rates have no memory.
# For `every`: the number of its next jump. A count does not gather rounding errors as a sum would.
_TICK = RowVector("tick", initial=1.0)
# For `waiting`: the time of its next jump.
_DUE = RowVector("due")
# For `when`: whether it must fire at once, and when it last fired.
PENDING = RowVector("pending", initial=0.0)
LAST_FIRED = RowVector("last fired", initial=-np.inf)
# Copies of all those, as they were at an extinction.
_HIT_CLOCKS = RowVector("hit clock")


def begin(system: System, request: Request, block: Block) -> list[Node]:
    """Draw the starting state and the first waiting times. Return that state."""
    x = block.vector(rows.AFTER, system.dimension)
    for i, law in enumerate(request.start_laws):
        if law is not None:
            x[i] = invert(law, block.graph.uniform())
    block.set_vector(rows.AFTER, x)
    for c, channel in enumerate(system.channels):
        if channel.spec.waiting is not None and not request.resume:
            block[_DUE[c]] = invert(channel.spec.waiting, block.graph.uniform())
    return x


def _clocks(system: System) -> list[Row]:
    clocks = []
    for c, channel in enumerate(system.channels):
        if channel.spec.every is not None:
            clocks.append(_TICK[c])
        elif channel.spec.waiting is not None:
            clocks.append(_DUE[c])
        elif channel.spec.when is not None:
            clocks += [PENDING[c], LAST_FIRED[c]]
    return clocks


def loaded_rows(system: System, request: Request) -> tuple[Row, ...]:
    """Return the rows that a new path is given: its state, and to resume, its time and clocks."""
    state = rows.AFTER.first(system.dimension)
    return (*state, rows.END, *_clocks(system)) if request.resume else state


def kept_rows(system: System, request: Request) -> tuple[Row, ...]:
    """Return the rows that a stopped path leaves, in the order of `loaded_rows`."""
    if not request.keep:
        return ()
    state = rows.HIT_STATE.first(system.dimension)
    return (*state, rows.HIT_TIME, *_HIT_CLOCKS.first(len(_clocks(system))))


def hold(system: System, block: Block, x: list[Node]) -> None:
    """Save the state, and the clocks as they are before this round's jump."""
    block.set_vector(rows.HIT_STATE, x)
    block.set_vector(_HIT_CLOCKS, [block[row] for row in _clocks(system)])


def schedule(system: System, block: Block) -> dict[int, Node]:
    """Return the next time of each channel that has a period or a waiting law."""
    times = {}
    for c, channel in enumerate(system.channels):
        if channel.spec.every is not None:
            times[c] = block[_TICK[c]] * channel.spec.every
        elif channel.spec.waiting is not None:
            times[c] = block[_DUE[c]]
    return times


def is_due(due: Node, time: Node) -> Node:
    return due <= time * (1 + SAME_INSTANT)


def total(values: Sequence[Node]) -> Node:
    return sum(values[1:], start=values[0])


def is_a_number(value: Node) -> Node:
    return value.apply(np.equal, value)


def any_nan(state: Sequence[Node]) -> Node:
    """Return NaN if some component is NaN, and otherwise 0, to be added to a signal."""
    return total([is_a_number(value).select(0.0, np.nan) for value in state])


def exponential_wait(rate: Node) -> Node:
    """Draw the time to the next jump at a rate that stays as it is."""
    if rate.is_constant:
        return rate.graph.exponential(1 / rate.data if rate.data else np.inf)
    # The absolute value keeps -0.0 from giving a wait of minus infinity.
    return rate.graph.exponential() / abs(rate)


def pick_by_rate(system: System, rates: Sequence[Node]) -> dict[int, Node]:
    """Return a truth value for each rate channel, of which the first true one is to fire.

    That picks each channel in proportion to its rate, by inverting the cumulative sums.
    """
    numbers = [c for c, channel in enumerate(system.channels) if channel.rate is not None]
    if len(rates) < 2:
        return {c: rate.graph.constant(1.0) for c, rate in zip(numbers, rates, strict=True)}
    sums = list(accumulate(rates))
    target = sums[-1].graph.uniform() * sums[-1]
    return {c: target < bound for c, bound in zip(numbers, sums, strict=True)}


@dataclass(frozen=True)
class Firing:
    """The state after a jump, the number of its channel or -1, and for each channel if it fired."""

    after: list[Node]
    channel: Node
    fired: list[Node]


def fire(
    system: System,
    block: Block,
    time: Node,
    before: list[Node],
    ready: dict[int, Node],
    active: Operand,
) -> Firing:
    """Fire the first channel that is ready, and wind its clock.

    Lanes cannot branch, so every channel's jump is computed and one is selected. A jump that runs
    in Python is called only in the `active` lanes where it fires.
    """
    fired = []
    none_yet = block.constant(1.0)
    for c in range(len(system.channels)):
        fired.append(ready[c] & none_yet)
        none_yet = none_yet & ~ready[c]

    # Only one channel fires, so all can draw their marks from the same uniforms.
    n_marks = max((len(channel.spec.mark_laws) for channel in system.channels), default=0)
    uniforms = [block.graph.uniform() for _ in range(n_marks)]

    # Going backwards, each ready channel overrules those after it.
    after = before
    number = block.constant(-1.0)
    for c, channel in reversed(list(enumerate(system.channels))):
        marks = [invert(law, u) for law, u in zip(channel.spec.mark_laws, uniforms, strict=False)]
        landed = channel.jump(*before, *marks, active=fired[c] & block.constant(active))
        after = [ready[c].select(new, other) for new, other in zip(landed, after, strict=True)]
        number = ready[c].select(float(c), number)

    _wind_clocks(system, block, time, fired)
    return Firing(after, number, fired)


def _wind_clocks(system: System, block: Block, time: Node, fired: list[Node]) -> None:
    has_renewals = any(channel.spec.waiting for channel in system.channels)
    uniform = block.graph.uniform() if has_renewals else None
    for c, channel in enumerate(system.channels):
        if channel.spec.every is not None:
            block[_TICK[c]] = block[_TICK[c]] + fired[c]
        elif channel.spec.waiting is not None and uniform is not None:
            next_time = time + invert(channel.spec.waiting, uniform)
            block[_DUE[c]] = fired[c].select(next_time, block[_DUE[c]])


def audit(state: Sequence[Node], previous: Sequence[Node]) -> Node:
    """Return the `SIGNAL` for a new state: NaN, or how many components over- or underflowed."""
    graph = state[0].graph
    pairs = zip(state, previous, strict=True)
    flags = [graph.make("audit", (new, old)) for new, old in pairs if new is not old]
    if len(flags) >= rows.HIT:
        return total(flags).apply(np.minimum, 1.0)  # So many flags would read as an extinction.
    return total(flags) if flags else graph.constant(0.0)


def flow_from(system: System, elapsed: Node, x: list[Node], active: Operand = 1.0) -> list[Node]:
    """Follow the closed form, giving x itself, to the last bit, when no time has passed."""
    if system.flow is None:
        return x
    started = elapsed > 0
    moved = system.flow(elapsed, *x, active=started & elapsed.graph.constant(active))
    return [started.select(new, old) for new, old in zip(moved, x, strict=True)]
