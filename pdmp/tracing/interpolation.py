"""`np.interp` in a graph, where one table of `graphs/lookups.py` will not do as it is.

A periodic table is first folded into one period. A table whose points depend on the hook's
arguments is no constant, so it becomes a chain of selects.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable
from typing import Any

import numpy as np

from .graphs.graph import Node


def one_period(knots: Any, values: Any, period: float) -> tuple[Any, Any]:
    """Fold a table into [0, period), with one more point at each end, as `np.interp` does."""
    folded = knots % period
    order = np.argsort(folded)
    around = np.concatenate([order[-1:], order, order[:1]])
    shifts = np.concatenate([[-period], np.zeros(order.size), [period]])
    return folded[around] + shifts, values[around]


def by_selects(
    node_of: Callable[[Any], Node], x: Any, knots: Any, values: Any, left: Any, right: Any
) -> Node:
    """Interpolate in a table of numbers and symbols, each of which `node_of` makes a node."""
    at = node_of(x)
    points = [(node_of(knot), node_of(value)) for knot, value in zip(knots, values, strict=True)]
    # NaN fails every comparison, and so comes out as it went in.
    result = (at < np.inf).select(node_of(left), at)
    # After each round, the result is right for every x short of x1.
    for (x0, y0), (x1, y1) in itertools.pairwise(points):
        result = (at >= x0).select(_on_chord(at, x0, y0, x1, y1), result)
    last_knot, last_value = points[-1]
    result = (at >= last_knot).select(last_value, result)
    return (at > last_knot).select(node_of(right), result)


def _on_chord(at: Node, x0: Node, y0: Node, x1: Node, y1: Node) -> Node:
    """Interpolate between two points. Like NumPy, work from the right if the left gives NaN."""
    slope = (y1 - y0) / (x1 - x0)
    from_left = slope * (at - x0) + y0
    is_flat = y0.apply(np.equal, y1)
    from_right = is_flat.select(y0, slope * (at - x1) + y1)
    is_at_knot = at <= x0
    is_not_nan = from_left.apply(np.equal, from_left)
    return is_at_knot.select(y0, is_not_nan.select(from_left, from_right))
