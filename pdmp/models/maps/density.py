"""The density function f of Vellekoop and Högnäs (1997), as ln f(e^y), which stays finite where e^y does not."""

from __future__ import annotations

from collections.abc import Callable
from functools import cache, cached_property
from typing import Any

import numpy as np

from ...characteristics import check_function
from ...checks import Array
from ...numerics import breaks
from ...tracing.graphs.derivatives import branches, derivative, slope_by_differences
from ...tracing.graphs.graph import Node
from ...tracing.hooks import Callback, Hook

_PROBES = np.array([[0.011], [0.43], [1.0], [2.7]])
_GRID = np.linspace(-25, 25, 1001)
_FAR = np.array([3, 4, 5, 6, 8, 12, 20, 40, 80, 160, 320, 640, 1e4, 2e4])


class Density:
    def __init__(self, function: Callable[[Any], Any]) -> None:
        check_function("density", function, "x")
        self._function = function
        self._traced = Hook(Callback("density", function, ["number"]), lambda: _PROBES)
        self._logs = Hook(Callback("density", self._log, ["number"]), lambda: np.log(_PROBES))
        self._derivative = derivative(self._logs, 0)
        finite = np.cumprod(np.isfinite(self._logs.evaluate(_FAR)[0]) & np.isfinite(self.feedback(_FAR))).astype(bool)
        self._far = _FAR[finite] if finite[:2].all() else _FAR[:2] - 2

    def _log(self, y: Any) -> Any:
        if self._traced.slow:
            return np.log(self._function(np.exp(y)))
        return _in_logs(self._traced.results[0], y)

    def log(self, y: Any) -> Any:
        """Return ln f(e^y), for numbers and for the tracer's stand-ins."""
        end = self._far[-1]
        if end == _FAR[-1] or np.isinf(self.limit):
            return self._log(y)
        return self._log(np.minimum(y, end)) + self.limit * np.maximum(y - end, 0)

    def logs(self, y: Array) -> Array:
        """Return ln f(e^y) for an array, even if f takes only one number at a time."""
        end = np.inf if np.isinf(self.limit) else self._far[-1]
        return np.asarray(self._logs.evaluate(np.minimum(y, end))[0] + np.where(y > end, self.limit * (y - end), 0))

    def feedback(self, y: Array) -> Array:
        """Return L(e^y), the slope of ln f(e^y)."""
        if self._derivative is not None:
            return self._derivative.evaluate(y)[0]
        return np.asarray(slope_by_differences(lambda h: self._logs.evaluate(y + h)[0]))

    @cached_property
    def limit(self) -> float:
        """The limit of L at infinity."""
        near, far = self.feedback(self._far[-2:])
        return float(far) if far <= 1.01 * near else np.inf

    def steepening(self, r: float) -> float:
        """Return the limit of L(rx) / L(x)."""
        ends = self._far[-1] - np.log([1, r])
        return float(np.divide(*self.feedback(ends)))

    def check(self) -> None:
        """Raise if one of the conditions (A1) to (A3) fails on a grid from 1e-11 to 1e11."""
        y = _GRID[self._far[-1] >= _GRID]
        f = self._traced.evaluate(np.append(0.0, np.exp(y)))[0]
        if not (f > 0).all():
            k = np.argmin(f > 0)
            raise _fails("A1", "be positive", f"f({np.append(0.0, np.exp(y))[k]:.4g}) = {f[k]:.4g}")
        if (kink := self._kink(y)) is not None:
            raise _fails("A1", "be continuously differentiable", f"it has a kink or a step at x = {np.exp(kink):.4g}")
        if abs(f[0] - 1) > 1e-12:
            raise _fails("A2", "have f(0) = 1", f"f(0) = {f[0]:.6g}")
        slopes = self.feedback(y)
        noise = 1e-12 if self._derivative else 1e-6
        falls = ~(np.diff(slopes) >= -noise * (1 + np.abs(slopes[1:])))
        # L levels off to rounding at both ends. Anywhere else, a flat stretch breaks (A3).
        inner = (slopes > 1e-4 * min(slopes[-1], 1)) & (slopes < (1 - 1e-4) * slopes[-1])
        falls |= inner[:-1] & (np.diff(slopes) <= 0)
        if falls.any() or not slopes[-1] > 1e3 * max(slopes[0], 0):
            where = f"near x = {np.exp(y[falls.argmax()]):.4g}" if falls.any() else "from 0"
            raise _fails("A3", "have a strictly increasing L(x) = x f'(x) / f(x)", f"L does not increase {where}")

    def _kink(self, y: Array) -> float | None:
        labels = branches(self._traced)
        if labels is None:
            return None
        _, low, high = breaks.changes(lambda rows, at: labels.evaluate(np.exp(at))[0], breaks.spread(y, 1))
        steps = [
            np.abs(g(high + 1e-9) - g(low - 1e-9)) > 1e-6 * (1 + np.abs(g(high))) for g in (self.feedback, self.logs)
        ]
        rough = low[steps[0] | steps[1]]
        return float(rough[0]) if rough.size else None


def _fails(condition: str, needs: str, found: str) -> ValueError:
    return ValueError(f"density(x) fails condition ({condition}) of Vellekoop and Högnäs: it must {needs}, but {found}")


def _in_logs(result: Node, y: Any) -> Any:
    """Evaluate the logarithm of a graph at x = e^y, taking logarithms of sums, products and powers term by term."""

    @cache
    def positive(node: Node) -> bool:
        if node.op in (np.add, np.multiply, np.divide, np.sqrt):
            return all(map(positive, node.args))
        is_power = node.op is np.power and positive(node.args[0])
        return node.op in ("input", np.exp) or is_power or (node.is_constant and node.data > 0)

    @cache
    def value(node: Node) -> Any:
        if node.is_constant or node.op == "input":
            return node.data if node.is_constant else np.exp(y)
        if node.op is np.log:
            return log(node.args[0])
        if node.op is np.log1p and positive(node.args[0]):
            return _log_of_sum(0.0, log(node.args[0]))
        args = [value(arg) for arg in node.args]
        return np.where(args[0] != 0, *args[1:]) if isinstance(node.op, str) else 1.0 * node.op(*args)

    @cache
    def log(node: Node) -> Any:
        op, args = node.op, node.args
        if node.is_constant or not positive(node):
            return np.log(value(node))
        if op == "input":
            return y
        if op is np.exp:
            return value(args[0])
        if op in (np.power, np.sqrt):
            return log(args[0]) * (value(args[1]) if op is np.power else 0.5)
        a, b = map(log, args)
        return _log_of_sum(a, b) if op is np.add else a + b if op is np.multiply else a - b

    return log(result)


def _log_of_sum(a: Any, b: Any) -> Any:
    """`np.logaddexp`, in operations that the engine has as vector kernels."""
    return np.maximum(a, b) + np.log(1 + np.exp(-np.abs(a - b)))
