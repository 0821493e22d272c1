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

    @cache
    def is_positive(node: Node) -> bool:
        """Tell whether a node's form shows that it is above 0, so that it has a logarithm."""
        if node.op in (np.add, np.multiply, np.divide, np.sqrt):
            return all(map(is_positive, node.args))
        if node.op is np.power:
            return is_positive(node.args[0])
        return node.op in ("input", np.exp) or (node.is_constant and node.data > 0)

    @cache
    def value(node: Node) -> Any:
        if node.is_constant:
            return node.data
        if node.op == "input":
            return np.exp(y)
        if node.op is np.log:
            return log(node.args[0])
        if node.op is np.log1p and is_positive(node.args[0]):
            return _log_of_sum(0.0, log(node.args[0]))
        args = [value(arg) for arg in node.args]
        if isinstance(node.op, str):  # The one named operation left is the choice of a branch.
            return np.where(args[0] != 0, *args[1:])
        return 1.0 * node.op(*args)  # The factor makes a comparison's result a number.

    @cache
    def log(node: Node) -> Any:
        if node.is_constant or not is_positive(node):
            return np.log(value(node))
        if node.op == "input":
            return y
        if node.op is np.exp:
            return value(node.args[0])
        if node.op is np.power:
            return log(node.args[0]) * value(node.args[1])
        if node.op is np.sqrt:
            return log(node.args[0]) * 0.5
        a, b = map(log, node.args)
        if node.op is np.add:
            return _log_of_sum(a, b)
        return a + b if node.op is np.multiply else a - b

    return log(result)


def _log_of_sum(a: Any, b: Any) -> Any:
    """`np.logaddexp`, in operations that the engine has as vector kernels."""
    return np.maximum(a, b) + np.log(1 + np.exp(-np.abs(a - b)))
