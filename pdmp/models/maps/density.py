"""The density function f of Vellekoop and Högnäs (1997), and its feedback L(x) = x f'(x) / f(x).

It is evaluated as ln f(e^y), which stays finite where e^y does not. L(e^y) is the slope of that.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from ...characteristics import check_function
from ...checks import Array, Mask
from ...numerics import breaks
from ...tracing.graphs.derivatives import branches, derivative, slope_by_differences
from ...tracing.hooks import Callback, Hook
from .log_graph import log_of_graph

_PROBES = np.array([[0.011], [0.43], [1.0], [2.7]])  # The x at which a trace is checked.
_GRID = np.linspace(-25, 25, 1001)  # The y at which the paper's conditions are checked.
# The y at which the limit of L is looked for, as far as f can be evaluated.
_FAR = np.array([3, 4, 5, 6, 8, 12, 20, 40, 80, 160, 320, 640, 1e4, 2e4])


class Density:
    """A user's f. In a contest model, ln f(e^y) goes on as a straight line beyond `_far`."""

    def __init__(self, function: Callable[[Any], Any]) -> None:
        check_function("density", function, "x")
        self._function = function
        self._traced = Hook(Callback("density", function, ["number"]), lambda: _PROBES)
        self._logs = Hook(Callback("density", self._log, ["number"]), lambda: np.log(_PROBES))
        self._derivative = derivative(self._logs, 0)
        is_finite = np.isfinite(self._logs.evaluate(_FAR)[0]) & np.isfinite(self.feedback(_FAR))
        usable = np.logical_and.accumulate(is_finite)
        # `limit` needs two points, so an f that overflows early gets two nearer ones.
        self._far = _FAR[usable] if usable[:2].all() else _FAR[:2] - 2

    def _log(self, y: Any) -> Any:
        if self._traced.slow:
            return np.log(self._function(np.exp(y)))
        return log_of_graph(self._traced.results[0], y)

    def log(self, y: Any) -> Any:
        """Return ln f(e^y), for numbers and for the tracer's stand-ins."""
        end = self._far[-1]
        if end == _FAR[-1] or np.isinf(self.limit):
            return self._log(y)
        return self._log(np.minimum(y, end)) + self.limit * np.maximum(y - end, 0)

    def logs(self, y: Array) -> Array:
        """Return ln f(e^y) for an array, even if f takes only one number at a time."""
        end = np.inf if np.isinf(self.limit) else self._far[-1]
        up_to_end = self._logs.evaluate(np.minimum(y, end))[0]
        beyond = np.where(y > end, self.limit * (y - end), 0)
        return np.asarray(up_to_end + beyond)

    def feedback(self, y: Array) -> Array:
        """Return L(e^y), the slope of ln f(e^y)."""
        if self._derivative is not None:
            return self._derivative.evaluate(y)[0]
        return np.asarray(slope_by_differences(lambda h: self._logs.evaluate(y + h)[0]))

    @cached_property
    def limit(self) -> float:
        """The limit of L at infinity. It is inf if L still grows by 1% between the last points."""
        near, far = self.feedback(self._far[-2:])
        return float(far) if far <= 1.01 * near else np.inf

    def steepening(self, r: float) -> float:
        """Return the limit of L(rx) / L(x)."""
        ends = self._far[-1] - np.log([1, r])
        return float(np.divide(*self.feedback(ends)))

    def check(self) -> None:
        """Raise if one of the conditions (A1) to (A3) fails on a grid from 1e-11 to 1e11."""
        y = _GRID[self._far[-1] >= _GRID]
        x = np.append(0.0, np.exp(y))
        f = self._traced.evaluate(x)[0]
        if not (f > 0).all():
            k = np.argmin(f > 0)
            raise _fails("A1", "be positive", f"f({x[k]:.4g}) = {f[k]:.4g}")
        kink = self._kink(y)
        if kink is not None:
            found = f"it has a kink or a step at x = {np.exp(kink):.4g}"
            raise _fails("A1", "be continuously differentiable", found)
        if abs(f[0] - 1) > 1e-12:
            raise _fails("A2", "have f(0) = 1", f"f(0) = {f[0]:.6g}")
        self._check_feedback_increases(y)

    def _check_feedback_increases(self, y: Array) -> None:
        slopes = self.feedback(y)
        rises = np.diff(slopes)
        noise = 1e-12 if self._derivative else 1e-6
        falls = ~(rises >= -noise * (1 + np.abs(slopes[1:])))
        # L levels off to rounding at both ends. Anywhere else, a flat stretch breaks (A3).
        inner = (slopes > 1e-4 * min(slopes[-1], 1)) & (slopes < (1 - 1e-4) * slopes[-1])
        falls |= inner[:-1] & (rises <= 0)
        starts_near_0 = slopes[-1] > 1e3 * max(slopes[0], 0)
        if falls.any() or not starts_near_0:
            where = f"near x = {np.exp(y[falls.argmax()]):.4g}" if falls.any() else "from 0"
            needs = "have a strictly increasing L(x) = x f'(x) / f(x)"
            raise _fails("A3", needs, f"L does not increase {where}")

    def _kink(self, y: Array) -> float | None:
        """Return the first y at which f changes branch, and it or its slope jumps."""
        labels = branches(self._traced)
        if labels is None:
            return None

        def branch(rows: Any, at: Array) -> Array:
            return labels.evaluate(np.exp(at))[0]

        _, low, high = breaks.changes(branch, breaks.spread(y, 1))

        def jumps(g: Callable[[Array], Array]) -> Mask:
            change = np.abs(g(high + 1e-9) - g(low - 1e-9))
            return np.asarray(change > 1e-6 * (1 + np.abs(g(high))))

        kinks = low[jumps(self.feedback) | jumps(self.logs)]
        return float(kinks[0]) if kinks.size else None


def _fails(condition: str, needs: str, found: str) -> ValueError:
    return ValueError(
        f"density(x) fails condition ({condition}) of Vellekoop and Högnäs: it must {needs}, "
        f"but {found}"
    )
