"""The mean extinction times of Hanson and Tuckwell (1997), by quadrature in logarithms.

In Models A and B a disaster takes x to v or below with probability G(v) / G(x), where G(x) is
exp(x / m) or x. Let Z be the size just before the first disaster, from a start at y, and
H(y) = E[G(Z)] / G(y). By parts, (3.6) and (3.15) both become

    rate * T(x) = H(x) + ∫ H(y) d ln G(y), over level < y < x.

No term is negative or singular, and the same steps from (2.5) give this for any level and for
x > K. For a level above K, a path that the flow brings to the level first counts as 0 in H.

Throughout, q = rate / r and R = K / m. A `size` is ln(y / K), and a `height` is ln(y / level).
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from ...checks import Array
from ...estimate import Estimate
from ...numerics.log_quadrature import ROUNDING, Logs, Rows, accumulate, integrate, log_ratio

# exp(-40) is below the precision of a double.
_NEGLIGIBLE = 40.0


@dataclass(frozen=True)
class _Disasters:
    """The law of a disaster, through G. Sizes are given as ln(y / K)."""

    q: float
    R: float | None  # K / m for Model A, and None for Model B

    def gain(self, size: Array, growth: Array) -> Array:
        """Return ln G(z) - ln G(y), where ln(z / y) is `growth`."""
        if self.R is None:
            return growth
        larger = self.R * np.exp(size + np.maximum(growth, 0))
        return np.asarray(np.copysign(larger * np.expm1(-np.abs(growth)), growth))

    def log_slope(self, size: Array) -> Any:
        """Return the logarithm of d ln G / d ln y."""
        return 0.0 if self.R is None else np.log(self.R) + size

    def balance(self) -> Any:
        """Return the lower y / K at which growth makes up for the mean loss, or 1/2 if none."""
        if self.R is None or 4 * self.q >= self.R:
            return 0.5
        return 2 * self.q / self.R / (1 + np.sqrt(1 - 4 * self.q / self.R))

    def expected_gain(self, size: Array, horizon: Array | None) -> Logs:
        """Return H, as an integral over the time s = r t of the first disaster.

        The integral stops at `horizon`, if there is one.
        """

        def weight(s: Array, size: Array) -> Logs:
            """Return exp(-q s) G(z) / G(y), where logistic growth takes y to z in the time s."""
            growth = -np.logaddexp(-s, size + np.log(-np.expm1(-s)))
            gain = self.gain(size, growth)
            error = ROUNDING * (self.q * s + np.abs(gain) * (2 + np.abs(size)))
            return Logs(gain - self.q * s, error)

        time_to_settle = _NEGLIGIBLE + math.log1p(self.R or 1) - np.minimum(size, 0)
        end = time_to_settle if horizon is None else horizon
        # The weight peaks when the population passes the upper balance, at y / K = 1 - balance.
        time_to_balance = np.log(-np.expm1(size)) - size - special.logit(self.balance())
        peak = np.where(size < 0, time_to_balance, 0.0)
        edges = np.column_stack([np.zeros_like(end), np.clip(peak, 0, end), end])
        early = integrate(lambda s, rows: weight(s, size[rows]), edges).times(np.log(self.q))
        # By the end the population is at K, so the rest of the integral is elementary.
        return early.plus(weight(end, size)) if horizon is None else early


def under_disasters(
    x0: Array, level: float, r: float, K: float, rate: float, m: float | None
) -> Estimate:
    """Return T for Model A, equation (3.6); or, if `m` is None, for Model B, equation (3.15)."""
    disasters_cannot_reach = level < 0 or (level == 0 and m is None)
    nothing_falls = rate == 0 and (level <= K or r == 0)
    if disasters_cannot_reach or nothing_falls:
        return Estimate(np.full(x0.shape, np.inf))
    if r == 0:
        # Without growth H = 1, and the integral is ln G(x0) - ln G(level).
        integral = log_ratio(x0, level) if m is None else (x0 - level) / m
        return _elementary((1 + integral) / rate)
    if rate == 0:
        return _elementary(_time_to_level(log_ratio(x0, level), level, K) / r)
    with np.errstate(all="ignore"):
        law = _Disasters(rate / r, None if m is None else K / m)
        return _scaled_time(law, x0, level, K).times(-math.log(rate)).estimate()


def _time_to_level(height: Array, level: float, K: float) -> Array:
    """Return r t for the time t in which the flow falls from `height` to a level above K."""
    return np.asarray(np.log1p(-np.expm1(-height) * K / (level - K)))


def _scaled_time(law: _Disasters, x0: Array, level: float, K: float) -> Logs:
    """Return rate * T, by the equation at the top of this file, integrated over the height."""
    if level > 0:
        bottom = float(log_ratio(level, K))
        heights = log_ratio(x0, level)
    else:
        # H is bounded near 0, so a level of 0 can be raised to far below both m and x0.
        sizes = log_ratio(x0, K)
        bottom = sizes.min(initial=-law.log_slope(np.zeros(()))) - _NEGLIGIBLE
        heights = sizes - bottom

    def H(size: Array, height: Array) -> Logs:
        horizon = _time_to_level(height.ravel(), level, K) if level > K else None
        return _reshaped(law.expected_gain(size.ravel(), horizon), size.shape)

    def integrand(height: Array, rows: Rows) -> Logs:
        size = bottom + height
        return H(size, height).times(law.log_slope(size))

    # The integrand's peak is given as one more end, only so that the quadrature cannot miss it.
    peak = np.clip(np.log(law.balance()) - bottom, 0, heights.max(initial=0))
    log, error = accumulate(integrand, np.append(heights, peak)[None])
    integral = Logs(log[0, :-1], error[0, :-1])
    return H(log_ratio(x0, K), heights).plus(integral)


def under_bonanzas(x0: Array, level: float, r: float, K: float, rate: float, m: float) -> Estimate:
    """Return T for Model C, equation (3.21).

    With y = x / m and φ(y) = y - q ln y - ln h(y), that equation says

        r x T'(x) = exp(φ(y) - φ(R)) + ∫ exp(φ(y) - φ(z)) dz, over y < z < R.

    The variables are `depth` = ln(R / y) and `rise` = ln(z / y).
    """
    if level <= 0 or r == 0:
        return Estimate(np.full(x0.shape, np.inf))
    if rate == 0 or level >= K:
        return _elementary(log_ratio(x0, level) / r)
    q = rate / r
    R = K / m
    height_of_K = float(log_ratio(K, level))

    def ei(depth: Array) -> Array:
        """Return exp(-R) Ei(y)."""
        return np.asarray(np.exp(R * np.expm1(-depth)) * _scaled_ei(R * np.exp(-depth)))

    def kernel(rise: Array, depth: Array, ei_at_y: Array) -> Logs:
        """Return exp(φ(y) - φ(z))."""
        z_minus_y = -R * np.exp(rise - depth) * np.expm1(-rise)
        ei_at_z = ei(depth - rise)
        # Rounding errs in proportion to the sizes of the terms.
        terms = z_minus_y * (2 + depth) + q * (rise + 8 * (np.abs(ei_at_z) + np.abs(ei_at_y)))
        return Logs(q * (rise - ei_at_z + ei_at_y) - z_minus_y, ROUNDING * terms)

    def slope(height: Array, rows: Rows) -> Logs:
        """Return r x T'(x), which is the slope of r T against the height."""
        depth = np.maximum(height_of_K - height, 0).ravel()
        ei_at_y = ei(depth)

        def integrand(rise: Array, rows: Rows) -> Logs:
            log_z = np.log(R) + rise - depth[rows]
            return kernel(rise, depth[rows], ei_at_y[rows]).times(log_z)

        # φ is convex, so the integrand has one peak.
        integral = integrate(integrand, np.column_stack([np.zeros_like(depth), depth]))
        return _reshaped(integral.plus(kernel(depth, depth, ei_at_y)), height.shape)

    with np.errstate(all="ignore"):
        log, error = accumulate(slope, log_ratio(np.minimum(x0, K), level)[None])
        below_K = Logs(log[0], error[0])
        # No bonanza acts above K.
        above_K = Logs(np.log(log_ratio(np.maximum(x0, K), K)), ROUNDING)
        return below_K.plus(above_K).times(-math.log(r)).estimate()


def _scaled_ei(y: Array) -> Array:
    """Return exp(-y) Ei(y), by its asymptotic series where that is exact to rounding."""
    result = np.empty_like(y)
    is_small = y < 200
    small = y[is_small]
    large = y[~is_small]
    result[is_small] = np.exp(-small) * special.expi(small)
    # The series is the sum of k! / y ** (k + 1).
    result[~is_small] = np.polyval(special.factorial(np.arange(12, -1, -1)), 1 / large) / large
    return result


def _reshaped(values: Logs, shape: tuple[int, ...]) -> Logs:
    return Logs(values.log.reshape(shape), values.error.reshape(shape))


def _elementary(value: Array) -> Estimate:
    return Estimate(value, ROUNDING * value)
