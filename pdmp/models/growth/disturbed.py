"""What the four growth laws of Peckham, Waymire and De Leenheer (2016) have in common."""

from __future__ import annotations

from abc import abstractmethod
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ... import checks
from ...characteristics import Function, check_function
from ...checks import Array, show
from ...errors import MethodNotApplicable, NoInvariantLaw
from ...laws import Atoms, Law, as_law
from ..builtin import BuiltIn, DerivedHook
from . import conversion
from .thresholds import Regime, Thresholds, beta_shapes, compare, interval, power_mean, severity


def quiet_log(x: Any) -> Any:
    """Return ln x, with no warning at 0."""
    with np.errstate(divide="ignore"):
        return np.log(x)


def not_negative(name: str, value: ArrayLike, whole: bool = False) -> Array:
    """Return an argument as an array, having checked that it is >= 0."""
    array = checks.floats(name, value)
    valid = array >= 0
    if whole:
        valid &= array == np.floor(array)
    if not valid.all():
        kind = "a whole number >= 0" if whole else ">= 0"
        raise ValueError(f"{name} must be {kind}, got {show(value)}")
    return array


class DisturbedGrowth(BuiltIn):
    """Growth towards `K`, cut at Poisson times to the fraction `survival`: equation (12)."""

    r: float
    K: float
    rate: Any
    survival: Any
    support = (0.0, np.inf)

    def __post_init__(self) -> None:
        self._characteristics()

    def validate(self) -> None:
        law = as_law(self.survival, "survival")
        low, high = law.support()
        if low < 0 or high > 1:
            raise ValueError(
                f"survival is the fraction that survives, so its law must lie in [0, 1]; "
                f"got {law!r}, which reaches {low if low < 0 else high:g}"
            )

    @DerivedHook
    def marks(self) -> Law:
        return as_law(self.survival, "survival")

    def jump(self, x: Any, mark: Any) -> Any:
        return x * mark

    @abstractmethod
    def flow(self, t: Any, x: Any) -> Any:
        """Return the size after a further time `t` without a disturbance."""

    @abstractmethod
    def growth(self, x: Any) -> Any:
        """Return G(x), the speed of undisturbed growth."""

    @abstractmethod
    def transform(self, x: ArrayLike) -> Any:
        """Return h(x), which makes growth affine: Lemma 2.2.

        ``h(flow(t, x)) = h(K) (1 - exp(-ν t)) + h(x) exp(-ν t)``, where ν is `relaxation_rate`.
        """

    @abstractmethod
    def inverse_transform(self, y: ArrayLike) -> Any:
        """Return the size x with ``transform(x) == y``."""

    @property
    def relaxation_rate(self) -> float:
        """The rate ν of Lemma 2.2."""
        return self.r

    @abstractmethod
    def _log_gap(self, x: Array) -> Array:
        """Return ln|h(x) - h(K)| up to a constant. It falls at the rate ν along the flow."""

    def _closed_form(self, a: float, p: float, after_jump: bool) -> Law | None:
        """Return the invariant law for survival Beta(a, 1), where p = rate / r."""
        return None

    def _replacing_drift(self, overrides: dict[str, int]) -> Function | None:
        if self._overrides_growth(overrides) and getattr(self, "drift", None) is None:
            check_function("growth", self.growth, "x")
            return self._growth_as_drift
        return super()._replacing_drift(overrides)

    def _overrides_growth(self, overrides: dict[str, int]) -> bool:
        """Tell whether the growth law is newer than the flow, which solves another equation."""
        is_newer = overrides.get("growth", np.inf) < overrides.get("flow", np.inf)
        return is_newer and callable(self.growth)

    def _growth_as_drift(self, t: Any, x: Any) -> Any:
        return self.growth(x)

    def _refuse_ignored(self, overrides: dict[str, int]) -> None:
        super()._refuse_ignored(overrides)
        if not self._is_the_papers():
            return  # The user's own hooks may read these, and no formula does.
        title = type(self).__name__
        is_saturating = hasattr(self, "reciprocal_mean")
        if "alpha" in overrides and getattr(self, "alpha", 1) != 1 and is_saturating:
            raise TypeError(f"{title} sets alpha, but logistic growth has none. Use pdmp.Richards")
        if "K" in overrides and np.inf != self.K:
            raise TypeError(
                f"{title} sets K, but exponential growth has no carrying capacity. "
                "Use pdmp.Logistic"
            )
        for name in ("relaxation_rate", "transform", "inverse_transform"):
            if name in overrides:
                raise TypeError(
                    f"{title} overrides {name}, which describes the growth law and cannot change "
                    "it. Override growth(x) or flow(t, x)"
                )

    def _is_the_papers(self) -> bool:
        """Tell whether the dynamics are still those for which the paper's results hold."""
        if callable(self.rate) or not self._inherits_safely("_log_gap"):
            return False
        if self._is_changed() and self._overrides_growth(self._overrides()):
            return self._restates_growth()
        return True

    def _restates_growth(self) -> bool:
        """Tell whether the user's growth law is the inherited one in other words."""
        parent: Any = next(cls for cls in type(self).__mro__ if cls.__module__.startswith("pdmp."))
        scale = self.K if np.isfinite(self.K) else 1.0
        on_every_scale = np.geomspace(1e-18, 1e18, 1000)
        about_capacity = np.linspace(0.0005, 1.9995, 2000)
        x = scale * np.concatenate([on_every_scale, about_capacity])
        try:
            with np.errstate(all="ignore"):
                return bool(np.allclose(self.growth(x), parent.growth(self, x), rtol=1e-10, atol=0))
        except (TypeError, ValueError):
            return False  # It branches on x, or takes no array.

    def _constant_rate(self) -> float:
        """Return the rate, having checked that the paper's results hold for this model."""
        self._characteristics()
        if not self._is_the_papers():
            if callable(self.rate):
                why = "its rate is a function"
            else:
                why = (
                    "it replaces the flow or the jump of its parent class, or its growth law or "
                    "its marks"
                )
            raise MethodNotApplicable(
                f"the paper's formulas do not hold for {type(self).__name__} here: {why}"
            )
        return float(self.rate)

    def thresholds(self) -> Thresholds:
        """Return the critical growth rates r1, r2 and r3, and r - r2: equations (67) to (69)."""
        rate = self._constant_rate()
        survival = self.marks

        def per_unit_time(loss: float) -> float:
            return rate * loss if rate else 0.0  # A loss may be infinite.

        r1 = per_unit_time(1 - power_mean(survival, 1))
        r2 = per_unit_time(severity(survival))
        r3 = per_unit_time(power_mean(survival, -1) - 1)
        return Thresholds(r1, r2, r3, self.r - r2, self._persists(r2))

    def _persists(self, r2: float) -> bool:
        return compare(self.r, r2) > 0 or self.r == r2 == 0

    def regime(self) -> Regime:
        """Return this model's cell of Table 1."""
        found = self.thresholds()
        if found.persistent:
            size = "invariant"
        elif compare(self.r, found.almost_sure) == 0:
            size = "critical"
        else:
            size = "zero"
        return Regime(interval(self.r, found), size)

    def invariant_formula(self, at: str) -> Law | None:
        if not self._is_the_papers():
            return None
        found = self.thresholds()
        if not found.persistent:
            raise NoInvariantLaw(
                f"r = {self.r:g} does not exceed the threshold rate * E[-ln D] = "
                f"{found.almost_sure:g}, so the population tends to 0, and the point mass there is "
                "the only invariant law"
            )
        if self.rate == 0 and at != "time":
            raise NoInvariantLaw("with rate = 0 there are no jumps, so there is no law at a jump")
        if found.almost_sure == 0:
            if self.r == 0:
                raise NoInvariantLaw(
                    "the population neither grows nor falls, so every law is invariant"
                )
            return Atoms(self.K)
        # Poisson jumps see the law over time, so "before_jump" is the same as "time".
        a, b = beta_shapes(self.marks) or (0.0, 0.0)
        return self._closed_form(a, self.rate / self.r, at == "after_jump") if b == 1 else None

    def convert_invariant(self, law: Any, *, to: str) -> Law:
        """Turn the invariant law after a jump into the one over time, or back.

        These are Theorems 3.1 and 6.2.

        Parameters
        ----------
        law : law
            The other invariant law, on [0, K]. A list of observed sizes will do.
        to : {"time", "after_jump"}
            The law that is wanted.
        """
        rate = self._constant_rate()
        given = as_law(law, "law")
        checks.choice("to", to, ("time", "after_jump"))
        if given.support()[0] < 0 or given.support()[1] > self.K:
            raise ValueError(f"law must lie in [0, K] = [0, {self.K:g}], got {given!r}")
        if to == "after_jump":
            return conversion.disturbed(given, self.marks)
        if not (rate > 0 and self.r > 0):
            raise ValueError(
                f"converting to the law over time needs r > 0 and rate > 0, got {self.r} and {rate}"
            )
        # A copy, so that the law does not change if the model's parameters later do.
        frozen = self.replace()
        return conversion.Grown(
            given, rate, self.K, frozen.flow, frozen.growth, frozen._travel_time
        )

    def _travel_time(self, start: Array, end: Array) -> Array:
        """Return the time that undisturbed growth takes from `start` to `end`."""
        return np.maximum(self._log_gap(start) - self._log_gap(end), 0.0) / self.relaxation_rate
