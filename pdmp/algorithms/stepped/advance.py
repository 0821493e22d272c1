"""The stage that tries one step in each lane, and notes which events the step holds."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...tracing.graphs.graph import Node, maximum, minimum
from ...vm import rows
from ...vm.tape import Block
from .. import events
from . import hazard
from .boundaries import Boundary, Crossing
from .control import Plan, Verdict, control
from .parts import Parts, resolution
from .poles import passage
from .step import LocalTime, Step
from .stepping_rows import AGE, HAS_EVENT, LAST_JUMP, NEXT_STEP
from .switching.sliding import SLIDES
from .trials import Trial

# A lane that is stuck within this many shortest steps of the horizon has arrived there.
_AT_THE_HORIZON = 16


def advance(parts: Parts, slides: bool) -> Block:
    """Return the stage: along the drift in all lanes, or along a switch in those that slide."""
    block = Block(mask=SLIDES if slides else None)
    plan = _plan(parts, block, slides)
    trial = parts.trials.attempt(block, plan.step, slides)

    crossings = {each: each.examine(block, trial.step, trial.atol) for each in parts.boundaries}
    for crossing in crossings.values():
        is_sound = trial.is_sound & crossing.is_sound
        trial = replace(trial, is_sound=is_sound, doubt=trial.doubt | crossing.doubt)
    extinct = crossings[parts.level].starts_beyond if parts.level else block.constant(0.0)

    verdict = control(parts, block, plan, trial)
    _move(parts, block, trial.step, verdict, extinct)
    _flag_events(parts, block, plan, trial, crossings, live=verdict.accepted & ~extinct)
    return block


def _plan(parts: Parts, block: Block, slides: bool) -> Plan:
    """Lay out a step of the wanted length, or up to the next breakpoint or jump that is due."""
    t = block[rows.END]
    x = block.vector(rows.AFTER, parts.system.dimension)
    shortest = parts.shortest_step(block)
    wanted = maximum(minimum(block[NEXT_STEP], parts.longest_step(t)), shortest)
    field = parts.sliding.field(block) if parts.sliding and slides else None
    length, ends_at_knot = parts.trials.breakpoints.cut(block, wanted, shortest, field)

    dues = _due_times(parts, block)
    local = None
    if parts.poles:
        stop, local, ends_at_jump = _end_in_local_time(block, length, dues)
    else:
        stop, ends_at_jump = _end_in_clock_time(t, length, dues)
    step = Step(parts.system, parts.stepper, t, stop, block[LAST_JUMP], x, final=x, local=local)
    return Plan(step, wanted, ends_at_jump, ends_at_knot)


def _due_times(parts: Parts, block: Block) -> list[Node]:
    """Return the times of the jumps that are known in advance."""
    dues = list(events.schedule(parts.system, block).values())
    if parts.system.by_rate and not parts.system.hazard_varies:
        dues.append(block[hazard.JUMP_DUE])
    for when in parts.whens:
        dues.append(block[events.PENDING[when.channel]].select(block[rows.END], np.inf))
    return dues


def _end_in_clock_time(t: Node, length: Node, dues: list[Node]) -> tuple[Node, Node]:
    """Return the time at which a step ends, and whether a jump is due then."""
    stop = t + length
    if not dues:
        return stop, t.graph.constant(0.0)
    return maximum(minimum(stop, *dues), t), minimum(*dues) <= stop


def _end_in_local_time(
    block: Block, length: Node, dues: list[Node]
) -> tuple[Node, LocalTime, Node]:
    """Do the same in the time since the last jump, which resolves the short steps beside a pole."""
    t = block[rows.END]
    origin = block[LAST_JUMP]
    age = block[AGE]
    # The length is rounded to what the age can show, so that the two stay in step.
    h = block[passage.IS_PLANNED].select(block[passage.PLANNED_STEP], (age + length) - age)
    stop = maximum(origin + (age + h), t)
    if not dues:
        return stop, LocalTime(age, h), block.constant(0.0)

    due = maximum(minimum(*dues), t)
    wait = (due > t).select(maximum((due - origin) - age, 0.0), 0.0)
    ends_at_jump = wait <= h
    stop = ends_at_jump.select(due, minimum(stop, due))
    return stop, LocalTime(age, minimum(h, wait)), ends_at_jump


def _move(parts: Parts, block: Block, step: Step, verdict: Verdict, extinct: Node) -> None:
    """Write the rows for the event loop. A lane whose step is rejected stays where it is."""
    end = verdict.accepted.select(step.stop, step.t)
    after = [verdict.accepted.select(*pair) for pair in zip(step.final, step.x, strict=True)]

    at_horizon = step.t + resolution(step.t) * _AT_THE_HORIZON >= parts.request.horizon
    reach = verdict.is_stuck.select(at_horizon.select(np.inf, np.nan), end)
    if events.schedule(parts.system, block):
        # An output time at a scheduled jump belongs to the stretch after it.
        reach = reach * (1 - events.SAME_INSTANT)

    # The jump of the last round, if it made one, is counted now.
    block[rows.COUNT] = block[rows.COUNT] + (block[rows.CHANNEL] >= 0)
    block[rows.CHANNEL] = -1.0
    block[rows.END] = end
    block[rows.REACH] = reach
    step.save(block, verdict.accepted)
    block.set_vector(rows.AFTER, after)
    block[rows.SIGNAL] = extinct.select(rows.HIT, events.audit(after, step.x))
    if parts.level:
        block[rows.HIT_TIME] = step.t
    if parts.request.keep:
        events.hold(parts.system, block, step.state(block.constant(0.0)))


def _flag_events(
    parts: Parts,
    block: Block,
    plan: Plan,
    trial: Trial,
    crossings: dict[Boundary, Crossing],
    live: Node,
) -> None:
    """Mark the lanes whose step holds an event, and start the searches that will locate it."""
    has_event = live & plan.ends_at_jump
    if parts.system.hazard_varies:
        used = trial.step.integral(trial.total_rates)
        if parts.poles:
            used = parts.poles.hazard_of_step(block, used)
        has_event |= hazard.spend(block, used, trial.total_rates, live)
        if parts.poles:
            has_event |= parts.poles.place_planned_jump(block, trial.step.h, live)
    for boundary, crossing in crossings.items():
        has_event |= boundary.start_search(block, crossing, live)
    block[HAS_EVENT] = has_event
