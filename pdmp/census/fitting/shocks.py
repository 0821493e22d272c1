"""The law of a year's shock to ln N: normal noise, less a Poisson number of losses.

A catastrophe leaves a Beta(a, 1) fraction, so its loss in ln N is exponential with mean 1/a. With
z = x/σ, u = z + aσ and c = rate·aσ, the density of the shock is

    exp(-rate) φ(z)/σ · Σ T_k,
    T_k = c^k J_{k-1}(u) / k!,
    J_n(u) = ∫ s^n/n! exp(-us - s²/2) ds over s > 0,

where T_k belongs to k catastrophes, J_{-1} = 1, J_0 is Mills's ratio Φ(-u)/φ(u), and
n J_n = J_{n-2} - u J_{n-1}.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import special, stats
from scipy.optimize import elementwise

from ...checks import Array

LOG_ROOT_2PI = 0.5 * float(np.log(2 * np.pi))
_MOST_TERMS = 600
_NEGLIGIBLE = 1e-11  # a term's share of the sum
# Going up in k multiplies rounding errors by about exp(2 sqrt(cu)). Past this cu, the series is
# summed downwards.
_UNSTABLE = 30.0

Weight = Callable[[int], Any]  # a factor for each term T_k, given k


def log_normal(x: Any, sigma: Any) -> Array:
    """Return ln of the density of the noise alone."""
    return np.asarray(-0.5 * (x / sigma) ** 2 - np.log(sigma) - LOG_ROOT_2PI)


def log_density(x: Any, sigma: Any, rate: Any, a: Any) -> Array:
    """Return ln of the density of the shock."""
    return np.asarray(log_normal(x, sigma) - rate + log_odds(x, sigma, rate, a))


def log_odds(x: Any, sigma: Any, rate: Any, a: Any, weight: Weight | None = None) -> Array:
    """Return ln Σ T_k, or with a weight ln Σ weight(k) T_k.

    The first is ln of the density over its part with no catastrophe, which is
    -ln P(no catastrophe | shock x).
    """
    with np.errstate(all="ignore"):
        u, c = np.broadcast_arrays(x / sigma + a * sigma, rate * a * sigma)
        unstable = c * u > _UNSTABLE
        # With c = 0 the series stops at once, so the unstable elements cost nothing here.
        log_sum = _log_sum_upwards(u, np.where(unstable, 0.0, c), weight)
        if unstable.any():
            sums = _sum_downwards(u[unstable], c[unstable], weight or (lambda k: 1.0))
            log_sum[unstable] = np.log(sums)
        return log_sum


def _log_mills_ratio(u: Array) -> Array:
    by_erfcx = np.log(special.erfcx(u / 2**0.5) * (np.pi / 2) ** 0.5)
    # Far below 0, erfcx overflows, and Φ(-u) is 1.
    return np.where(u < -20, u * u / 2 + LOG_ROOT_2PI, by_erfcx)


def _log_sum_upwards(u: Array, c: Array, weight: Weight | None) -> Array:
    """Return ln of the series, with each term from the two before it by the recurrence of J."""
    log_mills = _log_mills_ratio(u)
    # All terms are divided by exp(log_scale), since after a deep fall Mills's ratio overflows.
    log_scale = np.where(c > 0, np.maximum(log_mills, 0.0), 0.0)
    previous = np.exp(-log_scale)  # T_0
    term = c * np.exp(np.minimum(log_mills, 0.0))  # T_1
    total = previous + term if weight is None else weight(0) * previous + weight(1) * term
    for k in range(1, _MOST_TERMS):
        # On entry, `previous` is T_{k-1} and `term` is T_k.
        following = (c * previous / k - u * term) * (c / (k * (k + 1)))
        previous = term
        term = following
        total += term if weight is None else weight(k + 1) * term
        # The test costs as much as a term, so only every third term has it.
        if k % 3 == 0 and not (np.abs(term) > _NEGLIGIBLE * total).any():
            break
    return np.array(np.log(total) + log_scale)


def _sum_downwards(u: Array, c: Array, weight: Weight) -> Array:
    """Sum the series by Horner's rule, with each J_n / J_{n-1} from its continued fraction."""
    n_terms = 40 + int(min(3 * c.max(), _MOST_TERMS))
    # The start is near the fixed point of the fraction, and its error dies out on the way down.
    ratio = 2 / (u + np.sqrt(u * u + 4 * n_terms + 2))
    total = np.zeros_like(u)
    for n in range(n_terms - 1, -1, -1):
        ratio = 1 / (u + (n + 1) * ratio)
        total = weight(n) + total * c * ratio / (n + 1)
    return total


class _Shock(stats.rv_continuous):  # type: ignore[misc]
    """The shock in units of σ. One mark, not noise and losses apart, keeps the solver fast."""

    def _logpdf(self, x: Array, rate: Array, a: Array) -> Array:
        return log_density(x, 1.0, rate, a)

    def _pdf(self, x: Array, rate: Array, a: Array) -> Array:
        return np.exp(self._logpdf(x, rate, a))

    def _log_carried(self, x: Array, rate: Array, a: Array) -> Array:
        """Return ln P(the noise is above x, and the losses carry the shock below it)."""
        mean_number = float(np.ravel(rate)[0])  # a frozen law has one rate

        # A Gamma(k) tail is the sum of the first k Gamma densities over a. So in the series,
        # Poisson's P(k or more) replaces P(k), and this is their ratio.
        def weight(k: int) -> Any:
            return special.hyp1f1(1, k + 1, mean_number) if k else 0.0

        log_series = log_odds(x, 1.0, rate, a, weight)
        return np.asarray(log_normal(x, 1.0) - rate - np.log(a) + log_series)

    def _logcdf(self, x: Array, rate: Array, a: Array) -> Array:
        log_noise_below = special.log_ndtr(x)
        log_below = np.logaddexp(log_noise_below, self._log_carried(x, rate, a))
        return np.asarray(np.minimum(log_below, 0.0))

    def _logsf(self, x: Array, rate: Array, a: Array) -> Array:
        log_noise_above = special.log_ndtr(-x)
        with np.errstate(all="ignore"):
            stays_above = -np.expm1(self._log_carried(x, rate, a) - log_noise_above)
        # Whatever the rounding, it stays above at least when there is no catastrophe.
        stays_above = np.fmax(stays_above, np.exp(-rate))
        return np.asarray(log_noise_above + np.log(stays_above))

    def _cdf(self, x: Array, rate: Array, a: Array) -> Array:
        return np.exp(self._logcdf(x, rate, a))

    def _sf(self, x: Array, rate: Array, a: Array) -> Array:
        return np.exp(self._logsf(x, rate, a))

    def _ppf(self, q: Array, rate: Array, a: Array) -> Array:
        return self._quantile(*np.broadcast_arrays(q, 1 - q, rate, a))

    def _isf(self, q: Array, rate: Array, a: Array) -> Array:
        return self._quantile(*np.broadcast_arrays(1 - q, q, rate, a))

    def _quantile(self, below: Array, above: Array, rate: Array, a: Array) -> Array:
        """Return the x with these probabilities below and above it, from the smaller of them."""
        in_lower_half = below < 0.5
        in_upper_half = below >= 0.5
        # The noise alone gives an upper bound.
        high = np.where(in_lower_half, special.ndtri(below), -special.ndtri(above)) + 0.1
        # For a lower one, the noise and the losses get half of the probability each. The losses
        # are bounded by Chernoff's inequality.
        log_half = np.log(below) - np.log(2)
        low = special.ndtri_exp(log_half) - 2 * (rate - log_half) / a

        quantiles = np.empty(below.shape)
        halves = ((in_lower_half, below, self._logcdf), (in_upper_half, above, self._logsf))
        for half, tail, log_tail in halves:
            if half.any():
                bracket = (low[half], high[half])
                quantiles[half] = _invert(log_tail, tail[half], bracket, rate[half], a[half])
        return quantiles

    def _stats(self, rate: Array, a: Array) -> tuple[Array, Array, None, None]:
        mean = -rate / a
        variance = 1 + 2 * rate / a**2
        return mean, variance, None, None


def _invert(
    log_tail: Callable[[Array, Array, Array], Array],
    tail: Array,
    bracket: tuple[Array, Array],
    rate: Array,
    a: Array,
) -> Array:
    """Return the x in the bracket at which ``log_tail(x, rate, a)`` is ln `tail`."""

    def excess(x: Array, target: Array, rate: Array, a: Array) -> Array:
        return log_tail(x, rate, a) - target

    tolerances = {"xatol": 1e-13, "xrtol": 1e-14}
    root = elementwise.find_root(
        excess, bracket, args=(np.log(tail), rate, a), tolerances=tolerances
    )
    return np.asarray(root.x)


_SHOCK = _Shock(name="shock", shapes="rate, loss_rate")


def law(sigma: float, rate: float, a: float) -> Any:
    """Return the law of the shock, as a frozen SciPy distribution."""
    return _SHOCK(rate, a * sigma, scale=sigma) if rate > 0 else stats.norm(0, sigma)
