"""The stage that takes a lane to the first event in its step, and fires it."""

from __future__ import annotations

import numpy as np

from ...tracing.graphs.graph import Node, maximum, minimum
from ...vm import rows
from ...vm.tape import Block
from .. import events
from . import hazard
from .parts import Parts
from .stepping_rows import (
    AGE,
    HAS_EVENT,
    LAST_JUMP,
    N_FORCED,
    N_STEPS,
    NEXT_STEP,
    PEAK,
    PILED_UP,
    TRIED_STEP,
)
from .switching.trapping import IS_TRAPPED


def jump(parts: Parts) -> Block:
    """Return the stage. It runs in the lanes whose step holds an event, once each is located."""
    system = parts.system
    block = Block(mask=HAS_EVENT)
    step = parts.load_step(block)

    # A jump that is due lies at the end of the step, unless some located event comes before.
    located = [block[boundary.search.high] for boundary in parts.boundaries]
    if system.hazard_varies:
        located.append(block[hazard.JUMP_SEARCH.high])
    fraction = minimum(block.constant(1.0), *located)
    time = step.time(fraction)
    before = step.state(fraction)

    scheduled = events.schedule(system, block)
    reach = time * (1 - events.SAME_INSTANT) if scheduled else time
    extinct = parts.level.is_reached(block, fraction) if parts.level else block.constant(0.0)
    happens = (reach <= parts.request.horizon) & ~extinct

    ready = {c: events.is_due(due, time) for c, due in scheduled.items()}
    for when in parts.whens:
        ready[when.channel] = block[events.PENDING[when.channel]] | when.is_reached(block, fraction)
    if system.by_rate:
        ready |= _ready_by_rate(parts, block, fraction, time, before, happens)
    firing = events.fire(system, block, time, before, ready, happens)
    hazard.draw_next_jump(system, block, time, firing.after, happens)

    # The next step is no longer than the last: with a jump in every step, nothing else limits it.
    next_step = minimum(block[NEXT_STEP], block[TRIED_STEP])
    piled_up = block.constant(0.0)
    if parts.rebounds:
        longest, piled_up = parts.rebounds.after_jump(
            block, time, fraction, before, firing, happens
        )
        next_step = minimum(next_step, longest)
    if parts.sliding:
        parts.sliding.after_jump(block, time, before, firing.after)
    if parts.poles:
        parts.poles.after_jump(block, time, fraction, before, firing)
    _restart_stepping(parts, block, time, next_step)

    signal = events.audit(firing.after, step.x) + events.any_nan(before)
    block[PILED_UP] = piled_up
    block[rows.SIGNAL] = extinct.select(rows.HIT, piled_up.select(np.nan, signal))
    block[rows.CHANNEL] = firing.channel
    block[rows.END] = time
    block[rows.REACH] = reach
    block[rows.HIT_TIME] = time
    block.set_vector(rows.BEFORE, before)
    block.set_vector(rows.AFTER, firing.after)
    if parts.request.keep:
        block.set_vector(rows.HIT_STATE, before)
    return block


def _ready_by_rate(
    parts: Parts, block: Block, fraction: Node, time: Node, before: list[Node], happens: Node
) -> dict[int, Node]:
    """Pick a channel by the rates at the event, in the lanes where that is a jump by rate."""
    system = parts.system
    if system.hazard_varies:
        by_rate = block[hazard.JUMP_SEARCH.high] <= fraction
    else:
        by_rate = block[hazard.JUMP_DUE] <= time

    # A state that is only right to the tolerance may give a rate just below a true zero.
    active = by_rate & happens
    rates = [maximum(channel.rate_at(time, before, active), 0.0) for channel in system.by_rate]
    if parts.sliding:
        rates = parts.sliding.rates_at_jump(block, time, before, rates)
    if parts.poles:
        rates = parts.poles.rates_at_jump(block, rates)

    # At the edge of a season all rates may be zero at the point found. Then nothing fires.
    by_rate &= events.total(rates) > 0
    picks = events.pick_by_rate(system, rates)
    return {c: by_rate.select(picked, 0.0) for c, picked in picks.items()}


def _restart_stepping(parts: Parts, block: Block, time: Node, next_step: Node) -> None:
    """Reset what is counted from the last jump."""
    block[LAST_JUMP] = time
    block[NEXT_STEP] = next_step
    block[N_STEPS] = 0.0
    block[N_FORCED] = 0.0
    if parts.system.drift is not None:
        block[PEAK] = 0.0
    if parts.trials.may_be_trapped:
        block[IS_TRAPPED] = 0.0
    if parts.poles:
        block[AGE] = 0.0
