"""The logarithm of a traced function of x = e^y, rewritten so that e^y is seldom formed.

For example, ln(1 + a x) becomes logaddexp(0, ln a + y), which is finite where x overflows.
"""

from __future__ import annotations

from functools import cache
from typing import Any

import numpy as np

from ...tracing.graphs.graph import Node


def log_of_graph(result: Node, y: Any) -> Any:
    """Evaluate ln `result` at x = e^y, taking logarithms of sums, products and powers by terms."""
    return _AtPoint(y).log(result)


class _AtPoint:
    """The nodes of a graph at x = e^y. Each method works out its result for a node only once."""

    def __init__(self, y: Any) -> None:
        self.y = y
        self.is_positive = cache(self._is_positive)
        self.value = cache(self._value)
        self.log = cache(self._log)

    def _is_positive(self, node: Node) -> bool:
        """Tell whether a node's form shows that it is above 0, so that it has a logarithm."""
        if node.op in (np.add, np.multiply, np.divide, np.sqrt):
            return all(map(self.is_positive, node.args))
        if node.op is np.power:
            return self.is_positive(node.args[0])
        return node.op in ("input", np.exp) or (node.is_constant and node.data > 0)

    def _value(self, node: Node) -> Any:
        if node.is_constant:
            return node.data
        if node.op == "input":
            return np.exp(self.y)
        if node.op is np.log:
            return self.log(node.args[0])
        if node.op is np.log1p and self.is_positive(node.args[0]):
            return _log_of_sum(0.0, self.log(node.args[0]))
        args = [self.value(arg) for arg in node.args]
        if isinstance(node.op, str):  # The one named operation left is the choice of a branch.
            return np.where(args[0] != 0, *args[1:])
        return 1.0 * node.op(*args)  # The factor makes a comparison's result a number.

    def _log(self, node: Node) -> Any:
        if node.is_constant or not self.is_positive(node):
            return np.log(self.value(node))
        if node.op == "input":
            return self.y
        if node.op is np.exp:
            return self.value(node.args[0])
        if node.op is np.power:
            return self.log(node.args[0]) * self.value(node.args[1])
        if node.op is np.sqrt:
            return self.log(node.args[0]) * 0.5
        a, b = map(self.log, node.args)
        if node.op is np.add:
            return _log_of_sum(a, b)
        return a + b if node.op is np.multiply else a - b


def _log_of_sum(a: Any, b: Any) -> Any:
    """`np.logaddexp`, in operations that the engine has as vector kernels."""
    return np.maximum(a, b) + np.log(1 + np.exp(-np.abs(a - b)))
