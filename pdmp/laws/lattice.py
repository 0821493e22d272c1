"""Discrete SciPy distributions: the whole numbers k, shifted by `loc`.

All the work is done on k, because ``(k + loc) - loc`` need not be a whole number, and SciPy then gives it no mass.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..checks import Array, Mask, floats
from ..errors import ignoring
from . import quadrature
from .audit import MOST_MISMATCH
from .base import Integrand, Law
from .formulas import Formulas, Function
from .integral import Integral, landmarks
from .kinds import Atoms
from .stretches import RUNGS
from .wrapped import SciPyLaw

_MOST_ATOMS = 2**20
# This far from the median, a pmf changes little from one whole number to the next.
_SMOOTH_BEYOND = 2**15
_NEGLIGIBLE = 1e-30
# Rounding in SciPy's pmf of a wide law adds up to about this.
_TOLERANCE = 1e-6


class Lattice:
    """The probabilities of the whole numbers, from whichever formulas a distribution has.

    `k` is a window about the median, with probabilities `masses`. It is `complete` if no mass lies outside it.
    """

    def __init__(self, source: Any, name: str, is_users: bool) -> None:
        self._name = name
        self.formulas = formulas = Formulas(source)
        self.low = float(np.ceil(formulas.ends[0]))
        self.high = float(np.floor(formulas.ends[1]))
        self._pmf = formulas.density
        self._cdf = formulas.cdf
        self._sf = formulas.sf
        if not (self._pmf or self._cdf or self._sf):
            self._cdf = self._cdf_from_quantiles()
        self._has_cdf = bool(self._cdf or self._sf)
        with np.errstate(all="ignore"):
            self._centre = self._median()
            self._list()
            miss = self._mismatch() if self._has_cdf and self._pmf else 0.0
            self._sums_hold = miss <= 10 * _TOLERANCE
            if is_users and miss > MOST_MISMATCH:
                raise self._refusal(f"has a pmf whose sums differ from its cdf by {miss:.2g}")
            if miss > MOST_MISMATCH or (self.complete and not self._sums_hold):
                self._pmf = None
                self._list()
            if self._sums_hold:
                self._check_total()

    def cumulative(self) -> Array:
        """Return P(K < k) for the first k of the window, and then P(K <= k) for each."""
        if not self._sums_hold:
            return np.maximum.accumulate(self.cdf(np.append(self.k[0] - 1, self.k)))
        return np.asarray(self.cdf(self.k[:1] - 1) + np.append(0.0, np.cumsum(self.masses)))

    def _refusal(self, fault: str) -> ValueError:
        return ValueError(f"the law {self._name} {fault}{self.formulas.excuse()}")

    def _cdf_from_quantiles(self) -> Function:
        ppf = self.formulas.ppf
        if ppf is None:
            raise self._refusal("needs one of the methods _pmf, _cdf, _sf and _ppf")
        almost_one = np.nextafter(1.0, 0.0)

        def cdf(k: Array) -> Array:
            q = quadrature.first_where(lambda q: ppf(q) > k, (1e-300, almost_one), k.shape)
            return np.where(q == almost_one, 1.0, np.where(q == 1e-300, 0.0, q))

        return cdf

    def pmf(self, k: Array) -> Array:
        """Return P(K = k). A formula that overflows counts as 0, which the check of the total makes safe."""
        if self._pmf:
            masses = self._pmf(k)
        elif self._cdf:
            masses = self.cdf(k) - self.cdf(k - 1)
        else:
            masses = self.sf(k - 1) - self.sf(k)
        return np.where(np.isfinite(masses) & (masses > 0), masses, 0.0)

    def cdf(self, k: Array) -> Array:
        if self._cdf:
            return self._cdf(k)
        return 1 - self._sf(k) if self._sf else self._summed(k)[0]

    def sf(self, k: Array) -> Array:
        if self._sf:
            return self._sf(k)
        if self._cdf and self._pmf is None:
            return 1 - self._cdf(k)
        return self._summed(k)[1]

    def _median(self) -> float:
        if self.formulas.ppf and np.isfinite(own := self.formulas.ppf(np.array([0.5]))[0]):
            return float(np.round(own))
        origin = float(np.clip(0.0, self.low, self.high))
        if self._has_cdf:
            # The bracket widens from the origin, so it is found before the formula can overflow.
            for reach in np.exp2(np.arange(5, 1000)):
                ends = np.clip([origin - reach, origin + reach], self.low - 1, self.high)
                below, above = self.cdf(ends)
                if not (below >= 0.5 or above < 0.5):
                    return float(_least_whole(lambda k: ~(self.cdf(k) < 0.5), ends[0], ends[1])[0])
            raise self._refusal("has a cdf that does not rise from 0 to 1")
        for reach in np.exp2(np.arange(5, 23)):
            k = self._window(origin, reach)
            k, masses = self._short_of_overflow(k)
            sums = np.cumsum(masses)
            # Mass that is still missing may lie on either side, unless the window starts at the lower end.
            if sums[-1] >= (0.5 if k[0] == self.low else 1 - _TOLERANCE) or (k[0], k[-1]) == (self.low, self.high):
                return float(k[np.searchsorted(sums, min(0.5, sums[-1]))])
        if sums[-1] >= 0.01:
            return float(k[np.searchsorted(sums, 0.5 if sums[-1] >= 0.5 else sums[-1] / 2)])
        # The law lies far from the origin, or is spread too widely to sum.
        edges = np.unique(np.floor(landmarks(self.low, self.high, per_octave=16)))
        spread = Integral(self._interpolated, edges[(np.abs(edges - origin) > reach) | (edges == origin)])
        median = quadrature.first_where(lambda k: spread.below(k) >= spread.total / 2, edges[[0, -1]], (1,))
        return float(np.round(median[0]))

    def _window(self, centre: float, reach: float) -> Array:
        return np.asarray(centre + np.arange(-min(reach, centre - self.low), min(reach, self.high - centre) + 1))

    def _short_of_overflow(self, k: Array) -> tuple[Array, Array]:
        """Return these values and their probabilities. If the pmf overflows among them, the law ends there."""
        if self._pmf is None:
            return k, self.pmf(k)
        masses = self._pmf(k)
        # SciPy clips an infinite pmf to 1.
        is_proper = (masses > 0) & (masses < 1)
        if masses[is_proper].sum() > _TOLERANCE:
            count = np.flatnonzero(is_proper)[-1] + 1
            if (masses[count:] != 0).any() and masses[count - 1] < _TOLERANCE:
                self.high = k[count - 1]
                return k[:count], np.nan_to_num(masses[:count])
        return k, np.nan_to_num(masses)

    def _list(self) -> None:
        """Widen a window about the median until no mass is left outside it, or it is too wide."""
        reach = 32
        while True:
            k, masses = self._short_of_overflow(self._window(self._centre, reach))
            self.k = k
            self.masses = masses
            starts_empty = k[0] <= self.low or masses[0] < _NEGLIGIBLE
            ends_empty = k[-1] >= self.high or masses[-1] < _NEGLIGIBLE
            missing = 1 - masses.sum()
            self.complete = bool(starts_empty and ends_empty and missing < _TOLERANCE)
            if self.complete and missing > 1e-12 and k.size < _MOST_ATOMS:
                # What is missing may be rounding, or a rare catastrophe beyond a gap.
                self.complete = not self._mass_outside() > 1e-13
            if self.complete or k.size >= _MOST_ATOMS or (k[0] <= self.low and k[-1] >= self.high):
                return
            reach *= 2

    def _mass_outside(self) -> float:
        if self._has_cdf:
            below, within = self.cdf(self.k[[0, -1]] - [1, 0])
            return float(below + 1 - within)
        wider = self._window(self._centre, _MOST_ATOMS / 2)
        return float(self.pmf(wider[(wider < self.k[0]) | (wider > self.k[-1])]).sum())

    def _mismatch(self) -> float:
        """Return the largest difference between the sums of the pmf and the cdf, at points across the window."""
        sums = np.cumsum(self.masses)
        places = np.searchsorted(sums, sums[-1] * np.array([1e-4, 0.01, 0.1, 0.3, 0.5, 0.7, 0.9, 0.99, 0.9999]))
        cdf = self.cdf(np.append(self.k[0] - 1, self.k[places]))
        return float(np.nan_to_num(np.abs(cdf[1:] - np.nan_to_num(cdf[0]) - sums[places])).max())

    def _check_total(self) -> None:
        total = self.masses.sum()
        if not self.complete:
            total += self.cdf(self.k[:1] - 1)[0] + self.sf(self.k[-1:])[0]
            if self._has_cdf and not self._pmf:
                total -= self._unreached()
        if not abs(total - 1) <= 10 * _TOLERANCE:
            raise self._refusal(
                f"has probabilities that sum to {total:.7g} over the whole numbers from {self.low:g} to "
                f"{self.high:g}, and not to 1. Normalise them, and give the ends of its support as a= and b="
            )

    def _unreached(self) -> float:
        cdf = self.cdf(np.floor(landmarks(self.low - 1, self.high)))
        return float(1 - np.nanmax(cdf) + np.nanmin(cdf))

    def _interpolated(self, x: Array) -> Array:
        return _broken_line(self.pmf, x)

    @cached_property
    def _outer_integrals(self) -> tuple[Integral | None, Integral | None]:
        """Beyond so wide a window the pmf is smooth, and its sum is an integral (the Euler-Maclaurin formula)."""
        first, last = self.k[[0, -1]]
        lower = np.unique(np.floor(landmarks(self.low - 1, first, first))) if first > self.low else None
        upper = np.unique(np.floor(landmarks(last, self.high + 1, last))) if last < self.high else None
        return (
            None if lower is None else Integral(self._interpolated, lower),
            None if upper is None else Integral(self._interpolated, upper),
        )

    @cached_property
    def _sums(self) -> tuple[Array, Array]:
        """Return P(K <= k) and P(K > k) for each k in the window."""
        lower, upper = self._outer_integrals
        before = lower.total - self.masses[0] / 2 if lower else 0.0
        after = upper.total - self.masses[-1] / 2 if upper else 0.0
        return before + np.cumsum(self.masses), after + np.append(np.cumsum(self.masses[:0:-1])[::-1], 0.0)

    def _summed(self, k: Array) -> tuple[Array, Array]:
        """Return P(K <= k) and P(K > k) from the pmf alone."""
        place = np.clip(k - self.k[0], 0, self.k.size - 1).astype(int)
        cdf = self._sums[0][place]
        sf = self._sums[1][place]
        lower, upper = self._outer_integrals
        if (outside := k < self.k[0]).any():
            cdf[outside] = lower.below(k[outside]) + self.pmf(k[outside]) / 2 if lower else 0.0
            sf[outside] = 1 - cdf[outside]
        if (outside := k > self.k[-1]).any():
            sf[outside] = upper.above(k[outside]) - self.pmf(k[outside]) / 2 if upper else 0.0
            cdf[outside] = 1 - sf[outside]
        return cdf, sf

    def expectation(self, f: Function) -> tuple[float, float, float]:
        """Return E[f(K)], a bound on its error, and the size of its terms."""
        centre = self._centre
        k = self.k
        masses = self.masses
        terms = _terms(f, k, masses)
        size = float(np.abs(terms).sum())
        if self._pmf is None and self._cdf:
            # Differences of a cdf run out of digits, so what the last of them add is in doubt.
            faint = masses * np.maximum(np.abs(k - centre), 1) < 1e-12
            faint[[0, -1]] |= k[[0, -1]] != [self.low, self.high]
            doubt = np.abs(terms[faint]).sum() + (np.abs(terms * (k - centre)) * faint)[[0, -1]].sum()
            return float(terms.sum()), float(doubt), size
        ends = (k[[0, -1]] != [self.low, self.high]) & (np.abs(terms * (k - centre))[[0, -1]] > 1e-14 * size)
        if ends.any() and k.size < _SMOOTH_BEYOND:
            k = self._window(centre, _SMOOTH_BEYOND)
            terms = _terms(f, k, self.pmf(k))
        total = float(terms.sum())
        doubt = 0.0
        for outwards, side in ((-1, 0), (1, -1)):
            if ends[side] and k[side] not in (self.low, self.high):
                value, error = self._sum_beyond(f, k[side], outwards)
                total += value - terms[side] / 2
                doubt += error
                size += abs(value)
        return total, doubt, size

    def _sum_beyond(self, f: Function, edge: float, outwards: int) -> tuple[float, float]:
        """Integrate the broken line through the terms of E[f(K)], from `edge` outwards."""

        def term(distance: Array) -> Array:
            return _broken_line(lambda k: _terms(f, k, self.pmf(k)), self._centre + outwards * distance)

        start = abs(edge - self._centre)
        end = abs((self.high + 1 if outwards > 0 else self.low - 1) - self._centre)
        distances = start * np.exp2(np.geomspace(1e-3, 900, 200))
        distances = distances[distances < end]
        alive = distances[np.cumprod(self.pmf(np.floor(self._centre + outwards * distances)) > 1e-280) > 0]
        if alive.size == distances.size and np.isfinite(end):
            return quadrature.over_octaves(term, start, end, goes_on=False)
        if not alive.size:
            # The probabilities have underflowed, and a term that still mattered before they did is rising.
            terms = _terms(f, self.k, self.masses)
            last = terms[self.masses > 0][-1 if outwards > 0 else 0]
            return (float(np.copysign(np.inf, last)) if abs(last) >= np.abs(terms).max() / 2 else 0.0), 0.0
        return quadrature.over_octaves(term, start, alive[-1], goes_on=True)


def _terms(f: Function, k: Array, masses: Array) -> Array:
    terms = np.zeros_like(masses)
    terms[masses > 0] = f(k[masses > 0]) * masses[masses > 0]
    return terms


def _broken_line(f: Function, x: Array) -> Array:
    """Interpolate f between the whole numbers, so that its integral is the trapezoidal sum."""
    k = np.floor(x)
    return np.asarray((1 - (x - k)) * f(k) + (x - k) * f(k + 1))


def _least_whole(holds: Callable[[Array], Mask], low: ArrayLike, high: ArrayLike) -> Array:
    """Return the least whole number from `low` to `high` at which a monotone condition holds, for each pair.

    The condition is given a row of points for each pair. Many points cost little more than one.
    """
    fails = np.array(low, dtype=float, ndmin=1) - 1
    found = np.array(high, dtype=float, ndmin=1)
    shares = np.linspace(0, 1, int(np.clip(2048 // found.size, 2, 64)) + 1)
    rows = np.arange(found.size)
    while (found - fails > np.maximum(1, 2 * np.spacing(np.abs(found)))).any():
        points = np.floor(fails[:, None] + (found - fails)[:, None] * shares)
        points[:, -1] = found
        good = holds(points[:, 1:-1]) & (points[:, 1:-1] > fails[:, None])
        first = 1 + np.argmax(np.column_stack([good, np.ones(found.size, dtype=bool)]), axis=1)
        fails = points[rows, first - 1]
        found = points[rows, first]
    return found


class NarrowLattice(Atoms):
    """A discrete distribution whose atoms are listed, bar those with a probability under 1e-30."""

    def __init__(self, whole: WideLattice) -> None:
        values, masses = whole.atoms()
        super().__init__(values, masses, repr(whole))
        self._whole = whole

    def _expect(self, f: Integrand) -> float:
        # Under a heavy tail the atoms that are left out can still make a moment infinite.
        return self._whole._expect(f)


class WideLattice(SciPyLaw):
    """A discrete SciPy distribution with too many atoms to list. `atoms` gives the central ones."""

    @cached_property
    def _lattice(self) -> Lattice:
        return Lattice(self.source, repr(self), self.is_users)

    def listed(self) -> Law:
        """Return the law as a list of atoms if they are few enough, and else itself."""
        return NarrowLattice(self) if self._lattice.complete else self

    def atoms(self) -> tuple[Array, Array]:
        return self._lattice.k + self._lattice.formulas.loc, self._lattice.masses

    def cumulative(self) -> Array:
        """Return the probability of a value below those that `atoms` lists, and then the cdf at each of them."""
        return self._lattice.cumulative()

    def _whole_part(self, x: Array) -> Array:
        """Return the greatest k with k + loc <= x."""
        loc = self._lattice.formulas.loc
        k = np.round(x - loc)
        return np.asarray(k - (k + loc > x))

    def pmf(self, x: ArrayLike) -> Any:
        at = floats("x", x)
        with np.errstate(invalid="ignore"):
            k = self._whole_part(at)
            return np.where(k + self._lattice.formulas.loc == at, self._lattice.pmf(k), 0.0)[()]

    def _pdf(self, x: Array) -> Array:
        return np.zeros_like(x)

    def _cdf(self, x: Array) -> Array:
        k = self._whole_part(x)
        return np.asarray(np.where(np.isnan(cdf := self._lattice.cdf(k)), k > self._lattice.k[0], cdf))

    def _sf(self, x: Array) -> Array:
        k = self._whole_part(x)
        return np.asarray(np.where(np.isnan(sf := self._lattice.sf(k)), k < self._lattice.k[0], sf))

    @cached_property
    def _own_ppf_holds(self) -> bool:
        ppf = self._lattice.formulas.ppf
        if ppf is None:
            return False
        tails = RUNGS[RUNGS > 1e-15]
        q = np.append(tails, 1 - tails)
        k = ppf(q)
        slack = _TOLERANCE * np.append(tails, tails) + 1e-15
        return bool(((self._lattice.cdf(k - 1) <= q + slack) & (self._lattice.cdf(k) >= q - slack)).all())

    def _ppf(self, q: Array) -> Array:
        lattice = self._lattice
        if lattice.formulas.ppf and self._own_ppf_holds:
            return np.asarray(lattice.formulas.ppf(q) + lattice.formulas.loc)
        return self._search(lambda x: self._cdf(x) >= q.reshape(-1, 1), q.shape)

    def _isf(self, q: Array) -> Array:
        return self._search(lambda x: self._sf(x) <= q.reshape(-1, 1), q.shape)

    def _search(self, holds: Callable[[Array], Mask], shape: tuple[int, ...]) -> Array:
        """Return the least atom at which a condition holds. The bracket widens outwards, short of any overflow."""
        lattice = self._lattice
        loc = lattice.formulas.loc
        reach = np.full(int(np.prod(shape)), float(_MOST_ATOMS))
        while True:
            ends = np.clip(lattice.k[0] + np.outer(reach, [-1, 1]), lattice.low, lattice.high)
            good = holds(ends + loc)
            outside = (good[:, 0] & (ends[:, 0] > lattice.low)) | (~good[:, 1] & (ends[:, 1] < lattice.high))
            outside &= reach < 1e300
            if not outside.any():
                return _least_whole(lambda k: holds(k + loc), ends[:, 0], ends[:, 1]).reshape(shape) + loc
            reach[outside] = np.minimum(reach[outside] ** 1.3, 1e300)

    def _diverges(self, order: int) -> bool:
        with np.errstate(all="ignore"):
            return bool(np.isinf(self._lattice.expectation(lambda k: np.abs(k) ** order)[0]))

    def _expect(self, f: Integrand) -> float:
        loc = self._lattice.formulas.loc
        with ignoring(RuntimeWarning):
            value, doubt, size = self._lattice.expectation(lambda k: f(k + loc))
        quadrature.warn_of_doubt(doubt, size)
        return value
