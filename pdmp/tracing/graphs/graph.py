"""Expression graphs, which fold constants and share repeated terms as they are built.

An operation is a NumPy ufunc, a table of `lookups.py`, or one of the names below. Truth values are 0.0 and 1.0.
A ufunc whose `data` is `BY_NUMPY` runs in NumPy's own loop, even if the engine has a kernel for it.

=============  =====================================================================
constant       `data` is the number
input          `data` names a hook's argument, or a row of the lanes
select         (condition, if true, if false)
call, result   a Python function of (active, *arguments), and its result number `data`
uniform        the stream's next number
exponential    (uniform, mean): an exponential variable
quantile       inversion by the table in `data`; `discrete` likewise
combination    (scale, offset, *values): offset + scale * the sum with the weights in `data`
audit          (state, previous state): NaN, or 1 at an overflow or underflow, or 0
=============  =====================================================================
"""

from __future__ import annotations

import math
from collections.abc import Container, Iterable, Sequence
from functools import reduce
from typing import Any

import numpy as np

from .lookups import Lookup, RangeMaximum

Op = np.ufunc | Lookup | RangeMaximum | str

COMPARISONS = (np.less, np.less_equal, np.equal, np.not_equal)
BY_NUMPY = "by NumPy"


class Node:
    """A value in a graph. Two nodes are the same expression exactly when they are the same object."""

    __slots__ = ("args", "data", "graph", "index", "op")
    __array_ufunc__ = None

    def __init__(self, graph: Graph, op: Op, args: tuple[Node, ...], data: Any) -> None:
        self.graph, self.op, self.args, self.data, self.index = graph, op, args, data, len(graph.nodes)

    @property
    def is_constant(self) -> bool:
        return self.op == "constant"

    def equals(self, value: float) -> bool:
        """Tell whether this is that very constant."""
        return self.op == "constant" and bool(self.data == value)

    def apply(self, op: Op, *others: Operand) -> Node:
        return self.graph.apply(op, self, *others)

    def select(self, if_true: Operand, if_false: Operand) -> Node:
        return self.apply("select", if_true, if_false)

    def __add__(self, other: Operand) -> Node:
        return self.apply(np.add, other)

    def __sub__(self, other: Operand) -> Node:
        return self.apply(np.subtract, other)

    def __mul__(self, other: Operand) -> Node:
        return self.apply(np.multiply, other)

    def __truediv__(self, other: Operand) -> Node:
        return self.apply(np.divide, other)

    def __rsub__(self, other: float) -> Node:
        return self.graph.apply(np.subtract, other, self)

    def __rtruediv__(self, other: float) -> Node:
        return self.graph.apply(np.divide, other, self)

    __radd__, __rmul__ = __add__, __mul__

    def __neg__(self) -> Node:
        return self * -1.0

    def __abs__(self) -> Node:
        return self.apply(np.absolute)

    def __lt__(self, other: Operand) -> Node:
        return self.apply(np.less, other)

    def __le__(self, other: Operand) -> Node:
        return self.apply(np.less_equal, other)

    def __gt__(self, other: Operand) -> Node:
        return self.graph.apply(np.less, other, self)

    def __ge__(self, other: Operand) -> Node:
        return self.graph.apply(np.less_equal, other, self)

    def __and__(self, other: Node) -> Node:
        if other.op is np.subtract and other.args[0].equals(1):
            return other.args[1].select(0.0, self)  # One operation for `a & ~b`.
        return self.graph.constant(0.0) if self.equals(0) or other.equals(0) else self * other

    def __or__(self, other: Node) -> Node:
        if self.equals(0) or other.equals(1):
            return other
        return self if other.equals(0) or self.equals(1) else self.apply(np.maximum, other)

    def __invert__(self) -> Node:
        return 1.0 - self

    def __bool__(self) -> bool:
        raise TypeError("a node has no truth value; use select")


Operand = Node | float


class Graph:
    """Nodes in the order they were made, so each comes after its arguments."""

    def __init__(self) -> None:
        self.nodes: list[Node] = []
        self._known: dict[Any, Node] = {}

    def make(self, op: Op, args: tuple[Node, ...] = (), data: Any = None, *, key: Any = None) -> Node:
        key = (op, args, data) if key is None else key
        node = self._known.get(key)
        if node is None:
            node = self._known[key] = Node(self, op, args, data)
            self.nodes.append(node)
        return node

    def constant(self, value: Operand) -> Node:
        if isinstance(value, Node):
            return value
        value = float(value)
        # The text keeps 0.0 apart from -0.0, and makes NaN equal to itself.
        return self.make("constant", data=value, key=value if value and value == value else repr(value))

    def input(self, name: Any) -> Node:
        return self.make("input", data=name)

    def uniform(self) -> Node:
        """Take the stream's next number. Draws are never shared, dropped or reordered."""
        return self.make("uniform", data=len(self.nodes))

    def exponential(self, mean: float = 1.0) -> Node:
        return self.make("exponential", (self.uniform(), self.constant(mean)))

    def call(self, function: Any, active: Operand, args: Iterable[Node], n_results: int) -> list[Node]:
        """Call Python on the lanes where `active` is true. The results are NaN on the others."""
        node = self.make("call", (self.constant(active), *args), function)
        return [self.make("result", (node,), k) for k in range(n_results)]

    def apply(self, op: Op, *operands: Operand) -> Node:
        """Apply a ufunc, a table or `select`. No rewrite here changes a result, bar the sign of a zero."""
        args = tuple([x if type(x) is Node else self.constant(x) for x in operands])
        first, last = args[0], args[-1]
        if op == "select":
            if first.is_constant:
                return args[1] if first.data != 0 else last
            return last if args[1] is last else self.make(op, args)
        if not isinstance(op, str) and all([arg.op == "constant" for arg in args]):
            with np.errstate(all="ignore"):
                return self.constant(op(*[arg.data for arg in args]))
        if op is np.subtract and last.is_constant:
            return first + -float(last.data)
        if op is np.add or op is np.multiply:
            if first.is_constant or (not last.is_constant and first.index > last.index):
                args = first, last = last, first
            if last.equals(0 if op is np.add else 1):
                return first
        elif (op is np.minimum or op is np.maximum) and first is last:
            return first
        elif op is np.divide and last.is_constant and abs(math.frexp(last.data)[0]) == 0.5 and abs(last.data) > 1e-300:
            return first * float(1 / last.data)
        return self.make(op, args)


def minimum(*values: Operand) -> Node:
    """Return the least of some values, the first of which is a node. NaN propagates."""
    return _fold(np.minimum, values)


def maximum(*values: Operand) -> Node:
    """Return the greatest of some values, the first of which is a node. NaN propagates."""
    return _fold(np.maximum, values)


def _fold(op: np.ufunc, values: tuple[Operand, ...]) -> Node:
    first, *rest = dict.fromkeys(values)
    assert isinstance(first, Node)
    return reduce(lambda so_far, value: so_far.apply(op, value), rest, first)


def combine(weights: Iterable[float], values: Sequence[Node], scale: Operand = 1.0, offset: Operand = 0.0) -> Node:
    """Return offset + scale * a weighted sum of at most eight values, leaving out those of weight zero."""
    graph = values[0].graph
    terms = [(float(weight), value) for weight, value in zip(weights, values, strict=False) if weight]
    # The kernel takes rows alone, so constant terms go into the offset.
    fixed = sum(weight * value.data for weight, value in terms if value.is_constant)
    shifted = graph.constant(offset) + graph.constant(scale) * fixed if fixed else graph.constant(offset)
    terms = [(weight, value) for weight, value in terms if not value.is_constant]
    if not terms:
        return shifted
    args = (graph.constant(scale), shifted, *(value for _, value in terms))
    return graph.make("combination", args, tuple(weight for weight, _ in terms))


def ancestors(nodes: Iterable[Node], stop_at: Container[Node] = ()) -> list[Node]:
    """Return these nodes and all that they depend on, each after its arguments, short of those in `stop_at`."""
    stack = [node for node in nodes if node not in stop_at]
    seen = set(stack)
    while stack:
        for arg in stack.pop().args:
            if arg not in seen and arg not in stop_at:
                seen.add(arg)
                stack.append(arg)
    return sorted(seen, key=lambda node: node.index)


def dependents(nodes: Iterable[Node], sources: Iterable[Node]) -> set[Node]:
    """Return `sources`, and those of the ordered `nodes` that depend on one of them."""
    found = set(sources)
    for node in nodes:
        if not found.isdisjoint(node.args):
            found.add(node)
    return found
