"""Keep a `when` channel armed for a path that a jump leaves on its boundary.

A channel fires where its function g rises to zero, and the point found has g >= 0 by a rounding error. A path
that rebounds from there may turn round again before any computed g is negative, and would then pass through.
So its boundary is moved out to g = `offset<c>`, just beyond the path, until the path is seen inside.

A return is unresolved if the path was never `depth<c>` inside, or if it comes within rounding of the last in
time. Chance gives one now and then. A long run of them is a Zeno pile-up: infinitely many jumps in finite time.
"""

from __future__ import annotations

import numpy as np

from ...tracing.graphs.graph import COMPARISONS, Node, ancestors, dependents, maximum, minimum
from ...tracing.hooks import Hook
from ...tracing.system import System, TracedChannel
from ...vm.tape import Block
from .surfaces import Partial, Surface, Velocity

# A path that leaves a boundary starts with a step this short, as a share of the clock time, so that it
# is seen to leave.
LEAVING_STEP = 1.37e-10
# These three are shares of the size of g's terms, plus the change in g that the clock time's size stands for.
_ON_BOUNDARY = 2.0**-46
_CLEARANCE = 2.0**-51
_WELL_INSIDE = 2.0**-41
_AT_REST = 2.0**-44  # As a share of the terms that cancel in dg/dt.
# These two are shares of the clock time.
_UNRESOLVED_GAP = 2.0**-40
_SHORT_FLIGHT = 1e-6
_MOST_UNRESOLVED_RETURNS = 100
_MARK_QUANTILES = (1e-6, 0.5, 1 - 1e-6)


class Rebounds:
    """The rows and the stage that watch the `when` channels of a system."""

    def __init__(self, system: System) -> None:
        self.system = system
        self.whens = {c: channel.when for c, channel in enumerate(system.channels) if channel.when}

    def begin(self, start: Block, x: list[Node]) -> dict[str, float]:
        """Treat the start as a jump that goes nowhere, and return the first values of the rows."""
        start.set_vector("before", x)
        initial = {"touching": 1.0, "flight": np.inf}
        for c in self.whens:
            initial |= {f"pending{c}": 0.0, f"last{c}": -np.inf}
            initial |= {f"offset{c}": 0.0, f"depth{c}": 0.0, f"returns{c}": 0.0}
        return initial

    def offset(self, block: Block, c: int, value: Node) -> Node:
        """Return where boundary c lies during a step that starts with g = `value`."""
        offset = (value < 0).select(0.0, block[f"offset{c}"])
        block[f"offset{c}"] = offset
        block[f"depth{c}"] = (value + block[f"depth{c}"] < 0).select(0.0, block[f"depth{c}"])
        block["touching"] = 0.0
        return offset

    def after_jump(
        self, block: Block, time: Node, fraction: Node, states: list[list[Node]], fired: list[Node], happens: Node
    ) -> tuple[Node, Node]:
        """Update the rows, given the states before and after a jump.

        Return the longest that the next step may be, and whether jumps have piled up.
        """
        longest = time.graph.constant(np.inf)
        piled_up = touching = repeats = time.graph.constant(0.0)
        # A return by chance follows a jump of another kind, which ends the run.
        by_boundary = maximum(*(fired[c] for c in self.whens))
        for c, hook in self.whens.items():
            offset = block[f"offset{c}"]
            before, after = (hook(time, *state, active=happens)[0] for state in states)
            # A boundary that had not been reached fires at once if this jump took the state past it.
            was_short = block[f"pending{c}"] | (block[f"when{c}.from"] <= fraction) | (before < offset)
            block[f"pending{c}"] = was_short & (after >= offset) & ~fired[c]
            touching |= after >= 0
            longest = (fired[c] & (after >= 0)).select(minimum(longest, time * LEAVING_STEP), longest)

            unresolved = (block[f"depth{c}"] > 0) | (time - block[f"last{c}"] <= time * _UNRESOLVED_GAP)
            run = by_boundary.select(block[f"returns{c}"], 0.0)
            returns = fired[c].select(unresolved.select(run + 1.0, 0.0), run)
            piled_up |= returns > _MOST_UNRESOLVED_RETURNS
            block[f"returns{c}"] = returns
            block[f"last{c}"] = fired[c].select(time, block[f"last{c}"])
            repeats |= fired[c] & (block[f"last{c}"] >= block["anchor"])
        block["touching"] = touching
        # The time since the last jump, if that was at the same boundary.
        block["flight"] = repeats.select(time - block["anchor"], np.inf)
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
        soon = _move(t, after, outgoing, t * LEAVING_STEP)
        later = _move(t, after, outgoing, t * _SHORT_FLIGHT * 100)
        is_rapid = block["flight"] < t * _SHORT_FLIGHT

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
            pressed = surface.tangent(*soon).rate(velocity(*soon)) > new_rate
            arms = turns_back | came_from_outside | (stopped & pressed)
            arms |= fired & (new_rate > 0) & _means_to_move(system.channels[c], surface, before, is_rapid)
            arms = arms & (new.value >= 0) & (new.value <= band) & (band < np.inf)

            is_armed = new.value < offset
            beyond = new.value + size * _CLEARANCE + 1e-300
            block[f"offset{c}"] = is_armed.select(offset, arms.select(beyond, 0.0))
            block[f"depth{c}"] = arms.select(size * _WELL_INSIDE + 1e-300, block[f"depth{c}"])

            # A function with no slope, such as a step, leaves no room for an offset. Rebounds from it can
            # only be given up before they become too small to see.
            has_no_slope = old_rate.apply(np.equal, 0.0) & new_rate.apply(np.equal, 0.0)
            gives_up = fired & is_rapid & has_no_slope & (new.value >= 0) & (surface.value(*later) < 0)
            block[f"pending{c}"] = block[f"pending{c}"] | gives_up
            block[f"returns{c}"] = gives_up.select(np.inf, block[f"returns{c}"])
        return block


def _move(t: Node, x: list[Node], velocity: list[Node], delay: Node) -> tuple[Node, list[Node]]:
    return t + delay, [value + speed * delay for value, speed in zip(x, velocity, strict=True)]


def _means_to_move(channel: TracedChannel, boundary: Surface, before: list[Node], is_rapid: Node) -> Node:
    """Tell whether a jump that left the state on its boundary was meant to hold it there or take it back.

    Otherwise it is meant to let the path through, as a counter of crossings is, or a harvest that may fail.
    """
    jump, graph = channel.jump, is_rapid.graph
    changed = [i for i in boundary.components if jump.results[i] is not jump.inputs[i]]
    if not changed or jump.slow:
        return graph.constant(0.0)
    if _only_clamps(jump, boundary):
        return graph.constant(1.0)
    nodes = ancestors(jump.results[i] for i in changed)
    laws = dict(enumerate(channel.spec.mark_laws, start=len(before)))
    used = [position for position in laws if jump.inputs[position] in nodes]
    if not used:
        # Resets that shrink towards nothing are lost to rounding in the end.
        return is_rapid
    random = dependents(nodes, [jump.inputs[position] for position in used])
    if any(_may_jump(node) for node in random) or any(laws[position].atoms()[0].size for position in used):
        return graph.constant(0.0)

    # A continuous mark leaves the state in place only by rounding, unless its effect is switched off or clipped.
    always = graph.constant(1.0)
    slopes = [Partial(jump, position) for position in used]
    for k in range(len(_MARK_QUANTILES)):
        marks = [graph.constant(law._typical(_MARK_QUANTILES)[k]) for law in laws.values()]
        landed = jump(*before, *marks)
        effects = [landed[i] - before[i] for i in changed]
        effects += [slope(*before, *marks)[i] for slope in slopes for i in changed]
        always &= maximum(*map(abs, effects)) > 0
    return always


def _may_jump(node: Node) -> bool:
    """Tell whether a node is a rounding, or uses a comparison for anything but the greater or lesser of two values."""
    if node.op == "select":
        return set(node.args[0].args) != set(node.args[1:])
    return node.op in (np.floor, np.rint, np.floor_divide) or any(arg.op in COMPARISONS for arg in node.args)


def _only_clamps(jump: Hook, boundary: Surface) -> bool:
    """Tell whether a jump does nothing but put the state in its place, as min(x, 1) does. It is meant as a wall."""
    changed = {i: new for i, (new, old) in enumerate(zip(jump.results, jump.inputs, strict=False)) if new is not old}
    return all(i in boundary.components and _is_clamp(new, jump.inputs[i]) for i, new in changed.items())


def _is_clamp(node: Node, component: Node) -> bool:
    if node.op == "select":
        return all(_is_clamp(arg, component) for arg in node.args[1:])
    if node.op in (np.minimum, np.maximum):
        return all(_is_clamp(arg, component) for arg in node.args)
    return node.is_constant or node is component
