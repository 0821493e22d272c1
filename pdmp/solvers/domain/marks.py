"""A channel's marks as things to integrate over: lists of atoms, and smooth quantile functions.

A continuous mark is integrated over s, the log-odds of its quantile. That makes a divergent density
harmless, and keeps the relative accuracy of tails down to 1e-300, on which long extinction times hang.
"""

from __future__ import annotations

import copy
import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from scipy import interpolate, special

from ...checks import Array, Index, Mask
from ...errors import MethodNotApplicable, ignoring
from ...laws import Atoms, Law, Mixture, WideLattice
from ...laws.mismatch import checked_table

_DEPTHS = np.array([2, 4.5, 8, 13, 20, 30, 45, 70, 110, 180, 300, 690])
_KNOTS = np.concatenate([-_DEPTHS[::-1], [0.0], _DEPTHS])
_TERMS = 10
_NODES = (1 - np.cos(np.pi * np.arange(_TERMS) / (_TERMS - 1))) / 2
_CHECKS = np.array([0.01, 0.33, 0.5, 0.82])
_FIT = np.linalg.inv(np.vander(_NODES))


class Quantiles:
    """A continuous law's quantile as a piecewise polynomial in s. `knots` are good ends for panels."""

    def __init__(self, law: Law) -> None:
        self.law = law
        self._low, self._high = law.support()
        self._scale = float(np.abs(law._typical((0.25, 0.75))).max())
        with ignoring(RuntimeWarning), np.errstate(all="ignore"):
            self._polynomial, knots = checked_table(law, self._tabulate, rounding=1e-8)
        rough = self._polynomial.x[np.abs(self._polynomial.x) < 8]
        self.knots = np.union1d(knots, rough if 16 < rough.size < 80 else ())

    def _tabulate(self, law: Law) -> tuple[tuple[interpolate.PPoly, Array], Array, Array, Mask]:
        """Return the polynomial with its knots, and what it gives in the middle of its pieces."""
        # A heavy tail overflows before the last knot.
        exact = self._exact(law, _KNOTS)
        good = np.isfinite(exact) & np.where(_KNOTS < 0, exact <= np.roll(exact, -1), exact >= np.roll(exact, 1))
        middle = _DEPTHS.size
        good[middle:] = np.cumprod(good[middle:])
        good[middle::-1] = np.cumprod(good[middle::-1])
        self._polynomial = self._fit(law, _KNOTS[good])
        ends = self._polynomial.x
        # A piece as narrow as this holds a gap of the law, across which it is a straight line.
        s = ((ends[:-1] + ends[1:]) / 2)[(np.diff(ends) > 1e-6) & (np.abs(ends[1:] + ends[:-1]) < 24)]
        return (self._polynomial, _KNOTS[good]), self(s), special.expit(-np.abs(s)), s >= 0

    def _exact(self, law: Law, s: Array) -> Array:
        x = np.empty_like(s)
        x[s < 0] = law.ppf(special.expit(s[s < 0]))
        x[s >= 0] = law.isf(special.expit(-s[s >= 0]))
        return np.log(np.maximum(x, 1e-305)) if self._low >= 0 else np.arcsinh(x / self._scale)

    def _fit(self, law: Law, knots: Array) -> interpolate.PPoly:
        start, width = knots[:-1], np.diff(knots)
        starts, pieces = [], []
        while start.size:
            values = self._exact(law, start[:, None] + width[:, None] * np.append(_NODES, _CHECKS))
            fitted = (values[:, :_TERMS] - values[:, :1]) @ _FIT.T
            fitted[:, -1] += values[:, 0]
            miss = np.abs(fitted @ np.vander(_CHECKS, _TERMS).T - values[:, _TERMS:]).max(axis=1)
            bad = ~(miss <= 1e-11 * (1 + np.abs(values).max(axis=1)))
            # Far out a law's own digits may be few. A fit that misses s by no more than 1e-5 is then as good.
            close = miss <= 1e-5 * np.abs(np.diff(values[:, :_TERMS]) / np.diff(_NODES)).min(axis=1) / width
            is_far = np.abs(start) > 12
            hopeless = bad & ((width < np.where(is_far, 0.02, 1e-6)) | (start.size > 2000))
            straight = hopeless & ~close
            fitted[straight] = 0
            fitted[straight, -2:] = np.column_stack([values[:, _TERMS - 1] - values[:, 0], values[:, 0]])[straight]
            done = ~bad | hopeless | (is_far & close & (width < 4))
            starts.append(start[done])
            pieces.append(fitted[done] / width[done, None] ** np.arange(_TERMS - 1, -1, -1))
            width = np.tile(width[~done] / 2, 2)
            start = np.tile(start[~done], 2) + width * (np.arange(width.size) >= width.size / 2)
        ends = np.concatenate(starts)
        order = np.argsort(ends)
        return interpolate.PPoly(np.concatenate(pieces)[order].T, np.append(ends[order], knots[-1]))

    def __call__(self, s: Array) -> Array:
        y = self._polynomial(s)
        # An end of the support has no probability, even where a pole of the density puts quantiles within rounding.
        low = np.nextafter(self._low, np.inf) if self._low else 0.0
        high = np.nextafter(self._high, -np.inf) if self._high else 0.0
        return np.asarray(np.clip(np.exp(y) if self._low >= 0 else self._scale * np.sinh(y), low, high))

    def with_knots(self, more: Array) -> Quantiles:
        finer = copy.copy(self)
        finer.knots = np.union1d(self.knots, more)
        return finer

    def ends(self) -> Array:
        """Return the finite ends of the support."""
        return np.array([end for end in (self._low, self._high) if np.isfinite(end)])

    @cached_property
    def _powers(self) -> Array:
        """The power with which the probability falls towards each end of the support, or NaN if that is infinite."""
        with np.errstate(all="ignore"):
            gaps = np.abs(self(np.array([[-6.0, -8], [6, 8]])) - [[self._low], [self._high]])
            return np.where(np.isfinite(gaps[:, 0]), 2 / np.log(gaps[:, 0] / gaps[:, 1]), np.nan)

    @property
    def has_pole(self) -> bool:
        return bool((self._powers < 0.95).any())

    def is_singular(self, s: Array) -> Mask:
        """Tell whether the density is far from smooth at the end of the support that each s points to."""
        powers = self._powers
        singular = (powers <= 3) & (np.abs(powers - np.maximum(powers.round(), 1)) >= 0.05)
        return np.asarray(singular[(s > 0).astype(int)] & (s != 0))


quantiles = lru_cache(maxsize=64)(Quantiles)


def panel_rule(low: Array, high: Array, order: int) -> tuple[Array, Array]:
    """Return Gauss points in s for each panel, with weights that sum to its exact probability."""
    nodes, weights = gauss(order)
    s = low[:, None] + (high - low)[:, None] * (nodes + 1) / 2
    odds = np.exp(-np.abs(s))
    density = weights * odds / (1 + odds) ** 2
    return s, density * (panel_mass(low, high) / density.sum(axis=1))[:, None]


def panel_mass(low: Array, high: Array) -> Array:
    return np.asarray(special.expit(high) * special.expit(-low) * -np.expm1(low - high))


@lru_cache
def gauss(order: int) -> tuple[Array, Array]:
    nodes, weights = special.roots_legendre(order)
    return nodes, weights


@dataclass(frozen=True)
class Cases:
    """Rows of fixed marks with their probabilities. The mark at `position`, if any, is `free` instead.

    The rows are `approximate` if some of them are the nodes of a quadrature over another continuous mark.
    """

    values: Array
    weights: Array
    free: Quantiles | None = None
    position: int = 0
    approximate: bool = False

    def marks(self, case: Index, value: Array | None = None) -> list[Array]:
        """Return the marks of these cases, with `value` for the free one."""
        return [
            value if value is not None and k == self.position else column[case]
            for k, column in enumerate(self.values.T)
        ]

    def trials(self, s: Array | None, most: int) -> list[Array]:
        """Return marks to try: up to `most` cases, with the free mark at `s`, or at its ends if that is None."""
        case = np.unique(np.linspace(0, self.weights.size - 1, most).astype(int))
        if self.free is None:
            return self.marks(case)
        free = self.free.ends() if s is None else self.free(np.clip(s, self.free.knots[0], self.free.knots[-1]))
        return self.marks(np.repeat(case, free.size), np.tile(free, case.size))

    def rule(self, order: int) -> tuple[list[Array], Array]:
        """Return marks and weights that integrate a smooth function."""
        case = np.arange(self.weights.size)
        if self.free is None:
            return self.marks(case), self.weights
        s, weights = panel_rule(self.free.knots[:-1], self.free.knots[1:], order)
        marks = self.marks(np.repeat(case, s.size), np.tile(self.free(s.ravel()), case.size))
        return marks, np.outer(self.weights, weights).ravel()


def parts(law: Law, weight: float = 1.0) -> Iterator[tuple[float, Law]]:
    """Take a law apart into lists of atoms and continuous laws."""
    law = law._as_drawn()
    if isinstance(law, Mixture):
        for share, part in zip(law.weights, law.parts, strict=True):
            yield from parts(part, weight * share)
    elif isinstance(law, WideLattice) or (law.atoms()[0].size and not isinstance(law, Atoms)):
        raise MethodNotApplicable(f"the solver cannot list the atoms of {law!r}")
    else:
        yield weight, law


def _panel_ends(table: Quantiles) -> Array:
    """Return a few panels for a mark that is not the free one. Moments hang on a heavy tail, so that is followed."""
    ends = np.array([-22.0, -9, -3, 0, 3, 9, 22])
    for side in (-1, 1):
        far = side * np.array([22.0, 40, 65, 110])
        if table.knots[0] <= far[-1] <= table.knots[-1] and abs(table(far[1])) > 30 * abs(table(far[0])):
            ends = np.union1d(ends, far)
    return ends


def enumerate_marks(laws: Sequence[Law], order: int, widest: int, most: int = 4000) -> list[Cases]:
    """Split independent marks into cases.

    One continuous mark stays free: number `widest`, if it can. The others become atoms, by a rule of this order.
    """
    found = []
    for choice in itertools.product(*map(parts, laws)):
        free, position, values, weights = None, 0, np.empty((1, 0)), np.ones(1)
        keep = widest if choice and not isinstance(choice[widest][1], Atoms) else None
        for k, (share, law) in enumerate(choice):
            if isinstance(law, Atoms):
                points, masses = law.atoms()
            elif free is None and keep in (k, None):
                free, position, points, masses = quantiles(law), k, np.zeros(1), np.ones(1)
            else:
                ends = _panel_ends(quantiles(law))
                s, masses = panel_rule(ends[:-1], ends[1:], order)
                points, masses = quantiles(law)(s.ravel()), masses.ravel() / masses.sum()
            if points.size * weights.size > most // (1 if free is None else 20):
                raise MethodNotApplicable("the marks take too many different values for the solver")
            values = np.column_stack([np.repeat(values, points.size, axis=0), np.tile(points, weights.size)])
            weights = np.outer(weights, masses).ravel() * share
        n_continuous = sum(not isinstance(law, Atoms) for _, law in choice)
        found.append(Cases(values, weights, free, position, approximate=n_continuous > 1))
    return found
