"""The pair of orders 5 and 4 of Dormand and Prince (1980), which serves every model.

The coefficients are SciPy's, with its dense output of order 4 (Shampine 1986).
"""

from __future__ import annotations

from collections.abc import Sequence

from scipy.integrate import RK45

from ...tracing.graphs.graph import Node
from .runge_kutta import ExplicitRungeKutta, weighted_sum


class DormandPrince(ExplicitRungeKutta):
    name = "Dormand-Prince 5(4)"
    # The seventh stage is at the end of the step, on the solution of order 5.
    fractions = (*RK45.C.tolist(), 1.0)
    tableau = (*RK45.A.tolist(), RK45.B.tolist())
    checked_stages = tuple(RK45.E.nonzero()[0].tolist())
    error_order = 5

    def error_estimate(self, h: Node, slopes: Sequence[Node]) -> Node:
        return weighted_sum(RK45.E, slopes, h)

    def dense_increment(self, h: Node, slopes: Sequence[Node], fraction: Node) -> tuple[Node, Node]:
        # The integral is `fraction` times a cubic. Horner's rule gives it with its derivative.
        *lower_coefficients, cubic = (weighted_sum(column, slopes, h) for column in RK45.P.T)
        derivative = cubic
        for coefficient in reversed(lower_coefficients):
            cubic = coefficient + cubic * fraction
            derivative = cubic + derivative * fraction
        return cubic * fraction, derivative
