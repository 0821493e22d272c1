"""Exponential growth with disturbances.

Equation numbers are those of Peckham, Waymire and De Leenheer (2016).
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ... import checks
from ...checks import Array
from ...errors import MethodNotApplicable, NoInvariantLaw
from ...estimate import Estimate
from ...laws import Atoms, Law
from ...laws.derived import Exponentiated, GammaDifference
from ...numerics.log_quadrature import log_ratio
from . import ruin
from .disturbed import DisturbedGrowth, not_negative, quiet_log
from .thresholds import Regime, beta_shapes, compare, power_mean


@dataclass(eq=False)
class Exponential(DisturbedGrowth):
    """Exponential growth, dN/dt = r N, with disturbances.

    Parameters
    ----------
    r : float
        The growth rate, of either sign.
    rate : float or callable
        Disturbances per unit time, or ``rate(t, x)``.
    survival : law
        The fraction D that survives a disturbance.

    Examples
    --------
    >>> from scipy import stats
    >>> model = Exponential(r=1.0, rate=1.0, survival=stats.uniform())
    >>> round(float(model.moment(x0=10, t=2.0)), 3)
    27.183
    """

    r: float
    rate: Any
    survival: Any

    K = np.inf

    def validate(self) -> None:
        checks.number("r", self.r)
        super().validate()

    def flow(self, t: Any, x: Any) -> Any:
        # In two halves, so that a tiny x can grow for longer than exp alone could follow.
        half = np.minimum(np.exp(0.5 * self.r * t), np.finfo(float).max)
        return x * half * half

    def growth(self, x: Any) -> Any:
        return self.r * x

    def transform(self, x: ArrayLike) -> Any:
        return 1 / checks.floats("x", x)

    def inverse_transform(self, y: ArrayLike) -> Any:
        return 1 / checks.floats("y", y)

    def _log_gap(self, x: Array) -> Array:
        return np.asarray(-quiet_log(x))

    def regime(self) -> Regime:
        cell = super().regime()
        # With no carrying capacity, a population that persists grows without bound.
        size = "infinity" if cell.size == "invariant" and self.r > 0 else cell.size
        side_of_r1 = compare(self.r, self.thresholds().mean)
        mean = {-1: "zero", 0: "constant", 1: "infinity"}[side_of_r1]
        return replace(cell, size=size, mean=mean)

    def invariant_formula(self, at: str) -> Law | None:
        if not self._is_the_papers():
            return None
        raise NoInvariantLaw(
            "with no carrying capacity, ln N is a random walk with drift "
            f"r - rate * E[-ln D] = {self.thresholds().distance:g}, which settles to no law"
        )

    def mean_extinction_time_formula(self, x0: Array, level: float, upper: float) -> Estimate:
        """Return the mean time for survival Beta(a, 1), and wherever it is infinite."""
        rate = self._constant_rate()
        if upper < np.inf:
            raise MethodNotApplicable(
                f"the ruin formulas have no upper exit, got upper = {upper:g}"
            )
        if level <= 0:
            fatal = self._fatal_rate(level)
            return Estimate(np.full(x0.shape, 1 / fatal if fatal else np.inf))
        if compare(self.r, self.thresholds().almost_sure) >= 0:
            return Estimate(np.full(x0.shape, np.inf))
        return ruin.mean_time(log_ratio(x0, level), self.r, rate, self._claim_rate())

    def extinction_probability_formula(self, x0: Array, level: float, t: Array) -> Estimate:
        """Return the risk for survival Beta(a, 1), where ln N is a Cramér-Lundberg reserve."""
        rate = self._constant_rate()
        if level <= 0 or (rate == 0 and self.r >= 0):
            fatal = self._fatal_rate(level)
            risk = -np.expm1(-fatal * t) if fatal else np.zeros(t.shape)
            return Estimate(np.tile(risk, (len(x0), 1)))
        if self.r < 0 and np.isfinite(t).any():
            raise MethodNotApplicable(
                f"the ruin formula for a finite t needs r >= 0, got {self.r:g}"
            )
        return ruin.probability(log_ratio(x0, level), t, self.r, rate, self._claim_rate())

    def _fatal_rate(self, level: float) -> float:
        """Return the rate of reaching a level <= 0, which takes a disturbance with D = 0."""
        return float(self.rate * self.marks.pmf(0.0)) if level == 0 else 0.0

    def _claim_rate(self) -> float:
        """Return the a of survival Beta(a, 1)."""
        a, b = beta_shapes(self.marks) or (0.0, 0.0)
        if b != 1:
            raise MethodNotApplicable(
                f"the ruin formulas need survival Beta(a, 1), got {self.marks!r}"
            )
        return a

    def moment(self, x0: ArrayLike, t: ArrayLike, order: float = 1) -> Any:
        """Return E[N(t) ** order]: Theorem 4.3, for any order."""
        rate = self._constant_rate()
        k = checks.number("order", order)
        # k r + rate (E[D^k] - 1), in which E[D^k] may be infinite.
        by_disturbances = rate * (power_mean(self.marks, k) - 1) if rate else 0.0
        return self._power(x0, k, not_negative("t", t), k * self.r + by_disturbances)

    def chain_moment(self, x0: ArrayLike, n: ArrayLike, order: float = 1) -> Any:
        """Return E[N_n ** order], just after the n-th disturbance: Theorem 4.2, for any order."""
        rate = checks.number("rate", self._constant_rate(), above=0)
        k = checks.number("order", order)
        kept = power_mean(self.marks, k)
        # Each cycle multiplies the moment by E[D^k] E[exp(k r T)], for an exponential wait T.
        if rate > k * self.r:
            factor = kept * rate / (rate - k * self.r)
        elif kept:
            factor = np.inf
        else:
            factor = 0.0
        steps = not_negative("n", n, whole=True)
        exponent = 0.0 if compare(factor, 1) == 0 else quiet_log(factor)
        return self._power(x0, k, steps, exponent)

    @staticmethod
    def _power(x0: ArrayLike, order: float, steps: Array, exponent: float) -> Any:
        """Return x0 ** order * exp(steps * exponent), where 0 times infinity is 0."""
        start = not_negative("x0", x0)
        with np.errstate(all="ignore"):
            change = np.where((steps > 0) & (start > 0) & (exponent != 0), steps * exponent, 0.0)
            return np.where(change == 0, start**order, np.exp(order * np.log(start) + change))[()]

    def chain_distribution(self, x0: float, n: int) -> Law:
        """Return the law of N_n for survival Beta(a, 1): Example 4.3, equations (19) to (24)."""
        rate = checks.number("rate", self._constant_rate(), above=0)
        start = checks.number("x0", x0, at_least=0)
        a, b = beta_shapes(self.marks) or (0.0, 0.0)
        if b != 1 or self.r <= 0:
            raise MethodNotApplicable(
                "the law of N_n has a closed form for r > 0 and survival Beta(a, 1), got "
                f"r = {self.r:g} and {self.marks!r}. jump_chain simulates it for any"
            )
        if checks.whole("n", n, at_least=0) == 0 or start == 0:
            return Atoms(start)
        # ln(N_n / x0) is the sum of n exponential gains, less that of n exponential losses.
        return Exponentiated(GammaDifference(int(n), rate / self.r, a), start, 1.0)
