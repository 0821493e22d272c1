"""The program for models whose next jump time can be drawn outright.

That takes a closed-form flow or none, rates that stay as they are between jumps, and no boundary.
Each round is one jump. Without a flow, this is Gillespie's direct method.
"""

from __future__ import annotations

import numpy as np

from ..tracing.graphs.graph import Node, ancestors, minimum
from ..tracing.system import Level, System
from ..vm.program import HIT, Program, Request
from ..vm.tape import Block
from . import events, roots


def applies(system: System, level: Level | None) -> bool:
    if system.drift is not None or system.hazard_varies or any(channel.when for channel in system.channels):
        return False
    # A scalar flow is monotone, so it cannot cross a fixed level and come back between two jumps.
    return level is None or system.flow is None or (level.hook is None and system.is_monotone)


def build(system: System, request: Request) -> Program:
    start = Block()
    _, initial = events.begin(system, request, start)
    block = Block()
    t, x = block["end"], block.vector("after", system.dimension)
    block["t"], block["count"] = t, block["count"] + 1.0
    block.set_vector("x", x)

    level = request.level
    alive = block.graph.constant(1.0) if level is None else level.excess(x) < 0
    rates = [channel.rate_at(t, x, alive) for channel in system.by_rate]
    wait = events.exponential_wait(events.total(rates)) if rates else block.graph.constant(np.inf)
    end = t + wait
    ready = events.pick_by_rate(system, rates)
    scheduled = events.schedule(system, block)
    reach = end
    if scheduled:
        first = minimum(*scheduled.values())
        by_rate = end < first if rates else block.graph.constant(0.0)
        wait, end = by_rate.select(wait, first - t), minimum(end, first) if rates else first
        ready = {c: picked & by_rate for c, picked in ready.items()}
        ready |= {c: events.is_due(due, end) for c, due in scheduled.items()}
        reach = end * (1 - events.SAME_INSTANT)
    if ready:
        # Some channel always is ready, so the last needs no test.
        ready[len(system.channels) - 1] = block.graph.constant(1.0)
    if rates:
        reach = ((minimum(*rates) >= 0) & (events.total(rates) < np.inf)).select(reach, np.nan)

    happens = alive & (reach <= request.horizon)
    if system.flow is None:
        before = x
    elif level is None:
        before = system.flow(wait, *x, active=happens)
    else:
        wait = happens.select(wait, request.horizon - t)
        before = system.flow(wait, *x, active=alive)

    stages = [block]
    survives = alive
    if level is not None and system.flow is not None:
        crosses = alive & (reach >= 0) & (level.excess(before) >= 0)
        roots.open_search(block, "level", crosses, 0.0, wait, level.excess(x), level.excess(before))
        stages.append(_locate_crossing(system, level, request.keep))
        survives = alive & ~crosses

    after, channel, _ = events.fire(system, block, end, before, ready, happens & survives)
    signal = events.audit(after, x)
    if system.flow is not None:
        signal = signal + _lost_by_jump(system, before)
    if level is not None:
        # A NaN from the level's function or from the flow is a failure, even in the last stretch.
        block["hit"] = t
        if request.keep:
            events.hold(system, block, x)
        signal = (level.excess(x) >= 0).select(HIT, signal)
        reach = (alive & level.excess(before).apply(np.equal, level.excess(before))).select(reach, np.nan)

    block["end"], block["signal"] = end, signal
    block.set_vector("after", after)
    block.set_vector("before", before if request.record or system.flow else [])
    if reach is not end:
        block["reach"] = reach
    if request.record:
        block["channel"] = channel
    return Program(
        system.dimension,
        request.horizon,
        start.assemble(),
        tuple(stage.assemble() for stage in stages),
        _observe(system).assemble(),
        initial | {"count": -1.0},
        "end" if reach is end else "reach",
        block,
        **events.handover(system, request),
    )


def _lost_by_jump(system: System, before: list[Node]) -> Node:
    """Return NaN if the flow gave NaN and a jump could hide that, as a reset to a constant would."""
    hides = any(not _keeps_nan(channel.jump.results, channel.jump.inputs[0]) for channel in system.channels)
    if system.dimension == 1 and not hides:
        return before[0].graph.constant(0.0)
    return events.total([x.apply(np.equal, x).select(0.0, np.nan) for x in before])


def _keeps_nan(results: list[Node], source: Node) -> bool:
    arithmetic = (np.add, np.subtract, np.multiply, np.divide)
    spoiled = {source}
    for node in ancestors(results):
        if node.op in arithmetic and not spoiled.isdisjoint(node.args):
            spoiled.add(node)
    return not spoiled.isdisjoint(results)


def _locate_crossing(system: System, level: Level, keep: bool) -> Block:
    def state(block: Block, elapsed: Node, active: Node) -> list[Node]:
        return events.flow_from(system, elapsed, [block["x0"]], active)

    block = roots.search("level", lambda *arguments: level.excess(state(*arguments)), lambda _: 0.0)
    low, high = block.outputs["level.low"], block.outputs["level.high"]
    block["hit"] = minimum(block["t"] + high, block["end"])
    if keep:
        block.set_vector("held", state(block, high, block.graph.constant(1.0)))
    # A flow that only tends to a level of 0 "reaches" it by underflow, just after being tiny.
    block["signal"] = HIT + events.audit(state(block, low, block.graph.constant(1.0)), [block["x0"]])
    return block


def _observe(system: System) -> Block:
    block = Block()
    x = block.vector("x", system.dimension)
    state = events.flow_from(system, block["output_time"] - block["t"], x)
    block.set_vector("observed", state)
    block["signal"] = events.audit(state, x)
    return block
