"""The disasters and bonanzas of Hanson and Tuckwell (1997).

Equation numbers are that paper's, and q = rate / r.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import stats

from ... import checks
from ...checks import Array, show
from ...errors import MethodNotApplicable, NoInvariantLaw
from ...estimate import Estimate
from ...laws import Continuous, Law, as_law
from ...numerics.log_quadrature import log_ratio
from ..builtin import BuiltIn, DerivedHook
from ..growth.saturating import Logistic, logistic_flow
from . import asymptotics, persistence


class _Population(BuiltIn):
    """The parameters that all four models have, and the conditions on their formulas."""

    r: float
    K: float
    rate: Any
    support = (0.0, np.inf)

    def __post_init__(self) -> None:
        self._characteristics()

    def validate(self) -> None:
        checks.number("r", self.r, at_least=0)
        checks.number("K", self.K, above=0)

    def _parameters(self, upper: float) -> tuple[float, float, float]:
        """Return r, K and the rate, having checked that the quadratures apply."""
        if callable(self.rate):
            raise MethodNotApplicable(
                "the paper's formulas need a constant rate, and this rate is a function"
            )
        # No path rises to K, so an exit there or above changes nothing.
        if upper < self.K:
            raise MethodNotApplicable(
                f"the paper's formulas have no exit below K = {self.K:g}, got upper = {upper:g}"
            )
        return float(self.r), float(self.K), float(self.rate)

    def _ratio(self, x0: Array, upper: float) -> float:
        """Return q, having checked that the asymptotic forms apply."""
        r, K, rate = self._parameters(upper)
        if not (r > 0 and rate > 0):
            raise MethodNotApplicable(
                f"the asymptotic forms need r > 0 and rate > 0, got {r:g} and {rate:g}"
            )
        if (x0 > K).any():
            raise MethodNotApplicable(
                f"the asymptotic forms need x0 <= K = {K:g}, got {x0.max():g}"
            )
        return rate / r

    def _approximation(
        self, equation: str, log_scaled_time: Any, x0: Array, level: float, m: float | None
    ) -> Estimate:
        """Return an asymptotic form as an answer, whose error is its distance from the quadrature.

        `log_scaled_time` is ln(rate * T), and `m` is None for Model B.
        """
        lost = ~np.isfinite(log_scaled_time)
        if lost.any():
            raise MethodNotApplicable(
                f"{equation} cannot be evaluated at x0 = {x0[lost][0]:g}, which is too far from "
                'its limit; use method="formula"'
            )
        log = log_scaled_time - np.log(self.rate)
        try:
            exact = persistence.under_disasters(x0.ravel(), level, *self._parameters(np.inf), m)
        except MethodNotApplicable:
            return Estimate.from_log(log, np.inf, "asymptotic")
        with np.errstate(over="ignore"):
            relative_error = np.abs(np.expm1(exact.log_value.reshape(x0.shape) - log))
            return Estimate.from_log(log, relative_error, "asymptotic")


class _Additive(_Population):
    """Logistic growth with disasters whose size does not depend on the population's."""

    marks: Any

    def flow(self, t: Any, x: Any) -> Any:
        return logistic_flow(t, x, self.r, self.K)

    def jump(self, x: Any, mark: Any) -> Any:
        return np.maximum(x - mark, 0.0)

    def _check_for_extinction(self) -> None:
        if not callable(self.rate) and self.rate > 0 and as_law(self.marks).support()[1] > 0:
            raise NoInvariantLaw(
                "a run of disasters ends every population, so the point mass at 0 is the only "
                "invariant law; quasi_stationary gives the law of the survivors"
            )


@dataclass(eq=False)
class AdditiveDisasters(_Additive):
    """Logistic growth with disasters that each remove `size` individuals, or all that there are.

    A constant size gives equation (2.2) of Hanson and Tuckwell (1997), which is their model of
    1978. An exponential size gives `HansonTuckwellA`, and only then does the mean extinction time
    have a formula.

    Parameters
    ----------
    r, K : float
        The growth rate and the carrying capacity.
    rate : float or callable
        Disasters per unit time, or ``rate(t, x)``.
    size : float or law
        The number that a disaster removes.

    Examples
    --------
    >>> model = AdditiveDisasters(r=0.0, K=10, rate=1.0, size=4)
    >>> model.jump_chain(10, 4, rng=1).after
    array([[6., 2., 0., 0.]])
    """

    r: float
    K: float
    rate: Any
    size: Any

    def validate(self) -> None:
        super().validate()
        law = as_law(self.size, "size")
        if law.support()[0] < 0:
            raise ValueError(
                f"size is the number that a disaster removes, so it must be >= 0; "
                f"got {law!r}, which reaches {law.support()[0]:g}"
            )

    @DerivedHook
    def marks(self) -> Law:
        return as_law(self.size, "size")

    def invariant_formula(self, at: str) -> None:
        self._check_for_extinction()

    def mean_extinction_time_formula(self, x0: Array, level: float, upper: float) -> Estimate:
        """Return (3.6), if the size is exponential."""
        law = self.marks
        if not (isinstance(law, Continuous) and law.family == "expon" and law.support()[0] == 0):
            raise MethodNotApplicable(
                f"there is a formula only for size = stats.expon(scale=m), got {law!r}"
            )
        return persistence.under_disasters(x0, level, *self._parameters(upper), law.mean())


@dataclass(eq=False)
class HansonTuckwellA(_Additive):
    """Logistic growth with disasters of exponential size.

    This is Model A of Hanson and Tuckwell (1997), equation (3.1).

    Parameters
    ----------
    r, K : float
        The growth rate and the carrying capacity.
    rate : float or callable
        Disasters per unit time, or ``rate(t, x)``.
    m : float
        The mean size of a disaster. One that exceeds the population leaves 0.

    Examples
    --------
    >>> model = HansonTuckwellA(r=1.0, K=10, rate=1.0, m=1.0)
    >>> print(f"{model.mean_extinction_time(5, level=0):.4f}")
    364.9258
    >>> print(model.replace(K=1000).mean_extinction_time(1000, level=0))
    exp(986.188497)
    """

    r: float
    K: float
    rate: Any
    m: float

    def validate(self) -> None:
        super().validate()
        checks.number("m", self.m, above=0)

    @DerivedHook
    def marks(self) -> Any:
        return stats.expon(scale=self.m)

    def invariant_formula(self, at: str) -> None:
        self._check_for_extinction()

    def mean_extinction_time_formula(self, x0: Array, level: float, upper: float) -> Estimate:
        """Return (3.6), extended to any level and to x0 > K."""
        return persistence.under_disasters(x0, level, *self._parameters(upper), float(self.m))

    def mean_extinction_time_asymptotic(self, x0: Array, level: float, upper: float) -> Estimate:
        """Return (3.8), for large K / m. At x0 = K it agrees with (3.9) to the order of both."""
        q = self._ratio(x0, upper)
        if level != 0:
            raise MethodNotApplicable(f"(3.8) is for level = 0, got {level:g}")
        with np.errstate(all="ignore"):
            log = asymptotics.large_capacity(x0 / self.m, q, self.K / self.m)
        return self._approximation("(3.8)", log, x0, 0.0, self.m)

    def established_extinction_time(self) -> Estimate:
        """Return (3.9): the limiting form of the mean time from K to 0, as K / m grows."""
        self._check_dynamics("(3.9)")
        start = np.array(self.K, dtype=float)
        log = asymptotics.from_capacity(self._ratio(start, np.inf), self.K / self.m)
        return self._approximation("(3.9)", log, start, 0.0, self.m)

    def colonizer_extinction_time(self, x0: ArrayLike) -> Estimate:
        """Return (3.10): the limiting form of the mean time to reach 0, as x0 / m falls to 0.

        For q >= 1 it leaves out a term in exp(K / m), so x0 may have to be far smaller than m.
        """
        self._check_dynamics("(3.10)")
        start = checks.floats("x0", x0)
        if not ((start > 0) & (start <= self.m)).all():
            raise ValueError(f"x0 must be above 0 and small beside m = {self.m:g}, got {show(x0)}")
        q = self._ratio(start, np.inf)
        with np.errstate(all="ignore"):
            log = asymptotics.small_population(start / self.m, q, self.K / self.m)
        return self._approximation("(3.10)", log, start, 0.0, self.m)

    def _check_dynamics(self, equation: str) -> None:
        self._characteristics()
        if not self._inherits_safely("_check_dynamics"):
            raise MethodNotApplicable(
                f"{equation} does not hold for {type(self).__name__}, which changes the dynamics"
            )


@dataclass(eq=False)
class HansonTuckwellB(_Population):
    """Logistic growth with disasters that remove a uniform fraction.

    This is Model B of Hanson and Tuckwell (1997), equation (3.12). The population never reaches 0,
    so extinction needs a level above it.

    Parameters
    ----------
    r, K : float
        The growth rate and the carrying capacity.
    rate : float or callable
        Disasters per unit time, or ``rate(t, x)``.

    Examples
    --------
    >>> model = HansonTuckwellB(r=2.0, K=100_000, rate=1.0)
    >>> for method in ("formula", "asymptotic"):
    ...     print(f"{model.mean_extinction_time(5, level=1, method=method):.3f}")
    768.717
    768.705
    """

    r: float
    K: float
    rate: Any

    def flow(self, t: Any, x: Any) -> Any:
        return logistic_flow(t, x, self.r, self.K)

    @DerivedHook
    def marks(self) -> Any:
        return stats.uniform()

    def jump(self, x: Any, mark: Any) -> Any:
        # The fraction that is left is uniform too, and unlike 1 - mark it is precise near 0.
        return x * mark

    def invariant_formula(self, at: str) -> Law | None:
        return Logistic(self.r, self.K, self.rate, self.marks).invariant_formula(at)

    def mean_extinction_time_formula(self, x0: Array, level: float, upper: float) -> Estimate:
        """Return (3.15), extended to x0 > K and to levels above K."""
        return persistence.under_disasters(x0, level, *self._parameters(upper), None)

    def mean_extinction_time_asymptotic(self, x0: Array, level: float, upper: float) -> Estimate:
        """Return (3.17), for x0 and level far below K.

        It has the Beta factor that the paper omits for q < 1.
        """
        q = self._ratio(x0, upper)
        if level <= 0:
            raise MethodNotApplicable(f"(3.17) needs level > 0, got {level:g}")
        with np.errstate(all="ignore"):
            log = asymptotics.low_level(log_ratio(x0, level), q, float(log_ratio(self.K, level)))
        return self._approximation("(3.17)", log, x0, level, None)


@dataclass(eq=False)
class HansonTuckwellC(_Population):
    """Exponential decay with bonanzas of exponential size.

    This is Model C of Hanson and Tuckwell (1997), equation (3.18). The population never reaches 0,
    so extinction needs a level above it.

    Parameters
    ----------
    r : float
        The rate of decay: dN/dt = -r N.
    K : float
        The ceiling. A bonanza that would pass it does nothing.
    rate : float or callable
        Bonanzas per unit time, or ``rate(t, x)``.
    m : float
        The mean size of a bonanza.

    Examples
    --------
    >>> model = HansonTuckwellC(r=0.5, K=10, rate=1.0, m=1.0)
    >>> print(f"{model.mean_extinction_time(5, level=1):.4f}")
    8.2884
    """

    r: float
    K: float
    rate: Any
    m: float

    def validate(self) -> None:
        super().validate()
        checks.number("m", self.m, above=0)

    def flow(self, t: Any, x: Any) -> Any:
        return x * np.exp(-self.r * t)

    @DerivedHook
    def marks(self) -> Any:
        return stats.expon(scale=self.m)

    def jump(self, x: Any, mark: Any) -> Any:
        return np.where(x + mark < self.K, x + mark, x)

    def mean_extinction_time_formula(self, x0: Array, level: float, upper: float) -> Estimate:
        """Return (3.21), extended to x0 > K and to levels above K."""
        return persistence.under_bonanzas(x0, level, *self._parameters(upper), float(self.m))
