"""Surfaces g(t, x) = 0 that a path may meet: a boundary, a switch of the drift, or a pole."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...checks import Array
from ...tracing.graphs.derivatives import derivative
from ...tracing.graphs.expressions import Expression
from ...tracing.graphs.graph import Node, Operand, maximum
from ...tracing.hooks import Hook
from ...tracing.system import System
from ..events import total

# A function with no exact derivative is differenced over this share of its argument, or of
# `_SMALL_ARGUMENT` if that is larger.
_DIFFERENCE = 2.0**-24
_SMALL_ARGUMENT = 1e-3


class Derived(Hook):
    """A function made from the nodes of a traced hook. It is copied into graphs as a hook is."""

    def __init__(self, inputs: Sequence[Node], results: Sequence[Node]) -> None:
        Expression.__init__(self, inputs, results)
        self.slow = None


class Partial:
    """A hook's derivative by one argument: exact if its graph allows, or a forward difference."""

    def __init__(self, hook: Hook, position: int) -> None:
        self.hook = hook
        self.position = position
        exact = derivative(hook, position)
        self.exact = None if exact is None else Derived(exact.inputs, exact.results)

    def __call__(self, *args: Node) -> list[Node]:
        if self.exact is not None:
            return self.exact(*args)
        shifted = list(args)
        shifted[self.position] += maximum(abs(args[self.position]), _SMALL_ARGUMENT) * _DIFFERENCE
        # The shift that was really made, after rounding.
        shift = shifted[self.position] - args[self.position]
        pairs = zip(self.hook(*shifted), self.hook(*args), strict=True)
        return [(new - old) / shift for new, old in pairs]


class Velocity:
    """dx/dt at a state, whether the model has a drift, a closed-form flow or neither."""

    def __init__(self, system: System) -> None:
        self.drift = system.drift
        self.flow_slope = None if system.flow is None else Partial(system.flow, 0)

    def __call__(self, t: Node, x: Sequence[Node]) -> list[Node]:
        zero = t.graph.constant(0.0)
        if self.flow_slope is not None:
            return self.flow_slope(zero, *x)
        return [zero] * len(x) if self.drift is None else self.drift(t, *x)


@dataclass(frozen=True)
class Tangent:
    """g and its derivatives at a point.

    `by_state` leaves out the components that g ignores or that never move. `size` is that of the
    terms that cancel in g, so g is rounded by about 2**-52 of it.
    """

    value: Node
    by_time: Node
    by_state: dict[int, Node]
    size: Node

    def rate(self, velocity: Sequence[Node]) -> Node:
        """Return dg/dt along a path with this velocity."""
        return total([self.by_time, *(slope * velocity[i] for i, slope in self.by_state.items())])


class Surface:
    """The zeros of `function`, a hook of (t, x) with one result."""

    def __init__(self, system: System, function: Hook) -> None:
        self.function = function
        moving = [i for i, moves in enumerate(system.moving) if moves]
        self.components = [i for i in moving if function.reads(1 + i)]

    @classmethod
    def of_node(cls, system: System, hook: Hook, node: Node) -> Surface:
        return cls(system, Derived(hook.inputs, [node]))

    @cached_property
    def _partials(self) -> list[Partial]:
        positions = [0, *(1 + i for i in self.components)]
        return [Partial(self.function, position) for position in positions]

    @property
    def is_flat(self) -> bool:
        """Whether the function is linear in the state."""
        for partial in self._partials[1:]:
            slope = partial.exact
            if slope is None or any(slope.reads(1 + i) for i in self.components):
                return False
        return True

    @cached_property
    def _terms(self) -> Hook:
        return Derived(self.function.inputs, [_size_of_terms(self.function.results[0])])

    def value(self, t: Node, x: Sequence[Node]) -> Node:
        return self.function(t, *x)[0]

    def tangent(self, t: Node, x: Sequence[Node]) -> Tangent:
        by_time, *slopes = (partial(t, *x)[0] for partial in self._partials)
        by_state = dict(zip(self.components, slopes, strict=True))
        # Rounding in each argument moves g too.
        sizes = [self._terms(t, *x)[0], abs(by_time * t)]
        sizes += [abs(slope * x[i]) for i, slope in by_state.items()]
        return Tangent(self.value(t, x), by_time, by_state, maximum(*sizes))


def trial_arguments(hook: Hook) -> list[Array]:
    """Return a few values of each argument. They ignore x0, since a program serves other calls."""
    values = np.array([1.0, 0.0, 2.0, 0.37, 5.9, 83.0])
    return [np.concatenate([values, np.roll(values, k)]) for k in range(len(hook.inputs))]


def _size_of_terms(node: Node) -> Node:
    """Return the largest, in size, of the terms that are added or subtracted to make a node."""
    terms = []
    pending = [node]
    for term in pending:
        if term.op in (np.add, np.subtract):
            pending += [arg for arg in term.args if arg not in pending]
        else:
            terms.append(abs(term))
    return maximum(*terms)


def from_nearest_multiple(value: Node, period: Operand) -> Node:
    """Return a function that passes smoothly through zero wherever `value % period` wraps."""
    return value - (value / period).apply(np.rint) * period


def choose(index: Node, options: Sequence[Node]) -> Node:
    """Return, in each lane, the option that has this index."""
    chosen = options[0]
    for k, option in enumerate(options[1:], start=1):
        chosen = index.apply(np.equal, float(k)).select(option, chosen)
    return chosen


def chosen_tangent(index: Node, surfaces: Sequence[Surface], t: Node, x: Sequence[Node]) -> Tangent:
    """Return, in each lane, the tangent of the surface that has this index."""
    tangents = [surface.tangent(t, x) for surface in surfaces]
    zero = t.graph.constant(0.0)
    components = sorted({i for surface in surfaces for i in surface.components})
    slopes = {i: [tangent.by_state.get(i, zero) for tangent in tangents] for i in components}
    return Tangent(
        value=choose(index, [tangent.value for tangent in tangents]),
        by_time=choose(index, [tangent.by_time for tangent in tangents]),
        by_state={i: choose(index, options) for i, options in slopes.items()},
        size=choose(index, [tangent.size for tangent in tangents]),
    )


def least(values: Sequence[Node]) -> tuple[Node, Node]:
    """Return the index of the least value, and that value. NaN counts as infinity."""
    index = values[0].graph.constant(0.0)
    best = values[0].graph.constant(np.inf)
    for k, value in enumerate(values):
        better = value < best
        index = better.select(float(k), index)
        best = better.select(value, best)
    return index, best


def moved(x: Sequence[Node], velocity: Sequence[Node], delay: Node) -> list[Node]:
    """Return the state after one step of Euler's method."""
    return [value + speed * delay for value, speed in zip(x, velocity, strict=True)]
