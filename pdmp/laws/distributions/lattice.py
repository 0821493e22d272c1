"""The probabilities that a discrete distribution gives to whole numbers k, before its shift `loc`.

All the work is done on k, because ``(k + loc) - loc`` need not be a whole number, and SciPy then
gives it no mass.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from ...checks import Array
from ...numerics.antiderivative import Integral, landmarks, sums_after
from ...numerics.roots import first_where, least_whole
from .audit import MOST_MISMATCH
from .formulas import Formulas, Function
from .lazy import lazy

MOST_ATOMS = 2**20
_NEGLIGIBLE = 1e-30
# Rounding in SciPy's pmf of a wide law adds up to about this.
TOLERANCE = 1e-6
# The sums of the pmf are compared with the cdf at these shares of the mass in the window.
_CHECKED_SHARES = np.array([1e-4, 0.01, 0.1, 0.3, 0.5, 0.7, 0.9, 0.99, 0.9999])


class Lattice:
    """The probabilities of the whole numbers, from whichever formulas a distribution has.

    `k` is a window about the median `centre`, with probabilities `masses`. It is `complete` if no
    mass lies outside it. The support runs from `low` to `high`.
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
            self.centre = self._median()
            self._fill_window()
            miss = self._mismatch() if self._has_cdf and self._pmf else 0.0
            self._sums_hold = miss <= 10 * TOLERANCE
            if is_users and miss > MOST_MISMATCH:
                raise self._refusal(f"has a pmf whose sums differ from its cdf by {miss:.2g}")
            if miss > MOST_MISMATCH or (self.complete and not self._sums_hold):
                # The cdf is taken to be right, and its differences stand in for the pmf.
                self._pmf = None
                self._fill_window()
            if self._sums_hold:
                self._check_total()

    @property
    def has_pmf(self) -> bool:
        """Whether the probabilities come from a formula, and not from differences of the cdf."""
        return self._pmf is not None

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
            q = first_where(lambda q: ppf(q) > k, (1e-300, almost_one), k.shape)
            return np.where(q == almost_one, 1.0, np.where(q == 1e-300, 0.0, q))

        return cdf

    def pmf(self, k: Array) -> Array:
        """Return P(K = k). An overflow counts as 0, which the check of the total makes safe."""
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
        if self.formulas.ppf:
            own = self.formulas.ppf(np.array([0.5]))[0]
            if np.isfinite(own):
                return float(np.round(own))
        # Both searches widen from here, so that they end before a formula can overflow.
        origin = float(np.clip(0.0, self.low, self.high))
        return self._median_by_cdf(origin) if self._has_cdf else self._median_by_pmf(origin)

    def _median_by_cdf(self, origin: float) -> float:
        for reach in np.exp2(np.arange(5, 1000)):
            ends = np.clip([origin - reach, origin + reach], self.low - 1, self.high)
            below, above = self.cdf(ends)
            # These comparisons are written so that NaN at an end does not widen the bracket.
            if not (below >= 0.5 or above < 0.5):
                return float(least_whole(lambda k: ~(self.cdf(k) < 0.5), ends[0], ends[1])[0])
        raise self._refusal("has a cdf that does not rise from 0 to 1")

    def _median_by_pmf(self, origin: float) -> float:
        """Return the median, or for a very wide law some point in its body."""
        for reach in np.exp2(np.arange(5, 23)):
            k, masses = self._short_of_overflow(self.window(origin, reach))
            sums = np.cumsum(masses)
            total = sums[-1]
            # Missing mass may lie on either side, unless the window starts at the lower end.
            enough = 0.5 if k[0] == self.low else 1 - TOLERANCE
            if total >= enough or (k[0], k[-1]) == (self.low, self.high):
                return float(k[np.searchsorted(sums, min(0.5, total))])
        if total >= 0.01:
            return float(k[np.searchsorted(sums, 0.5 if total >= 0.5 else total / 2)])

        # The law lies far from the origin, or is spread too widely to sum.
        edges = np.unique(np.floor(landmarks(self.low, self.high, per_octave=16)))
        wanted = (np.abs(edges - origin) > reach) | (edges == origin)
        integral = Integral(self._interpolated, edges[wanted])
        half = integral.total / 2
        median = first_where(lambda k: integral.below(k) >= half, edges[[0, -1]], (1,))
        return float(np.round(median[0]))

    def window(self, centre: float, reach: float) -> Array:
        """Return the whole numbers of the support that are within `reach` of `centre`."""
        down = min(reach, centre - self.low)
        up = min(reach, self.high - centre)
        return np.asarray(centre + np.arange(-down, up + 1))

    def _short_of_overflow(self, k: Array) -> tuple[Array, Array]:
        """Return these values and their masses. Where the pmf overflows, the law ends."""
        if self._pmf is None:
            return k, self.pmf(k)
        masses = self._pmf(k)
        # SciPy clips an infinite pmf to 1.
        is_proper = (masses > 0) & (masses < 1)
        if masses[is_proper].sum() > TOLERANCE:
            count = np.flatnonzero(is_proper)[-1] + 1
            overflows = (masses[count:] != 0).any()
            if overflows and masses[count - 1] < TOLERANCE:
                self.high = k[count - 1]
                return k[:count], np.nan_to_num(masses[:count])
        return k, np.nan_to_num(masses)

    def _fill_window(self) -> None:
        """Widen a window about the median until no mass is left outside it, or it is too wide."""
        reach = 32
        while True:
            k, masses = self._short_of_overflow(self.window(self.centre, reach))
            self.k = k
            self.masses = masses
            starts_empty = k[0] <= self.low or masses[0] < _NEGLIGIBLE
            ends_empty = k[-1] >= self.high or masses[-1] < _NEGLIGIBLE
            missing = 1 - masses.sum()
            self.complete = bool(starts_empty and ends_empty and missing < TOLERANCE)
            if self.complete and missing > 1e-12 and k.size < MOST_ATOMS:
                # What is missing may be rounding, or a rare catastrophe beyond a gap.
                self.complete = not self._mass_outside() > 1e-13
            spans_support = k[0] <= self.low and k[-1] >= self.high
            if self.complete or spans_support or k.size >= MOST_ATOMS:
                return
            reach *= 2

    def _mass_outside(self) -> float:
        if self._has_cdf:
            below, within = self.cdf(self.k[[0, -1]] - [1, 0])
            return float(below + 1 - within)
        wider = self.window(self.centre, MOST_ATOMS / 2)
        outside = (wider < self.k[0]) | (wider > self.k[-1])
        return float(self.pmf(wider[outside]).sum())

    def _mismatch(self) -> float:
        """Return the largest difference between the sums of the pmf and the cdf in the window."""
        sums = np.cumsum(self.masses)
        places = np.searchsorted(sums, sums[-1] * _CHECKED_SHARES)
        cdf = self.cdf(np.append(self.k[0] - 1, self.k[places]))
        in_window = cdf[1:] - np.nan_to_num(cdf[0])
        return float(np.nan_to_num(np.abs(in_window - sums[places])).max())

    def _check_total(self) -> None:
        total = self.masses.sum()
        if not self.complete:
            total += self.cdf(self.k[:1] - 1)[0] + self.sf(self.k[-1:])[0]
            if self._has_cdf and not self._pmf:
                # Differences of a cdf always sum to 1, unless it never reaches 0 or 1.
                total -= self._unreached()
        if not abs(total - 1) <= 10 * TOLERANCE:
            raise self._refusal(
                f"has probabilities that sum to {total:.7g} over the whole numbers from "
                f"{self.low:g} to {self.high:g}, and not to 1. "
                "Normalise them, and give the ends of its support as a= and b="
            )

    def _unreached(self) -> float:
        """Return by how much the range of the cdf falls short of [0, 1]."""
        cdf = self.cdf(np.floor(landmarks(self.low - 1, self.high)))
        return float(1 - np.nanmax(cdf) + np.nanmin(cdf))

    def _interpolated(self, x: Array) -> Array:
        return broken_line(self.pmf, x)

    @lazy
    def _outer_integrals(self) -> tuple[Integral | None, Integral | None]:
        """The integrals of the pmf below and above the window, where the support goes on.

        Beyond so wide a window the pmf is smooth, and its sum is an integral, corrected by half of
        the term at its end (the Euler-Maclaurin formula).
        """
        first, last = self.k[[0, -1]]
        lower = self._integral(self.low - 1, first, centre=first) if first > self.low else None
        upper = self._integral(last, self.high + 1, centre=last) if last < self.high else None
        return lower, upper

    def _integral(self, low: float, high: float, centre: float) -> Integral:
        edges = np.unique(np.floor(landmarks(low, high, centre)))
        return Integral(self._interpolated, edges)

    @lazy
    def _sums(self) -> tuple[Array, Array]:
        """Return P(K <= k) and P(K > k) for each k in the window."""
        lower, upper = self._outer_integrals
        before = lower.total - self.masses[0] / 2 if lower else 0.0
        after = upper.total - self.masses[-1] / 2 if upper else 0.0
        return before + np.cumsum(self.masses), after + sums_after(self.masses)

    def _summed(self, k: Array) -> tuple[Array, Array]:
        """Return P(K <= k) and P(K > k) from the pmf alone."""
        place = np.clip(k - self.k[0], 0, self.k.size - 1).astype(int)
        cdf = self._sums[0][place]
        sf = self._sums[1][place]
        lower, upper = self._outer_integrals
        before = k < self.k[0]
        if before.any():
            cdf[before] = lower.below(k[before]) + self.pmf(k[before]) / 2 if lower else 0.0
            sf[before] = 1 - cdf[before]
        after = k > self.k[-1]
        if after.any():
            sf[after] = upper.above(k[after]) - self.pmf(k[after]) / 2 if upper else 0.0
            cdf[after] = 1 - sf[after]
        return cdf, sf


def broken_line(f: Function, x: Array) -> Array:
    """Interpolate f between the whole numbers, so that its integral is the trapezoidal sum."""
    k = np.floor(x)
    fraction = x - k
    return np.asarray((1 - fraction) * f(k) + fraction * f(k + 1))
