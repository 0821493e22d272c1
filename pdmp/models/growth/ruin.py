"""Exponential growth with survival Beta(a, 1), as the ruin problem of Cramér and Lundberg.

The reserve u = ln(N / level) rises at the rate r and pays claims -ln D, which are exponential with
mean 1 / a.
"""

from __future__ import annotations

import numpy as np
from scipy import special

from ...checks import Array
from ...estimate import Estimate
from ...numerics.log_quadrature import ROUNDING, Logs, Rows, accumulate


def mean_time(u: Array, r: float, rate: float, a: float) -> Estimate:
    """Return the mean time to ruin where r < rate / a, by Wald's identity.

    A claim that ruins overshoots by 1 / a on average. Only for r < 0 can the flow ruin instead.
    """
    by_claim = 1.0 if r >= 0 else -np.expm1((rate / r - a) * u) * rate / (rate - a * r)
    value = (a * u + by_claim) / (rate - a * r)
    # Near the threshold, the denominator loses digits by cancellation.
    condition = 1 + (rate + a * abs(r)) / (rate - a * r)
    return Estimate(value, value * ROUNDING * condition)


def probability(u: Array, t: Array, r: float, rate: float, a: float) -> Estimate:
    """Return P(ruin by t) for reserves of shape (n, 1) and times of shape (m,).

    A finite time needs r >= 0.
    """
    finite = np.isfinite(t)
    log, error = np.zeros((2, len(u), len(t)))
    # Ruin at some time is certain, unless growth outpaces the mean claims.
    if a * r > rate:
        log[:] = np.log(rate / (a * r)) - (a - rate / r) * u
        error[:] = ROUNDING * (1 + a * u)
    if finite.any():
        # In ln(1 + t / unit), a tail that falls like a power is as easy as the start.
        unit = 1 / (rate + a * r)

        def integrand(v: Array, rows: Rows) -> Logs:
            density = _density(u[rows, 0], unit * np.expm1(v), r, rate, a)
            return density.times(v + np.log(unit))

        ends = np.tile(np.log1p(t[finite] / unit), (len(u), 1))
        log[:, finite], error[:, finite] = accumulate(integrand, ends)
    return Logs(np.minimum(log, 0.0), error).estimate()


def _density(u: Array, t: Array, r: float, rate: float, a: float) -> Logs:
    """Return the density of the time of ruin.

    With A = a (u + r t), B = rate t and z = 2 √(A B), it is

        rate exp(-A - B) (I0(z) - I2(z) r t / (u + r t)).

    Putting I0 - 2 I1 / z for I2 leaves only positive terms, so the smallest risk keeps its relative
    accuracy.
    """
    root_A = np.sqrt(a * (u + r * t))
    root_B = np.sqrt(rate * t)
    z = np.maximum(2 * root_A * root_B, 1e-100)
    # √A - √B, without cancellation. The scaled Bessel functions leave exp(z - A - B) = exp(-gap²).
    gap = (a * u + (a * r - rate) * t) / (root_A + root_B)
    bessel = (u * special.i0e(z) + r * t * 2 * special.i1e(z) / z) / (u + r * t)
    error = ROUNDING * (4 + np.abs(gap) * (root_A + root_B))
    return Logs(np.log(rate * bessel) - gap**2, error)
