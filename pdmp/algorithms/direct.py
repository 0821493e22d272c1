"""The direct method, for models whose next jump time can be drawn outright.

That takes a closed-form flow or none, rates that stay as they are between jumps, and no boundary.
Each round is one jump: draw the wait, follow the flow over it, and fire a channel. Without a flow,
this is the direct method of Gillespie (1977).
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..tracing.graphs.graph import Node, ancestors, minimum
from ..tracing.system import Level, System
from ..vm import rows
from ..vm.program import Program, Request
from ..vm.tape import Block
from . import events
from .base import Algorithm
from .roots import FalsePosition

_CROSSING = FalsePosition("level")


class Direct(Algorithm):
    name = "direct"

    def applies(self, system: System, request: Request) -> bool:
        has_boundary = any(channel.when for channel in system.channels)
        if system.drift is not None or system.hazard_varies or has_boundary:
            return False
        if request.level is None or system.flow is None:
            return True
        # A scalar flow is monotone, so it cannot cross a fixed level and come back between jumps.
        return request.level.hook is None and system.is_monotone

    def suits_templates(self, request: Request) -> bool:
        return request.level is None or request.level.hook is None

    def build(self, system: System, request: Request) -> Program:
        start = Block()
        events.begin(system, request, start)
        jump = _jump(system, request)
        stages = [jump]
        if request.level is not None and system.flow is not None:
            stages.append(_locate_crossing(system, request.level, request.keep))
        return Program(
            algorithm=self.name,
            dimension=system.dimension,
            horizon=request.horizon,
            start=start.assemble(),
            stages=tuple(stage.assemble() for stage in stages),
            observe=_observe(system).assemble(),
            loaded=events.loaded_rows(system, request),
            kept=events.kept_rows(system, request),
            # Each round counts the jump that ended the one before, and the first has none.
            overrides={rows.COUNT: -1.0},
            reach_row=rows.REACH if rows.REACH in jump.outputs else rows.END,
            drawing=jump,
        )


@dataclass(frozen=True)
class _NextJump:
    """A jump that comes after `wait`, at `time`, by the first of the channels that is `ready`.

    `reach` is `time`, less a rounding error if the jump may be scheduled, or NaN if a rate is bad.
    """

    wait: Node
    time: Node
    reach: Node
    ready: dict[int, Node]


def _draw_next_jump(system: System, block: Block, x: list[Node], alive: Node) -> _NextJump:
    """Race the exponential clock of all the rates against the channels that are scheduled."""
    t = block[rows.END]
    rates = [channel.rate_at(t, x, alive) for channel in system.by_rate]
    wait = events.exponential_wait(events.total(rates)) if rates else block.constant(np.inf)
    time = t + wait
    reach = time
    ready = events.pick_by_rate(system, rates)

    scheduled = events.schedule(system, block)
    if scheduled:
        first_due = minimum(*scheduled.values())
        by_rate = time < first_due if rates else block.constant(0.0)
        wait = by_rate.select(wait, first_due - t)
        time = minimum(time, first_due) if rates else first_due
        reach = time * (1 - events.SAME_INSTANT)
        ready = {c: picked & by_rate for c, picked in ready.items()}
        ready |= {c: events.is_due(due, time) for c, due in scheduled.items()}
    if ready:
        # Some channel always is ready, so the last needs no test.
        ready[len(system.channels) - 1] = block.constant(1.0)
    if rates:
        are_valid = (minimum(*rates) >= 0) & (events.total(rates) < np.inf)
        reach = are_valid.select(reach, np.nan)
    return _NextJump(wait, time, reach, ready)


def _jump(system: System, request: Request) -> Block:
    """Return the stage that takes every lane from one jump to the next."""
    block = Block()
    level = request.level
    t = block[rows.END]
    x = block.vector(rows.AFTER, system.dimension)
    block[rows.START] = t
    block[rows.COUNT] = block[rows.COUNT] + 1.0
    block.set_vector(rows.X, x)

    alive = block.constant(1.0) if level is None else level.excess(x) < 0
    jump = _draw_next_jump(system, block, x, alive)
    happens = alive & (jump.reach <= request.horizon)

    if system.flow is None:
        before = x
    elif level is None:
        before = system.flow(jump.wait, *x, active=happens)
    else:
        # The flow may reach the level in the last stretch too, which ends at the horizon.
        duration = happens.select(jump.wait, request.horizon - t)
        before = system.flow(duration, *x, active=alive)
        crosses = alive & (jump.reach >= 0) & (level.excess(before) >= 0)
        _CROSSING.start(block, crosses, 0.0, duration, level.excess(x), level.excess(before))
        happens = happens & (alive & ~crosses)

    firing = events.fire(system, block, jump.time, before, jump.ready, happens)
    block[rows.END] = jump.time
    block.set_vector(rows.AFTER, firing.after)
    if request.record or system.flow:
        block.set_vector(rows.BEFORE, before)
    if request.record:
        block[rows.CHANNEL] = firing.channel
    _report(system, request, block, jump, before, firing.after)
    return block


def _report(
    system: System,
    request: Request,
    block: Block,
    jump: _NextJump,
    before: list[Node],
    after: list[Node],
) -> None:
    """Tell the loop of an extinction, and by a NaN of a stretch or a jump that has failed."""
    x = block.vector(rows.AFTER, system.dimension)
    signal = events.audit(after, x)
    if system.flow is not None:
        signal = signal + _lost_by_jump(system, before)

    level = request.level
    if level is None:
        block[rows.SIGNAL] = signal
        if jump.reach is not jump.time:
            block[rows.REACH] = jump.reach
        return

    # A path that the last jump took to the level is extinct from the start of this round.
    block[rows.SIGNAL] = (level.excess(x) >= 0).select(rows.HIT, signal)
    block[rows.HIT_TIME] = block[rows.END]
    if request.keep:
        events.hold(system, block, x)
    # A NaN from the level's function or from the flow is a failure, even in the last stretch.
    is_valid = (level.excess(x) < 0) & events.is_a_number(level.excess(before))
    block[rows.REACH] = is_valid.select(jump.reach, np.nan)


def _lost_by_jump(system: System, before: list[Node]) -> Node:
    """Return NaN if the flow gave NaN and a jump could hide that, as a reset would."""
    jumps = [channel.jump for channel in system.channels]
    if system.dimension == 1 and all(_keeps_nan(jump.results, jump.inputs[0]) for jump in jumps):
        return before[0].graph.constant(0.0)
    return events.any_nan(before)


def _keeps_nan(results: list[Node], source: Node) -> bool:
    """Tell whether plain arithmetic carries a NaN from the source to one of the results."""
    arithmetic = (np.add, np.subtract, np.multiply, np.divide)
    spoiled = {source}
    for node in ancestors(results):
        if node.op in arithmetic and not spoiled.isdisjoint(node.args):
            spoiled.add(node)
    return not spoiled.isdisjoint(results)


def _locate_crossing(system: System, level: Level, keep: bool) -> Block:
    """Return the stage that finds when the flow reached the level, in the lanes where it did."""

    def excess(block: Block, elapsed: Node, active: Node) -> Node:
        state = events.flow_from(system, elapsed, [block[rows.X[0]]], active)
        return level.excess(state)

    block = _CROSSING.loop(excess, resolution=lambda _: 0.0)
    x = [block[rows.X[0]]]
    just_before = block.outputs[_CROSSING.low]
    just_after = block.outputs[_CROSSING.high]
    block[rows.HIT_TIME] = minimum(block[rows.START] + just_after, block[rows.END])
    if keep:
        block.set_vector(rows.HIT_STATE, events.flow_from(system, just_after, x))
    # A flow that only tends to a level of 0 "reaches" it by underflow, just after being tiny.
    block[rows.SIGNAL] = rows.HIT + events.audit(events.flow_from(system, just_before, x), x)
    return block


def _observe(system: System) -> Block:
    block = Block()
    x = block.vector(rows.X, system.dimension)
    elapsed = block[rows.OUTPUT_TIME] - block[rows.START]
    state = events.flow_from(system, elapsed, x)
    block.set_vector(rows.OBSERVED, state)
    block[rows.SIGNAL] = events.audit(state, x)
    return block
