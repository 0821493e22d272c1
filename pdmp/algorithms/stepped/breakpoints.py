"""Steps that end at the breakpoints of a hook's tables, so that no peak of a table lies inside a step.

The speed of a table's argument at the start of a step predicts when it reaches the next breakpoint, and the step
ends there. That is exact for a table of the time, and is Newton's method for a table of the state. A step that
passes a breakpoint all the same is refused.
"""

from __future__ import annotations

from collections.abc import Sequence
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
from ...vm.tape import Block
from ..events import flow_from
from .step import Field, Step

# A discontinuity is crossed by a step of its own, from this far before it to this far after, relative to its place.
_HOP = 2.0**-46
# Shares of the spacing of the knots. An argument this near to a kink has arrived; a step may overrun it by this much,
# since its last samples then show nearly the whole peak. That will not do for a boundary, which only the tip may reach.
_ARRIVED = 1e-6
_OVERRUN = 0.01
# What a step to a breakpoint counts towards `max_steps`. Not 0, since a periodic table has no end.
KNOT_STEP = 1 / 64


@dataclass(frozen=True)
class _Stops:
    """Tables of an argument u: the next place to stop above it and below it, and the most that a step may reach."""

    above: Lookup
    below: Lookup
    furthest: Lookup
    furthest_for_a_boundary: Lookup


_STOPS: WeakKeyDictionary[Lookup, _Stops] = WeakKeyDictionary()


def _stops(table: Lookup) -> _Stops:
    if table not in _STOPS:
        knots, spacing, is_step = (part[table.is_breakpoint] for part in (table.knots, table.spacing, table.is_step))
        hop = _HOP * np.maximum(np.abs(knots), spacing)
        places = np.concatenate([knots[~is_step], (knots - hop)[is_step], (knots + hop)[is_step]])
        arrived = np.concatenate([(_ARRIVED * spacing + hop)[~is_step], hop[is_step] / 2, hop[is_step] / 2])
        overruns = [share * spacing + 4 * hop for share in (_OVERRUN, 2 * _ARRIVED)]
        _STOPS[table] = _Stops(
            _least_ahead(places - arrived, places),
            _least_ahead(-places - arrived, -places),
            *(_least_ahead(knots - overrun, knots + overrun) for overrun in overruns),
        )
    return _STOPS[table]


def _least_ahead(keys: Array, values: Array) -> Lookup:
    """Return the table of u that gives the least of the values whose keys exceed u, or infinity."""
    order = np.argsort(keys)
    return Lookup(keys[order], np.minimum.accumulate(np.append(values[order], np.inf)[::-1])[::-1])


class Breakpoints:
    """The tables in those hooks of (t, x) that are followed between jumps, and in the `level`, a hook of x."""

    def __init__(self, system: System, level: Hook | None) -> None:
        self.system = system
        hooks = [system.drift, *(hook for channel in system.channels for hook in (channel.rate, channel.when)), level]
        self._sources = [(hook, node) for hook in hooks if isinstance(hook, Hook) for node in self._stepwise(hook)]

    def _stepwise(self, hook: Hook) -> list[Node]:
        """Return the tables whose argument moves, and the roundings on the way to them, as in `rain[int(t) % 365]`."""
        tables = [node for node in hook.nodes if isinstance(node.op, Lookup)]
        if not tables:
            return []
        moves = [True, *self.system.moving][-len(hook.inputs) :]
        changing = dependents(hook.nodes, [node for node, moving in zip(hook.inputs, moves, strict=True) if moving])
        roundings = (np.floor, np.rint, np.floor_divide, np.remainder)
        found = [node for node in ancestors(tables) if isinstance(node.op, Lookup) or node.op in roundings]
        return [node for node in found if node.args[0] in changing]

    def cut(self, block: Block, wanted: Node, shortest: Node, field: Field | None = None) -> tuple[Node, Node]:
        """Return the length for the next step of a lane, and whether a breakpoint makes it less than is wanted.

        The state moves along `field`, if that is given in place of the drift.
        """
        if not self._sources:
            return wanted, block.graph.constant(0.0)
        x = block.vector("after", self.system.dimension)
        length = maximum(self._time_to_next(block["end"], block["anchor"], x, field), shortest)
        return minimum(wanted, length), length < wanted

    def _time_to_next(self, t: Node, origin: Node, x: list[Node], field: Field | None) -> Node:
        state, speeds = self._motion(t, origin, x, field)
        waits = [t.graph.constant(np.inf)]
        for hook, node in self._sources:
            inputs = [t, *state][-len(hook.inputs) :]
            place, *period = Expression(hook.inputs, node.args)(*inputs)
            speed = _speed(Expression(hook.inputs, node.args[:1]), inputs, speeds[-len(inputs) :])
            if speed is None or speed.equals(0):
                continue
            if isinstance(node.op, Lookup):
                stops = _stops(node.op)
                distance = (speed > 0).select(place.apply(stops.above) - place, (-place).apply(stops.below) + place)
            else:
                shifted = place + 0.5 if node.op is np.rint else place
                distance = _to_next_multiple((speed > 0).select(shifted, -shifted), *period)
            wait = distance / abs(speed)
            waits.append((wait > 0).select(wait, np.inf))
        return minimum(*waits)

    def _motion(self, t: Node, origin: Node, x: list[Node], field: Field | None) -> tuple[list[Node], list[Node]]:
        """Return the state at t, and the speeds of the time and of each component; 0 where they are not known."""
        system, one = self.system, t.graph.constant(1.0)
        if system.drift is not None:
            return x, [one, *(field or system.drift)(t, *x)]
        state = flow_from(system, t - origin, x)
        slope = system.flow and derivative(system.flow, 0)
        return state, [one, *(slope(t - origin, *x) if slope else [one * 0.0] * len(x))]

    def are_passed(self, step: Step, states: Sequence[Sequence[Node]]) -> Node:
        """Tell whether a step has a breakpoint well inside it, given the states at its stages."""
        passed = step.t.graph.constant(0.0)
        ranges = [(step.t, step.stop), *step.bounds(states)] if self._sources else []
        for hook, node in self._sources:
            if isinstance(node.op, Lookup):
                found = enclose(Expression(hook.inputs, node.args), ranges[-len(hook.inputs) :])
                assert found is not None
                ((low, high),) = found.bounds
                # Where the argument itself jumps, as t % 365 does, no step is short enough to avoid the knots between.
                jumps = (found.switch | found.joint_switch) & (step.h <= maximum(step.t, 1.0) * (8 * _HOP))
                stops = _stops(node.op)
                furthest = stops.furthest_for_a_boundary if hook.callback.signed else stops.furthest
                passed |= (high > low.apply(furthest)) & ~jumps
        return passed


def _speed(argument: Expression, inputs: list[Node], speeds: list[Node]) -> Node | None:
    """Return the rate of change of an expression by the chain rule, or None if it has no derivative."""
    total = inputs[0].graph.constant(0.0)
    for k, speed in enumerate(speeds):
        if argument.reads(k) and not speed.equals(0):
            slope = derivative(argument, k)
            if slope is None:
                return None
            if not slope.results[0].equals(0):
                total = total + slope(*inputs)[0] * speed
    return total


def _to_next_multiple(place: Node, period: Node | float = 1.0) -> Node:
    """Return the distance up to just before the next multiple of a period, or from there to just after it."""
    length = abs(place.graph.constant(period))
    hop = maximum(abs(place), length) * _HOP
    gap = (((place - hop * 0.5) / length).apply(np.floor) + 1.0) * length - place
    return (gap > hop * 1.5).select(gap - hop, gap + hop)
