"""A graph as a function of numbered inputs.

An `Expression` can be evaluated on arrays by NumPy, or called on nodes, which copies it into their
graph. That is how a hook, traced once in a graph of its own, gets into each stage of a stepper.
"""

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
# Each multiplication rounds, so larger whole powers are left to `np.power`.
_LARGEST_POWER_BY_SQUARING = 16


class Expression:
    """The `results` of a graph as a function of its `inputs`.

    Input k is the node whose `data` is k. `nodes` holds all that the results depend on, each after
    its arguments.
    """

    def __init__(self, inputs: Sequence[Node], results: Sequence[Node]) -> None:
        self.inputs = list(inputs)
        self.results = list(results)
        self.nodes = ancestors(self.results)
        # A hook that is traced again comes through here again, and must forget its last graph.
        for cached in ("parameters", "shape", "_inputs_read", "_rounded_later"):
            vars(self).pop(cached, None)

    @cached_property
    def parameters(self) -> list[Node]:
        """The constants whose values make no difference to how the graph is compiled."""
        exponents = [node.args[1] for node in self.nodes if node.op is np.power]
        fixed = {*self.results, *exponents}
        constants = (node for node in self.nodes if node.op == "constant" and node not in fixed)
        # 0, 1, the infinities and NaN are special cases when a graph is simplified or compiled.
        return [node for node in constants if node.data != 1 and 0 < abs(node.data) < np.inf]

    @cached_property
    def shape(self) -> Hashable:
        """A key that two expressions share only if their graphs are the same, bar `parameters`."""
        position = {node: k for k, node in enumerate(self.nodes)}
        parameters = set(self.parameters)
        steps = []
        for node in self.nodes:
            data = True if node in parameters else repr(node.data)
            steps.append((node.op, data, *[position[arg] for arg in node.args]))
        return *steps, *[position[node] for node in self.results]

    def reads(self, position: int) -> bool:
        """Tell whether any result depends on this flat input."""
        return self.inputs[position] in self._inputs_read

    @cached_property
    def _inputs_read(self) -> set[Node]:
        return {node for node in self.nodes if node.op == "input"}

    @cached_property
    def _rounded_later(self) -> set[Node]:
        """The operations that must give NumPy's very bits, because their result gets rounded."""
        roundings = [node for node in self.nodes if node.op in _ROUNDINGS]
        return {node for node in ancestors(roundings) if node.op in _APPROXIMATED}

    def evaluate(
        self, *arrays: Any, disturb: Callable[[Node, Array], Array] | None = None
    ) -> list[Array]:
        """Evaluate the graph on arrays that broadcast together, one for each input.

        `disturb` may change the result of each ufunc or table before it is used.
        """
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
                elif node.op == "constant":
                    value[node] = node.data
                else:
                    value[node] = np.asarray(arrays[node.data], dtype=float)

        results = []
        for node in self.results:
            # A result that does not read every input may lack some of the axes.
            is_full_array = shape != () and np.shape(value[node]) == shape
            results.append(value[node] if is_full_array else np.full(shape, value[node]))
        return results

    def __call__(self, *args: Node, active: Operand = 1.0) -> list[Node]:
        """Copy the expression into the graph of `args`. Only `active` lanes call Python."""
        graph = args[0].graph
        copy: dict[Node, Node] = {}
        for node in self.nodes:
            operands = [copy[arg] for arg in node.args]
            if node.op == "input":
                copy[node] = args[node.data]
            elif node.is_constant:
                copy[node] = graph.constant(node.data)
            elif node.op == "call":
                lanes = operands[0] & graph.constant(active)
                copy[node] = graph.make("call", (lanes, *operands[1:]), node.data)
            elif node.op == "result":
                copy[node] = graph.make("result", tuple(operands), node.data)
            elif node in self._rounded_later:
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
    base = operands[0]
    exponent = operands[-1]
    is_constant_power = op is np.power and exponent.is_constant and not base.is_constant
    if not (is_constant_power and np.isfinite(exponent.data)):
        return base.graph.apply(op, *operands)
    power = float(exponent.data)
    if power == 0.5:
        return base.apply(np.sqrt)
    if power != int(power):
        return (base.apply(np.log) * power).apply(np.exp)
    if abs(power) > _LARGEST_POWER_BY_SQUARING:
        return base.apply(op, exponent)
    result = _power_by_squaring(base, abs(int(power)))
    return result if power >= 0 else 1.0 / result


def _power_by_squaring(base: Node, n: int) -> Node:
    """Binary exponentiation: `result * base**n` is the same after each round."""
    result = base.graph.constant(1.0)
    while n:
        if n & 1:
            result = result * base
        base = base * base
        n >>= 1
    return result
