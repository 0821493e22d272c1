"""First passages of a Brownian motion with drift r, from a distance a above the level, which may be inf.

Numbers of equations are those of Ginzburg et al. (1982).
"""

from __future__ import annotations

import decimal
from decimal import Decimal
from typing import Any

import numpy as np
from scipy import special

from ....checks import Array
from ....numerics.roots import first_where

# The two-sided moments cancel about as many digits as (2rL/σ²)^4 has zeros, and more beside an end.
_DIGITS, _NO_DRIFT = 130, Decimal("1e-18")


def log_risk_ever(a: Array, r: float, sigma: float) -> Array:
    """Equations (2.4) and (B.11)."""
    with np.errstate(all="ignore"):
        return np.where(np.isinf(a), -np.inf, -2 * (max(r, 0.0) / sigma) * (a / sigma))


def log_risk(a: Array, r: float, sigma: float, t: Array) -> Array:
    """Equation (B.10).

    The paths that do get there move as if the drift were -|r|. With that drift the power in the second term
    is huge and its error function tiny, so their exponents are combined by hand.
    """
    with np.errstate(all="ignore"):
        spread = sigma * np.sqrt(t)
        direct, mirrored = (abs(r) * t - a) / spread, (abs(r) * t + a) / spread
        reflected = np.log(special.erfcx(mirrored / np.sqrt(2)) / 2) - direct**2 / 2
        given = np.minimum(np.logaddexp(special.log_ndtr(direct), reflected), 0.0)
    return np.asarray(log_risk_ever(a, r, sigma) + np.where(np.isinf(t) | np.isinf(a), 0.0, given))


def log_density(a: Array, r: float, sigma: float, t: Array) -> Array:
    """Equation (2.7), with a in its first factor."""
    with np.errstate(all="ignore"):
        score = (a + r * t) / (sigma * np.sqrt(t))
        found = np.log(a / sigma) - 1.5 * np.log(t) - (score**2 + np.log(2 * np.pi)) / 2
    return np.where((a > 0) & (t > 0) & np.isfinite(a) & np.isfinite(t), found, -np.inf)


def time_of_risk(a: Array, r: float, sigma: float, risk: Array) -> Array:
    """Return the first time at which the risk is `risk`, which must lie between 0 and the risk ever."""
    return first_where(lambda t: log_risk(a, r, sigma, t) >= np.log(risk), (0.0, np.inf), a.shape)


def log_moment(below: Array, above: Array, r: float, sigma: float, variance: bool) -> Array:
    """Return the logarithm of the mean, or the variance, of the time to fall by `below` or rise by `above`."""
    # Mirrored, so that the drift is upwards and no exponential can overflow.
    behind, ahead = (below, above) if r >= 0 else (above, below)
    with np.errstate(all="ignore"):
        found = np.log(ahead) - np.log(abs(r)) + (2 * (np.log(sigma) - np.log(abs(r))) if variance else 0.0)
    for k in np.flatnonzero(np.isfinite(behind) & np.isfinite(ahead)):
        with decimal.localcontext(decimal.Context(prec=_DIGITS)):
            moments = _between(*(Decimal(float(value)) for value in (behind[k], ahead[k], abs(r), sigma)))
            found[k] = float(moments[variance].ln(decimal.Context(prec=20)))
    return np.asarray(found)


def _between(a: Decimal, b: Decimal, r: Decimal, sigma: Decimal) -> tuple[Decimal, Decimal]:
    """Solve Lm = -1 for the mean and Lv = -(σ m')² for the variance, with both 0 at -a and b."""
    width, theta = a + b, 2 * r / sigma**2
    if theta * width < _NO_DRIFT:
        return a * b / sigma**2, a * b * (a**2 + b**2) / (3 * sigma**4)
    here, far = (-theta * a).exp(), (-theta * width).exp()
    leaves_above, c = (1 - here) / (1 - far), width / (1 - far)

    def particular(y: Decimal, fade: Decimal) -> Any:
        return (c**2 * (1 - fade**2) - 4 * c * y * fade - 2 * y / theta) / r**2

    return (width * leaves_above - a) / r, particular(a, here) - leaves_above * particular(width, far)
