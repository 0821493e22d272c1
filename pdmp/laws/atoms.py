"""Laws on finitely many values, and mixtures of laws."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..checks import Array
from .base import Integrand, Law

# The most values of an integrand that are held in memory at once.
_MOST_VALUES = 2**20


class Atoms(Law):
    """A law on finitely many values."""

    def __init__(
        self, values: ArrayLike, weights: ArrayLike | None = None, name: str | None = None
    ) -> None:
        distinct, which = np.unique(np.asarray(values, dtype=float).ravel(), return_inverse=True)
        mass = np.bincount(which, None if weights is None else np.ravel(weights)).astype(float)
        occurs = mass > 0
        self._values = distinct[occurs]
        self._probabilities = mass[occurs] / mass.sum()
        # Entry k is the probability of the first k values, or of the others. The masses are summed
        # before they are divided, so that equal weights give exact fractions.
        mass = mass[occurs]
        from_below = np.cumsum(mass)
        from_above = np.cumsum(mass[::-1])[::-1]
        self._below = np.append(0.0, from_below / from_below[-1])
        self._above = np.append(from_above / mass.sum(), 0.0)
        self._name = name

    def support(self) -> tuple[float, float]:
        return float(self._values[0]), float(self._values[-1])

    def atoms(self) -> tuple[Array, Array]:
        return self._values, self._probabilities

    def _pdf(self, x: Array) -> Array:
        return np.zeros_like(x)

    def _cdf(self, x: Array) -> Array:
        return self._below[np.searchsorted(self._values, x, side="right")]

    def _sf(self, x: Array) -> Array:
        return self._above[np.searchsorted(self._values, x, side="right")]

    def _ppf(self, q: Array) -> Array:
        return self._values[np.searchsorted(self._below[1:], q)]

    def _isf(self, q: Array) -> Array:
        return self._values[np.searchsorted(-self._above[1:], -q)]

    def _expect(self, f: Integrand) -> float:
        return float(f(self._values) @ self._probabilities)

    def _integrate(self, f: Integrand, lower: Array, upper: Array, *args: Array) -> Array:
        # The atoms run along a new last axis.
        arrays = np.broadcast_arrays(lower, upper, *args)
        lower, upper, *rest = (array[..., None] for array in arrays)
        total = np.zeros(lower.shape[:-1])
        batch_size = max(1, _MOST_VALUES // max(total.size, 1))
        for first in range(0, self._values.size, batch_size):
            batch = slice(first, first + batch_size)
            x = self._values[batch]
            with np.errstate(all="ignore"):
                inside = (lower < x) & (x <= upper)
                total += np.where(inside, f(x, *rest), 0.0) @ self._probabilities[batch]
        return total

    def __repr__(self) -> str:
        if self._name:
            return self._name
        if self._values.size == 1:
            return f"{self._values[0]:g}"
        low, high = self.support()
        return f"<law on {self._values.size} values from {low:g} to {high:g}>"


class Mixture(Law):
    """One of several laws, chosen at random. Made by `pdmp.mixture`."""

    def __init__(self, weights: Sequence[float], parts: Sequence[Law]) -> None:
        self.weights = tuple(weights)
        self.parts = tuple(parts)

    def _weighted_parts(self) -> Iterator[tuple[float, Law]]:
        return zip(self.weights, self.parts, strict=True)

    def _average(self, of: Callable[[Law], Any]) -> Any:
        return sum(weight * of(part) for weight, part in self._weighted_parts())

    def support(self) -> tuple[float, float]:
        lows, highs = zip(*(part.support() for part in self.parts), strict=True)
        return min(lows), max(highs)

    def atoms(self) -> tuple[Array, Array]:
        values = np.unique(np.concatenate([part.atoms()[0] for part in self.parts]))
        return values, self._average(lambda part: part.pmf(values))

    def _pdf(self, x: Array) -> Array:
        return np.asarray(self._average(lambda part: part.pdf(x)))

    def _cdf(self, x: Array) -> Array:
        return np.asarray(self._average(lambda part: part.cdf(x)))

    def _sf(self, x: Array) -> Array:
        return np.asarray(self._average(lambda part: part.sf(x)))

    def _expect(self, f: Integrand) -> float:
        return float(self._average(lambda part: part._expect(f)))

    def _integrate(self, f: Integrand, lower: Array, upper: Array, *args: Array) -> Array:
        return np.asarray(self._average(lambda part: part._integrate(f, lower, upper, *args)))

    def _rvs(self, size: Any, rng: np.random.Generator) -> Array:
        which = np.asarray(rng.choice(len(self.parts), size, p=self.weights))
        result = np.empty(which.shape)
        for k, part in enumerate(self.parts):
            chosen = which == k
            result[chosen] = part._rvs(np.count_nonzero(chosen), rng)
        return result

    def mean(self) -> float:
        return float(self._average(lambda part: part.mean()))

    def _known_tails(self) -> tuple[float, float]:
        lower, upper = np.max([part._known_tails() for part in self.parts], axis=0)
        return float(lower), float(upper)

    def __repr__(self) -> str:
        pairs = (f"({weight:g}, {part!r})" for weight, part in self._weighted_parts())
        return f"mixture([{', '.join(pairs)}])"
