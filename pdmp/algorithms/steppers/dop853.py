"""The method of order 8 of Dormand and Prince, for smooth drifts at tight tolerances.

It is DOP853 of Hairer, Nørsett and Wanner (1993), with SciPy's coefficients and dense output of
order 7. A step costs about three of the pair of order 5, but at tight tolerances is far longer.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy.integrate import DOP853 as SCIPY

from ...tracing.graphs.derivatives import branches
from ...tracing.graphs.graph import Node, maximum
from ...tracing.hooks import Hook
from ...tracing.system import System
from ...vm.program import Request
from .runge_kutta import ExplicitRungeKutta, weighted_sum

# Above this, the pair of order 5 is as quick, or quicker if jumps cut the steps short.
_LOOSEST_RTOL = 1e-10
# The error of the dense output, as a share of its highest coefficient. That term is at most 0.008
# of the coefficient, and the first one left out is a fraction of it.
_DENSE_ERROR = 1e-3


class DOP853(ExplicitRungeKutta):
    name = "Dormand-Prince 8(5,3)"
    # Twelve stages give the result, a thirteenth is on it, and three more serve the dense output.
    # The last repeats the thirteenth, at no cost, since a graph shares equal terms.
    fractions = (*SCIPY.C.tolist(), 1.0, *SCIPY.C_EXTRA.tolist(), 1.0)
    tableau = (*SCIPY.A.tolist(), SCIPY.B.tolist(), *SCIPY.A_EXTRA.tolist(), SCIPY.B.tolist())
    checked_stages = tuple(SCIPY.E5.nonzero()[0].tolist())
    # That of the dense output's term, which is the larger part of the estimate for short steps.
    error_order = 7

    def suits(self, system: System, request: Request) -> bool:
        if request.tolerances.rtol > _LOOSEST_RTOL or system.drift is None or not system.compiled:
            return False
        # A high order gains nothing across a kink, and the error estimate can be fooled by one.
        rates = [channel.rate for channel in system.by_rate if isinstance(channel.rate, Hook)]
        return all(branches(hook) is None for hook in (system.drift, *rates))

    def error_estimate(self, h: Node, slopes: Sequence[Node]) -> Node:
        # Long steps near an equilibrium end well but stray in between, so that is watched too.
        highest_term = weighted_sum(SCIPY.D[-1], slopes, h)
        return maximum(abs(self._error_at_the_end(h, slopes)), abs(highest_term) * _DENSE_ERROR)

    def _error_at_the_end(self, h: Node, slopes: Sequence[Node]) -> Node:
        """Return the estimate of order 5, shrunk by how far it lies below that of order 3."""
        fifth = weighted_sum(SCIPY.E5, slopes, h)
        third = weighted_sum(SCIPY.E3, slopes, h)
        # As a ratio, since the squares of tiny errors would underflow.
        ratio = third / fifth * 0.1
        shrunk = fifth / (ratio * ratio + 1.0).apply(np.sqrt)
        return fifth.apply(np.equal, 0.0).select(0.0, shrunk)

    def dense_increment(self, h: Node, slopes: Sequence[Node], fraction: Node) -> tuple[Node, Node]:
        # The first three coefficients make the cubic that matches both ends and their slopes.
        whole = self.increment(h, slopes)
        coefficients = [whole, h * slopes[0] - whole, whole * 2.0 - h * (slopes[0] + slopes[-1])]
        coefficients += [weighted_sum(weights, slopes, h) for weights in SCIPY.D]

        # With s for the fraction, the integral is s (c0 + (1 - s) (c1 + s (c2 + (1 - s) (...)))).
        value = derivative = h.graph.constant(0.0)
        for k in reversed(range(len(coefficients))):
            inner = value + coefficients[k]
            if k % 2 == 0:
                value = inner * fraction
                derivative = derivative * fraction + inner
            else:
                value = inner * (1.0 - fraction)
                derivative = derivative * (1.0 - fraction) - inner
        return value, derivative
