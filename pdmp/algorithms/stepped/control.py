"""Accept or reject a step, and choose the length of the next.

This is the elementary controller of Hairer, Nørsett and Wanner (1993, section II.4). A step that
passes the error test is still rejected if `step_guard.py` doubts it.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...tracing.graphs.graph import Node, maximum, minimum
from ...vm.rows import Row
from ...vm.tape import Block
from .parts import Parts
from .poles import passage
from .step import Step
from .stepping_rows import N_FORCED, N_STEPS, NEXT_STEP, TRIED_STEP
from .switching.trapping import IS_TRAPPED
from .trials import Trial

# Factors on the length of a step.
_SAFETY = 0.9
_MOST_GROWTH = 10.0
_MOST_SHRINKING = 0.2
_AFTER_DOUBT = 0.3
# How much the next step may grow: not at all after a rejection.
_GROWTH_LIMIT = Row("growth limit", initial=_MOST_GROWTH)

_MOST_FORCED_STEPS = 50
# What a step to a breakpoint counts towards `max_steps`. Not 0, since a periodic table has no end.
_WEIGHT_OF_A_STEP_TO_A_KNOT = 1 / 64


@dataclass(frozen=True)
class Plan:
    """A step as it is laid out. A jump that is due, or a knot, may cut it below `wanted`."""

    step: Step
    wanted: Node
    ends_at_jump: Node
    ends_at_knot: Node


@dataclass(frozen=True)
class Verdict:
    """Whether the step is accepted, and whether the lane can make no more progress."""

    accepted: Node
    is_stuck: Node


def control(parts: Parts, block: Block, plan: Plan, trial: Trial) -> Verdict:
    """Judge a step, and write the rows that carry the control to the next."""
    false = block.constant(0.0)
    beside_pole = block[passage.IS_PLANNED] if parts.poles else false

    # A step that cannot be shortened is taken as it is, since it may just straddle a discontinuity.
    shortest = parts.shortest_step(block)
    forced = beside_pole.select(trial.step.h <= shortest, plan.wanted <= shortest)
    is_sound = _is_sound(parts, trial, forced)
    is_good = _is_good(plan, trial, is_sound, forced)

    n_forced = beside_pole.select(0.0, forced).select(block[N_FORCED] + 1.0, 0.0)
    n_steps = block[N_STEPS] + plan.ends_at_knot.select(_WEIGHT_OF_A_STEP_TO_A_KNOT, 1.0)
    is_stuck = _cannot_go_on(parts, block, forced & ~is_good)
    is_stuck |= n_forced > _MOST_FORCED_STEPS
    is_stuck |= n_steps > parts.tolerances.max_steps

    # A lane that slides passes through the ordinary stage unchanged.
    idle = parts.sliding.slides(block) if parts.sliding and trial.slide is None else false
    accepted = idle.select(0.0, is_good & ~is_stuck)

    updates = {
        NEXT_STEP: _next_length(block, plan, trial, is_sound, accepted),
        _GROWTH_LIMIT: accepted.select(_MOST_GROWTH, 1.0),
        N_FORCED: n_forced,
        N_STEPS: n_steps,
    }
    if parts.poles:
        updates[NEXT_STEP] = parts.poles.next_step(block, updates[NEXT_STEP])
        updates |= parts.poles.after_step(block, trial.step.h, accepted, ~plan.ends_at_jump)
    for row, value in updates.items():
        block[row] = idle.select(block[row], value)
    block[TRIED_STEP] = plan.wanted
    _update_switches(parts, block, trial, accepted, forced)
    return Verdict(accepted, is_stuck)


def _is_sound(parts: Parts, trial: Trial, forced: Node) -> Node:
    """A forced step may straddle a discontinuity, but not a pole."""
    if not parts.poles:
        return trial.is_sound
    hazard_error = abs(trial.step.error_of_integral(trial.total_rates))
    return trial.is_sound & ~(forced & (hazard_error > passage.WORST_ERROR * 0.01))


def _is_good(plan: Plan, trial: Trial, is_sound: Node, forced: Node) -> Node:
    passes = (trial.squared_error <= 1) & ~trial.doubt
    is_good = is_sound & (passes | forced)
    if plan.ends_at_jump.equals(0):
        return is_good
    # Two jumps at one instant have a step of no length between them.
    return is_good | (trial.step.h <= 0)


def _update_switches(
    parts: Parts, block: Block, trial: Trial, accepted: Node, forced: Node
) -> None:
    if parts.sliding:
        meets = trial.meets_switch
        parts.sliding.after_step(block, trial.step, trial.slide, meets, accepted, forced)
    if parts.trials.may_be_trapped:
        block[IS_TRAPPED] = block[IS_TRAPPED] | (accepted & trial.straddles_trap)


def _cannot_go_on(parts: Parts, block: Block, shortest_step_failed: Node) -> Node:
    is_stuck = shortest_step_failed
    if parts.poles:
        is_stuck = parts.poles.is_stuck(block, shortest_step_failed)
    if parts.sliding:
        is_stuck |= parts.sliding.is_tangled(block)
    return is_stuck


def _next_length(block: Block, plan: Plan, trial: Trial, is_sound: Node, accepted: Node) -> Node:
    # The error goes as h**order, and we have its square.
    exponent = -0.5 / trial.step.stepper.error_order
    ideal = (trial.squared_error.apply(np.log) * exponent).apply(np.exp)
    factor = minimum(maximum(ideal * _SAFETY, _MOST_SHRINKING), block[_GROWTH_LIMIT])
    factor = trial.doubt.select(minimum(factor, _AFTER_DOUBT), factor)
    factor = is_sound.select(factor, _MOST_SHRINKING)
    # A step that was cut short says nothing about the length that was wanted.
    was_cut_short = accepted & (plan.ends_at_jump | plan.ends_at_knot)
    return was_cut_short.select(plan.wanted, minimum(trial.step.h, plan.wanted) * factor)
