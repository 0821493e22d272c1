"""The mean extinction times of Hanson and Tuckwell (1997), by quadrature in logarithms.

In Models A and B a disaster takes x to v or below with probability G(v) / G(x), where G(x) is exp(x / m)
or x. Let Z be the size just before the first disaster, from a start at y, and H(y) = E[G(Z)] / G(y). By
parts, (3.6) and (3.15) both become

    rate * T(x) = H(x) + ∫ H(y) d ln G(y), over level < y < x.

No term is negative or singular, and the same steps from (2.5) give this for any level and for x > K.
For a level above K, a path that the flow brings to the level first counts as 0 in H.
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
        """Return the lower y / K at which growth just makes up for the mean loss. The upper is 1 minus this."""
        if self.R is None or 4 * self.q >= self.R:
            return 0.5
        return 2 * self.q / self.R / (1 + np.sqrt(1 - 4 * self.q / self.R))

    def expected_gain(self, size: Array, horizon: Array | None) -> Logs:
        """Return H, as an integral over the time s = r t of the first disaster, up to `horizon` if there is one."""

        def weight(s: Array, size: Array) -> Logs:
            gain = self.gain(size, -np.logaddexp(-s, size + np.log(-np.expm1(-s))))
            return Logs(gain - self.q * s, ROUNDING * (self.q * s + np.abs(gain) * (2 + np.abs(size))))

        end = _NEGLIGIBLE + math.log1p(self.R or 1) - np.minimum(size, 0) if horizon is None else horizon
        peak = np.where(size < 0, np.log(-np.expm1(size)) - size - special.logit(self.balance()), 0.0)
        edges = np.column_stack([np.zeros_like(end), np.clip(peak, 0, end), end])
        early = integrate(lambda s, rows: weight(s, size[rows]), edges).times(np.log(self.q))
        # By the end the population is at K, so the rest of the integral is elementary.
        return early.plus(weight(end, size)) if horizon is None else early


def under_disasters(x0: Array, level: float, r: float, K: float, rate: float, m: float | None) -> Estimate:
    """Return T for Model A, equation (3.6); or, if `m` is None, for Model B, equation (3.15)."""
    if level < 0 or (level == 0 and m is None) or (rate == 0 and (level <= K or r == 0)):
        return Estimate(np.full(x0.shape, np.inf))
    if r == 0:
        return _elementary((1 + (log_ratio(x0, level) if m is None else (x0 - level) / m)) / rate)

    def time_to_level(height: Array) -> Array:
        return np.asarray(np.log1p(-np.expm1(-height) * K / (level - K)))

    if rate == 0:
        return _elementary(time_to_level(log_ratio(x0, level)) / r)

    with np.errstate(all="ignore"):
        law = _Disasters(rate / r, None if m is None else K / m)
        # The variable is the height ln(y / level). H is bounded near 0, so a level of 0 can be raised a little.
        if level > 0:
            bottom, heights = float(log_ratio(level, K)), log_ratio(x0, level)
        else:
            sizes = log_ratio(x0, K)
            bottom = sizes.min(initial=-law.log_slope(np.zeros(()))) - _NEGLIGIBLE
            heights = sizes - bottom

        def gain_at(size: Array, height: Array) -> Logs:
            found = law.expected_gain(size.ravel(), time_to_level(height.ravel()) if level > K else None)
            return Logs(*(each.reshape(size.shape) for each in found))

        def integrand(height: Array, rows: Rows) -> Logs:
            return gain_at(bottom + height, height).times(law.log_slope(bottom + height))

        peak = np.clip(np.log(law.balance()) - bottom, 0, heights.max(initial=0))
        below = Logs(*(each[0, :-1] for each in accumulate(integrand, np.append(heights, peak)[None])))
        return gain_at(log_ratio(x0, K), heights).plus(below).times(-math.log(rate)).estimate()


def under_bonanzas(x0: Array, level: float, r: float, K: float, rate: float, m: float) -> Estimate:
    """Return T for Model C, equation (3.21).

    With y = x / m and φ(y) = y - q ln y - ln h(y), that equation says

        r x T'(x) = exp(φ(y) - φ(R)) + ∫ exp(φ(y) - φ(z)) dz, over y < z < R.
    """
    if level <= 0 or r == 0:
        return Estimate(np.full(x0.shape, np.inf))
    if rate == 0 or level >= K:
        return _elementary(log_ratio(x0, level) / r)
    q, R, top = rate / r, K / m, float(log_ratio(K, level))

    def ei(depth: Array) -> Array:
        """Return exp(-R) Ei(y) at y = R exp(-depth)."""
        return np.asarray(np.exp(R * np.expm1(-depth)) * _scaled_ei(R * np.exp(-depth)))

    def fall(rise: Array, depth: Array, ei_at_y: Array) -> Logs:
        """Return exp(φ(y) - φ(z)) at z = y exp(rise)."""
        gap, ei_at_z = -R * np.exp(rise - depth) * np.expm1(-rise), ei(depth - rise)
        sizes = gap * (2 + depth) + q * (rise + 8 * (np.abs(ei_at_z) + np.abs(ei_at_y)))
        return Logs(q * (rise - ei_at_z + ei_at_y) - gap, ROUNDING * sizes)

    def slope(height: Array, rows: Rows) -> Logs:
        depth = np.maximum(top - height, 0).ravel()
        at_y = ei(depth)

        def inner(rise: Array, rows: Rows) -> Logs:
            return fall(rise, depth[rows], at_y[rows]).times(np.log(R) + rise - depth[rows])

        # φ is convex, so the inner integrand has one peak.
        found = integrate(inner, np.column_stack([np.zeros_like(depth), depth])).plus(fall(depth, depth, at_y))
        return Logs(*(each.reshape(height.shape) for each in found))

    with np.errstate(all="ignore"):
        below = Logs(*(each[0] for each in accumulate(slope, log_ratio(np.minimum(x0, K), level)[None])))
        # No bonanza acts above K.
        above = Logs(np.log(log_ratio(np.maximum(x0, K), K)), ROUNDING)
        return below.plus(above).times(-math.log(r)).estimate()


def _scaled_ei(y: Array) -> Array:
    """Return exp(-y) Ei(y), by its asymptotic series where that is exact to rounding."""
    result, small = np.empty_like(y), y < 200
    result[small] = np.exp(-y[small]) * special.expi(y[small])
    result[~small] = np.polyval(special.factorial(np.arange(12, -1, -1)), 1 / y[~small]) / y[~small]
    return result


def _elementary(value: Array) -> Estimate:
    return Estimate(value, ROUNDING * value)
