"""A continuous law as two tails that meet at the median, each made from the formulas that hold."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from ...checks import Array, Mask
from ...numerics.antiderivative import Integral, landmarks
from ..base import Law
from .formulas import Function
from .lazy import lazy
from .segments import LEVELS, Extrapolation, Inverse, OwnQuantiles, Segment, extrapolate

#: The most probability that may lie beyond the reach of a law's formulas.
MOST_UNREACHED = 1e-6
# A formula that holds this deep fails where numbers overflow. The density would fail there too.
_DEEP_ENOUGH = 1e-25


@dataclass(eq=False)
class Tail:
    """One half of a law, written as a lower tail in y = x or, if `mirrored`, in y = -x.

    From the median outwards it follows the law's `own` quantile function, then the inverse of its
    `formula` for the tail's probability, then the integral of its `density`, and last an
    extrapolation. Each takes over where the one before gives out, and is built only if it is asked
    for. `formula` is not believed below the probability `least`.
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
        return _quantile(self._segments(), v)

    def probability(self, y: Array) -> Array:
        p = np.zeros_like(y)
        pending = y >= self.end
        # No segment may exceed the floor of the one before, so that p is monotone across a join.
        ceiling = 1.0
        for segment in self._segments():
            inside = pending & (y >= segment.edge)
            if inside.any():
                p[inside] = np.minimum(segment.probability(y[inside]), ceiling)
            pending &= ~inside
            if not pending.any():
                break
            ceiling = segment.floor
        return p

    def own_covers(self, v: Array) -> bool:
        """Tell whether the law's own quantile function holds at all these probabilities."""
        return self.own is not None and bool((v >= self.own.floor).all())

    @property
    def first(self) -> Segment:
        """The segment that starts at the median."""
        return next(self._segments())

    @property
    def known(self) -> float:
        """The probability below which this tail is a guess. Near a finite end any guess will do."""
        if np.isfinite(self.end) or self._known[-1].floor <= LEVELS[-1]:
            return 0.0
        return self._known[-1].floor

    def _segments(self) -> Iterator[Segment]:
        """Yield the segments from the median outwards, building each only when it is reached."""
        if self.own:
            yield self.own
        yield from self._by_formula[bool(self.own) :]
        yield from self._known[len(self._by_formula) :]
        yield self._extrapolation

    @lazy
    def _by_formula(self) -> list[Segment]:
        """The segments that the quantile function and the cdf give."""
        found: list[Segment] = [self.own] if self.own else []
        floor = self.own.floor if self.own else 1.0
        start = self.own.edge if self.own else self.median
        if self.formula is None or floor <= max(10 * self.least, LEVELS[-1]):
            return found
        inverse = Inverse(self.formula, start, self.end, self.mirrored, self.least)
        self._unreached = inverse.unreached
        return [*found, inverse] if inverse.floor < floor else found

    @lazy
    def _known(self) -> list[Segment]:
        """All the segments but the extrapolation: those by formula, and one from the density."""
        found = self._by_formula
        if found:
            if found[-1].floor <= _DEEP_ENOUGH or self._extrapolate(found).is_exact:
                return found
            integrated = self._integrate(self.density, found[-1]) if self.density else None
            if integrated:
                return [*found, integrated]
        if not found and self._unreached <= MOST_UNREACHED:
            raise ValueError(
                f"the law {self.name} has a cdf that does not rise steadily from 0 to 1"
            )
        if self._unreached > MOST_UNREACHED:
            raise ValueError(
                f"the law {self.name} has a cdf that does not get closer to {int(self.mirrored)} "
                f"than {self._unreached:.3g} at any finite point: "
                "it must rise from 0 to 1 over the law's support"
            )
        return found

    def _integrate(self, density: Function, last: Segment) -> Segment | None:
        """Return the segment that the density gives beyond `last`, if they agree on its mass."""
        edges = landmarks(self.end, last.edge, last.edge)
        if edges.size < 2:
            return None
        integral = Integral(density, edges)
        if not abs(integral.total / last.floor - 1) < 1e-3:
            return None
        inverse = Inverse(integral.below, last.edge, self.end, self.mirrored, integral.floor(1))
        return inverse if inverse.floor < last.floor else None

    def _extrapolate(self, known: list[Segment]) -> Extrapolation:
        return extrapolate(lambda v: _quantile(iter(known), v), known[-1].floor, self.end)

    @lazy
    def _extrapolation(self) -> Extrapolation:
        return self._extrapolate(self._known)

    def true_end(self) -> float:
        """Return the point at which the probability runs out, or else the end that was declared.

        Towards a finite end the quantiles of 1e-3, 1e-6 and 1e-9 converge geometrically, and
        Aitken's Δ² process gives their limit. The end is the roundest number near that limit which
        has no mass beyond it.
        """
        inner, middle, outer = self.quantile(np.array([1e-3, 1e-6, 1e-9]))
        ratio = (middle - outer) / (inner - middle) if inner > middle else 0.0
        if ratio < 0.3:
            gap = (middle - outer) * ratio / (1 - ratio)
            limit = outer - gap
            error = gap / 2 + 1e-14 * abs(limit) + 1e-300
            if limit - self.end <= 4 * error:
                return self.end
            candidates = _roundest_first(limit, error)
            just_beyond = np.nextafter(candidates, -np.inf)
            ends = candidates[self._is_empty(just_beyond) | self._is_empty(candidates)]
            if ends.size:
                return float(ends[0])
        # The quantiles of a positive law may creep towards 0 too slowly for that.
        may_be_positive = not self.mirrored and self.end < 0 < outer
        return 0.0 if may_be_positive and self._is_empty(np.zeros(1))[0] else self.end

    def _is_empty(self, y: Array) -> Mask:
        """Tell where no probability is left in the tail, or its formula fails."""
        if self.formula:
            return ~(self.formula(y) > 0)
        # Without a cdf, the last quantile that can be believed marks where the mass runs out.
        return ~(y > self.first.edge)


def _roundest_first(x: float, error: float) -> Array:
    """Return numbers within the error of x, with ever more digits, and last the lowest of all."""
    roundings = [float(f"{x:.{digits}g}") for digits in range(1, 18)]
    candidates = np.array([0.0, *roundings, x - error])
    return np.asarray(candidates[np.abs(candidates - x) <= 1.01 * error])


def _quantile(segments: Iterator[Segment], v: Array) -> Array:
    """Take each quantile from the first segment that reaches down to its probability."""
    y = np.full_like(v, np.nan)
    pending = np.ones(v.shape, dtype=bool)
    # No segment may pass the edge of the one before, so that y is monotone across a join.
    ceiling = np.inf
    for segment in segments:
        inside = pending & (v >= segment.floor)
        if inside.any():
            y[inside] = np.minimum(segment.quantile(v[inside]), ceiling)
        pending &= ~inside
        if not pending.any():
            break
        ceiling = segment.edge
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
        """Return whether each point is below the median, and the mass of the tail beyond it."""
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
        if self.lower.density is None:
            return self._central_difference(x)
        density = self.lower.density((x - self.loc) / self.scale)
        return np.asarray(np.fmax(density, 0.0) / self.scale)

    def _central_difference(self, x: Array) -> Array:
        """Differentiate the nearer tail, with a step that stays inside the support."""
        low, high = self.support()
        first_quartile, median, third_quartile = self._typical((0.25, 0.5, 0.75))
        spread = third_quartile - first_quartile + np.abs(x - median)
        to_nearer_end = np.minimum(x - low, high - x)
        # The step is about the cube root of the rounding, and leaves the difference in x digits.
        step = 1e-5 * np.minimum(spread, to_nearer_end)
        step = np.maximum(step, 1e-10 * np.abs(x) + 1e-300)
        left = np.maximum(x - step, low)
        right = np.minimum(x + step, high)
        by_cdf = self.cdf(right) - self.cdf(left)
        by_sf = self.sf(left) - self.sf(right)
        mass = np.where(x < median, by_cdf, by_sf)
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
