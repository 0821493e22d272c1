"""The law of one mark as a thing to integrate over: atoms, and smooth quantile functions.

A continuous mark is integrated over s = logit(q), the log-odds of its quantile. That makes a
divergent density harmless, and keeps the relative accuracy of tails down to 1e-300, on which long
extinction times hang. Whatever the mark's law, s has the standard logistic law.
"""

from __future__ import annotations

import copy
from collections.abc import Iterator
from functools import cached_property, lru_cache

import numpy as np
from scipy import interpolate, special

from ...checks import Array, Index, Mask
from ...errors import MethodNotApplicable, ignoring
from ...laws import Atoms, Law, Mixture, WideLattice
from ...laws.mismatch import checked_table
from ...numerics import chebyshev

# The first ends of pieces, in s. The last is a tail of 1e-300.
_DEPTHS = np.array([2, 4.5, 8, 13, 20, 30, 45, 70, 110, 180, 300, 690])
_KNOTS = np.concatenate([-_DEPTHS[::-1], [0.0], _DEPTHS])
# A piece, scaled to [0, 1], interpolates at the Chebyshev-Lobatto nodes and is checked elsewhere.
_TERMS = 10
_NODES = (1 + chebyshev.points(_TERMS)) / 2
_CHECKS = np.array([0.01, 0.33, 0.5, 0.82])
_VALUES_TO_COEFFICIENTS = np.linalg.inv(np.vander(_NODES))
_NARROWEST_PIECE = 1e-6
_MOST_PIECES_AT_ONCE = 2000


class Quantiles:
    """A continuous law's quantile as a function of s. `knots` are good ends for panels.

    The table is a piecewise polynomial for ln x if the mark is positive, and else for arcsinh x,
    so that a tail like a power is nearly a straight line.
    """

    def __init__(self, law: Law) -> None:
        self.law = law
        self._low, self._high = law.support()
        self._scale = float(np.abs(law._typical((0.25, 0.75))).max())
        with ignoring(RuntimeWarning), np.errstate(all="ignore"):
            self._polynomial, knots = checked_table(law, self._tabulate, rounding=1e-8)
        # A body that took many pieces has features, which panels should follow if they can.
        in_body = self._polynomial.x[np.abs(self._polynomial.x) < 8]
        self.knots = np.union1d(knots, in_body if 16 < in_body.size < 80 else ())

    def __call__(self, s: Array) -> Array:
        y = self._polynomial(s)
        x = np.exp(y) if self._low >= 0 else self._scale * np.sinh(y)
        # An end of the support has no probability, even where a pole of the density puts
        # quantiles within rounding of it.
        low = np.nextafter(self._low, np.inf) if self._low else 0.0
        high = np.nextafter(self._high, -np.inf) if self._high else 0.0
        return np.asarray(np.clip(x, low, high))

    def clipped(self, s: Array) -> Array:
        """Return the quantiles at s, or at the end of the table for an s beyond it."""
        return self(np.clip(s, self.knots[0], self.knots[-1]))

    def knots_within(self, depth: float) -> Array:
        """Return the knots that leave out tails of probability below about exp(-depth)."""
        return self.knots[np.abs(self.knots) <= depth]

    def with_knots(self, more: Array) -> Quantiles:
        finer = copy.copy(self)
        finer.knots = np.union1d(self.knots, more)
        return finer

    def ends(self) -> Array:
        """Return the finite ends of the support."""
        return np.array([end for end in (self._low, self._high) if np.isfinite(end)])

    @property
    def has_pole(self) -> bool:
        """Whether the density diverges at an end of the support."""
        return bool((self._end_powers < 0.95).any())

    def is_singular(self, s: Array) -> Mask:
        """Tell whether the density is far from smooth at the end that each s points to."""
        powers = self._end_powers
        from_whole_number = np.abs(powers - np.maximum(powers.round(), 1))
        singular = (powers <= 3) & (from_whole_number >= 0.05)
        return np.asarray(singular[(s > 0).astype(int)] & (s != 0))

    @cached_property
    def _end_powers(self) -> Array:
        """For each end, the p with P(within d of it) ~ d ** p, or NaN if the end is infinite."""
        with np.errstate(all="ignore"):
            near_ends = self(np.array([[-6.0, -8], [6, 8]]))
            gaps = np.abs(near_ends - [[self._low], [self._high]])
            powers = 2 / np.log(gaps[:, 0] / gaps[:, 1])
            return np.where(np.isfinite(gaps[:, 0]), powers, np.nan)

    def _tabulate(self, law: Law) -> tuple[tuple[interpolate.PPoly, Array], Array, Array, Mask]:
        """Return the polynomial with its knots, and samples by which to check it against the cdf.

        A sample is a quantile, the probability of its nearer tail, and whether that is the upper.
        """
        knots = self._usable_knots(law)
        self._polynomial = self._fit(law, knots)
        ends = self._polynomial.x
        middles = (ends[:-1] + ends[1:]) / 2
        # The narrowest pieces hold gaps of the law, across which they are straight lines.
        s = middles[(np.diff(ends) > _NARROWEST_PIECE) & (np.abs(middles) < 12)]
        return (self._polynomial, knots), self(s), special.expit(-np.abs(s)), s >= 0

    def _usable_knots(self, law: Law) -> Array:
        """Return the knots from the median out to where a tail overflows or turns back."""
        exact = self._exact(law, _KNOTS)
        is_monotone = np.where(_KNOTS < 0, exact <= np.roll(exact, -1), exact >= np.roll(exact, 1))
        usable = np.isfinite(exact) & is_monotone
        median = _DEPTHS.size
        usable[median:] = np.cumprod(usable[median:])
        usable[median::-1] = np.cumprod(usable[median::-1])
        return np.asarray(_KNOTS[usable])

    def _exact(self, law: Law, s: Array) -> Array:
        """Return what the table approximates, with each tail taken from its own side."""
        x = np.empty_like(s)
        x[s < 0] = law.ppf(special.expit(s[s < 0]))
        x[s >= 0] = law.isf(special.expit(-s[s >= 0]))
        return np.log(np.maximum(x, 1e-305)) if self._low >= 0 else np.arcsinh(x / self._scale)

    def _fit(self, law: Law, knots: Array) -> interpolate.PPoly:
        """Interpolate between the knots, and bisect each piece until it is accurate."""
        start = knots[:-1]
        width = np.diff(knots)
        starts = []
        pieces = []
        while start.size:
            s = start[:, None] + width[:, None] * np.append(_NODES, _CHECKS)
            coefficients, done = _fit_pieces(self._exact(law, s), start, width)
            starts.append(start[done])
            pieces.append(coefficients[done] / width[done, None] ** np.arange(_TERMS - 1, -1, -1))

            half = width[~done] / 2
            start = np.append(start[~done], start[~done] + half)
            width = np.tile(half, 2)
        left_ends = np.concatenate(starts)
        order = np.argsort(left_ends)
        ends = np.append(left_ends[order], knots[-1])
        return interpolate.PPoly(np.concatenate(pieces)[order].T, ends)


quantiles = lru_cache(maxsize=64)(Quantiles)


def _fit_pieces(values: Array, start: Array, width: Array) -> tuple[Array, Mask]:
    """Return each piece's coefficients on [0, 1], highest first, and whether it needs no split.

    A row of `values` holds those at the nodes, and then those at the checks.
    """
    at_nodes = values[:, :_TERMS]
    first = values[:, 0]
    coefficients = (at_nodes - first[:, None]) @ _VALUES_TO_COEFFICIENTS.T
    coefficients[:, -1] += first
    at_checks = coefficients @ np.vander(_CHECKS, _TERMS).T
    miss = np.abs(at_checks - values[:, _TERMS:]).max(axis=1)
    is_accurate = miss <= 1e-11 * (1 + np.abs(values).max(axis=1))

    # Far out a law's own digits may be few. A fit that misses s by 1e-5 is then as good.
    least_slope = np.abs(np.diff(at_nodes) / np.diff(_NODES)).min(axis=1)
    is_close = miss <= 1e-5 * least_slope / width
    is_far = np.abs(start) > 12
    is_too_narrow = width < np.where(is_far, 0.02, _NARROWEST_PIECE)
    gives_up = ~is_accurate & (is_too_narrow | (start.size > _MOST_PIECES_AT_ONCE))

    # A chord cannot overshoot, as a polynomial across a gap of the law would.
    straight = gives_up & ~is_close
    coefficients[straight] = 0
    coefficients[straight, -2:] = np.column_stack([at_nodes[:, -1] - first, first])[straight]
    return coefficients, is_accurate | gives_up | (is_far & is_close & (width < 4))


@lru_cache
def gauss(order: int) -> tuple[Array, Array]:
    """Return the nodes and the weights of the Gauss-Legendre rule on [-1, 1]."""
    nodes, weights = special.roots_legendre(order)
    return nodes, weights


def gauss_nodes(low: Array, high: Array, order: int) -> Array:
    """Return the Gauss nodes of each interval, a row each."""
    return np.asarray(low[:, None] + (high - low)[:, None] * (gauss(order)[0] + 1) / 2)


def composite_gauss(low: Array, high: Array, order: int) -> tuple[Array, Array, Index]:
    """Return the Gauss nodes of all the intervals, their weights, and the interval of each."""
    weights = (high - low)[:, None] * gauss(order)[1] / 2
    interval = np.repeat(np.arange(low.size), order)
    return gauss_nodes(low, high, order).ravel(), weights.ravel(), interval


def panel_rule(low: Array, high: Array, order: int) -> tuple[Array, Array]:
    """Return Gauss nodes in s for each panel, with weights that sum to its exact probability."""
    s = gauss_nodes(low, high, order)
    odds = np.exp(-np.abs(s))
    weights = gauss(order)[1] * odds / (1 + odds) ** 2  # Times the logistic density.
    return s, weights * (panel_mass(low, high) / weights.sum(axis=1))[:, None]


def panel_mass(low: Array, high: Array) -> Array:
    """Return expit(high) - expit(low), in a form that cannot cancel."""
    return np.asarray(special.expit(high) * special.expit(-low) * -np.expm1(low - high))


def parts(law: Law, weight: float = 1.0) -> Iterator[tuple[float, Law]]:
    """Take a law apart into lists of atoms and continuous laws, each with its probability."""
    law = law._as_drawn()
    if isinstance(law, Mixture):
        for share, part in zip(law.weights, law.parts, strict=True):
            yield from parts(part, weight * share)
    elif isinstance(law, WideLattice) or (law.atoms()[0].size and not isinstance(law, Atoms)):
        raise MethodNotApplicable(f"the solver cannot list the atoms of {law!r}")
    else:
        yield weight, law


def quantile_tables(law: Law) -> Iterator[Quantiles]:
    """Yield the table of each continuous part of a law."""
    for _, part in parts(law):
        if not isinstance(part, Atoms):
            yield quantiles(part)
