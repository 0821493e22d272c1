"""Steps that end at the breakpoints of a hook's tables, so that no peak lies inside a step.

The speed of a table's argument at the start of a step predicts when it reaches the next breakpoint,
and the step ends there. That is exact for a table of the time, and is Newton's method for a table
of the state. A step that passes a breakpoint all the same is refused.
"""

from __future__ import annotations

from dataclasses import dataclass
from weakref import WeakKeyDictionary

import numpy as np

from ...checks import Array
from ...tracing.graphs.derivatives import derivative
from ...tracing.graphs.expressions import Expression
from ...tracing.graphs.graph import Node, ancestors, dependents, maximum, minimum
from ...tracing.graphs.interval_bounds import enclose
from ...tracing.graphs.lookups import Lookup
from ...tracing.hooks import Hook
from ...tracing.system import System
from ...vm import rows
from ...vm.tape import Block
from ..events import flow_from
from ..steppers.base import Field
from .step import Step
from .stepping_rows import LAST_JUMP

# A discontinuity is crossed by a step of its own, from this far before it to this far after,
# relative to its place.
_HOP = 2.0**-46
# An argument that is within this share of the knots' spacing from a kink has arrived there.
_ARRIVED = 1e-6
# A step may overrun a kink by this share, since its last samples then show nearly the whole peak.
# That will not do for a boundary, which only the very top of the peak may reach.
_OVERRUN = 0.01
_ROUNDINGS = (np.floor, np.rint, np.floor_divide, np.remainder)


@dataclass(frozen=True)
class _Stops:
    """Tables of an argument: the next place to stop each way, and the most a step may reach."""

    above: Lookup
    below: Lookup
    furthest: Lookup
    furthest_for_a_boundary: Lookup


_STOPS: WeakKeyDictionary[Lookup, _Stops] = WeakKeyDictionary()


def _stops(table: Lookup) -> _Stops:
    if table not in _STOPS:
        _STOPS[table] = _tabulate_stops(table)
    return _STOPS[table]


def _tabulate_stops(table: Lookup) -> _Stops:
    knots = table.knots[table.is_breakpoint]
    spacing = table.spacing[table.is_breakpoint]
    is_step = table.is_step[table.is_breakpoint]
    hop = _HOP * np.maximum(np.abs(knots), spacing)

    # A path stops on a kink, and on either side of a step.
    places = np.concatenate([knots[~is_step], (knots - hop)[is_step], (knots + hop)[is_step]])
    near_kink = (_ARRIVED * spacing + hop)[~is_step]
    near_step = hop[is_step] / 2
    arrived = np.concatenate([near_kink, near_step, near_step])

    def furthest(share: float) -> Lookup:
        overrun = share * spacing + 4 * hop
        return _least_ahead(knots - overrun, knots + overrun)

    return _Stops(
        above=_least_ahead(places - arrived, places),
        below=_least_ahead(-places - arrived, -places),
        furthest=furthest(_OVERRUN),
        furthest_for_a_boundary=furthest(2 * _ARRIVED),
    )


def _least_ahead(keys: Array, values: Array) -> Lookup:
    """Return the table of u that gives the least of the values whose keys exceed u, or infinity."""
    order = np.argsort(keys)
    from_the_end = np.append(values[order], np.inf)[::-1]
    return Lookup(keys[order], np.minimum.accumulate(from_the_end)[::-1])


class Breakpoints:
    """The tables in the hooks of (t, x) that are followed between jumps, and in a `level` of x."""

    def __init__(self, system: System, level: Hook | None) -> None:
        self.system = system
        of_channels = [hook for channel in system.channels for hook in (channel.rate, channel.when)]
        hooks = [hook for hook in (system.drift, *of_channels, level) if isinstance(hook, Hook)]
        self._sources = [(hook, node) for hook in hooks for node in self._piecewise_nodes(hook)]

    def cut(
        self, block: Block, wanted: Node, shortest: Node, field: Field | None = None
    ) -> tuple[Node, Node]:
        """Return the length for a lane's next step, and whether a breakpoint has shortened it.

        The state moves along `field`, if that is given in place of the drift.
        """
        if not self._sources:
            return wanted, block.constant(0.0)
        length = maximum(self._time_to_next(block, field), shortest)
        return minimum(wanted, length), length < wanted

    def are_passed(self, step: Step) -> Node:
        """Tell whether a step has a breakpoint well inside it."""
        passed = step.constant(0.0)
        for hook, node in self._sources:
            if not isinstance(node.op, Lookup):
                continue
            ranges = [(step.t, step.stop), *step.bounds(step.states)]
            found = enclose(Expression(hook.inputs, node.args), ranges[-len(hook.inputs) :])
            assert found is not None
            ((low, high),) = found.bounds
            # Where the argument itself jumps, as t % 365 does, no step avoids the knots between.
            is_a_hop = step.h <= maximum(step.t, 1.0) * (8 * _HOP)
            jumps = (found.switch | found.joint_switch) & is_a_hop
            stops = _stops(node.op)
            furthest = stops.furthest_for_a_boundary if hook.callback.signed else stops.furthest
            passed |= (high > low.apply(furthest)) & ~jumps
        return passed

    def _piecewise_nodes(self, hook: Hook) -> list[Node]:
        """Return the tables whose argument moves, and the roundings that lead to them.

        `rain[int(t) % 365]` has a table and two roundings.
        """
        tables = [node for node in hook.nodes if isinstance(node.op, Lookup)]
        if not tables:
            return []
        # A level has no time among its arguments.
        moves = [True, *self.system.moving][-len(hook.inputs) :]
        moving = [node for node, it_moves in zip(hook.inputs, moves, strict=True) if it_moves]
        changing = dependents(hook.nodes, moving)
        return [
            node
            for node in ancestors(tables)
            if (isinstance(node.op, Lookup) or node.op in _ROUNDINGS) and node.args[0] in changing
        ]

    def _time_to_next(self, block: Block, field: Field | None) -> Node:
        point, speeds = self._motion(block, field)
        waits = [block.constant(np.inf)]
        for hook, node in self._sources:
            inputs = point[-len(hook.inputs) :]
            argument = Expression(hook.inputs, node.args[:1])
            speed = _speed(argument, inputs, speeds[-len(inputs) :])
            if speed is None or speed.equals(0):
                continue
            operands = Expression(hook.inputs, node.args)(*inputs)
            wait = _distance_to_next(node, operands, is_rising=speed > 0) / abs(speed)
            waits.append((wait > 0).select(wait, np.inf))
        return minimum(*waits)

    def _motion(self, block: Block, field: Field | None) -> tuple[list[Node], list[Node]]:
        """Return the lane's time and state, and the speed of each; 0 where that is not known."""
        system = self.system
        t = block[rows.END]
        x = block.vector(rows.AFTER, system.dimension)
        if system.drift is not None:
            velocity = (field or system.drift)(t, *x)
            return [t, *x], [block.constant(1.0), *velocity]
        age = t - block[LAST_JUMP]
        slope = system.flow and derivative(system.flow, 0)
        velocity = slope(age, *x) if slope else [block.constant(0.0)] * len(x)
        return [t, *flow_from(system, age, x)], [block.constant(1.0), *velocity]


def _speed(argument: Expression, inputs: list[Node], speeds: list[Node]) -> Node | None:
    """Return an expression's rate of change by the chain rule, or None if it has no derivative."""
    total = inputs[0].graph.constant(0.0)
    for k, speed in enumerate(speeds):
        if argument.reads(k) and not speed.equals(0):
            slope = derivative(argument, k)
            if slope is None:
                return None
            if not slope.results[0].equals(0):
                total = total + slope(*inputs)[0] * speed
    return total


def _distance_to_next(node: Node, operands: list[Node], is_rising: Node) -> Node:
    """Return how far the argument of a table or a rounding has to go to its next stop."""
    place, *period = operands
    if isinstance(node.op, Lookup):
        stops = _stops(node.op)
        upwards = place.apply(stops.above) - place
        downwards = (-place).apply(stops.below) + place
        return is_rising.select(upwards, downwards)
    if node.op is np.rint:
        place = place + 0.5
    return _to_next_multiple(is_rising.select(place, -place), *period)


def _to_next_multiple(place: Node, period: Node | float = 1.0) -> Node:
    """Return the distance to just before a period's next multiple, or from there to just after."""
    length = abs(place.graph.constant(period))
    hop = maximum(abs(place), length) * _HOP
    n_passed = ((place - hop * 0.5) / length).apply(np.floor)
    gap = (n_passed + 1.0) * length - place
    return (gap > hop * 1.5).select(gap - hop, gap + hop)
