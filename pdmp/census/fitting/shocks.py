"""The law of a year's shock to ln N: normal noise, less the losses to a Poisson number of catastrophes.

A catastrophe leaves a Beta(a, 1) fraction, so its loss in ln N is exponential with mean 1/a. With z = x/σ,
u = z + aσ and c = rate·aσ, the density of the shock is

    exp(-rate) φ(z)/σ · Σ T_k,    T_k = c^k J_{k-1}(u) / k!,    J_n(u) = ∫ s^n/n! exp(-us - s²/2) ds over s > 0,

where T_k belongs to k catastrophes, J_{-1} = 1, and n J_n = J_{n-2} - u J_{n-1}.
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
# Going up in k multiplies rounding errors by about exp(2 sqrt(cu)). Past this cu, the series is summed downwards.
_UNSTABLE = 30.0

Weight = Callable[[int], Any]


def _log_series(u: Array, c: Array, weight: Weight | None = None) -> Array:
    """Return the logarithm of the sum of weight(k) T_k, for arrays of one shape."""
    hard = c * u > _UNSTABLE
    easy = np.where(hard, 0.0, c)
    log_mills = np.where(u < -20, u * u / 2 + LOG_ROOT_2PI, np.log(special.erfcx(u / 2**0.5) * (np.pi / 2) ** 0.5))
    scale = np.where(easy > 0, np.maximum(log_mills, 0.0), 0.0)
    before, term = np.exp(-scale), easy * np.exp(np.minimum(log_mills, 0.0))
    total = before + term if weight is None else weight(0) * before + weight(1) * term
    for k in range(1, _MOST_TERMS):
        before, term = term, (easy * before / k - u * term) * (easy / (k * (k + 1)))
        total += term if weight is None else weight(k + 1) * term
        if k % 3 == 0 and not (np.abs(term) > 1e-11 * total).any():
            break
    found = np.array(np.log(total) + scale)
    if hard.any():
        found[hard] = np.log(_downwards(u[hard], c[hard], weight or (lambda k: 1.0)))
    return found


def _downwards(u: Array, c: Array, weight: Weight) -> Array:
    """Sum the series by Horner's rule, with each J_n / J_{n-1} from its continued fraction."""
    last = 40 + int(min(3 * c.max(), _MOST_TERMS))
    ratio, total = 2 / (u + np.sqrt(u * u + 4 * last + 2)), np.zeros_like(u)
    for n in range(last - 1, -1, -1):
        ratio = 1 / (u + (n + 1) * ratio)
        total = weight(n) + total * c * ratio / (n + 1)
    return total


def log_odds(x: Any, sigma: Any, rate: Any, a: Any, weight: Weight | None = None) -> Array:
    """Return ln of the density over its part with no catastrophe, which is -ln P(no catastrophe | shock x)."""
    with np.errstate(all="ignore"):
        u, c = np.broadcast_arrays(x / sigma + a * sigma, rate * a * sigma)
        return _log_series(u, c, weight)


def log_normal(x: Any, sigma: Any) -> Array:
    return np.asarray(-0.5 * (x / sigma) ** 2 - np.log(sigma) - LOG_ROOT_2PI)


def log_density(x: Any, sigma: Any, rate: Any, a: Any) -> Array:
    return np.asarray(log_normal(x, sigma) - rate + log_odds(x, sigma, rate, a))


class _Shock(stats.rv_continuous):  # type: ignore[misc]
    """The shock in units of σ. One mark, rather than noise and losses apart, keeps the solver fast."""

    def _logpdf(self, x: Array, rate: Array, a: Array) -> Array:
        return log_density(x, 1.0, rate, a)

    def _pdf(self, x: Array, rate: Array, a: Array) -> Array:
        return np.exp(self._logpdf(x, rate, a))

    def _log_carried(self, x: Array, rate: Array, a: Array) -> Array:
        """Return ln P(the noise is above x, and the losses carry the shock below it)."""
        # A Gamma(k) tail is the sum of the first k Gamma densities over a, so P(k or more) replaces P(k).
        mean = float(np.ravel(rate)[0])
        series = log_odds(x, 1.0, rate, a, lambda k: special.hyp1f1(1, k + 1, mean) if k else 0.0)
        return np.asarray(log_normal(x, 1.0) - rate - np.log(a) + series)

    def _logcdf(self, x: Array, rate: Array, a: Array) -> Array:
        return np.asarray(np.minimum(np.logaddexp(special.log_ndtr(x), self._log_carried(x, rate, a)), 0.0))

    def _logsf(self, x: Array, rate: Array, a: Array) -> Array:
        above = special.log_ndtr(-x)
        with np.errstate(all="ignore"):
            kept = -np.expm1(self._log_carried(x, rate, a) - above)
        return np.asarray(above + np.log(np.fmax(kept, np.exp(-rate))))

    def _cdf(self, x: Array, rate: Array, a: Array) -> Array:
        return np.exp(self._logcdf(x, rate, a))

    def _sf(self, x: Array, rate: Array, a: Array) -> Array:
        return np.exp(self._logsf(x, rate, a))

    def _ppf(self, q: Array, rate: Array, a: Array) -> Array:
        return self._quantile(*np.broadcast_arrays(q, 1 - q, rate, a))

    def _isf(self, q: Array, rate: Array, a: Array) -> Array:
        return self._quantile(*np.broadcast_arrays(1 - q, q, rate, a))

    def _quantile(self, below: Array, above: Array, rate: Array, a: Array) -> Array:
        found = np.empty(below.shape)
        # The noise alone gives an upper bound, and Chernoff's bound on the losses a lower one.
        high = np.where(below < 0.5, special.ndtri(below), -special.ndtri(above)) + 0.1
        half = np.log(below) - np.log(2)
        low = special.ndtri_exp(half) - 2 * (rate - half) / a
        for side, tail, log_tail in ((below < 0.5, below, self._logcdf), (below >= 0.5, above, self._logsf)):
            if side.any():
                found[side] = elementwise.find_root(
                    lambda x, aim, *shapes, log_tail=log_tail: log_tail(x, *shapes) - aim,
                    (low[side], high[side]),
                    args=(np.log(tail[side]), rate[side], a[side]),
                    tolerances={"xatol": 1e-13, "xrtol": 1e-14},
                ).x
        return found

    def _stats(self, rate: Array, a: Array) -> tuple[Array, Array, None, None]:
        return -rate / a, 1 + 2 * rate / a**2, None, None


_SHOCK = _Shock(name="shock", shapes="rate, loss_rate")


def law(sigma: float, rate: float, a: float) -> Any:
    """Return the law of the shock, as a frozen SciPy distribution."""
    return _SHOCK(rate, a * sigma, scale=sigma) if rate > 0 else stats.norm(0, sigma)
