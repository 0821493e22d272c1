"""Find where a path reaches a boundary: the level of extinction, or a channel's `when`.

A boundary is a function g of (t, x) whose rise to zero is an event. It is sampled at five even
points of each step. The first quarter in which it rises to zero is searched for the root. If the
samples, or an interval bound on g, leave room for a crossing that they do not show, the step is in
doubt, and is tried again shorter.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from ...tracing.graphs.graph import Node, Operand, maximum, minimum
from ...tracing.graphs.interval_bounds import Enclosure, Interval, enclose, hull
from ...tracing.hooks import Hook
from ...tracing.system import Level, System
from ...vm import rows
from ...vm.program import Tolerances
from ...vm.tape import Block
from ..roots import FalsePosition
from . import rebounds
from .step import Step
from .step_guard import is_long
from .switching.switches import jumps_with_state

_N_QUARTERS = 4
# As shares of the state: the rounding error of g, and a change that is only rounding.
_ROUNDING = 1e-14
_UNMOVED = 2.0**-46
# Samples are too rough to trust if their fourth difference is above this share of their range.
_ROUGH = 0.02


@dataclass(frozen=True)
class Crossing:
    """What the samples of g in one step show.

    If `found`, g rises from `f_low` to `f_high` over the quarter that starts at the fraction `low`.
    The samples are sound if none is NaN, and the step `starts_beyond` if the first is >= 0.
    """

    found: Node
    low: Node
    f_low: Node
    f_high: Node
    doubt: Node
    is_sound: Node
    starts_beyond: Node


class Boundary(ABC):
    """`search.high` ends up as the fraction of the step at which it is reached, or infinity."""

    def __init__(self, name: str, tolerances: Tolerances) -> None:
        self.search = FalsePosition(name)
        self.tolerances = tolerances

    @abstractmethod
    def value(self, block: Block, t: Node, x: list[Node], active: Operand) -> Node:
        """Return g, for the search."""

    @abstractmethod
    def examine(self, block: Block, step: Step, atol: Operand) -> Crossing:
        """Look for a crossing in a step that has been tried."""

    def start_search(self, block: Block, crossing: Crossing, live: Node) -> Node:
        """Start the search in the live lanes that have a crossing, and return which those are."""
        found = live & crossing.found
        high = found.select(crossing.low + 1 / _N_QUARTERS, np.inf)
        self.search.start(block, found, crossing.low, high, crossing.f_low, crossing.f_high)
        return found

    def locate(self, load_step: Callable[[Block], Step]) -> Block:
        """Return the stage that finds the crossing on the dense output."""

        def value(block: Block, fraction: Node, active: Node) -> Node:
            step = load_step(block)
            return self.value(block, step.time(fraction), step.state(fraction, active), active)

        def resolution(block: Block) -> Node:
            # Half a unit in the last place of the clock time, as a fraction of the step.
            return block[rows.START] * 2.0**-53 / load_step(block).h

        return self.search.loop(value, resolution)

    def is_reached(self, block: Block, fraction: Node) -> Node:
        return block[self.search.high] <= fraction


class LevelBoundary(Boundary):
    """The level at which a path goes extinct."""

    def __init__(self, level: Level, tolerances: Tolerances) -> None:
        super().__init__("level", tolerances)
        self.level = level

    def value(self, block: Block, t: Node, x: list[Node], active: Operand) -> Node:
        return self.level.excess(x, active)

    def examine(self, block: Block, step: Step, atol: Operand) -> Crossing:
        _, states = _samples(step)
        values = [self.level.excess(state) for state in states]
        bound = self._bound(step.bounds(states))
        noise = maximum(*map(abs, states[0])) * _ROUNDING + self.tolerances.atol
        return _first_crossing(step, values, bound, noise, reads_state=True)

    def _bound(self, states: list[Interval]) -> Enclosure | None:
        level = self.level
        if level.hook is not None:
            found = enclose(level.hook, states)
            if found is None:
                return None
            ((least, most),) = found.bounds
            return replace(found, bounds=[(-most, -least)])
        low, high = states[0]
        least = maximum(level.low - high, low - level.high)
        most = maximum(level.low - low, high - level.high)
        never = low.graph.constant(0.0)
        return Enclosure([(least, most)], never, never, never)


class WhenBoundary(Boundary):
    """The `when` of one channel, moved out by the offset of `rebounds.py`."""

    def __init__(self, system: System, channel: int, hook: Hook, tolerances: Tolerances) -> None:
        super().__init__(f"when[{channel}]", tolerances)
        self.channel = channel
        self.hook = hook
        self._components = [i for i in range(system.dimension) if hook.reads(1 + i)]
        self._reads_state = any(system.moving[i] for i in self._components)
        self._jumps_with_state_alone = not hook.reads(0) and jumps_with_state(system, hook)

    def value(self, block: Block, t: Node, x: list[Node], active: Operand) -> Node:
        return self.hook(t, *x, active=active)[0] - block[rebounds.OFFSET[self.channel]]

    def examine(self, block: Block, step: Step, atol: Operand) -> Crossing:
        times, states = _samples(step)
        values = [self.hook(t, *x)[0] for t, x in zip(times, states, strict=True)]
        bound = enclose(self.hook, [(step.t, step.stop), *step.bounds(states)])

        offset = rebounds.offset_during_step(block, self.channel, values[0])
        values = [value - offset for value in values]
        if bound is not None:
            ((least, most),) = bound.bounds
            bound = replace(bound, bounds=[(least - offset, most - offset)])

        # A large component that the boundary does not read must not hide a graze.
        sizes = [abs(states[0][i]) for i in self._components]
        if self._reads_state:
            noise = maximum(*sizes) * _ROUNDING + atol
        else:
            noise = maximum(step.t, *sizes) * _ROUNDING + self.tolerances.atol
        crossing = _first_crossing(step, values, bound, noise, self._reads_state)

        if self._jumps_with_state_alone:
            # Shorter steps would not move the state at all, and so never get it over the step in g.
            can_shorten = self._moves(states[0], states[-1])
            can_shorten |= step.h > step.t * rebounds.LEAVING_STEP
            crossing = replace(crossing, doubt=crossing.doubt & can_shorten)
        return crossing

    def start_search(self, block: Block, crossing: Crossing, live: Node) -> Node:
        found = super().start_search(block, crossing, live)
        block[rebounds.CROSSING_FROM[self.channel]] = found.select(crossing.low, np.inf)
        return found

    def _moves(self, first: list[Node], last: list[Node]) -> Node:
        changes = [abs(last[i] - first[i]) - abs(first[i]) * _UNMOVED for i in self._components]
        return maximum(*changes) > 0


def _samples(step: Step) -> tuple[list[Node], list[list[Node]]]:
    """Return the times and the states at the ends of the quarters of a step."""
    fractions = [step.constant(j / _N_QUARTERS) for j in range(_N_QUARTERS + 1)]
    return [step.time(each) for each in fractions], [step.state(each) for each in fractions]


def _first_crossing(
    step: Step, values: list[Node], bound: Enclosure | None, noise: Node, reads_state: bool
) -> Crossing:
    found = low = step.constant(0.0)
    f_low, f_high = values[:2]
    # Going backwards, each quarter in which g rises overrules those after it.
    for j in reversed(range(_N_QUARTERS)):
        rises = (values[j] < 0) & (values[j + 1] >= 0)
        found = found | rises
        low = rises.select(j / _N_QUARTERS, low)
        f_low = rises.select(values[j], f_low)
        f_high = rises.select(values[j + 1], f_high)
    doubt = _may_hide_a_crossing(step, values, bound, noise, reads_state)
    is_sound = maximum(*values) <= np.inf
    return Crossing(found, low, f_low, f_high, doubt, is_sound, starts_beyond=values[0] >= 0)


def _may_hide_a_crossing(
    step: Step, values: list[Node], bound: Enclosure | None, noise: Node, reads_state: bool
) -> Node:
    """Tell whether g may touch zero between its samples, given a bound on it if there is one."""
    least, most = hull(values)
    first = _differences(values)
    second = _differences(first)
    (fourth,) = _differences(_differences(second))

    # Between two samples a parabola strays from its chord by an eighth of the second difference.
    # Four times that is allowed for.
    bend = maximum(*map(abs, second))
    within_reach = (least - bend * 0.5 <= 0) & (most + bend * 0.5 >= 0)
    turns = bend >= minimum(*map(abs, first))
    grazes = within_reach & turns & (bend > noise)
    is_rough = abs(fourth) > (most - least) * _ROUGH + noise
    if bound is None:
        return grazes | is_rough

    ((lower, upper),) = bound.bounds
    is_near = within_reach | ~((upper < 0) | (lower > 0))
    # Even samples of a periodic function can look smooth while they skip whole periods.
    skips = bound.spans_a_wave
    flow = step.enclose_flow()
    if flow and reads_state:
        skips |= flow.spans_a_wave
    # The bound reaches across zero, though no sample does.
    is_unseen = ((most < 0) & (upper > noise)) | ((least > 0) & (lower < -noise))
    if reads_state:
        is_unseen &= is_long(step)
    return grazes | (is_near & (is_rough | skips)) | is_unseen


def _differences(values: list[Node]) -> list[Node]:
    return [later - earlier for earlier, later in pairwise(values)]
