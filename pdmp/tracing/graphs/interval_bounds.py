"""Bound a hook over a range of its arguments, by interval arithmetic on its graph.

Samples cannot show a short season that falls between them. A bound can. This is the natural
interval extension (Moore 1966): one pass over the nodes gives each an interval that holds its value
whenever the inputs lie in theirs. The ends of an interval are nodes, so the bounds are a graph that
runs beside the hook.

A bound is sure for arithmetic, powers, comparisons, sin, cos, floor, %, tables and every monotone
ufunc, up to rounding: the ends are not rounded outwards. Any other ufunc is bounded by its values
at the ends and the middle. Bounds may be too wide, because each use of an input is taken as
independent of the others: x - x is not bounded by 0.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .expressions import Expression, apply_quickly
from .graph import PIECEWISE_CONSTANT, Graph, Node, maximum, minimum
from .lookups import Lookup

# (low, high). A point is an interval whose ends are one node.
Interval = tuple[Node, Node]

# Away from a pole or a wrap, these take their extremes at the corners of a box.
_EXTREME_AT_CORNERS = (np.multiply, np.divide, np.floor_divide, np.remainder, np.power)


@dataclass(frozen=True)
class Enclosure:
    """Bounds on each result, and truth values that tell what may lie in the range.

    `switch` is for a discontinuity in one argument. `joint_switch` is for one in several, such as
    x[0] > x[1], which the bounds may never rule out, since they treat the arguments as independent.
    `spans_a_wave` is true if the range covers over a quarter of some period.
    """

    bounds: list[Interval]
    switch: Node
    joint_switch: Node
    spans_a_wave: Node


def enclose(hook: Expression, arguments: Sequence[Interval]) -> Enclosure | None:
    """Bound a hook over an interval for each input, or return None if it runs in Python."""
    graph = arguments[0][0].graph
    varying_inputs = _varying_inputs(hook, arguments)
    features = _Features(graph)
    # None stands for a value that comes from Python, and so has no bounds.
    intervals: dict[Node, Interval | None] = {}
    for node in hook.nodes:
        args = [intervals[arg] for arg in node.args]
        known = [arg for arg in args if arg is not None]
        if node.op == "input":
            intervals[node] = arguments[node.data]
        elif node.is_constant:
            point = graph.constant(node.data)
            intervals[node] = point, point
        elif node.op == "call" or len(known) < len(args):
            intervals[node] = _bound_despite_python(node, args)
        elif all(low is high for low, high in known):
            point = apply_quickly(node.op, [low for low, _ in known])
            intervals[node] = point, point
        else:
            intervals[node] = interval = _bound(node, known)
            features.note(node, known, interval, is_joint=len(varying_inputs[node]) > 1)

    bounds = []
    for result in hook.results:
        bound = intervals[result]
        if bound is None:
            return None
        bounds.append(bound)
    return Enclosure(bounds, features.switch, features.joint_switch, features.spans_a_wave)


def hull(values: Sequence[Node]) -> Interval:
    """Return the least interval that holds all the values."""
    return minimum(*values), maximum(*values)


def _varying_inputs(hook: Expression, arguments: Sequence[Interval]) -> dict[Node, set[Node]]:
    """For each node, return the inputs that it depends on, bar those that are held at a point."""
    inputs: dict[Node, set[Node]] = {}
    for node in hook.nodes:
        if node.op == "input":
            low, high = arguments[node.data]
            inputs[node] = set() if low is high else {node}
        else:
            inputs[node] = set().union(*(inputs[arg] for arg in node.args))
    return inputs


class _Features:
    """The truth values of an `Enclosure`, gathered over the nodes that have been bounded so far."""

    def __init__(self, graph: Graph) -> None:
        self.switch = self.joint_switch = self.spans_a_wave = graph.constant(0.0)

    def note(self, node: Node, args: list[Interval], result: Interval, is_joint: bool) -> None:
        op = node.op
        start, stop = args[0]
        if op in PIECEWISE_CONSTANT or (isinstance(op, Lookup) and op.is_piecewise_constant):
            low, high = result
            self._note_switch(low < high, is_joint)
        elif op in (np.remainder, np.fmod):
            self._note_switch(_may_wrap(*args), is_joint)
            period, _ = args[1]
            self.spans_a_wave |= stop - start > abs(period) * 0.25
        elif op in (np.sin, np.cos, np.tan):
            self.spans_a_wave |= stop - start > np.pi / 2

    def _note_switch(self, may_switch: Node, is_joint: bool) -> None:
        if is_joint:
            self.joint_switch |= may_switch
        else:
            self.switch |= may_switch


def _bound_despite_python(node: Node, args: list[Interval | None]) -> Interval | None:
    """Bound a guard clause, whose outcome in Python raises, by its other outcome."""
    if node.op != "select":
        return None
    condition, if_true, if_false = args
    if condition is None:
        return None
    return if_false if if_true is None else if_true


def _bound(node: Node, args: list[Interval]) -> Interval:
    """Bound one operation, given intervals for its arguments that are not all points."""
    op = node.op
    if op in _RULES:
        return _RULES[op](op, *args)
    if isinstance(op, Lookup):
        return _table(op, args[0])
    if op is np.multiply and node.args[0] is node.args[1]:
        return _power(args[0], 2.0)

    last_low, last_high = args[-1]
    if last_low is last_high and last_low.is_constant:
        if op is np.power:
            return _power(args[0], last_low.data)
        if op is np.multiply or op is np.divide:
            return _scaled(op, args[0], last_low)

    if op is np.divide:
        return _quotient(*args)
    if op is np.remainder or op is np.fmod:
        return _remainder(op, *args)
    return _sampled(op, *args)


def _increasing(op: np.ufunc, *args: Interval) -> Interval:
    """Bound a function that never falls in any argument."""
    lows, highs = zip(*args, strict=True)
    graph = lows[0].graph
    return graph.apply(op, *lows), graph.apply(op, *highs)


def _increasing_from_zero(op: np.ufunc, x: Interval) -> Interval:
    """Bound a root or a logarithm. A bound that is too wide may reach below 0, and give NaN."""
    low, high = x
    return maximum(low, 0.0).apply(op), high.apply(op)


def _table(table: Lookup, x: Interval) -> Interval:
    """A piecewise linear function takes its extremes at the ends, or at a knot between them."""
    low, high = x
    at_low = low.apply(table)
    at_high = high.apply(table)
    least = minimum(at_low, at_high, -low.apply(table.lowest_negated, high))
    most = maximum(at_low, at_high, low.apply(table.highest, high))
    return least, most


def _select(_: str, condition: Interval, if_true: Interval, if_false: Interval) -> Interval:
    """Take the outcome that is sure, or else the hull of both."""
    surely, maybe = condition
    true_low, true_high = if_true
    false_low, false_high = if_false
    low = surely.select(true_low, maybe.select(minimum(true_low, false_low), false_low))
    high = surely.select(true_high, maybe.select(maximum(true_high, false_high), false_high))
    return low, high


def _difference(_: np.ufunc, a: Interval, b: Interval) -> Interval:
    a_low, a_high = a
    b_low, b_high = b
    return a_low - b_high, a_high - b_low


def _less(op: np.ufunc, a: Interval, b: Interval) -> Interval:
    a_low, a_high = a
    b_low, b_high = b
    surely = a_high.apply(op, b_low)
    maybe = a_low.apply(op, b_high)
    return surely, maybe


def _equality(op: np.ufunc, a: Interval, b: Interval) -> Interval:
    a_low, a_high = a
    b_low, b_high = b
    are_one_point = (a_high <= b_low) & (b_high <= a_low)
    overlap = (a_low <= b_high) & (b_low <= a_high)
    if op is np.equal:
        return are_one_point, overlap
    return ~overlap, ~are_one_point


def _absolute(x: Interval) -> Interval:
    low, high = x
    return maximum(low, -high, 0.0), maximum(-low, high)


def _sinusoid(op: np.ufunc, x: Interval) -> Interval:
    """Bound sin or cos by its values at the ends, unless a crest or a trough lies between them."""
    low, high = x

    def passes(phase: float) -> Node:
        first_cycle = (low * (0.5 / np.pi) - phase).apply(np.floor)
        last_cycle = (high * (0.5 / np.pi) - phase).apply(np.floor)
        return first_cycle < last_cycle

    # Phases are in periods.
    crest = 0.25 if op is np.sin else 0.0
    trough = crest + 0.5
    least, most = hull([low.apply(op), high.apply(op)])
    return passes(trough).select(-1.0, least), passes(crest).select(1.0, most)


def _power(base: Interval, exponent: float) -> Interval:
    """Bound a constant power, on the range of the base over which it is monotone."""
    low, high = base
    if exponent % 2 == 0:
        low, high = _absolute(base)
    elif exponent % 1:
        low = maximum(low, 0.0)  # A fractional power of a negative number is NaN.
    power = low.graph.constant(exponent)
    at_low = apply_quickly(np.power, [low, power])
    at_high = apply_quickly(np.power, [high, power])
    return (at_low, at_high) if exponent >= 0 else (at_high, at_low)


def _scaled(op: np.ufunc, x: Interval, factor: Node) -> Interval:
    """Multiply or divide by a constant, whose sign is known now."""
    low, high = x
    at_low = low.apply(op, factor)
    at_high = high.apply(op, factor)
    return (at_low, at_high) if factor.data >= 0 else (at_high, at_low)


def _quotient(numerator: Interval, denominator: Interval) -> Interval:
    least, most = _sampled(np.divide, numerator, denominator)
    low, high = denominator
    has_pole = (low < 0) & (high > 0)
    return has_pole.select(-np.inf, least), has_pole.select(np.inf, most)


def _remainder(op: np.ufunc, x: Interval, period: Interval) -> Interval:
    """Where x may wrap, the remainder can be anything between 0 and the period."""
    least, most = _sampled(op, x, period)
    wraps = _may_wrap(x, period)
    period_low, period_high = period
    low = wraps.select(minimum(period_low, least, 0.0), least)
    high = wraps.select(maximum(period_high, most), most)
    return low, high


def _may_wrap(x: Interval, period: Interval) -> Node:
    """Tell whether x may pass a multiple of the period."""
    low, high = x
    period_low, period_high = period
    first_cycle = low.apply(np.floor_divide, period_high)
    last_cycle = high.apply(np.floor_divide, period_low)
    return first_cycle.apply(np.not_equal, last_cycle)


def _sampled(op: Any, *args: Interval) -> Interval:
    """Return the hull of the values at the corners; if that is only a guess, at the middles too."""
    samples: list[tuple[Node, ...]] = []
    for low, high in args:
        if low is high:
            samples.append((low,))
        elif op in _EXTREME_AT_CORNERS:
            samples.append((low, high))
        else:
            samples.append((low, (low + high) * 0.5, high))
    graph = samples[0][0].graph
    return hull([graph.apply(op, *point) for point in itertools.product(*samples)])


# The operations that are bounded in one way whatever their arguments, as rule(op, *intervals).
_RULES: dict[Any, Callable[..., Interval]] = {
    **dict.fromkeys((np.add, np.minimum, np.maximum, np.floor, np.rint), _increasing),
    **dict.fromkeys((np.exp, np.expm1, np.exp2, np.tanh, np.arctan), _increasing),
    **dict.fromkeys((np.sqrt, np.log, np.log2, np.log10), _increasing_from_zero),
    "select": _select,
    np.subtract: _difference,
    np.less: _less,
    np.less_equal: _less,
    np.equal: _equality,
    np.not_equal: _equality,
    np.absolute: lambda _, x: _absolute(x),
    np.cosh: lambda op, x: _increasing(op, _absolute(x)),
    np.sin: _sinusoid,
    np.cos: _sinusoid,
}
