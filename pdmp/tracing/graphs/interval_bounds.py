"""Bound a hook over a range of its arguments, by interval arithmetic on its graph.

Samples cannot show a short season that falls between them. A bound can. It is sure for arithmetic,
powers, comparisons, sin, cos, floor, %, tables and every monotone ufunc; any other ufunc is bounded
by its values at the ends and the middle.
"""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .expressions import Expression, apply_quickly
from .graph import COMPARISONS, Node, maximum, minimum
from .lookups import Lookup

Interval = tuple[Node, Node]

_SWITCHES = (*COMPARISONS, np.floor, np.rint, np.floor_divide)
_MONOTONE = (np.exp, np.expm1, np.exp2, np.tanh, np.arctan, np.floor, np.rint, np.minimum, np.maximum, np.add)
_NEED_POSITIVE = (np.sqrt, np.log, np.log2, np.log10)


@dataclass(frozen=True)
class Enclosure:
    """Bounds on each result, and what may lie in the range: a discontinuity, or a quarter of some period.

    `switch` is for a discontinuity in one argument. `joint_switch` is for one in several, such as
    x[0] > x[1], which the bounds may never rule out, since they treat the arguments as independent.
    """

    bounds: list[Interval]
    switch: Node
    joint_switch: Node
    spans_a_wave: Node


def enclose(hook: Expression, arguments: Sequence[Interval]) -> Enclosure | None:
    """Bound a hook, or return None if it runs in Python. A point is an interval whose ends are one node."""
    graph = arguments[0][0].graph
    sources: dict[Node, set[Node]] = {}
    for node in hook.nodes:
        ranges = node.op == "input" and arguments[node.data][0] is not arguments[node.data][1]
        sources[node] = {node} if ranges else set().union(*(sources[arg] for arg in node.args))
    switch = {False: graph.constant(0.0), True: graph.constant(0.0)}
    wave = graph.constant(0.0)
    value: dict[Node, Interval | None] = {}
    for node in hook.nodes:
        args = [value[arg] for arg in node.args]
        known = [arg for arg in args if arg is not None]
        if node.op == "input":
            value[node] = arguments[node.data]
        elif node.is_constant:
            value[node] = graph.constant(node.data), graph.constant(node.data)
        elif node.op == "select" and args[0] is not None and len(known) == 2:
            value[node] = known[1]  # The other outcome raises.
        elif node.op == "call" or len(known) < len(args):
            value[node] = None
        elif all(low is high for low, high in known):
            point = apply_quickly(node.op, [low for low, _ in known])
            value[node] = point, point
        else:
            value[node] = low, high = _apply(node, known)
            if node.op in _SWITCHES or (isinstance(node.op, Lookup) and not node.op.pieces[:, 2].any()):
                switch[len(sources[node]) > 1] |= low < high
            elif node.op in (np.remainder, np.fmod):
                switch[len(sources[node]) > 1] |= _wraps(*known)
                wave |= known[0][1] - known[0][0] > abs(known[1][0]) * 0.25
            elif node.op in (np.sin, np.cos, np.tan):
                wave |= known[0][1] - known[0][0] > np.pi / 2
    bounds = [bound for result in hook.results if (bound := value[result]) is not None]
    return Enclosure(bounds, switch[False], switch[True], wave) if len(bounds) == len(hook.results) else None


def hull(values: Sequence[Node]) -> Interval:
    return minimum(*values), maximum(*values)


def _apply(node: Node, args: list[Interval]) -> Interval:
    op, (low, high), (other_low, other_high) = node.op, args[0], args[-1]
    graph = low.graph
    if op in _MONOTONE:
        return graph.apply(op, *(a for a, _ in args)), graph.apply(op, *(b for _, b in args))
    if isinstance(op, Lookup):
        at_ends = low.apply(op), high.apply(op)
        return minimum(*at_ends, -low.apply(op.lowest_negated, high)), maximum(*at_ends, low.apply(op.highest, high))
    if op in _NEED_POSITIVE:
        return maximum(low, 0.0).apply(op), high.apply(op)
    if op == "select":
        (a_low, a_high), (b_low, b_high) = args[1:]
        return (
            low.select(a_low, high.select(minimum(a_low, b_low), b_low)),
            low.select(a_high, high.select(maximum(a_high, b_high), b_high)),
        )
    if op is np.subtract:
        return low - other_high, high - other_low
    if op is np.less or op is np.less_equal:
        return high.apply(op, other_low), low.apply(op, other_high)
    if op is np.equal or op is np.not_equal:
        surely, maybe = (high <= other_low) & (other_high <= low), (low <= other_high) & (other_low <= high)
        return (surely, maybe) if op is np.equal else (~maybe, ~surely)
    if op is np.absolute:
        return _absolute(low, high)
    if op is np.multiply and node.args[0] is node.args[1]:
        return _power(low, high, 2.0)
    if op is np.power and other_low.is_constant and other_low is other_high:
        return _power(low, high, other_low.data)
    if op is np.sin or op is np.cos:
        return _wave(op, low, high)
    if op is np.cosh:
        least, most = _absolute(low, high)
        return least.apply(op), most.apply(op)
    if (op is np.multiply or op is np.divide) and other_low is other_high and other_low.is_constant:
        ends = low.apply(op, other_low), high.apply(op, other_low)
        return ends if other_low.data >= 0 else (ends[1], ends[0])

    # Products and quotients take their extremes at the corners; for the rest this is a guess.
    exact = op in (np.multiply, np.divide, np.floor_divide, np.remainder, np.power)
    points = [(a,) if a is b else (a, b) if exact else (a, (a + b) * 0.5, b) for a, b in args]
    least, most = hull([graph.apply(op, *corner) for corner in itertools.product(*points)])
    if op is np.divide:
        pole = (other_low < 0) & (other_high > 0)
        return pole.select(-np.inf, least), pole.select(np.inf, most)
    if op is np.remainder or op is np.fmod:
        wraps = _wraps(*args)
        return wraps.select(minimum(other_low, least, 0.0), least), wraps.select(maximum(other_high, most), most)
    return least, most


def _wraps(x: Interval, period: Interval) -> Node:
    return x[0].apply(np.floor_divide, period[1]).apply(np.not_equal, x[1].apply(np.floor_divide, period[0]))


def _absolute(low: Node, high: Node) -> Interval:
    return maximum(low, -high, 0.0), maximum(-low, high)


def _power(low: Node, high: Node, exponent: float) -> Interval:
    if exponent % 2 == 0:
        low, high = _absolute(low, high)
    elif exponent % 1:
        low = maximum(low, 0.0)
    first, second = (apply_quickly(np.power, [end, end.graph.constant(exponent)]) for end in (low, high))
    return (first, second) if exponent >= 0 else (second, first)


def _wave(op: np.ufunc, low: Node, high: Node) -> Interval:
    def passes(phase: float) -> Node:
        first, last = ((end * (0.5 / np.pi) - phase).apply(np.floor) for end in (low, high))
        return first < last

    crest = 0.25 if op is np.sin else 0.0
    least, most = hull([low.apply(op), high.apply(op)])
    return passes(crest + 0.5).select(-1.0, least), passes(crest).select(1.0, most)
