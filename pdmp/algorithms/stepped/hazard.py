"""The time of the next jump by rate.

It comes when the integral of the total rate, the hazard, reaches a standard exponential draw. A
rate that varies is integrated by the stepper, beside the state. One that does not is inverted
outright, and its jump is then due like a scheduled one.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ...tracing.graphs.graph import Node, Operand
from ...tracing.system import System
from ...vm.rows import Row, RowVector
from ...vm.tape import Block
from .. import events
from ..roots import Newton
from .step import Step

# For a rate that varies: what is left of the draw, and the total rate at each stage of the step.
HAZARD_LEFT = Row("hazard left")
_TOTAL_RATES = RowVector("total rate")
# Its `high` is the fraction of the step at which the draw runs out, or infinity.
JUMP_SEARCH = Newton("jump")

# For a rate that does not vary: the time of the jump.
JUMP_DUE = Row("jump due")


def draw_next_jump(
    system: System, block: Block, time: Node, x: list[Node], active: Operand
) -> None:
    """Start the clock of the rates afresh, from this time and state."""
    if system.hazard_varies:
        block[HAZARD_LEFT] = block.graph.exponential()
    elif system.by_rate:
        rate = events.total([channel.rate_at(time, x, active) for channel in system.by_rate])
        due = time + events.exponential_wait(rate)
        # An invalid rate gives NaN here. The test of the next step reports it.
        block[JUMP_DUE] = (due >= 0).select(due, np.inf)


def spend(block: Block, used: Node, total_rates: list[Node], live: Node) -> Node:
    """Take a step's hazard from the draw. Where that runs out, start the search and say so."""
    left = block[HAZARD_LEFT] - used
    runs_out = live & (left <= 0)
    JUMP_SEARCH.start(block, runs_out, guess=block[HAZARD_LEFT] / used)
    block.set_vector(_TOTAL_RATES, total_rates)
    block[HAZARD_LEFT] = (live & ~runs_out).select(left, block[HAZARD_LEFT])
    return runs_out


def locate_jump(load_step: Callable[[Block], Step], tolerance: float) -> Block:
    """Return the stage that finds, on the dense output of the hazard, where the draw runs out."""

    def excess(block: Block, fraction: Node) -> tuple[Node, Node]:
        step = load_step(block)
        rates = block.vector(_TOTAL_RATES, len(step.stepper.fractions))
        used, slope = step.stepper.dense_increment(step.h, rates, fraction)
        return used - block[HAZARD_LEFT], slope

    return JUMP_SEARCH.loop(excess, close_enough=0.01 * tolerance)
