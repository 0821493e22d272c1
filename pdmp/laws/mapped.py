"""The law of an increasing function of a variable that may have atoms."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from ..checks import Array
from ..numerics.roots import first_where
from .atoms import Atoms, Mixture
from .base import Integrand, Law

Map = Callable[[Array], Array]

#: Stands for ln 0 in a state, so that differences of states are never NaN.
LOG_OF_ZERO = -1e300


class Mapped(Law):
    """The law of f(X), where f is smooth and strictly increasing."""

    def __init__(self, law: Law, f: Map, inverse: Map | None = None) -> None:
        self._law = law
        self._f = f
        self._inverse = inverse
        # At an infinite end f may give NaN, and is then taken to be unbounded.
        low, high = f(np.array(law.support()))
        low = -np.inf if np.isnan(low) else low
        high = np.inf if np.isnan(high) else high
        self._support = float(low), float(high)

    def support(self) -> tuple[float, float]:
        return self._support

    def atoms(self) -> tuple[Array, Array]:
        values, masses = self._law.atoms()
        return self._f(values), masses

    def _preimage(self, y: Array) -> Array:
        """Return the greatest x with f(x) <= y."""
        if self._inverse is None:
            just_above = first_where(lambda x: self._f(x) > y, self._law.support(), y.shape)
            return np.nextafter(just_above, -np.inf)
        x = self._inverse(y)
        # An atom must map back to itself, whatever the rounding.
        atoms = np.append(self._law.atoms()[0], np.inf)
        k = np.searchsorted(self._f(atoms), y)
        next_atom = atoms[np.minimum(k, atoms.size - 1)]
        is_atom = np.isclose(self._f(next_atom), y, rtol=1e-15, atol=0) & (y != 0)
        return np.where(is_atom, next_atom, x)

    def _cdf(self, x: Array) -> Array:
        return np.asarray(self._law.cdf(self._preimage(x)))

    def _sf(self, x: Array) -> Array:
        return np.asarray(self._law.sf(self._preimage(x)))

    def _pdf(self, x: Array) -> Array:
        preimage = self._preimage(x)
        return np.asarray(np.nan_to_num(self._law.pdf(preimage) / self._slope(preimage, x)))

    def _slope(self, x: Array, y: Array) -> Array:
        """Return the derivative of f at x, where y = f(x), by a central difference."""
        step = 1e-6 * np.abs(x) + 1e-300
        return np.asarray((self._f(x + step) - self._f(x - step)) / (2 * step))

    def _ppf(self, q: Array) -> Array:
        return self._f(self._law.ppf(q))

    def _isf(self, q: Array) -> Array:
        return self._f(self._law.isf(q))

    def _rvs(self, size: Any, rng: np.random.Generator) -> Array:
        return self._f(self._law._rvs(size, rng))

    def _expect(self, f: Integrand) -> float:
        return self._law._expect(lambda x: f(self._f(x)))

    def _known_tails(self) -> tuple[float, float]:
        return self._law._known_tails()

    def _as_drawn(self) -> Law:
        return self._mapped_by_parts

    @cached_property
    def _mapped_by_parts(self) -> Law:
        """The same law as atoms or as a mixture if X is one, so that its atoms stay exact."""
        law = self._law._as_drawn()
        if isinstance(law, Mixture):
            parts = [Mapped(part, self._f, self._inverse) for part in law.parts]
            return Mixture(law.weights, parts)
        if isinstance(law, Atoms):
            values, masses = law.atoms()
            return Atoms(self._f(values), masses)
        return self if law is self._law else Mapped(law, self._f, self._inverse)


def to_log(x: Any) -> Array:
    with np.errstate(divide="ignore"):
        return np.asarray(np.maximum(np.log(x), LOG_OF_ZERO))


def from_log(y: Any) -> Array:
    with np.errstate(all="ignore"):
        return np.asarray(np.exp(y))


class FromLog(Mapped):
    """The law of a size that was carried as its logarithm, whose law `log` keeps the far tails."""

    def __init__(self, log: Law) -> None:
        super().__init__(log, from_log, to_log)
        self.log = log
        for name in ("method", "error", "checked", "decay_rate", "decay_rate_error"):
            if hasattr(log, name):
                setattr(self, name, getattr(log, name))

    @property
    def sample(self) -> Array:
        return from_log(self.log.sample)  # type: ignore[attr-defined]

    def _slope(self, x: Array, y: Array) -> Array:
        return y

    def expect(self, func: Callable[[Any], Any] | None = None) -> float:
        if func is np.log:
            return self.log.mean()
        of_size = func or np.positive
        # Beyond this range a size rounds to 0 or inf, which could make a light tail look divergent.
        return self.log.expect(lambda y: of_size(np.exp(np.clip(y, -708, 709))))

    def __repr__(self) -> str:
        return f"exp({self.log!r})"


def logarithm(law: Law) -> Law:
    """Return the law of ln X."""
    return law.log if isinstance(law, FromLog) else Mapped(law, to_log, from_log)
