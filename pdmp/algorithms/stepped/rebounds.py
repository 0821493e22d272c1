"""Keep a `when` channel armed for a path that a jump leaves on its boundary.

A channel fires where its function g rises to zero, and the point found has g >= 0 by a rounding
error. A path that rebounds from there may turn round again before any computed g is negative, and
would then pass through. So its boundary is moved out to g = `OFFSET`, just beyond the path, until
the path is seen inside.

A return is unresolved if the path was never well inside, or if it comes within rounding of the last
in time. Chance gives one now and then. A long run of them is a Zeno pile-up: infinitely many jumps
in finite time.
"""

from __future__ import annotations

import numpy as np

from ...tracing.graphs.graph import Node, maximum, minimum
from ...tracing.system import System
from ...vm import rows
from ...vm.rows import Row, RowVector
from ...vm.tape import Block
from ..events import LAST_FIRED, PENDING, Firing
from .stepping_rows import LAST_JUMP
from .surfaces import Surface, Tangent, Velocity, moved
from .walls import means_to_hold

# These rows go by the number of the channel.
OFFSET = RowVector("offset", initial=0.0)
# The fraction of the step at which the quarter with a crossing begins, or infinity.
CROSSING_FROM = RowVector("crossing from")
# How far inside the path has yet to go for its return to be resolved, or 0.
_DEPTH = RowVector("depth", initial=0.0)
_N_UNRESOLVED = RowVector("unresolved returns", initial=0.0)

# Whether the last jump, or the start, left the path on or past some boundary.
_IS_TOUCHING = Row("is touching", initial=1.0)
# The time between the last two jumps if they were at the same boundary, or infinity.
_FLIGHT = Row("flight", initial=np.inf)

# A path that leaves a boundary starts with a step this short, as a share of the clock time, so that
# it is seen to leave.
LEAVING_STEP = 1.37e-10
# These three are shares of the size of g's terms, plus the change in g that the size of the clock
# time stands for.
_ON_BOUNDARY = 2.0**-46
_CLEARANCE = 2.0**-51
_WELL_INSIDE = 2.0**-41
# As a share of the terms that cancel in dg/dt.
_AT_REST = 2.0**-44
# These two are shares of the clock time.
_UNRESOLVED_GAP = 2.0**-40
_SHORT_FLIGHT = 1e-6
_MOST_UNRESOLVED_RETURNS = 100


def offset_during_step(block: Block, c: int, value: Node) -> Node:
    """Return where boundary c lies during a step that starts with g = `value`."""
    offset = (value < 0).select(0.0, block[OFFSET[c]])
    is_well_inside = value + block[_DEPTH[c]] < 0
    block[OFFSET[c]] = offset
    block[_DEPTH[c]] = is_well_inside.select(0.0, block[_DEPTH[c]])
    block[_IS_TOUCHING] = 0.0
    return offset


class Rebounds:
    """Watches the `when` channels of a system."""

    def __init__(self, system: System) -> None:
        self.system = system
        self.velocity = Velocity(system)
        self.whens = {c: channel.when for c, channel in enumerate(system.channels) if channel.when}

    def begin(self, start: Block, x: list[Node]) -> None:
        """Treat the start as a jump that goes nowhere."""
        start.set_vector(rows.BEFORE, x)

    def after_jump(
        self,
        block: Block,
        time: Node,
        fraction: Node,
        before: list[Node],
        firing: Firing,
        happens: Node,
    ) -> tuple[Node, Node]:
        """Update the rows. Return the longest that the next step may be, and if jumps pile up."""
        longest = block.constant(np.inf)
        piled_up = is_touching = repeats = block.constant(0.0)
        by_boundary = maximum(*(firing.fired[c] for c in self.whens))
        for c, hook in self.whens.items():
            fired = firing.fired[c]
            offset = block[OFFSET[c]]
            (g_before,) = hook(time, *before, active=happens)
            (g_after,) = hook(time, *firing.after, active=happens)

            # A boundary not yet reached fires at once if this jump took the state past it.
            was_short = block[PENDING[c]] | (block[CROSSING_FROM[c]] <= fraction)
            was_short |= g_before < offset
            block[PENDING[c]] = was_short & (g_after >= offset) & ~fired

            is_touching |= g_after >= 0
            must_leave = fired & (g_after >= 0)
            longest = must_leave.select(minimum(longest, time * LEAVING_STEP), longest)
            piled_up |= _count_return(block, c, time, fired, by_boundary) > _MOST_UNRESOLVED_RETURNS
            repeats |= fired & (block[LAST_FIRED[c]] >= block[LAST_JUMP])
            block[LAST_FIRED[c]] = fired.select(time, block[LAST_FIRED[c]])
        block[_IS_TOUCHING] = is_touching
        block[_FLIGHT] = repeats.select(time - block[LAST_JUMP], np.inf)
        return longest, piled_up

    def stage(self) -> Block:
        """Return the stage that sets the offsets, in lanes that are on or past some boundary."""
        block = Block(mask=_IS_TOUCHING)
        for c, hook in self.whens.items():
            self._arm(block, c, Surface(self.system, hook))
        return block

    def _arm(self, block: Block, c: int, surface: Surface) -> None:
        """Move boundary c out beyond a path that lies on it and is not to pass through."""
        t = block[rows.END]
        before = block.vector(rows.BEFORE, self.system.dimension)
        after = block.vector(rows.AFTER, self.system.dimension)
        fired = block[rows.CHANNEL].apply(np.equal, float(c))
        is_rapid = block[_FLIGHT] < t * _SHORT_FLIGHT

        # The function g and dg/dt, on either side of the jump.
        old = surface.tangent(t, before)
        new = surface.tangent(t, after)
        old_rate = old.rate(self.velocity(t, before))
        new_rate = new.rate(self.velocity(t, after))

        offset = block[OFFSET[c]]
        size = new.size + t * abs(old_rate)
        band = offset + size * _ON_BOUNDARY
        is_on_boundary = (new.value >= 0) & (new.value <= band) & (band < np.inf)

        turns_back = new_rate < 0
        came_from_outside = (old_rate < 0) & (old.value <= band)
        is_pressed = fired & self._is_stopped_and_pressed(surface, t, after, new, old_rate)
        is_held = means_to_hold(self.system.channels[c], surface, before, is_rapid)
        is_held &= fired & (new_rate > 0)
        arms = is_on_boundary & (turns_back | came_from_outside | is_pressed | is_held)

        is_armed = new.value < offset
        beyond = new.value + size * _CLEARANCE + 1e-300
        block[OFFSET[c]] = is_armed.select(offset, arms.select(beyond, 0.0))
        block[_DEPTH[c]] = arms.select(size * _WELL_INSIDE + 1e-300, block[_DEPTH[c]])

        # A function with no slope, such as a step, leaves no room for an offset. Rebounds from it
        # can only be given up before they become too small to see.
        has_no_slope = old_rate.apply(np.equal, 0.0) & new_rate.apply(np.equal, 0.0)
        later = self._extrapolate(t, after, t * _SHORT_FLIGHT * 100)
        comes_back = (new.value >= 0) & (surface.value(*later) < 0)
        gives_up = fired & is_rapid & has_no_slope & comes_back
        block[PENDING[c]] = block[PENDING[c]] | gives_up
        block[_N_UNRESOLVED[c]] = gives_up.select(np.inf, block[_N_UNRESOLVED[c]])

    def _is_stopped_and_pressed(
        self, surface: Surface, t: Node, after: list[Node], tangent: Tangent, old_rate: Node
    ) -> Node:
        """Tell whether the path is like a ball that does not bounce, with gravity still at work."""
        velocity = self.velocity(t, after)
        rate = tangent.rate(velocity)
        terms = [abs(slope * velocity[i]) for i, slope in tangent.by_state.items()]
        is_stopped = (old_rate > rate) & (rate <= maximum(old_rate, *terms) * _AT_REST)
        soon = self._extrapolate(t, after, t * LEAVING_STEP)
        is_pressed = surface.tangent(*soon).rate(self.velocity(*soon)) > rate
        return is_stopped & is_pressed

    def _extrapolate(self, t: Node, x: list[Node], delay: Node) -> tuple[Node, list[Node]]:
        return t + delay, moved(x, self.velocity(t, x), delay)


def _count_return(block: Block, c: int, time: Node, fired: Node, by_boundary: Node) -> Node:
    """Update and return the length of channel c's run of unresolved returns."""
    is_too_soon = time - block[LAST_FIRED[c]] <= time * _UNRESOLVED_GAP
    is_unresolved = (block[_DEPTH[c]] > 0) | is_too_soon
    # A return by chance follows a jump of another kind, which ends the run.
    run = by_boundary.select(block[_N_UNRESOLVED[c]], 0.0)
    run = fired.select(is_unresolved.select(run + 1.0, 0.0), run)
    block[_N_UNRESOLVED[c]] = run
    return run
