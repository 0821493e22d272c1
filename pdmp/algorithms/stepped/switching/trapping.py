"""Hold a state at a switch of a drift that runs in Python, and so has no graph to show it.

This serves one moving component whose drift does not read the clock. Such a path can never turn, so
stages that take just two values, of opposite signs, straddle a switch that presses from both sides.
Steps are cut until they pin it down. The state then stays there until the next jump.
"""

from __future__ import annotations

from dataclasses import replace

from ....tracing.graphs.graph import Node, Operand, maximum, minimum
from ....tracing.graphs.interval_bounds import hull
from ....tracing.system import System
from ....vm.rows import Row
from ....vm.tape import Block
from ..step import Step

IS_TRAPPED = Row("is trapped", initial=0.0)

_SAME_SLOPE = 1e-3  # As a share of the range of the slopes.
_PINNED = 0.01  # As a share of the tolerance.


def applies(system: System) -> bool:
    drift = system.drift
    if drift is None or drift.slow is None:
        return False
    return system.dimension == 1 and not drift.reads(0)


def take_step(block: Block, step: Step) -> Step:
    """Take a step in which a trapped state does not move."""
    drift = step.system.drift
    assert drift is not None
    is_trapped = block[IS_TRAPPED]

    def velocity(t: Node, x: Node) -> list[Node]:
        (free,) = drift(t, x, active=~is_trapped)
        return [is_trapped.select(0.0, free)]

    return step.taken(velocity)


def examine(step: Step, rtol: float, atol: Operand) -> tuple[Step, Node, Node]:
    """Return the step, whether it straddles a switch, and whether it is pinned to that."""
    slopes = step.slopes[0]
    low, high = hull(slopes)
    from_extremes = maximum(*(minimum(slope - low, high - slope) for slope in slopes))
    has_two_values = from_extremes < (high - low) * _SAME_SLOPE
    straddles = (low < 0) & (high > 0) & has_two_values
    pins = straddles & (step.h * (high - low) <= step.tolerance(0, rtol, atol) * _PINNED)

    # The state is left on the far side, so that it reaches a level or a boundary on the switch.
    least, most = hull([state[0] for state in step.states])
    beyond = (slopes[0] > 0).select(most, least)
    return replace(step, final=[pins.select(beyond, step.final[0])]), straddles, pins
