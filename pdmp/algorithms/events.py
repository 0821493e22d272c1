"""Clocks and jumps: the part of a program that is the same however the state moves.

A path uses its stream in a fixed order, so that two forms of one model jump at the same times: the
starting state, the first waiting times, and then for each jump its exponential time, the choice of
channel, the marks and the next waiting time. A draw that the model cannot need is left out.
"""

from __future__ import annotations

from collections.abc import Sequence
from itertools import accumulate
from typing import Any

import numpy as np

from ..tracing.graphs.graph import Node, Operand
from ..tracing.system import System
from ..vm.program import HIT, Request
from ..vm.tape import Block
from .marks import invert

# Scheduled times this close are one instant: the third jump of every=0.1 is at 0.3 for all purposes.
SAME_INSTANT = 2.0**-50


def begin(system: System, request: Request, block: Block) -> tuple[list[Node], dict[str, float]]:
    """Draw the starting state and set the clocks. Return that state and the rows' first values."""
    x = [
        given if law is None else invert(law, block.graph.uniform())
        for given, law in zip(block.vector("after", system.dimension), request.start_laws, strict=True)
    ]
    block.set_vector("after", x)
    initial = {"end": 0.0}
    for c, channel in enumerate(system.channels):
        if channel.spec.waiting is not None and not request.resume:
            block[f"due{c}"] = invert(channel.spec.waiting, block.graph.uniform())
        elif channel.spec.every is not None:
            initial[f"tick{c}"] = 1.0
    return x, initial


def _clocks(system: System) -> list[str]:
    """Return the rows in which a path remembers its past. Rates have no memory."""
    kinds = {"every": ["tick"], "waiting": ["due"], "when": ["pending", "last"]}
    return [
        f"{row}{c}"
        for c, channel in enumerate(system.channels)
        for kind, rows in kinds.items()
        for row in rows * (getattr(channel.spec, kind) is not None)
    ]


def handover(system: System, request: Request) -> dict[str, Any]:
    """Return a program's `loaded` and `kept`."""
    loaded, kept = ([f"{name}{i}" for i in range(system.dimension)] for name in ("after", "held"))
    if request.resume:
        loaded += ["end", *_clocks(system)]
    return {"loaded": tuple(loaded), "kept": (*kept, "hit", *(f"held.{row}" for row in _clocks(system))) * request.keep}


def hold(system: System, block: Block, x: list[Node]) -> None:
    """Save the state, and the clocks as they are before this round's jump."""
    block.set_vector("held", x)
    for row in _clocks(system):
        block[f"held.{row}"] = block[row]


def schedule(system: System, block: Block) -> dict[int, Node]:
    """Return the next time of each channel that has a period or a waiting law."""
    return {
        c: block[f"due{c}"] if channel.spec.every is None else block[f"tick{c}"] * channel.spec.every
        for c, channel in enumerate(system.channels)
        if channel.spec.every is not None or channel.spec.waiting is not None
    }


def is_due(due: Node, time: Node) -> Node:
    return due <= time * (1 + SAME_INSTANT)


def total(values: Sequence[Node]) -> Node:
    return sum(values[1:], start=values[0])


def exponential_wait(rate: Node) -> Node:
    """Draw the time to the next jump at a rate that stays as it is."""
    if rate.is_constant:
        return rate.graph.exponential(1 / rate.data if rate.data else np.inf)
    # The absolute value keeps -0.0 from giving a wait of minus infinity.
    return rate.graph.exponential() / abs(rate)


def pick_by_rate(system: System, rates: Sequence[Node]) -> dict[int, Node]:
    """Return a truth value for each rate channel, of which the first true one is to fire."""
    numbers = [c for c, channel in enumerate(system.channels) if channel.rate is not None]
    if len(rates) < 2:
        return {c: rate.graph.constant(1.0) for c, rate in zip(numbers, rates, strict=True)}
    sums = list(accumulate(rates))
    target = sums[-1].graph.uniform() * sums[-1]
    return {c: target < bound for c, bound in zip(numbers, sums, strict=True)}


def fire(
    system: System, block: Block, time: Node, before: list[Node], ready: dict[int, Node], active: Operand
) -> tuple[list[Node], Node, list[Node]]:
    """Fire the first channel that is ready, and wind its clock.

    Return the new state, the channel's number or -1, and for each channel whether it was the one.
    """
    graph = block.graph
    fired, none_yet = [], graph.constant(1.0)
    for c in range(len(system.channels)):
        fired.append(ready[c] & none_yet)
        none_yet = none_yet & ~ready[c]

    n_marks = max((len(channel.spec.mark_laws) for channel in system.channels), default=0)
    uniforms = [graph.uniform() for _ in range(n_marks)]
    after, number = before, graph.constant(-1.0)
    for c, channel in reversed(list(enumerate(system.channels))):
        marks = [invert(law, u) for law, u in zip(channel.spec.mark_laws, uniforms, strict=False)]
        landed = channel.jump(*before, *marks, active=fired[c] & graph.constant(active))
        after = [ready[c].select(new, other) for new, other in zip(landed, after, strict=True)]
        number = ready[c].select(float(c), number)

    renewal = graph.uniform() if any(channel.spec.waiting for channel in system.channels) else None
    for c, channel in enumerate(system.channels):
        if channel.spec.every is not None:
            block[f"tick{c}"] = block[f"tick{c}"] + fired[c]
        elif channel.spec.waiting is not None and renewal is not None:
            block[f"due{c}"] = fired[c].select(time + invert(channel.spec.waiting, renewal), block[f"due{c}"])
    return after, number, fired


def audit(state: Sequence[Node], previous: Sequence[Node]) -> Node:
    """Return the `signal` for a new state."""
    graph = state[0].graph
    flags = [graph.make("audit", (new, old)) for new, old in zip(state, previous, strict=True) if new is not old]
    if len(flags) >= HIT:
        return total(flags).apply(np.minimum, 1.0)  # So many flags would read as an extinction.
    return total(flags) if flags else graph.constant(0.0)


def flow_from(system: System, elapsed: Node, x: list[Node], active: Operand = 1.0) -> list[Node]:
    """Follow the closed form, giving x itself, to the last bit, when no time has passed."""
    if system.flow is None:
        return x
    started = elapsed > 0
    moved = system.flow(elapsed, *x, active=started & elapsed.graph.constant(active))
    return [started.select(new, old) for new, old in zip(moved, x, strict=True)]
