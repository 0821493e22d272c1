"""Three ways to know a stretch of a tail: by a quantile function, by inverting a cdf, and by extrapolation.

Every tail is written as a lower tail, in y = x or y = -x, so its probability p(y) rises with y. A stretch serves
the probabilities from where the last one stopped down to its own `floor`, whose quantile is `edge`.
"""

from __future__ import annotations

from typing import Protocol

import numpy as np

from ...checks import Array, Mask
from ...numerics import quadrature
from ...numerics.antiderivative import landmarks
from .formulas import Function

#: The probabilities at which a formula is tried, falling. They avoid round numbers, at which a cdf may be flat.
RUNGS = np.concatenate(
    [[0.5], np.linspace(0.4871, 0.0313, 12), np.exp(-np.arange(4.0, 40, 1.6)), np.exp(-np.geomspace(44, 690, 14))]
)
#: A probability that was taken from 1 has six digits left here.
SUBTRACTION_FLOOR = 1e-10
_ROUNDING = 1e-15
_TOLERANCE = 1e-8


class Stretch(Protocol):
    floor: float
    edge: float

    def quantile(self, v: Array) -> Array: ...

    def probability(self, y: Array) -> Array: ...


def mismatch(probability: Function, y: Array, v: Array, rounding: float = 4e-14) -> Array:
    """Return how far each v lies outside the probabilities of the points within rounding of its quantile y."""
    margin = rounding * np.abs(y) + 1e-300
    below, above = probability(np.stack([y - margin, y + margin]))
    return np.asarray(np.maximum(np.maximum(below - v, v - above), 0.0))


def _leading(good: Mask) -> int:
    """Count the true values before the first false one."""
    return int(np.argmin(np.append(good, False)))


class OwnQuantiles:
    """The law's own quantile function, for as far as it is finite, monotone and borne out by the law's cdf.

    `values` holds its value at each of the `RUNGS`, of which the first `passed` are believed.
    """

    def __init__(self, quantile: Function, probability: Function | None) -> None:
        self.quantile = quantile
        self._probability = probability
        self.values = y = quantile(RUNGS)
        misses = mismatch(probability, y, RUNGS) if probability else np.zeros_like(y)
        good = misses <= _TOLERANCE * RUNGS
        steps = np.append(-np.inf, np.diff(y))
        by_subtraction = probability is None or (not good.all() and _is_subtracted(probability, y))
        if by_subtraction:
            # Such a cdf cannot judge the far tail, where the quantiles are believed while they keep moving.
            moving = (steps < 0) | (RUNGS > SUBTRACTION_FLOOR)
            good = (good | (misses <= 100 * _ROUNDING)) & moving
        self.passed = _leading(good & np.isfinite(y) & (steps <= 0))
        if by_subtraction and self.passed < RUNGS.size and RUNGS[self.passed] > 1e-20:
            # The quantile function subtracts from 1 too, so it lost its digits well before it failed.
            self.passed = min(self.passed, _leading(RUNGS >= SUBTRACTION_FLOOR))
        self.floor = float(RUNGS[self.passed - 1]) if self.passed else np.inf
        self.edge = float(y[self.passed - 1]) if self.passed else np.inf

    def probability(self, y: Array) -> Array:
        if self._probability:
            return self._probability(y)
        return quadrature.first_where(lambda v: self.quantile(v) > y, (self.floor, 0.5), y.shape)


def _is_subtracted(probability: Function, y: Array) -> bool:
    """Tell whether small probabilities were found by subtraction, which leaves multiples of about 2**-53."""
    multiples = np.ldexp(probability(y[(RUNGS < 1e-9) & (RUNGS > 1e-14)]), 56)
    return bool((multiples == np.round(multiples)).all())


class Inverse:
    """The inverse of p(y) from `start` outwards, for as far as p keeps falling and has digits left.

    `unreached` is the probability that was left where p stopped falling. At a jump of p the quantile is the point
    on its inner side, or on its outer side for a `mirrored` tail, so that either is the atom itself.
    """

    def __init__(self, probability: Function, start: float, end: float, mirrored: bool, least: float = 0.0) -> None:
        self.probability = probability
        self._mirrored = mirrored
        self._end = end
        self._y, self._p = self._scan(start, end)
        self.unreached = float(self._p[0])
        rungs = RUNGS[(max(least, 100 * self.unreached) <= RUNGS) & (self._p[-1] >= RUNGS)]
        y = self.quantile(rungs)
        # A cdf that has lost its digits moves in steps, and so cannot take the value that it was inverted at.
        slopes = np.abs(np.diff(np.log(rungs), prepend=0.0) / np.diff(y, prepend=np.inf))
        allowed = 1e-6 + 4 * slopes * np.maximum(np.spacing(np.abs(y)), 1e-300)
        has_digits = np.abs(self._or_zero(y) / rungs - 1) <= allowed
        passed = _leading(has_digits | (rungs > 1e-6) | (y <= np.nextafter(end, np.inf)))
        self.floor = float(rungs[passed - 1]) if passed else np.inf
        self.edge = float(y[passed - 1]) if passed else np.inf
        if passed < rungs.size and np.isnan(probability(np.nextafter(y[passed:][:1], -np.inf))).all():
            self.unreached = max(self.unreached, float(rungs[passed]))

    def _or_zero(self, y: Array) -> Array:
        return np.asarray(np.fmax(self.probability(y), 0.0))

    def _scan(self, start: float, end: float) -> tuple[Array, Array]:
        """Return rising points with their probabilities, out to the end or to where p fails or turns back."""
        outwards = np.union1d(landmarks(end, start, start), [0.0] if end < 0 < start else [])[::-1]
        # Points within a billionth of the start bracket nothing.
        outwards = outwards[(start - outwards > 1e-9 * abs(start)) | (outwards == end)]
        y = np.array([start])
        p = self._or_zero(y)
        refinements = 0
        batch = 32
        while outwards.size and p[-1] > 0:
            points = outwards[:batch]
            found = np.where(points > end, self.probability(points), 0.0)
            lowest = np.minimum.accumulate(np.append(p[-1], found))[:-1]
            falling = _leading(found <= lowest * (1 + 1e-9) + _ROUNDING)
            y = np.append(y, points[:falling])
            p = np.append(p, np.clip(found, 0.0, lowest)[:falling])
            outwards = outwards[batch:]
            batch *= 2
            if falling < points.size:
                refinements += 1
                outwards = np.linspace(y[-1], points[falling], 18)[1:] if refinements < 12 else np.empty(0)
        kept = _leading(p > 0) + 1
        return y[:kept][::-1], p[:kept][::-1]

    def quantile(self, v: Array) -> Array:
        from scipy.optimize.elementwise import find_root

        inner = np.searchsorted(self._p, v)
        y = self._y[np.minimum(inner, self._y.size - 1)]
        wanted = (inner > 0) & (inner < self._y.size)
        if not wanted.any():
            return y
        v = v[wanted]
        low = self._y[inner[wanted] - 1]
        high = y[wanted]

        def excess(y: Array, v: Array) -> Array:
            return np.asarray(np.log(np.maximum(self._or_zero(y) / v, 1e-30)))

        # Chandrupatla's method takes a few steps where p is smooth. Bisection of the doubles finishes the rest.
        root = find_root(excess, (low, high), args=(v,), tolerances={"fatol": 1e-14}, maxiter=16)
        roots = root.x
        rough = ~(np.abs(root.f_x) < 1e-12)
        if rough.any():
            bracketed = root.status != -1
            bounds = np.where(bracketed, np.sort(root.bracket, axis=0), [low, high])[:, rough]
            exact = quadrature.first_where(lambda y: self._or_zero(y) >= v[rough], bounds, bounds.shape[1:])
            outer = np.nextafter(exact, -np.inf)
            # SciPy makes a cdf 0 at the lower end, so an atom there shows as a jump just beside it.
            roots[rough] = np.where(self._mirrored | (outer == self._end) | (outer == 0), outer, exact)
        y[wanted] = roots
        return y


class Extrapolation:
    """A tail continued from its last three known quantiles, as extreme-value theory suggests.

    Towards a finite end the gap falls as a power of the probability. Towards an infinite end the tail is a
    generalised Pareto law (Pickands' estimator), or a Weibull law if it is lighter than exponential.
    `is_exact` says that a power law at a finite end already held at the third quantile.
    """

    floor = 0.0
    edge = -np.inf

    def __init__(self, quantile: Function, floor: float, end: float) -> None:
        self._end = end
        self._depth = -np.log(floor)
        step = min(3.0, (self._depth - np.log(2)) / 2)
        y = quantile(floor * np.exp(step * np.arange(3)))
        self._start = y[0]
        self.is_exact = False
        if np.isfinite(end):
            gaps = y - end
            self._index = np.log(gaps[0] / gaps[1]) / step if gaps[0] > 0 else -1.0
            miss = abs(gaps[1] ** 2 / gaps[2] - gaps[0]) if gaps[0] > 0 else 0.0
            self.is_exact = bool(miss <= 1e-6 * gaps[0] + 4 * np.spacing(abs(end)))
            return
        outer, inner = np.diff(y)
        self._index = np.log(outer / inner) / step if outer > 0 and inner > 0 else 0.0
        # The Weibull tail is y ~ depth ** power, with the curvature that was found one step further in.
        self._power = 1 + self._index * (self._depth - step)
        self._scale = outer / -self._shape(np.array(-step))

    def _shape(self, further: Array) -> Array:
        from scipy.special import boxcox, exprel

        if self._index >= 0:
            return np.asarray(further * exprel(self._index * further))
        return np.asarray(boxcox(1 + further / self._depth, self._power))

    def quantile(self, v: Array) -> Array:
        further = -np.log(v) - self._depth
        if np.isfinite(self._end):
            return np.asarray(self._end + (self._start - self._end) * np.exp(self._index * further))
        return np.asarray(self._start - self._scale * self._shape(further))

    def probability(self, y: Array) -> Array:
        if np.isfinite(self._end):
            further = np.log((y - self._end) / (self._start - self._end)) / self._index
        else:
            shape = (self._start - y) / self._scale
            if self._index >= 0:
                further = np.log1p(self._index * shape) / self._index if self._index else shape
            else:
                further = self._depth * np.expm1(np.log1p(self._power * shape) / self._power)
        return np.where(further >= -1e-9, np.exp(-self._depth - further), 0.0)
