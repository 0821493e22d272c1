"""Three ways to know a segment of a tail: a quantile function, an inverted cdf, and extrapolation.

Every tail is written as a lower tail, in y = x or y = -x, so its probability p(y) rises with y. A
segment serves the probabilities from where the last one stopped down to its own `floor`, whose
quantile is `edge`.
"""

from __future__ import annotations

from typing import Protocol

import numpy as np
from scipy import special
from scipy.optimize import elementwise

from ...checks import Array
from ...numerics.antiderivative import landmarks
from ...numerics.roots import count_leading, first_where
from .formulas import Function

#: The probabilities at which a formula is tried, falling from 1/2 to 1e-300. They avoid round
#: numbers, at which a cdf may be flat.
LEVELS = np.concatenate(
    [
        [0.5],
        np.linspace(0.4871, 0.0313, 12),
        np.exp(-np.arange(4.0, 40, 1.6)),
        np.exp(-np.geomspace(44, 690, 14)),
    ]
)
#: A probability that was taken from 1 has six digits left here.
SUBTRACTION_FLOOR = 1e-10
_ROUNDING = 1e-15
_TOLERANCE = 1e-8
# How often a scan closes in on the point at which a cdf fails, by a factor of 17 each time.
_MOST_REFINEMENTS = 11


class Segment(Protocol):
    """The quantiles of the probabilities down to `floor`, and the inverse of that map."""

    floor: float
    edge: float

    def quantile(self, v: Array) -> Array: ...

    def probability(self, y: Array) -> Array: ...


def mismatch(probability: Function, y: Array, v: Array, rounding: float = 4e-14) -> Array:
    """Return how far each v lies outside the probabilities within rounding of its quantile y."""
    margin = rounding * np.abs(y) + 1e-300
    below, above = probability(np.stack([y - margin, y + margin]))
    return np.asarray(np.maximum(np.maximum(below - v, v - above), 0.0))


def _last_believed(levels: Array, y: Array, passed: int) -> tuple[float, float]:
    """Return the floor and the edge of a segment in which so many levels are believed."""
    if not passed:
        return np.inf, np.inf
    return float(levels[passed - 1]), float(y[passed - 1])


class OwnQuantiles:
    """The law's own quantile function, as far as it is finite, monotone and confirmed by the cdf.

    `values` holds its value at each of the `LEVELS`, of which the first `passed` are believed.
    """

    def __init__(self, quantile: Function, probability: Function | None) -> None:
        self.quantile = quantile
        self._probability = probability
        self.values = y = quantile(LEVELS)
        misses = mismatch(probability, y, LEVELS) if probability else np.zeros_like(y)
        good = misses <= _TOLERANCE * LEVELS
        steps = np.append(-np.inf, np.diff(y))
        by_subtraction = probability is None or (not good.all() and _is_subtracted(probability, y))
        if by_subtraction:
            # Such a cdf cannot judge the far tail, where quantiles are believed while they move.
            moving = (steps < 0) | (LEVELS > SUBTRACTION_FLOOR)
            good = (good | (misses <= 100 * _ROUNDING)) & moving
        self.passed = count_leading(good & np.isfinite(y) & (steps <= 0))
        if by_subtraction and self.passed < LEVELS.size and LEVELS[self.passed] > 1e-20:
            # The quantile function subtracts from 1 too, so it lost digits well before it failed.
            self.passed = min(self.passed, count_leading(LEVELS >= SUBTRACTION_FLOOR))
        self.floor, self.edge = _last_believed(LEVELS, y, self.passed)

    def probability(self, y: Array) -> Array:
        if self._probability:
            return self._probability(y)
        return first_where(lambda v: self.quantile(v) > y, (self.floor, 0.5), y.shape)


def _is_subtracted(probability: Function, y: Array) -> bool:
    """Tell whether small probabilities come from a subtraction, as multiples of about 2**-53."""
    small = probability(y[(LEVELS < 1e-9) & (LEVELS > 1e-14)])
    multiples = np.ldexp(small, 56)
    return bool((multiples == np.round(multiples)).all())


class Inverse:
    """The inverse of p(y) from `start` outwards, as far as p keeps falling and has digits left.

    `unreached` is the probability that was left where p stopped falling. At a jump of p the
    quantile is the point on its inner side, or on its outer side for a `mirrored` tail, so that
    either is the atom itself. p is not believed below `least`.
    """

    def __init__(
        self, probability: Function, start: float, end: float, mirrored: bool, least: float = 0.0
    ) -> None:
        self.probability = probability
        self._mirrored = mirrored
        self._end = end
        self._y, self._p = self._scan(start, end)
        self.unreached = float(self._p[0])
        lowest = max(least, 100 * self.unreached)
        levels = LEVELS[(lowest <= LEVELS) & (self._p[-1] >= LEVELS)]
        y = self.quantile(levels)

        # A cdf that has lost its digits moves in steps, and so cannot take the value that it was
        # inverted at. A steep one may miss it by as much as the rounding of y explains.
        log_slopes = np.abs(np.diff(np.log(levels), prepend=0.0) / np.diff(y, prepend=np.inf))
        allowed = 1e-6 + 4 * log_slopes * np.maximum(np.spacing(np.abs(y)), 1e-300)
        has_digits = np.abs(self._or_zero(y) / levels - 1) <= allowed
        # A step in the body of the law, or at its end, is an atom.
        may_be_atom = (levels > 1e-6) | (y <= np.nextafter(end, np.inf))
        passed = count_leading(has_digits | may_be_atom)
        self.floor, self.edge = _last_believed(levels, y, passed)

        if passed < levels.size:
            just_beyond = np.nextafter(y[passed : passed + 1], -np.inf)
            if np.isnan(probability(just_beyond)).all():
                # The step is where the formula fails, so the mass beyond it was never reached.
                self.unreached = max(self.unreached, float(levels[passed]))

    def _or_zero(self, y: Array) -> Array:
        return np.asarray(np.fmax(self.probability(y), 0.0))

    def _scan(self, start: float, end: float) -> tuple[Array, Array]:
        """Return rising points with their probabilities, out to where p ends, fails or turns back.

        The scan goes outwards in growing batches, so that p is seldom asked far beyond where it
        vanishes. `y` and `p` hold what has been accepted, and `p` never rises.
        """
        zero = [0.0] if end < 0 < start else []
        pending = np.union1d(landmarks(end, start, start), zero)[::-1]
        # Points within a billionth of the start bracket nothing.
        pending = pending[(start - pending > 1e-9 * abs(start)) | (pending == end)]
        y = np.array([start])
        p = self._or_zero(y)
        refinements = 0
        batch = 32
        while pending.size and p[-1] > 0:
            points = pending[:batch]
            pending = pending[batch:]
            batch *= 2
            found = np.where(points > end, self.probability(points), 0.0)
            lowest_before = np.minimum.accumulate(np.append(p[-1], found))[:-1]
            n_falling = count_leading(found <= lowest_before * (1 + 1e-9) + _ROUNDING)
            y = np.append(y, points[:n_falling])
            p = np.append(p, np.clip(found, 0.0, lowest_before)[:n_falling])
            if n_falling < points.size:
                if refinements == _MOST_REFINEMENTS:
                    break
                refinements += 1
                pending = np.linspace(y[-1], points[n_falling], 18)[1:]
        # One point with p = 0 is kept, to bracket the smallest probabilities.
        kept = count_leading(p > 0) + 1
        return y[:kept][::-1], p[:kept][::-1]

    def quantile(self, v: Array) -> Array:
        inner = np.searchsorted(self._p, v)
        y = self._y[np.minimum(inner, self._y.size - 1)]
        bracketed = (inner > 0) & (inner < self._y.size)
        if bracketed.any():
            low = self._y[inner[bracketed] - 1]
            y[bracketed] = self._solve(v[bracketed], low, y[bracketed])
        return y

    def _solve(self, v: Array, low: Array, high: Array) -> Array:
        """Solve p(y) = v in each bracket.

        SciPy's root finder (Chandrupatla 1997) takes a few steps where ln p is smooth. Bisection of
        the doubles finishes the rest.
        """

        def excess(y: Array, v: Array) -> Array:
            return np.asarray(np.log(np.maximum(self._or_zero(y) / v, 1e-30)))

        result = elementwise.find_root(
            excess, (low, high), args=(v,), tolerances={"fatol": 1e-14}, maxiter=16
        )
        roots: Array = result.x
        rough = ~(np.abs(result.f_x) < 1e-12)
        if rough.any():
            had_bracket = result.status != -1
            bounds = np.where(had_bracket, np.sort(result.bracket, axis=0), [low, high])[:, rough]
            inner = first_where(lambda y: self._or_zero(y) >= v[rough], bounds, bounds.shape[1:])
            outer = np.nextafter(inner, -np.inf)
            # SciPy makes a cdf 0 at the lower end, so an atom there shows as a jump just beside it.
            atom_is_outer = self._mirrored | (outer == self._end) | (outer == 0)
            roots[rough] = np.where(atom_is_outer, outer, inner)
        return roots


class PowerLawEnd:
    """A tail continued to a finite end, with a gap from it that is a power of the probability.

    `is_exact` says that the power law already held at the third of the last known quantiles.
    """

    floor = 0.0
    edge = -np.inf

    def __init__(self, y: Array, depth: float, step: float, end: float) -> None:
        self._start = y[0]
        self._depth = depth
        self._end = end
        gaps = y - end
        if gaps[0] > 0:
            self._index = np.log(gaps[0] / gaps[1]) / step
            miss = abs(gaps[1] ** 2 / gaps[2] - gaps[0])
        else:
            # The known quantiles have reached the end, so any index will do.
            self._index = -1.0
            miss = 0.0
        self.is_exact = bool(miss <= 1e-6 * gaps[0] + 4 * np.spacing(abs(end)))

    def quantile(self, v: Array) -> Array:
        further = -np.log(v) - self._depth
        gap = (self._start - self._end) * np.exp(self._index * further)
        return np.asarray(self._end + gap)

    def probability(self, y: Array) -> Array:
        further = np.log((y - self._end) / (self._start - self._end)) / self._index
        return _probability_at(self._depth, further)


class UnboundedEnd:
    """A tail continued to infinity, as extreme-value theory suggests.

    It is a generalised Pareto law, with the index of Pickands (1975). If that index is negative,
    the tail is lighter than exponential but has no end, and is a Weibull law instead.
    """

    floor = 0.0
    edge = -np.inf
    is_exact = False

    def __init__(self, y: Array, depth: float, step: float) -> None:
        self._start = y[0]
        self._depth = depth
        outer, inner = np.diff(y)
        self._index = np.log(outer / inner) / step if outer > 0 and inner > 0 else 0.0
        # The Weibull tail is y ~ depth ** power, with the curvature found one step further in.
        self._power = 1 + self._index * (depth - step)
        self._scale = outer / -self._distance(np.array(-step))

    def _distance(self, further: Array) -> Array:
        """Return how far y is beyond its last known value, in units of the scale."""
        if self._index >= 0:
            return np.asarray(further * special.exprel(self._index * further))
        return np.asarray(special.boxcox(1 + further / self._depth, self._power))

    def quantile(self, v: Array) -> Array:
        further = -np.log(v) - self._depth
        return np.asarray(self._start - self._scale * self._distance(further))

    def probability(self, y: Array) -> Array:
        distance = (self._start - y) / self._scale
        if self._index == 0:
            further = distance
        elif self._index > 0:
            further = np.log1p(self._index * distance) / self._index
        else:
            further = self._depth * special.inv_boxcox1p(distance, self._power)
        return _probability_at(self._depth, further)


Extrapolation = PowerLawEnd | UnboundedEnd


def extrapolate(quantile: Function, floor: float, end: float) -> Extrapolation:
    """Continue a tail below the probability `floor`, from its last three known quantiles.

    They are `step` apart in the depth -ln v, outermost first. Both kinds of extrapolation are
    functions of how much `further` than the outermost a depth is.
    """
    depth = -np.log(floor)
    # The innermost of the three must not pass the median.
    step = min(3.0, (depth - np.log(2)) / 2)
    y = quantile(floor * np.exp(step * np.arange(3)))
    if np.isfinite(end):
        return PowerLawEnd(y, depth, step, end)
    return UnboundedEnd(y, depth, step)


def _probability_at(depth: float, further: Array) -> Array:
    """Return exp(-depth - further), or 0 where `further` is NaN or negative beyond rounding."""
    return np.where(further >= -1e-9, np.exp(-depth - further), 0.0)
