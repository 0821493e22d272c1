"""The interface of a law on the real line."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..checks import Array, floats
from ..numerics import expectations
from ..numerics.roots import first_where

Integrand = Callable[..., Array]


class Law(ABC):
    """A law on the real line, which reads like a frozen SciPy distribution.

    Atoms count in `cdf`, `ppf`, `mean`, `var`, `expect` and `rvs`. `pdf` is the density of the
    continuous part alone and `pmf` gives the atoms. A law can be passed wherever pdmp asks for one.

    Attributes
    ----------
    method : str
        The route that gave the law.
    error : float
        The largest error of `cdf`: the solver's estimate, or the standard error of a simulation.
    checked : str
        As for an `Estimate`.
    decay_rate : float
        For a quasi-stationary law, the rate at which survivors die out. Its error is
        `decay_rate_error`.

    Examples
    --------
    >>> import pdmp
    >>> from scipy import stats
    >>> law = pdmp.mixture([(0.25, 0.0), (0.75, stats.uniform())])
    >>> float(law.cdf(0.0)), round(law.mean(), 6)
    (0.25, 0.375)
    """

    method = "formula"
    error = 0.0
    checked = ""
    decay_rate: float
    decay_rate_error: float

    @abstractmethod
    def support(self) -> tuple[float, float]:
        """Return the ends of the smallest closed interval that holds all the mass."""

    # The public methods check their arguments and deal with the ends. So these get only an array of
    # finite points in the support, or of probabilities strictly between 0 and 1.

    @abstractmethod
    def _cdf(self, x: Array) -> Array: ...

    @abstractmethod
    def _pdf(self, x: Array) -> Array: ...

    def _sf(self, x: Array) -> Array:
        return 1 - self._cdf(x)

    def _ppf(self, q: Array) -> Array:
        return first_where(lambda x: self._cdf(x) >= q, self.support(), q.shape)

    def _isf(self, q: Array) -> Array:
        return first_where(lambda x: self._sf(x) <= q, self.support(), q.shape)

    def _expect(self, f: Integrand) -> float:
        return expectations.expectation(f, self._ppf, self._isf, self._known_tails())

    def _integrate(self, f: Integrand, lower: Array, upper: Array, *args: Array) -> Array:
        """Return E[f(X, *args); lower < X <= upper] for each element. f must be smooth inside."""
        # Each half of the law is taken from its own end, where its probabilities keep their digits.
        below = expectations.over_quantiles(f, self._ppf, self.cdf(lower), self.cdf(upper), args)
        above = expectations.over_quantiles(f, self._isf, self.sf(upper), self.sf(lower), args)
        return below + above

    def _rvs(self, size: Any, rng: np.random.Generator) -> Array:
        return np.asarray(self.ppf(rng.random(size)))

    def _typical(self, q: tuple[float, ...]) -> Array:
        """Return some quantiles, remembered because SciPy's cost more than tracing a model does."""
        known = self.__dict__.setdefault("_known_quantiles", {})
        if q not in known:
            known[q] = self.ppf(q)
        return np.asarray(known[q])

    def _as_drawn(self) -> Law:
        """Return the same law in the form that is best to draw from or to integrate over."""
        return self

    def _known_tails(self) -> tuple[float, float]:
        """Return the probabilities beyond which the lower and the upper tail are extrapolated."""
        return 0.0, 0.0

    def _caveat(self) -> str | None:
        """Return a warning that is due wherever this law is used."""
        return None

    def atoms(self) -> tuple[Array, Array]:
        """Return the values that have positive probability, sorted, and their probabilities."""
        return np.empty(0), np.empty(0)

    def pdf(self, x: ArrayLike) -> Any:
        """Return the density of the continuous part."""
        return self._on_support(self._pdf, x, below=0.0, above=0.0, closed=True)

    def pmf(self, x: ArrayLike) -> Any:
        """Return P(X = x)."""
        values, probabilities = self.atoms()
        at = floats("x", x)
        if not values.size:
            return np.zeros_like(at)[()]
        k = np.minimum(np.searchsorted(values, at), values.size - 1)
        return np.where(values[k] == at, probabilities[k], 0.0)[()]

    def cdf(self, x: ArrayLike) -> Any:
        """Return P(X <= x)."""
        return np.clip(self._on_support(self._cdf, x, below=0.0, above=1.0), 0.0, 1.0)

    def sf(self, x: ArrayLike) -> Any:
        """Return P(X > x)."""
        return np.clip(self._on_support(self._sf, x, below=1.0, above=0.0), 0.0, 1.0)

    def ppf(self, q: ArrayLike) -> Any:
        """Return the least x with P(X <= x) >= q."""
        low, high = self.support()
        return _on_unit_interval(self._ppf, q, at_zero=low, at_one=high)

    def isf(self, q: ArrayLike) -> Any:
        """Return the least x with P(X > x) <= q."""
        low, high = self.support()
        return _on_unit_interval(self._isf, q, at_zero=high, at_one=low)

    def expect(self, func: Callable[[Any], Any] | None = None) -> float:
        """Return E[func(X)], which is infinite where the integral diverges."""
        if func is None:
            return self.mean()
        with np.errstate(all="ignore"):
            return float(self._expect(_elementwise(func)))

    def moment(self, order: float) -> float:
        """Return E[X ** order]."""
        return self.expect(lambda x: x**order)

    def mean(self) -> float:
        """Return the mean."""
        return self.moment(1)

    def var(self) -> float:
        """Return the variance."""
        mean = self.mean()
        return self.expect(lambda x: (x - mean) ** 2) if np.isfinite(mean) else abs(mean)

    def std(self) -> float:
        """Return the standard deviation."""
        return float(np.sqrt(self.var()))

    def median(self) -> float:
        """Return the median."""
        return float(self.ppf(0.5))

    def interval(self, confidence: ArrayLike) -> tuple[Any, Any]:
        """Return the interval that holds this much of the mass, with equal tails."""
        tail = (1 - floats("confidence", confidence)) / 2
        return self.ppf(tail), self.isf(tail)

    def rvs(self, size: Any = None, random_state: Any = None, *, rng: Any = None) -> Any:
        """Draw from the law. The seed may be given as `rng` or, as in SciPy, `random_state`."""
        generator = np.random.default_rng(random_state if rng is None else rng)
        return np.asarray(self._rvs(() if size is None else size, generator))[()]

    def _on_support(
        self, f: Integrand, x: ArrayLike, below: float, above: float, closed: bool = False
    ) -> Any:
        """Return f(x) in the support, which includes its upper end if `closed`. NaN stays NaN."""
        at = floats("x", x)
        low, high = self.support()
        result = np.where(at < low, below, np.where(at >= high, above, np.nan))
        result[at == -np.inf] = below
        under_high = at <= high if closed else at < high
        inside = np.isfinite(at) & (at >= low) & under_high
        if inside.any():
            with np.errstate(all="ignore"):
                result[inside] = f(at[inside])
        return result[()]


def _on_unit_interval(f: Integrand, q: ArrayLike, at_zero: float, at_one: float) -> Any:
    """Return f(q) for 0 < q < 1, the given values at the ends, and NaN for any other q."""
    at = floats("q", q)
    result = np.where(at == 0, at_zero, np.where(at == 1, at_one, np.nan))
    inside = (at > 0) & (at < 1)
    if inside.any():
        with np.errstate(all="ignore"):
            result[inside] = f(at[inside])
    return result[()]


def _elementwise(f: Callable[[Any], Any]) -> Integrand:
    """Let `f` be written for arrays or, as SciPy's `expect` allows, for one number."""

    def on_array(x: Array) -> Array:
        try:
            result = np.asarray(f(x), dtype=float)
            if result.shape == x.shape:
                return result
        except (TypeError, ValueError):
            pass
        return np.array([f(value) for value in x.ravel()], dtype=float).reshape(x.shape)

    return on_array
