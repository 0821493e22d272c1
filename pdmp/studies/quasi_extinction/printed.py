"""The paper's numbers, and the formulas that it prints wrongly, exactly as they stand. K is 1."""

from __future__ import annotations

import math

#: For each sigma, T_L and T_U, each with half the unit to which it is rounded.
TABLE_I = {
    0.1: ((73, 0.5), (3e6, 5e5)),
    0.2: ((18, 0.5), (3e6 / 4, 1e6 / 8)),
    0.3: ((8, 0.5), (1e6 / 3, 1e6 / 6)),
}


def _log_ratio(x0: float, level: float) -> float:
    return math.log(level / x0 * (1 - x0) / (1 - level))


def _density(factor: float, log_ratio: float, r: float, sigma: float, t: float) -> float:
    bell = math.exp(-((log_ratio - r * t) ** 2) / (2 * sigma**2 * t))
    return factor / (sigma * math.sqrt(2 * math.pi * t**3)) * bell


def exponential_density(x0: float, level: float, r: float, sigma: float, t: float) -> float:
    """Equation (2.7), which is negative."""
    log_ratio = math.log(level / x0)
    return _density(log_ratio, log_ratio, r, sigma, t)


def logistic_density(x0: float, level: float, r: float, sigma: float, t: float) -> float:
    """Equation (4.3), whose first factor is the square from its exponent."""
    log_ratio = _log_ratio(x0, level)
    return _density((log_ratio - r * t) ** 2, log_ratio, r, sigma, t)


def logistic_risk(x0: float, level: float, r: float, sigma: float, t: float) -> float:
    """Equation (4.4), in whose last logarithm the two factors with K cancel."""
    log_ratio = _log_ratio(x0, level)
    spread = sigma * math.sqrt(2 * t)
    weight = math.exp(2 * r / sigma**2 * log_ratio)
    last = weight * (1 + math.erf((math.log(level / x0) + r * t) / spread))
    return (1 + math.erf((log_ratio - r * t) / spread) + last) / 2


def mean_log_growth(sigma: float, t: float) -> float:
    """The mean of ln(N/N0) by equation (A.10)."""
    return sigma * t
