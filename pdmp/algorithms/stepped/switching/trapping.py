"""Hold a state at a switch of a drift that runs in Python, and so has no graph to show its switches.

This serves one moving component whose drift does not read the clock. Such a path can never turn, so stages
that take just two values, of opposite signs, straddle a switch that presses from both sides. Steps are cut
until they pin it down. The state then stays there, with the row `trapped` set, until the next jump.
"""

from __future__ import annotations

from dataclasses import replace

from ....tracing.graphs.graph import Node, Operand, maximum, minimum
from ....tracing.graphs.interval_bounds import hull
from ....tracing.system import System
from ....vm.tape import Block
from .. import step as motion
from ..step import Step

_SAME_SLOPE = 1e-3  # As a share of the range of the slopes.
_PINNED = 0.01  # As a share of the tolerance.


def applies(system: System) -> bool:
    drift = system.drift
    return drift is not None and drift.slow is not None and not drift.reads(0) and system.dimension == 1


def take_step(block: Block, start: Step) -> tuple[Step, list[Node], list[list[Node]]]:
    """Try a step, as `motion.take_step` does, in which a trapped state does not move."""
    drift = start.system.drift
    assert drift is not None
    trapped = block["trapped"]
    return motion.take_step(start, lambda t, x: [trapped.select(0.0, drift(t, x, active=~trapped)[0])])


def examine(step: Step, states: list[list[Node]], rtol: float, atol: Operand) -> tuple[Step, Node, Node]:
    """Return the step, ended at the switch if it pins that down; whether it straddles one; and whether it pins it."""
    slopes = step.slopes[0]
    low, high = hull(slopes)
    from_extremes = maximum(*(minimum(slope - low, high - slope) for slope in slopes))
    straddles = (low < 0) & (high > 0) & (from_extremes < (high - low) * _SAME_SLOPE)
    pins = straddles & (step.h * (high - low) <= motion.tolerance(step, 0, rtol, atol) * _PINNED)
    # The state is left on the far side, so that it reaches a level or a boundary that lies on the switch.
    least, most = hull([state[0] for state in states])
    beyond = (slopes[0] > 0).select(most, least)
    return replace(step, final=[pins.select(beyond, step.final[0])]), straddles, pins
