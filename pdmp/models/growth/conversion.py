"""The two invariant laws of a disturbed population, each from the other.

These are Theorems 3.1 and 6.2 of Peckham, Waymire and De Leenheer (2016). X is the size, and D the
fraction that survives a disturbance.
"""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import stats

from ...checks import Array
from ...laws import Atoms, Law, Mixture, as_law
from ...laws.base import Integrand

_EVERYWHERE = np.array(-np.inf), np.array(np.inf)


class _Image(Law):
    """The law of a function of a state and of one more, independent variable."""

    state: Law
    other: Law

    @abstractmethod
    def _combine(self, x: Array, other: Array) -> Array: ...

    def _expect(self, f: Integrand) -> float:
        def given_state(x: Array) -> Array:
            return self.other._integrate(lambda y, x: f(self._combine(x, y)), *_EVERYWHERE, x)

        return self.state._expect(given_state)

    def _rvs(self, size: Any, rng: np.random.Generator) -> Array:
        return self._combine(self.state._rvs(size, rng), self.other._rvs(size, rng))


class Disturbed(_Image):
    """The law of D * X: Theorem 3.1 (ii). X has no atom, and neither has D at 0."""

    def __init__(self, state: Law, survival: Law) -> None:
        self.state = state
        self.other = survival

    def _combine(self, x: Array, other: Array) -> Array:
        return x * other

    def support(self) -> tuple[float, float]:
        low, high = self.state.support()
        least, most = self.other.support()
        return low * least, high * most

    def _over_survival(self, f: Integrand, x: Array) -> tuple[Array, Array]:
        """Integrate over the D that put x / D in the support of X. Also return the least such D."""
        low, high = np.array(self.state.support())
        least = x / high
        most = np.where(low > 0, x / low, np.inf)
        return self.other._integrate(f, least, most, x), least

    def _cdf(self, x: Array) -> Array:
        inside, least = self._over_survival(lambda d, x: self.state.cdf(x / d), x)
        # Below the least D, D * X <= x is certain.
        return np.asarray(inside + self.other.cdf(least))

    def _pdf(self, x: Array) -> Array:
        return self._over_survival(lambda d, x: self.state.pdf(x / d) / d, x)[0]

    def mean(self) -> float:
        return self.state.mean() * self.other.mean()

    def __repr__(self) -> str:
        return f"<{self.state!r} after one disturbance>"


def disturbed(state: Law, survival: Law) -> Law:
    """Return the law of D * X, taking mixtures apart so that every atom is accounted for."""
    if isinstance(state, Mixture):
        return Mixture(state.weights, [disturbed(part, survival) for part in state.parts])
    if isinstance(survival, Mixture):
        return Mixture(survival.weights, [disturbed(state, part) for part in survival.parts])
    if isinstance(state, Atoms) and isinstance(survival, Atoms):
        sizes, size_weights = state.atoms()
        fractions, fraction_weights = survival.atoms()
        return Atoms(np.outer(sizes, fractions), np.outer(size_weights, fraction_weights))
    # The product is symmetric, so the law that has a density goes first.
    smooth, factor = (survival, state) if isinstance(state, Atoms) else (state, survival)
    wiped_out = float(factor.pmf(0.0))
    if not wiped_out:
        return Disturbed(smooth, factor)
    values, weights = factor.atoms()
    if values.size == 1:
        return factor
    # The atom at 0 is the first, and is the product's only atom.
    rest = Disturbed(smooth, Atoms(values[1:], weights[1:]))
    return Mixture([wiped_out, 1 - wiped_out], [Atoms(0.0), rest])


class Grown(_Image):
    """The law of flow(T, X) for an exponential T: Theorem 3.1 (i).

    Growth from y has passed x at time T with probability exp(-rate * travel_time(y, x)). For
    Richards growth, 1 minus that is the corrected integrand of equation (55).
    """

    def __init__(
        self,
        state: Law,
        rate: float,
        capacity: float,
        flow: Callable[[Array, Array], Array],
        speed: Callable[[Array], Array],
        travel_time: Callable[[Array, Array], Array],
    ) -> None:
        self.state = state
        self.other = as_law(stats.expon(scale=1 / rate))
        self.rate = rate
        self.capacity = capacity
        self.flow = flow
        self.speed = speed
        self.travel_time = travel_time

    def _combine(self, x: Array, other: Array) -> Array:
        return self.flow(other, x)

    def support(self) -> tuple[float, float]:
        return self.state.support()[0], self.capacity

    def atoms(self) -> tuple[Array, Array]:
        # Growth for a random time spreads out every atom but those at the flow's fixed points.
        values, weights = self.state.atoms()
        fixed = (values == 0) | (values == self.capacity)
        return values[fixed], weights[fixed]

    def _passing(self, x: Array) -> Array:
        """Return the probability of starting at or below x and growing past it."""

        def from_start(y: Array, x: Array) -> Array:
            return np.exp(-self.rate * self.travel_time(y, x))

        passes = self.state._integrate(from_start, np.array(0.0), x, x)
        return np.where((x > 0) & (x < self.capacity), passes, 0.0)

    def _cdf(self, x: Array) -> Array:
        return np.asarray(self.state.cdf(x) - self._passing(x))

    def _sf(self, x: Array) -> Array:
        return np.asarray(self.state.sf(x) + self._passing(x))

    def _pdf(self, x: Array) -> Array:
        # A path that reaches x spends dx / speed there, and is stopped at the given rate.
        inside = np.clip(x, 1e-300, self.capacity * (1 - 1e-15))
        return self.rate * self._passing(inside) / self.speed(inside)

    def __repr__(self) -> str:
        return f"<{self.state!r} after growth for an exponential time>"
