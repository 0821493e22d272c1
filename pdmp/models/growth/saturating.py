"""The growth laws with a carrying capacity.

Equation numbers are those of Peckham, Waymire and De Leenheer (2016).
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import stats

from ... import checks
from ...checks import Array, show
from ...laws import Law, as_law
from ...laws.derived import Exponentiated, Power
from .disturbed import DisturbedGrowth, not_negative, quiet_log
from .thresholds import Regime, compare, power_mean

_TINY = 5e-324  # The least positive double.
_LARGEST_EXPONENT = 700.0  # exp overflows a little above this.


def logistic_flow(t: Any, x: Any, r: float, K: float) -> Any:
    """Return equation (6), arranged so that nothing overflows and x <= K stays so."""
    return K * (x / np.maximum(x + (K - x) * np.exp(-r * t), _TINY))


class _Saturating(DisturbedGrowth):
    """Richards growth, of which logistic growth is the case alpha = 1."""

    alpha: float

    def validate(self) -> None:
        checks.number("r", self.r, at_least=0)
        checks.number("K", self.K, above=0)
        checks.number("alpha", self.alpha, above=0)
        super().validate()

    def growth(self, x: Any) -> Any:
        return self.r * x * (1 - (x / self.K) ** self.alpha)

    def inverse_transform(self, y: ArrayLike) -> Any:
        return checks.floats("y", y) ** (-1 / self.alpha)

    @property
    def relaxation_rate(self) -> float:
        return self.alpha * self.r

    def _log_gap(self, x: Array) -> Array:
        z = self.alpha * quiet_log(x / self.K)
        return np.asarray(quiet_log(-np.expm1(z)) - z)

    def regime(self) -> Regime:
        bounded = compare(self.r, self.thresholds().reciprocal) > 0
        return replace(super().regime(), reciprocal_mean="finite" if bounded else "infinity")

    def _closed_form(self, a: float, p: float, after_jump: bool) -> Law:
        # Uniform survival and alpha = 1 give (46) after a jump, and the corrected (49) over time.
        # In general (N / K) ** alpha has a Beta law.
        first_shape = (a - p) / self.alpha
        second_shape = p / self.alpha + (1 if after_jump else 0)
        if self.alpha == 1:
            return as_law(stats.beta(first_shape, second_shape, scale=self.K))
        return Power(as_law(stats.beta(first_shape, second_shape)), self.K, 1 / self.alpha)

    def reciprocal_mean(self, x0: ArrayLike | None = None, n: ArrayLike = np.inf) -> Any:
        """Return E[N_n ** -alpha] just after the n-th disturbance, or its limit.

        This is (36) and Theorem 5.2. For logistic growth it is E[1 / N_n]. `x0` is needed only for
        a finite `n`.
        """
        rate = checks.number("rate", self._constant_rate(), above=0)
        steps = not_negative("n", n, whole=True)
        if x0 is None and np.isfinite(steps).any():
            raise TypeError(f"x0 is needed for a finite n, got n = {show(n)}")
        by_disturbance = power_mean(self.marks, -self.alpha)
        nu = self.relaxation_rate
        with np.errstate(all="ignore"):
            start = self.transform(not_negative("x0", self.K if x0 is None else x0))
            # Growth is affine in N ** -alpha (Lemma 2.2), so m(n + 1) = slope * m(n) + shift.
            slope = by_disturbance * rate / (rate + nu)
            shift = by_disturbance * nu / (rate + nu) * self.K**-self.alpha
            if compare(slope, 1) == 0:
                slope = 1.0
            geometric_sum = steps if slope == 1 else np.expm1(steps * np.log(slope)) / (slope - 1)
            value = slope**steps * start + (shift * geometric_sum if shift else 0.0)
            value = np.where(np.isinf(start) | np.isinf(by_disturbance), np.inf, value)
            return np.where(steps == 0, start, value)[()]


@dataclass(eq=False)
class Logistic(_Saturating):
    """Logistic growth, dN/dt = r N (1 - N/K), with disturbances.

    Parameters
    ----------
    r, K : float
        The growth rate and the carrying capacity.
    rate : float or callable
        Disturbances per unit time, or ``rate(t, x)``.
    survival : law
        The fraction D that survives a disturbance.

    Examples
    --------
    >>> from scipy import stats
    >>> model = Logistic(r=2.0, K=1000, rate=0.5, survival=stats.uniform())
    >>> model.invariant()
    beta(0.75, 0.25, scale=1000)
    """

    r: float
    K: float
    rate: Any
    survival: Any

    @property
    def alpha(self) -> float:  # type: ignore[override]
        return 1.0

    def flow(self, t: Any, x: Any) -> Any:
        return logistic_flow(t, x, self.r, self.K)

    def transform(self, x: ArrayLike) -> Any:
        return 1 / checks.floats("x", x)


@dataclass(eq=False)
class Richards(_Saturating):
    """Richards (theta-logistic) growth, dN/dt = r N (1 - (N/K) ** alpha), with disturbances.

    Parameters
    ----------
    r, K : float
        The growth rate and the carrying capacity.
    alpha : float
        The shape of density dependence; 1 is logistic.
    rate : float or callable
        Disturbances per unit time, or ``rate(t, x)``.
    survival : law
        The fraction D that survives a disturbance.

    Examples
    --------
    >>> from scipy import stats
    >>> model = Richards(r=1.5, K=1500, alpha=2.5, rate=0.5, survival=stats.beta(3, 2))
    >>> print(model.regime())
    r3 < r: N_n → an invariant law; E[1/N_n] → c > 0
    """

    r: float
    K: float
    alpha: float
    rate: Any
    survival: Any

    def flow(self, t: Any, x: Any) -> Any:
        # Equation (52), in logs: (N/K)^-alpha = (x/K)^-alpha exp(decay) + 1 - exp(decay).
        # Where the start's term would overflow, it alone is the sum.
        decay = -self.alpha * self.r * t
        log_start = decay - self.alpha * quiet_log(x / self.K)
        overflows = log_start > _LARGEST_EXPONENT
        total = np.exp(np.minimum(log_start, _LARGEST_EXPONENT)) - np.expm1(decay)
        log_total = np.where(overflows, log_start, np.log(total))
        return self.K * np.exp(log_total * (-1 / self.alpha))

    def transform(self, x: ArrayLike) -> Any:
        return checks.floats("x", x) ** -self.alpha


@dataclass(eq=False)
class Gompertz(DisturbedGrowth):
    """Gompertz growth, dN/dt = -r N ln(N/K), with disturbances.

    Growth from a small size is faster than any exponential, so there is no threshold (Theorem 7.1).
    `thresholds` gives the same three rates as for the other laws, but `persistent` ignores them.

    Parameters
    ----------
    r, K : float
        The rate at which ln N relaxes, and the carrying capacity.
    rate : float or callable
        Disturbances per unit time, or ``rate(t, x)``.
    survival : law
        The fraction D that survives a disturbance.

    Examples
    --------
    >>> from scipy import stats
    >>> model = Gompertz(r=1.0, K=1.0, rate=3.0, survival=stats.uniform())
    >>> round(model.invariant("after_jump").mean(), 6)
    0.0625
    """

    r: float
    K: float
    rate: Any
    survival: Any

    def validate(self) -> None:
        checks.number("r", self.r, at_least=0)
        checks.number("K", self.K, above=0)
        super().validate()

    def flow(self, t: Any, x: Any) -> Any:
        # Equation (58). The floor keeps x = 0 at 0 however long t is.
        return self.K * np.exp(quiet_log(x / self.K) * np.maximum(np.exp(-self.r * t), 1e-300))

    def growth(self, x: Any) -> Any:
        return -self.r * x * np.log(np.maximum(x / self.K, _TINY))

    def transform(self, x: ArrayLike) -> Any:
        return np.log(checks.floats("x", x))

    def inverse_transform(self, y: ArrayLike) -> Any:
        return np.exp(checks.floats("y", y))

    def _log_gap(self, x: Array) -> Array:
        return np.asarray(quiet_log(-quiet_log(x / self.K)))

    def _persists(self, r2: float) -> bool:
        # Theorem 7.1 needs E[ln(-ln D)] to be finite, which in doubles only an atom at 0 prevents.
        return r2 == 0 or (self.r > 0 and not self.marks.pmf(0.0))

    def _closed_form(self, a: float, p: float, after_jump: bool) -> Law:
        # ln(K / N) has a gamma law. Uniform survival gives (65) after a jump.
        shape = p + (1 if after_jump else 0)
        return Exponentiated(as_law(stats.gamma(shape, scale=1 / a)), self.K, -1.0)
