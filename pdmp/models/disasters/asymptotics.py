"""The asymptotic forms of Hanson and Tuckwell (1997). Each returns ln(rate * T).

T is the mean time to extinction, and q = rate / r.
"""

from __future__ import annotations

import numpy as np
from scipy import special

from ...checks import Array
from ..growth.thresholds import compare


def large_capacity(y: Array, q: float, R: float) -> Array:
    """Equation (3.8), for Model A as R = K / m grows, at y = x / m."""
    series = 1 + q * (q + 1) / R * (1 + (q + 1) * (q + 2) / (2 * R))
    correction = (q + 1) / R * (1 + (q + 2) * (q + 1 + y) / (2 * R))
    power = q * np.log(y) - y
    # The lower incomplete gamma function. Kummer's series keeps it in range where the regularised
    # one underflows.
    by_series = power + np.log(special.hyp1f1(1, q + 1, np.minimum(y, q)) / q)
    by_regularised = special.gammaln(q) + np.log(special.gammainc(q, y))
    log_gamma = np.where(y < q, by_series, by_regularised)
    log_bracket = log_gamma + np.log(series - correction * np.exp(power - log_gamma))
    log_factor = np.log(q * series) + special.gammaln(q + 1) - 2 * q * np.log(R) + R
    return np.asarray(np.logaddexp(0, log_factor + log_bracket))


def from_capacity(q: float, R: float) -> float:
    """Equation (3.9), which is (3.8) at x = K, multiplied out."""
    series = 2 * q * (q + 1) / R * (1 + (q + 1) ** 2 / R)
    log_leading = 2 * special.gammaln(q + 1) - 2 * q * np.log(R) + R
    return float(np.logaddexp(0, log_leading + np.log1p(series)))


def small_population(y: Array, q: float, R: float) -> Array:
    """Equation (3.10), for Model A as y = x / m falls to 0."""
    if compare(q, 1) == 0:
        return np.asarray(np.log1p(y - special.xlogy(y, y)))
    if q > 1:
        return np.asarray(np.log1p(q / (q - 1) * y))

    # The integral over z is B(1 - q, 1 + q) exp(R) M(1 + q, 2, -R), by Kummer's transformation.
    log_integral = np.log(_beta(q) * special.hyp1f1(1 + q, 2, -R)) + R
    return np.asarray(np.logaddexp(0, np.log(R) + q * np.log(y / R) + log_integral))


def low_level(height: Array, q: float, span: float) -> Array:
    """Equation (3.17), for Model B as span = ln(K / level) grows, at height = ln(x / level).

    For q < 1 the paper leaves out the factor B(1 - q, 1 + q) of the two powers.
    """
    if compare(q, 1) == 0:
        return np.asarray(np.log((span - height / 2 - 1) * height + span))
    if q > 1:
        return np.asarray(np.log(q / (q - 1) * (1 + height)))
    # The leading power (K / level) ** (1 - q) is taken out of both terms.
    powers = _beta(q) * (1 - q * np.exp((q - 1) * height))
    linear = q * (1 + height) * np.exp((q - 1) * span)
    return np.asarray((1 - q) * span + np.log((powers - linear) / (1 - q)))


def _beta(q: float) -> float:
    return float(special.beta(1 - q, 1 + q))
