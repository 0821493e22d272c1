"""A graph with numbered inputs and results, which NumPy can evaluate."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from ..checks import Array
from .graph import Node, ancestors


class Expression:
    def __init__(self, inputs: Sequence[Node], results: Sequence[Node]) -> None:
        self.inputs, self.results = list(inputs), list(results)
        self.nodes = ancestors(self.results)
        # A hook may be traced again.
        for cached in ("parameters", "shape"):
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
        return any(node is self.inputs[position] for node in self.nodes)

    def evaluate(self, *arrays: Any) -> list[Array]:
        """Evaluate the graph on arrays that broadcast together."""
        shape = np.broadcast(*arrays).shape
        value: dict[Node, Any] = {}
        with np.errstate(all="ignore"):
            for node in self.nodes:
                args = [value[arg] for arg in node.args]
                if isinstance(node.op, np.ufunc):
                    value[node] = np.asarray(node.op(*args), dtype=float)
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
