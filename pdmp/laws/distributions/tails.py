"""A continuous law as two tails that meet at the median, each put together from the formulas that hold in it."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from ...checks import Array, Mask
from ...numerics.antiderivative import Integral, landmarks
from ..base import Law
from .formulas import Function
from .lazy import lazy
from .segments import RUNGS, Extrapolation, Inverse, OwnQuantiles, Stretch

#: The most probability that may lie beyond the reach of a law's formulas.
MOST_UNREACHED = 1e-6
# A formula that holds this deep fails where numbers overflow. The density would fail there too, and slowly.
_DEEP_ENOUGH = 1e-25


@dataclass(eq=False)
class Tail:
    """One half of a law, written as a lower tail in y = x or, if `mirrored`, in y = -x.

    From the median outwards it follows the law's `own` quantile function, then the inverse of its `formula` for the
    tail's probability, then the integral of its `density`, and last an extrapolation. Each takes over where the one
    before gives out, and is built only if it is asked for. `formula` is not believed below the probability `least`.
    """

    name: str
    mirrored: bool
    median: float
    end: float
    own: OwnQuantiles | None
    formula: Function | None
    least: float
    density: Function | None
    _unreached: float = field(default=0.0, init=False)

    def quantile(self, v: Array) -> Array:
        return _quantile(self._stretches(), v)

    def probability(self, y: Array) -> Array:
        p = np.zeros_like(y)
        left = y >= self.end
        ceiling = 1.0
        for stretch in self._stretches():
            inside = left & (y >= stretch.edge)
            if inside.any():
                p[inside] = np.minimum(stretch.probability(y[inside]), ceiling)
            left &= ~inside
            if not left.any():
                break
            ceiling = stretch.floor
        return p

    @property
    def first(self) -> Stretch:
        """The stretch that starts at the median."""
        return next(self._stretches())

    @property
    def known(self) -> float:
        """The probability below which this tail is a guess. Towards a finite end the guess cannot be far out."""
        if np.isfinite(self.end) or self._known[-1].floor <= RUNGS[-1]:
            return 0.0
        return self._known[-1].floor

    def _stretches(self) -> Iterator[Stretch]:
        if self.own:
            yield self.own
        yield from self._by_formula[bool(self.own) :]
        yield from self._known[len(self._by_formula) :]
        yield self._extrapolation

    @lazy
    def _by_formula(self) -> list[Stretch]:
        found: list[Stretch] = [self.own] if self.own else []
        floor = found[-1].floor if found else 1.0
        if self.formula is None or floor <= max(10 * self.least, RUNGS[-1]):
            return found
        inverse = Inverse(self.formula, found[-1].edge if found else self.median, self.end, self.mirrored, self.least)
        self._unreached = inverse.unreached
        return [*found, inverse] if inverse.floor < floor else found

    @lazy
    def _known(self) -> list[Stretch]:
        found = self._by_formula
        if found and (found[-1].floor <= _DEEP_ENOUGH or self._extrapolate(found).is_exact):
            return found
        if found and self.density and (integrated := self._integrate(self.density, found[-1])):
            return [*found, integrated]
        if not found and self._unreached <= MOST_UNREACHED:
            raise ValueError(f"the law {self.name} has a cdf that does not rise steadily from 0 to 1")
        if self._unreached > MOST_UNREACHED:
            raise ValueError(
                f"the law {self.name} has a cdf that does not get closer to {int(self.mirrored)} than "
                f"{self._unreached:.3g} at any finite point: it must rise from 0 to 1 over the law's support"
            )
        return found

    def _integrate(self, density: Function, last: Stretch) -> Stretch | None:
        """Return the stretch that the density gives beyond `last`, if the two agree on the mass there."""
        edges = landmarks(self.end, last.edge, last.edge)
        if edges.size < 2:
            return None
        integral = Integral(density, edges)
        if not abs(integral.total / last.floor - 1) < 1e-3:
            return None
        inverse = Inverse(integral.below, last.edge, self.end, self.mirrored, integral.floor(1))
        return inverse if inverse.floor < last.floor else None

    def _extrapolate(self, known: list[Stretch]) -> Extrapolation:
        return Extrapolation(lambda v: _quantile(iter(known), v), known[-1].floor, self.end)

    @lazy
    def _extrapolation(self) -> Extrapolation:
        return self._extrapolate(self._known)

    def true_end(self) -> float:
        """Return the point at which the probability runs out, if that is short of the end that was declared."""
        inner, middle, outer = self.quantile(np.array([1e-3, 1e-6, 1e-9]))
        ratio = (middle - outer) / (inner - middle) if inner > middle else 0.0
        # Without a cdf, the last quantile that can be believed marks where the probability runs out.
        probability = self.formula or (lambda y: y - self.first.edge)
        if ratio < 0.3:
            # Towards a finite end the quantiles converge geometrically, and Aitken's method gives their limit.
            gap = (middle - outer) * ratio / (1 - ratio)
            limit = outer - gap
            doubt = gap / 2 + 1e-14 * abs(limit) + 1e-300
            if limit - self.end <= 4 * doubt:
                return self.end
            roundest_first = np.array([0.0, *(float(f"{limit:.{digits}g}") for digits in range(1, 18)), limit - doubt])
            near = roundest_first[np.abs(roundest_first - limit) <= 1.01 * doubt]
            empty = near[~(probability(np.nextafter(near, -np.inf)) > 0) | ~(probability(near) > 0)]
            if empty.size:
                return float(empty[0])
        is_positive = not self.mirrored and self.end < 0 < outer and not probability(np.zeros(1))[0] > 0
        return 0.0 if is_positive else self.end


def _quantile(stretches: Iterator[Stretch], v: Array) -> Array:
    y = np.full_like(v, np.nan)
    left = np.ones(v.shape, dtype=bool)
    ceiling = np.inf
    for stretch in stretches:
        inside = left & (v >= stretch.floor)
        if inside.any():
            y[inside] = np.minimum(stretch.quantile(v[inside]), ceiling)
        left &= ~inside
        if not left.any():
            break
        ceiling = stretch.edge
    return y


class TwoTails(Law):
    """The law of ``loc + scale * Z``, where Z has these two tails."""

    def __init__(self, lower: Tail, upper: Tail, loc: float, scale: float) -> None:
        self.lower = lower
        self.upper = upper
        self.tails = lower, upper
        self.loc = loc
        self.scale = scale

    def support(self) -> tuple[float, float]:
        return self.loc + self.scale * self.lower.end, self.loc - self.scale * self.upper.end

    def _nearer_tail(self, x: Array) -> tuple[Mask, Array]:
        """Return whether each point is below the median, and the probability of the tail beyond it."""
        z = (x - self.loc) / self.scale
        is_low = z < self.lower.median
        p = np.empty_like(z)
        p[is_low] = self.lower.probability(z[is_low])
        p[~is_low] = self.upper.probability(-z[~is_low])
        return is_low, p

    def _cdf(self, x: Array) -> Array:
        is_low, p = self._nearer_tail(x)
        return np.where(is_low, p, 1 - p)

    def _sf(self, x: Array) -> Array:
        is_low, p = self._nearer_tail(x)
        return np.where(is_low, 1 - p, p)

    def _pdf(self, x: Array) -> Array:
        if self.lower.density:
            return np.asarray(np.fmax(self.lower.density((x - self.loc) / self.scale), 0.0) / self.scale)
        # A central difference of the nearer tail, with a step that suits the distance from the median and the ends.
        low, high = self.support()
        first, median, third = self._typical((0.25, 0.5, 0.75))
        step = 1e-5 * np.minimum(third - first + np.abs(x - median), np.minimum(x - low, high - x))
        step = np.maximum(step, 1e-10 * np.abs(x) + 1e-300)
        left = np.maximum(x - step, low)
        right = np.minimum(x + step, high)
        mass = np.where(x < median, self.cdf(right) - self.cdf(left), self.sf(left) - self.sf(right))
        return np.asarray(np.maximum(mass, 0.0) / (right - left))

    def _from_tails(self, q: Array, is_low: Mask) -> Array:
        q = np.asarray(q)
        v = np.minimum(q, 1 - q)
        z = np.empty_like(v)
        with np.errstate(all="ignore"):
            z[is_low] = self.lower.quantile(v[is_low])
            z[~is_low] = -self.upper.quantile(v[~is_low])
            return z * self.scale + self.loc

    def _ppf(self, q: Array) -> Array:
        return self._from_tails(q, q <= 0.5)

    def _isf(self, q: Array) -> Array:
        return self._from_tails(q, q > 0.5)

    def _known_tails(self) -> tuple[float, float]:
        with np.errstate(all="ignore"):
            return self.lower.known, self.upper.known

    def __repr__(self) -> str:
        return self.lower.name
