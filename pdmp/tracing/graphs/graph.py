"""Expression graphs, which fold constants and share repeated terms as they are built.

Sharing is by hash-consing: `Graph.make` looks up (operation, arguments, data) before it makes a
node, so a common subexpression is never built twice. These hold for every graph:

- A node never changes, and comes after its arguments. So the order of `Graph.nodes` is a
  topological order, and one pass over it can evaluate, differentiate or bound the graph.
- Two nodes are the same expression exactly when they are the same object.
- Simplifying changes no result, bar the sign of a zero. Sums are not reassociated, and `0 * x`
  stays, because x may be infinite.
- Every value is a double. Truth values are 0.0 and 1.0.

An operation is a NumPy ufunc, a table of `lookups.py`, or one of the names below. A ufunc whose
`data` is `BY_NUMPY` runs in NumPy's own loop, even if the engine has a kernel for it.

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
from collections.abc import Callable, Container, Iterable, Sequence
from functools import reduce
from typing import Any

import numpy as np

from .lookups import Lookup, RangeMaximum

Op = np.ufunc | Lookup | RangeMaximum | str

COMPARISONS = (np.less, np.less_equal, np.equal, np.not_equal)
PIECEWISE_CONSTANT = (*COMPARISONS, np.floor, np.rint, np.floor_divide)
BY_NUMPY = "by NumPy"


class Node:
    """A value in a graph, at position `index` of its nodes.

    Operators build more nodes; `&`, `|` and `~` are for truth values. `==` is left as identity, so
    that nodes can serve as keys.
    """

    __slots__ = ("args", "data", "graph", "index", "op")
    # NumPy then leaves `np.float64(2) * node` to the node's reflected operator.
    __array_ufunc__ = None

    def __init__(self, graph: Graph, op: Op, args: tuple[Node, ...], data: Any) -> None:
        self.graph = graph
        self.op = op
        self.args = args
        self.data = data
        self.index = len(graph.nodes)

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

    __radd__ = __add__
    __rmul__ = __mul__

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
        if self.equals(0) or other.equals(0):
            return self.graph.constant(0.0)
        return self * other

    def __or__(self, other: Node) -> Node:
        if self.equals(0) or other.equals(1):
            return other
        if other.equals(0) or self.equals(1):
            return self
        return self.apply(np.maximum, other)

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

    def make(
        self, op: Op, args: tuple[Node, ...] = (), data: Any = None, *, key: Any = None
    ) -> Node:
        """Return the one node with this operation, arguments and data. Nothing is simplified."""
        if key is None:
            key = (op, args, data)
        node = self._known.get(key)
        if node is None:
            node = self._known[key] = Node(self, op, args, data)
            self.nodes.append(node)
        return node

    def constant(self, value: Operand) -> Node:
        """Return a number as a node, and a node as it is."""
        if isinstance(value, Node):
            return value
        value = float(value)
        # As a key, the text keeps 0.0 apart from -0.0, and makes NaN equal to itself.
        key = repr(value) if value == 0 or value != value else value
        return self.make("constant", data=value, key=key)

    def input(self, name: Any) -> Node:
        return self.make("input", data=name)

    def uniform(self) -> Node:
        """Take the stream's next number. Draws are never shared, dropped or reordered."""
        # The position is new at each draw, which keeps it from being shared.
        return self.make("uniform", data=len(self.nodes))

    def exponential(self, mean: float = 1.0) -> Node:
        return self.make("exponential", (self.uniform(), self.constant(mean)))

    def call(
        self, function: Any, active: Operand, args: Iterable[Node], n_results: int
    ) -> list[Node]:
        """Call Python on the lanes where `active` is true. The results are NaN on the others."""
        node = self.make("call", (self.constant(active), *args), function)
        return [self.make("result", (node,), k) for k in range(n_results)]

    def apply(self, op: Op, *operands: Operand) -> Node:
        """Apply a ufunc, a table or `select`, and simplify the result."""
        args = tuple([x if type(x) is Node else self.constant(x) for x in operands])
        if not isinstance(op, str) and all([arg.op == "constant" for arg in args]):
            with np.errstate(all="ignore"):
                return self.constant(op(*[arg.data for arg in args]))
        simplify = _SIMPLIFICATIONS.get(op)
        if simplify is None:
            return self.make(op, args)
        return simplify(self, op, args)


def _simplify_select(graph: Graph, op: Op, args: tuple[Node, ...]) -> Node:
    condition, if_true, if_false = args
    if condition.op == "constant":
        return if_true if condition.data != 0 else if_false
    if if_true is if_false:
        return if_true
    return graph.make(op, args)


def _simplify_commutative(graph: Graph, op: Op, args: tuple[Node, ...]) -> Node:
    """Drop `+ 0` and `* 1`. Order the operands, so that `a + b` and `b + a` are one node."""
    first, last = args
    # A constant goes last; otherwise the older node goes first.
    if first.op == "constant" or (last.op != "constant" and first.index > last.index):
        first, last = last, first
    if last.equals(0 if op is np.add else 1):
        return first
    return graph.make(op, (first, last))


def _simplify_subtract(graph: Graph, op: Op, args: tuple[Node, ...]) -> Node:
    first, last = args
    if last.op == "constant":
        return first + -float(last.data)
    return graph.make(op, args)


def _simplify_divide(graph: Graph, op: Op, args: tuple[Node, ...]) -> Node:
    numerator, denominator = args
    if denominator.op == "constant" and _has_exact_reciprocal(denominator.data):
        return numerator * float(1 / denominator.data)
    return graph.make(op, args)


def _has_exact_reciprocal(value: float) -> bool:
    """Tell whether this is a power of two, and not so small that its reciprocal may overflow."""
    mantissa, _ = math.frexp(value)
    return abs(mantissa) == 0.5 and abs(value) > 1e-300


def _simplify_extreme(graph: Graph, op: Op, args: tuple[Node, ...]) -> Node:
    first, last = args
    return first if first is last else graph.make(op, args)


_SIMPLIFICATIONS: dict[Op, Callable[[Graph, Op, tuple[Node, ...]], Node]] = {
    "select": _simplify_select,
    np.add: _simplify_commutative,
    np.multiply: _simplify_commutative,
    np.subtract: _simplify_subtract,
    np.divide: _simplify_divide,
    np.minimum: _simplify_extreme,
    np.maximum: _simplify_extreme,
}


def minimum(*values: Operand) -> Node:
    """Return the least of some values, the first of which is a node. NaN propagates."""
    return _fold(np.minimum, values)


def maximum(*values: Operand) -> Node:
    """Return the greatest of some values, the first of which is a node. NaN propagates."""
    return _fold(np.maximum, values)


def _fold(op: np.ufunc, values: tuple[Operand, ...]) -> Node:
    first, *rest = dict.fromkeys(values)  # Without repeats, in order.
    assert isinstance(first, Node)
    return reduce(lambda so_far, value: so_far.apply(op, value), rest, first)


def combine(
    weights: Iterable[float], values: Sequence[Node], scale: Operand = 1.0, offset: Operand = 0.0
) -> Node:
    """Return offset + scale * a weighted sum of at most eight values of nonzero weight."""
    graph = values[0].graph
    terms = [(float(w), value) for w, value in zip(weights, values, strict=False) if w]

    # The kernel takes rows alone, so constant terms go into the offset.
    constant_part = sum(w * value.data for w, value in terms if value.is_constant)
    offset = graph.constant(offset)
    if constant_part:
        offset = offset + graph.constant(scale) * constant_part

    varying = [(w, value) for w, value in terms if not value.is_constant]
    if not varying:
        return offset
    varying_weights, varying_values = zip(*varying, strict=True)
    args = (graph.constant(scale), offset, *varying_values)
    return graph.make("combination", args, varying_weights)


def ancestors(nodes: Iterable[Node], stop_at: Container[Node] = ()) -> list[Node]:
    """Return these nodes and all that they depend on, each after its arguments.

    The nodes in `stop_at` are left out, and so is whatever is reached only through them.
    """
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
