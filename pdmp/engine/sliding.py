"""Motion along a switch of the drift that presses the state from both sides.

There the path follows the one convex combination of the two drifts that keeps it on the switch (Filippov 1988,
Differential Equations with Discontinuous Righthand Sides, section 4). The switches are read off the drift's graph.
The two drifts are the hook's values a rounding error to either side, so it does not matter how often, or in what
form, the hook tests one switch.

An ordinary step that meets a switch is held back until `arrival` has looked at it. If it attracts, the steps are
aimed just short of it, and then the lane takes its steps in a stage of its own until one side stops pressing.

==============  ======================================================================
switch          the index of the switch along which the lane slides, or -1
switch.met<k>   whether the last step tried met switch k
switch.clear    whether the switch ahead may be crossed
switch.twice    whether a second switch holds the path too, which is an error
==============  ======================================================================
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from . import lookout, motion
from .derivatives import branches
from .enclosure import hull
from .events import total
from .graph import Graph, Node, Operand, ancestors, dependents, maximum, minimum
from .hooks import Hook
from .motion import Step
from .program import Tolerances
from .surfaces import Derived, Surface, Tangent, choose, chosen_tangent, from_nearest_multiple, least
from .system import System
from .tape import Block

# Each side's drift is taken this far from the switch, as a share of the size of its function's terms.
_BESIDE = 2.0**-48
_NEWTON_STEPS = 3
_AIM = 0.999  # The share of the way to an attracting switch that a step tries to cover.
_SNAP = 1e-3  # The share of the tolerance that putting a path on the switch may use up.
_AT_A_SECOND_SWITCH = 1e-6  # As a share of the size of its function's terms.
# With more switches than this, as in a table, it pays to sort out those that are only kinks.
_MANY_SWITCHES = 8


def find_switches(system: System) -> list[Surface]:
    """Return the surfaces across which the drift may jump and hold a path."""
    drift = system.drift
    if drift is None:
        return []
    moving = [node for node, moves in zip(drift.inputs[1:], system.moving, strict=True) if moves]
    changing = dependents(drift.nodes, moving)
    functions: dict[frozenset[Node], Node] = {}
    for node in drift.nodes:
        if node in changing and (function := _switching_function(node)) is not None:
            if function in dependents(ancestors([function]), moving):
                # x < c and c < x are one switch.
                functions.setdefault(frozenset(node.args if _is_inequality(node) else [function]), function)
    many = len(functions) > _MANY_SWITCHES
    kept = [function for pair, function in functions.items() if _may_attract(system, drift, pair, many)]
    return [Surface.of_node(system, drift, function) for function in kept]


def _is_inequality(node: Node) -> bool:
    return node.op in (np.less, np.less_equal)


def _switching_function(node: Node) -> Node | None:
    """Return a smooth function that is zero where this node jumps, if it does."""
    if _is_inequality(node):
        return None if any(arg.equals(np.inf) for arg in node.args) else node.args[0] - node.args[1]
    if node.op is np.floor:
        return from_nearest_multiple(node.args[0], 1.0)
    if node.op is np.rint:
        return from_nearest_multiple(node.args[0] + 0.5, 1.0)
    if node.op in (np.floor_divide, np.remainder, np.fmod):
        return from_nearest_multiple(*node.args)
    if node.op is np.copysign:
        return node.args[1]
    if node.op is np.divide:
        # x / abs(x) and abs(x) / x.
        for size, signed in (node.args, node.args[::-1]):
            if size.op is np.absolute and size.args[0] in ancestors([signed]):
                return size.args[0]
    return None


def _may_attract(system: System, drift: Hook, compared: frozenset[Node], many: bool) -> bool:
    """Rule out a comparison of a component with a constant, if the drift's values beside it allow that."""
    thresholds = [node.data for node in compared if node.is_constant]
    components = [node.data - 1 for node in compared if node.op == "input"]
    is_scalar = system.dimension == 1 and not drift.reads(0)
    if not (thresholds and components and (is_scalar or many)):
        return True
    states = system.probes.copy()
    times = np.geomspace(0.1, 100, len(states))
    sides = []
    for direction in (-1, 1):
        states[:, components[0]] = thresholds[0] + direction * (abs(thresholds[0]) * _BESIDE + 1e-290)
        sides.append(drift.evaluate(times, *states.T)[components[0]].copy())
    below, above = sides
    if is_scalar:
        return bool(below[0] > 0 > above[0])
    return not np.allclose(below, above, rtol=1e-9, atol=0.0)


@dataclass(frozen=True)
class Sides:
    """The two sides of a switch, at the point of it that is nearest to some state.

    Each pair is for g < 0 and g > 0. `pressure` is the speed of g towards zero, and `normal` the change of
    the state that raises g by 1.
    """

    tangent: Tangent
    normal: dict[int, Node]
    states: list[list[Node]]
    drifts: list[list[Node]]
    pressure: list[Node]

    @property
    def attracts(self) -> Node:
        return minimum(*self.pressure) > 0

    def velocity(self) -> list[Node]:
        """Return Filippov's combination of the two drifts."""
        from_below, from_above = (maximum(pressure, 0.0) for pressure in self.pressure)
        share_above = from_below / (from_below + from_above + 1e-300)
        mixed = [below + (above - below) * share_above for below, above in zip(*self.drifts, strict=True)]
        # Without the rounding error across the switch, a component that is held stays exactly where it is.
        return _shift(mixed, self.normal, -self.tangent.rate(mixed))


def _normal(tangent: Tangent, x: Sequence[Node]) -> dict[int, Node]:
    """Return a change of the state that raises g by 1. Small components take a small part of it."""
    if len(tangent.by_state) == 1:
        return {i: 1.0 / slope for i, slope in tangent.by_state.items()}
    direction = {i: slope * (abs(x[i]) + 1e-100) for i, slope in tangent.by_state.items()}
    rise = total([direction[i] * slope for i, slope in tangent.by_state.items()])
    return {i: part / rise for i, part in direction.items()}


def _shift(x: Sequence[Node], direction: dict[int, Node], distance: Node) -> list[Node]:
    return [value + direction[i] * distance if i in direction else value for i, value in enumerate(x)]


@dataclass(frozen=True)
class Slide:
    """A step along a switch, with the sides at each of its stages."""

    sides: list[Sides]

    def error_ratios(self, step: Step, rtol: float, atol: Operand) -> list[Node]:
        """Return the errors of integrating each side's drift, so that steps follow it even while the state rests."""
        ratios = []
        for side in (0, 1):
            for i in step.slopes:
                slopes = [sides.drifts[side][i] for sides in self.sides]
                allowed = motion.tolerance(step, i, rtol, atol) + step.h * maximum(*map(abs, slopes)) * rtol
                ratios.append(motion.error_estimate(step.h, slopes) / allowed)
        return ratios

    def overruns(self, step: Step, rtol: float, atol: Operand) -> Node:
        """Tell whether the step holds the path for too long after it should have left."""
        escape = step.h * -minimum(*(pressure for sides in self.sides for pressure in sides.pressure))
        overruns = step.t.graph.constant(0.0)
        for i, part in self.sides[0].normal.items():
            overruns |= escape * abs(part) > motion.tolerance(step, i, rtol, atol)
        return overruns


class Sliding:
    """The rows and stages for a drift with these switches."""

    def __init__(self, system: System, switches: list[Surface], settings: Tolerances) -> None:
        assert system.drift is not None
        self.system = system
        self.drift = system.drift
        self.switches = switches
        self.settings = settings
        self.initial = {"switch": -1.0, "switch.ahead": 0.0, "switch.clear": 0.0}
        # Two switches can hold a path at once only if it has two directions to move in.
        self.may_meet_two = len(switches) > 1 and sum(system.moving) > 1
        if self.may_meet_two:
            self.initial |= {"switch.blocked": 0.0, "switch.twice": 0.0}

    def _project(self, index: Node, t: Node, x: Sequence[Node]) -> list[Node]:
        """Return the point of the switch beside x, by Newton's method."""
        x = list(x)
        for _ in range(_NEWTON_STEPS):
            tangent = chosen_tangent(index, self.switches, t, x)
            x = _shift(x, _normal(tangent, x), -tangent.value)
            if _is_flat(tangent):
                break
        return x

    def _sides(self, index: Node, t: Node, x: Sequence[Node]) -> Sides:
        x = self._project(index, t, x)
        tangent = chosen_tangent(index, self.switches, t, x)
        normal = _normal(tangent, x)
        distance = _margin(tangent) + abs(tangent.value) * 2.0
        states = [_shift(x, normal, -distance), _shift(x, normal, distance)]
        below, above = (self.drift(t, *state) for state in states)
        return Sides(tangent, normal, states, [below, above], [tangent.rate(below), -tangent.rate(above)])

    def take_step(self, block: Block, start: Step) -> tuple[Step, list[Node], list[list[Node]], Slide]:
        """Try a step along the lane's switch, as `motion.take_step` does for the drift."""
        sides: list[Sides] = []

        def field(t: Node, *x: Node) -> list[Node]:
            sides.append(self._sides(block["switch"], t, x))
            return sides[-1].velocity()

        step, times, states = motion.take_step(start, field)
        final = self._project(block["switch"], step.stop, step.final)
        return replace(step, final=final), times, states, Slide(sides)

    def meets(self, block: Block, times: list[Node], states: list[list[Node]]) -> Node:
        """Tell whether the stages of an ordinary step lie on both sides of some switch, and note of which."""
        meets = block.graph.constant(0.0)
        for k, switch in enumerate(self.switches):
            low, high = hull([switch.value(t, x) for t, x in zip(times, states, strict=True)])
            met = (low <= 0) & (high >= 0) & (low < high)
            block[f"switch.met{k}"] = met
            meets |= met
        return meets

    def after_ordinary_step(self, block: Block, meets: Node, accepted: Node) -> None:
        slides = block["switch"] >= 0
        block["switch.slides"] = slides
        block["switch.ahead"] = meets & ~accepted & ~slides
        block["switch.clear"] = block["switch.clear"] & ~(meets & accepted)
        if self.may_meet_two:
            block["switch.blocked"] = 0.0

    def after_sliding_step(self, block: Block, slide: Slide, accepted: Node) -> None:
        holds = accepted.select(slide.sides[-1].attracts, slide.sides[0].attracts)
        block["switch"] = holds.select(block["switch"], -1.0)
        if self.may_meet_two:
            block["switch.blocked"] = holds & ~accepted

    def after_jump(self, block: Block, time: Node, before: list[Node], after: list[Node]) -> None:
        """Let a lane slide on only if the jump left it on its switch."""
        change = [switch.value(time, after) - switch.value(time, before) for switch in self.switches]
        block["switch"] = choose(block["switch"], change).apply(np.equal, 0.0).select(block["switch"], -1.0)
        block["switch.clear"] = 0.0

    def arrival(self, shortest_step: Callable[[Block], Node], atol: Callable[[Block], Operand]) -> Block:
        """Return the stage that looks at the first switch that a rejected step met."""
        block = Block(mask="switch.ahead")
        t = block["end"]
        x = block.vector("after", self.system.dimension)
        velocity = self.drift(t, *x)
        tangents = [switch.tangent(t, x) for switch in self.switches]
        waits = []
        for k, tangent in enumerate(tangents):
            wait = (abs(tangent.value) <= _margin(tangent)).select(0.0, -tangent.value / tangent.rate(velocity))
            waits.append((block[f"switch.met{k}"] & (wait >= 0)).select(wait, np.inf))
        index, wait = least(waits)
        sides = self._sides(index, t, x)
        attracts = sides.attracts & (wait < np.inf)

        negligible = block.graph.constant(1.0)
        for i in np.flatnonzero(self.system.moving):
            allowed = (abs(x[i]) * self.settings.rtol + atol(block)) * _SNAP
            negligible &= wait * abs(sides.drifts[1][i] - sides.drifts[0][i]) <= allowed
        arrived = attracts & (negligible | (wait <= shortest_step(block) * 4.0))

        # The first step along the switch ends on it, so a level or a boundary that lies there is reached in time.
        is_on_it = choose(index, [tangent.value for tangent in tangents]).apply(np.equal, 0.0)
        first_step = is_on_it.select(block["tried"], wait)
        aimed_step = minimum(wait * _AIM, block["tried"] * 0.7)
        block["step"] = attracts.select(arrived.select(first_step, aimed_step), block["step"])
        block["switch"] = arrived.select(index, -1.0)
        block["switch.clear"] = ~attracts
        return block

    def second_switch(self) -> Block:
        """Return the stage that asks whether a rejected sliding step ran into another switch that attracts."""
        block = Block(mask="switch.blocked")
        t = block["end"]
        x = block.vector("after", self.system.dimension)
        velocity = self._sides(block["switch"], t, x).velocity()
        waits = []
        for switch in self.switches:
            tangent = switch.tangent(t, x)
            rate = tangent.rate(velocity)
            # The lane's own switch, under any name, is parallel to the motion.
            gross = total([abs(slope * velocity[i]) for i, slope in tangent.by_state.items()])
            is_across = abs(rate) > gross * _AT_A_SECOND_SWITCH
            is_near = abs(tangent.value) <= tangent.size * _AT_A_SECOND_SWITCH + self.settings.atol
            wait = (abs(tangent.value) + _margin(tangent) * 16.0) / abs(rate)
            waits.append((is_across & is_near & (tangent.value * rate <= 0)).select(wait, np.inf))
        index, wait = least(waits)

        def look(delay: Node) -> tuple[Node, Node]:
            state = [value + slope * delay for value, slope in zip(x, velocity, strict=True)]
            sides = self._sides(block["switch"], t + delay, state)
            return chosen_tangent(index, self.switches, t + delay, state).rate(sides.velocity()), sides.attracts

        here = chosen_tangent(index, self.switches, t, x).rate(velocity)
        beyond, still_slides = look(wait * 2.0)
        far_beyond, _ = look(wait * 20.0)
        # At a smooth equilibrium the motion reverses too, but there it grows with the distance.
        is_abrupt = abs(far_beyond) < abs(beyond) * 2.0
        block["switch.twice"] = (wait < np.inf) & (here * beyond < 0) & is_abrupt & still_slides
        return block

    def forcing(self, step: Step, times: list[Node], x: list[Node]) -> tuple[Hook, list[Node], Node]:
        """Return the drift with its smoothly moving switches set as they are at x, to be searched for seasons.

        Such a switch would sweep over a state that is held still, and pass for a season in every step. Also
        return the new hook's arguments after the time, and whether the switches themselves may hide a season.
        """
        drift = self.drift
        doubt = step.t.graph.constant(0.0)
        moves = {}
        for switch in self.switches:
            function = switch.function
            if function.reads(0) and branches(function) is None:
                moves[function.results[0]] = function
                values = [function(time, *x)[0] for time in times]
                allowed = step.h * _margin(switch.tangent(step.t, x))
                doubt |= lookout.hides_a_season(step, function, [(y, y) for y in x], {0: values}, {0: allowed})
        pairs = {frozenset(node.args) for node in drift.nodes if _is_inequality(node) and _difference(node) in moves}
        tests = [node for node in drift.nodes if _is_inequality(node) and frozenset(node.args) in pairs]
        if not tests:
            return drift, x, doubt
        outcomes = Derived(drift.inputs, tests)(step.t, *x)
        return _with_inputs(drift, tests), [*x, *outcomes], doubt


def _difference(inequality: Node) -> Node:
    return inequality.args[0] - inequality.args[1]


def _with_inputs(hook: Hook, nodes: list[Node]) -> Hook:
    """Return a copy of a hook in which these nodes are further arguments."""
    graph = Graph()
    copies = {node: graph.input(k) for k, node in enumerate([*hook.inputs, *nodes])}
    inputs = list(copies.values())
    for node in ancestors(hook.results, stop_at=copies):
        args = tuple(copies[arg] for arg in node.args)
        copies[node] = graph.constant(node.data) if node.is_constant else graph.make(node.op, args, node.data)
    return Derived(inputs, [copies[node] for node in hook.results])


def _is_flat(tangent: Tangent) -> bool:
    """Tell whether the gradient depends on nothing but the choice of the switch."""
    nodes = ancestors(tangent.by_state.values())
    return all(node.op != "input" or node.data == "switch" for node in nodes)


def _margin(tangent: Tangent) -> Node:
    return tangent.size * _BESIDE + 1e-290
