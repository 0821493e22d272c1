"""A graph with numbered inputs and results, which NumPy can evaluate."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from ...checks import Array
from .graph import BY_NUMPY, Node, Operand, ancestors

# These turn an error in the last bit into a whole step, as when floor(4 ** 1.5) comes out as 7.
_ROUNDINGS = {np.floor, np.rint, np.floor_divide, np.remainder, np.fmod, np.equal, np.not_equal}
# The engine's own forms of these may differ from NumPy's in the last bits.
_APPROXIMATED = (np.exp, np.expm1, np.log, np.power)
_MOST_BROADCAST = 64  # The limit of `np.broadcast`.


class Expression:
    def __init__(self, inputs: Sequence[Node], results: Sequence[Node]) -> None:
        self.inputs, self.results = list(inputs), list(results)
        self.nodes = ancestors(self.results)
        # A hook may be traced again.
        for cached in ("parameters", "shape", "_read", "_rounded"):
            vars(self).pop(cached, None)

    @cached_property
    def parameters(self) -> list[Node]:
        """The constants whose values make no difference to how the graph is compiled."""
        fixed = {*self.results, *(node.args[1] for node in self.nodes if node.op is np.power)}
        constants = (node for node in self.nodes if node.op == "constant" and node not in fixed)
        return [node for node in constants if node.data != 1 and 0 < abs(node.data) < np.inf]

    @cached_property
    def shape(self) -> Hashable:
        """A value that is equal for two expressions only if their graphs are the same, bar the `parameters`."""
        position, left_open = {node: k for k, node in enumerate(self.nodes)}, set(self.parameters)
        steps = [
            (node.op, node in left_open or repr(node.data), *[position[arg] for arg in node.args])
            for node in self.nodes
        ]
        return *steps, *[position[node] for node in self.results]

    def reads(self, position: int) -> bool:
        """Tell whether any result depends on this flat input."""
        return self.inputs[position] in self._read

    @cached_property
    def _read(self) -> set[Node]:
        return {node for node in self.nodes if node.op == "input"}

    @cached_property
    def _rounded(self) -> set[Node]:
        """The operations that must give NumPy's very bits, because their result is rounded later."""
        roundings = [node for node in self.nodes if node.op in _ROUNDINGS]
        return {node for node in ancestors(roundings) if node.op in _APPROXIMATED}

    def evaluate(self, *arrays: Any, disturb: Callable[[Node, Array], Array] | None = None) -> list[Array]:
        """Evaluate the graph on arrays that broadcast together. `disturb` may change each operation's result."""
        shape = common_shape(arrays)
        value: dict[Node, Any] = {}
        with np.errstate(all="ignore"):
            for node in self.nodes:
                args = [value[arg] for arg in node.args]
                if not isinstance(node.op, str):
                    value[node] = np.asarray(node.op(*args), dtype=float)
                    if disturb is not None:
                        value[node] = disturb(node, value[node])
                elif node.op == "select":
                    value[node] = np.where(*args)
                elif node.op == "call":
                    value[node] = node.data.on_arrays(shape, *args)
                elif node.op == "result":
                    value[node] = args[0][node.data]
                else:
                    value[node] = node.data if node.is_constant else np.asarray(arrays[node.data], dtype=float)
        results = (value[node] for node in self.results)
        return [result if np.shape(result) == shape != () else np.full(shape, result) for result in results]

    def __call__(self, *args: Node, active: Operand = 1.0) -> list[Node]:
        """Copy the expression into the graph of `args`. Python is called only on `active` lanes."""
        graph = args[0].graph
        copy: dict[Node, Node] = {}
        for node in self.nodes:
            operands = [copy[arg] for arg in node.args]
            if node.op == "input":
                copy[node] = args[node.data]
            elif node.is_constant:
                copy[node] = graph.constant(node.data)
            elif node.op == "call":
                copy[node] = graph.make("call", (operands[0] & graph.constant(active), *operands[1:]), node.data)
            elif node.op == "result":
                copy[node] = graph.make("result", tuple(operands), node.data)
            elif node in self._rounded:
                copy[node] = graph.make(node.op, tuple(operands), BY_NUMPY)
            else:
                copy[node] = apply_quickly(node.op, operands)
        return [copy[result] for result in self.results]


def common_shape(arrays: Sequence[Any]) -> tuple[int, ...]:
    """Return the shape to which any number of arrays broadcast."""
    if len(arrays) <= _MOST_BROADCAST:
        return np.broadcast(*arrays).shape
    return np.broadcast_shapes(*{np.shape(array) for array in arrays})


def apply_quickly(op: Any, operands: list[Node]) -> Node:
    """Apply an operation, spelling a constant power with the engine's own vector operations."""
    base, exponent = operands[0], operands[-1]
    if op is not np.power or base.is_constant or not exponent.is_constant or not np.isfinite(exponent.data):
        return base.graph.apply(op, *operands)
    power = float(exponent.data)
    if power == 0.5:
        return base.apply(np.sqrt)
    if power != int(power):
        return (base.apply(np.log) * power).apply(np.exp)
    if abs(power) > 16:
        return base.apply(op, exponent)
    result, square, bits = base.graph.constant(1.0), base, abs(int(power))
    while bits:
        result, square, bits = result * square if bits & 1 else result, square * square, bits >> 1
    return result if power >= 0 else 1.0 / result
