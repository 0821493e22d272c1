"""Keep a `when` channel armed for a path that a jump leaves on its boundary.

A channel fires where its function g rises to zero, and the point found has g >= 0 by a rounding error. A path
that rebounds from there may turn round again before any computed g is negative, and would then pass through.
So its boundary is moved out to g = `offset<c>`, just beyond the path, until the path is well inside.

A return that comes before then, or within rounding of the last in time, is unresolved. Chance gives one now and
then. A long run of them is a Zeno pile-up: infinitely many jumps in finite time.
"""

from __future__ import annotations

import numpy as np

from .graph import Node, maximum, minimum
from .hooks import Hook
from .surfaces import Surface, Velocity
from .system import System
from .tape import Block

# A path that leaves a boundary starts with a step this short, as a share of the clock time, so that it
# is seen to leave.
LEAVING_STEP = 1.37e-10
# These two are shares of the size of g's terms, plus the change in g that the clock time's size stands for.
_ON_BOUNDARY = 2.0**-46
_CLEARANCE = 2.0**-51
_AT_REST = 2.0**-44  # As a share of the terms that cancel in dg/dt.
_WELL_INSIDE = 1024.0  # In offsets.
_UNRESOLVED_GAP = 2.0**-40  # As a share of the clock time.
_MOST_UNRESOLVED_RETURNS = 100


class Rebounds:
    """The rows and the stage that watch the `when` channels of a system."""

    def __init__(self, system: System) -> None:
        self.system = system
        self.whens = {c: channel.when for c, channel in enumerate(system.channels) if channel.when}

    def begin(self, start: Block, x: list[Node]) -> dict[str, float]:
        """Treat the start as a jump that goes nowhere, and return the first values of the rows."""
        start.set_vector("before", x)
        initial = {"touching": 1.0}
        for c in self.whens:
            initial |= {f"pending{c}": 0.0, f"last{c}": -np.inf, f"offset{c}": 0.0, f"returns{c}": 0.0}
        return initial

    def offset(self, block: Block, c: int, value: Node) -> Node:
        """Return where boundary c lies during a step that starts with g = `value`."""
        offset = block[f"offset{c}"]
        offset = (value < offset * -_WELL_INSIDE).select(0.0, offset)
        block[f"offset{c}"] = offset
        block["touching"] = 0.0
        return offset

    def after_jump(
        self, block: Block, time: Node, fraction: Node, states: list[list[Node]], fired: list[Node], happens: Node
    ) -> tuple[Node, Node]:
        """Update the rows, given the states before and after a jump.

        Return the longest that the next step may be, and whether jumps have piled up.
        """
        longest = time.graph.constant(np.inf)
        piled_up = touching = time.graph.constant(0.0)
        for c, hook in self.whens.items():
            offset = block[f"offset{c}"]
            before, after = (hook(time, *state, active=happens)[0] for state in states)
            # A boundary that had not been reached fires at once if this jump took the state past it.
            was_short = block[f"pending{c}"] | (block[f"when{c}.from"] <= fraction) | (before < offset)
            block[f"pending{c}"] = was_short & (after >= offset) & ~fired[c]
            touching |= after >= 0
            longest = (fired[c] & (after >= 0)).select(minimum(longest, time * LEAVING_STEP), longest)

            unresolved = (offset > 0) | (time - block[f"last{c}"] <= time * _UNRESOLVED_GAP)
            returns = fired[c].select(unresolved.select(block[f"returns{c}"] + 1.0, 0.0), block[f"returns{c}"])
            piled_up |= returns > _MOST_UNRESOLVED_RETURNS
            block[f"returns{c}"] = returns
            block[f"last{c}"] = fired[c].select(time, block[f"last{c}"])
        block["touching"] = touching
        return longest, piled_up

    def stage(self) -> Block:
        """Return the stage that sets the offsets, in lanes that a jump left on or past some boundary."""
        system = self.system
        block = Block(mask="touching")
        t = block["end"]
        before = block.vector("before", system.dimension)
        after = block.vector("after", system.dimension)
        velocity = Velocity(system)
        incoming = velocity(t, before)
        outgoing = velocity(t, after)
        moment = t * LEAVING_STEP
        soon = [x + v * moment for x, v in zip(after, outgoing, strict=True)]

        for c, hook in self.whens.items():
            surface = Surface(system, hook)
            old, new = surface.tangent(t, before), surface.tangent(t, after)
            old_rate, new_rate = old.rate(incoming), new.rate(outgoing)
            offset = block[f"offset{c}"]
            fired = block["channel"].apply(np.equal, float(c))
            size = new.size + t * abs(old_rate)
            band = offset + size * _ON_BOUNDARY

            turns_back = new_rate < 0
            came_from_outside = (old_rate < 0) & (old.value <= band)
            # A ball that does not bounce at all is stopped, and then pressed against the floor.
            rounding = maximum(old_rate, *(abs(slope * outgoing[i]) for i, slope in new.by_state.items())) * _AT_REST
            stopped = fired & (old_rate > new_rate) & (new_rate <= rounding)
            pressed = surface.tangent(t + moment, soon).rate(velocity(t + moment, soon)) > new_rate
            arms = turns_back | came_from_outside | (stopped & pressed)
            if _only_clamps(system.channels[c].jump, surface):
                arms |= fired & (new_rate > 0)
            arms = arms & (new.value >= 0) & (new.value <= band) & (band < np.inf)

            beyond = new.value + size * _CLEARANCE + 1e-300
            block[f"offset{c}"] = (new.value < offset).select(offset, arms.select(beyond, 0.0))
        return block


def _only_clamps(jump: Hook, boundary: Surface) -> bool:
    """Tell whether a jump does nothing but put the state in its place, as min(x, 1) does. It is meant as a wall."""
    changed = {i: new for i, (new, old) in enumerate(zip(jump.results, jump.inputs, strict=False)) if new is not old}
    return bool(changed) and all(i in boundary.components and _is_clamp(new, jump.inputs[i]) for i, new in changed.items())


def _is_clamp(node: Node, component: Node) -> bool:
    if node.op == "select":
        return all(_is_clamp(arg, component) for arg in node.args[1:])
    if node.op in (np.minimum, np.maximum):
        return all(_is_clamp(arg, component) for arg in node.args)
    return node.is_constant or node is component
