"""The ufuncs that a graph spells with others, so that the later passes have fewer to know.

Each spelling takes nodes and returns a node. It agrees with NumPy at NaN and the infinities too.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cache

import numpy as np

from .graphs.graph import COMPARISONS, Node


def truth(a: Node) -> Node:
    """Return `bool(a)`, as 0.0 or 1.0."""
    return a if a.op in COMPARISONS else a.apply(np.not_equal, 0.0)


def truncate(a: Node) -> Node:
    """Round towards zero, as `int` does."""
    return (a < 0).select(_ceil(a), a.apply(np.floor))


def _ceil(a: Node) -> Node:
    return -(-a).apply(np.floor)


def _sign(a: Node) -> Node:
    # What is neither above nor below 0 is 0 or NaN, and is its own sign.
    return (a > 0).select(1.0, (a < 0).select(-1.0, a))


def _heaviside(a: Node, at_zero: Node) -> Node:
    is_positive = a > 0
    is_negative = a < 0
    at_zero_or_nan = a.apply(np.equal, 0.0).select(at_zero, a)
    return is_positive.select(1.0, is_negative.select(0.0, at_zero_or_nan))


# These give a number.
NUMERIC: dict[np.ufunc, Callable[..., Node]] = {
    np.negative: lambda a: -a,
    np.positive: lambda a: a,
    np.conjugate: lambda a: a,
    np.fabs: abs,
    np.square: lambda a: a.apply(np.power, 2.0),
    np.float_power: lambda a, b: a.apply(np.power, b),
    np.reciprocal: lambda a: 1.0 / a,
    np.ceil: _ceil,
    np.trunc: truncate,
    np.sign: _sign,
    np.heaviside: _heaviside,
}
# These give a truth value.
LOGICAL: dict[np.ufunc, Callable[..., Node]] = {
    np.less: lambda a, b: a < b,
    np.less_equal: lambda a, b: a <= b,
    np.greater: lambda a, b: b < a,
    np.greater_equal: lambda a, b: b <= a,
    np.equal: lambda a, b: a.apply(np.equal, b),
    np.not_equal: lambda a, b: a.apply(np.not_equal, b),
    np.logical_and: lambda a, b: truth(a) & truth(b),
    np.logical_or: lambda a, b: truth(a) | truth(b),
    np.logical_xor: lambda a, b: truth(a).apply(np.not_equal, truth(b)),
    np.logical_not: lambda a: a.apply(np.equal, 0.0),
    np.isnan: lambda a: a.apply(np.not_equal, a),
    np.isinf: lambda a: abs(a).apply(np.equal, np.inf),
    np.isfinite: lambda a: abs(a) < np.inf,
}


@cache
def is_real(op: np.ufunc) -> bool:
    """Tell whether a ufunc maps doubles to one double, element by element, as a node must."""
    return not op.signature and "d" * op.nin + "->d" in op.types
