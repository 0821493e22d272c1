"""The integral of a density, tabulated so that both of its tails keep their relative accuracy.

The density is interpolated at Chebyshev points on panels, and the interpolant is integrated
exactly, as in Clenshaw-Curtis quadrature. A panel is halved until its error is small beside the
mass that lies beyond it. SciPy's quadratures would start afresh for each point, and its
`NumericalInversePolynomial` has an absolute tolerance, which loses the tails.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from numpy.polynomial.chebyshev import chebint, chebval, chebvander

from ..checks import Array, Index, Mask
from . import chebyshev

Function = Callable[[Array], Array]

_TERMS = 17
_NODES = chebyshev.JUST_INSIDE * chebyshev.points(_TERMS)
# Takes values at the nodes to Chebyshev coefficients.
_FIT = np.linalg.inv(chebvander(_NODES, _TERMS - 1)).T
# Takes those to the coefficients of the integral from the start of a panel of width 1.
_ANTIDERIVATIVE = chebint(np.eye(_TERMS), lbnd=-1, scl=0.5, axis=1)
# Takes them to the integral over the whole panel, since every Chebyshev polynomial is 1 at 1.
_MASS = _ANTIDERIVATIVE.sum(axis=1)
_TOLERANCE = 1e-11
_MOST_PANELS = 100_000
# With more panels than this left to halve, the density is noisy, and only an absolute accuracy
# can be had.
_NOISY_PANELS = 1500
_SMALLEST = 2.0**-1000


def landmarks(low: float, high: float, centre: float = 0.0, per_octave: int = 1) -> Array:
    """Return sorted points at every scale about `centre` and each finite end, those included."""
    # Far from 1, a point in every eighth octave is enough.
    tiny = np.arange(-1000, -64, 8)
    moderate = np.arange(-64 * per_octave, 64 * per_octave) / per_octave
    huge = np.arange(64, 1017, 8)
    distances = np.exp2(np.concatenate([tiny, moderate, huge]))
    offsets = np.concatenate([-distances, [0.0], distances])
    anchors = np.unique([anchor for anchor in (low, centre, high) if np.isfinite(anchor)])
    points = np.unique(anchors[:, None] + offsets)
    return points[(low <= points) & (points <= high)]


def sums_after(masses: Array) -> Array:
    """Return the sum of the masses after each one, added from the far end to keep its digits."""
    return np.append(np.cumsum(masses[:0:-1])[::-1], 0.0)


class Integral:
    """The mass of a density below and above any point between the first and the last of `edges`.

    Attributes
    ----------
    total : float
        The whole mass. The density counts as 0 where it is negative or not finite.
    error : float
        An estimate of the error of `total`.
    """

    def __init__(self, density: Function, edges: Array) -> None:
        self._density = density
        with np.errstate(all="ignore"):
            at_ends = self._pole(edges[0], inward=1), self._pole(edges[-1], inward=-1)
            self._poles = [pole for pole in at_ends if pole]
            self._tabulate(edges)

    def below(self, x: Array) -> Array:
        panel, inside = self._locate(x)
        return np.asarray(self._before[panel] + inside)

    def above(self, x: Array) -> Array:
        panel, inside = self._locate(x)
        return np.asarray(self._after[panel] + (self._masses[panel] - inside))

    def floor(self, sign: int) -> float:
        """Return the probability below which the lower (+1) or upper (-1) tail has underflowed."""
        outermost = np.flatnonzero(self._masses > 0)[0 if sign > 0 else -1]
        start, stop = self._edges[outermost : outermost + 2]
        density = self._masses[outermost] / (stop - start)
        # A tail that falls as a power of x has a mass of the order of x times the density.
        lost = density * max(abs(start), abs(stop))
        # The floor leaves eight digits. With a larger mass, the density simply ended there.
        return float(1e8 * lost) if lost < 1e-25 else 0.0

    def _locate(self, x: Array) -> tuple[Index, Array]:
        """Return the panel of each point, and the mass in that panel below the point."""
        x = np.clip(x, self._edges[0], self._edges[-1])
        panel = np.minimum(np.searchsorted(self._edges, x, side="right") - 1, self._masses.size - 1)
        start = self._edges[panel]
        position = 2 * (x - start) / (self._edges[panel + 1] - start) - 1
        inside = chebval(position, self._series[:, panel], tensor=False)
        return panel, np.where(x > start, np.clip(inside, 0, self._masses[panel]), 0.0)

    def _pole(self, end: float, inward: int) -> tuple[float, float] | None:
        """Return (end, a) if the density grows as |x - end| ** a at this end, with -1 < a < 0."""
        # So far from the end, rounding leaves the distance six digits.
        gap = max(2.0**20 * np.spacing(abs(end)), _SMALLEST)
        near, far = self._density(end + inward * gap * np.array([1.0, 2.0]))
        power = np.log2(far / near)
        return (end, power) if -1 < power < -1e-4 else None

    def _values(self, start: Array, stop: Array) -> Array:
        """Return the density times the width, at the nodes of each panel."""
        width = (stop - start)[:, None]
        offsets = width * (_NODES + 1) / 2
        x = start[:, None] + offsets
        values = self._density(x)
        for end, power in self._poles:
            # Beside a pole the rounding of a node matters, and the power law corrects for it.
            gaps = np.abs((start - end)[:, None] + offsets)
            values = values * (gaps / np.abs(x - end)) ** power
            # No polynomial fits the last panel, so it gets the mean of the power law.
            for last in np.flatnonzero((start == end) | (stop == end)):
                inner = stop[last] if start[last] == end else start[last]
                values[last] = self._density(np.array([inner])) / (1 + power)
        is_proper = np.isfinite(values) & (values > 0)
        # The cap keeps the sums over all panels finite.
        return np.where(is_proper, np.minimum(values * width, 1e290), 0.0)

    def _tabulate(self, edges: Array) -> None:
        """Halve the rough panels until none is left. The panels stay sorted, and leave no gaps."""
        start = edges[:-1]
        stop = edges[1:]
        values = self._values(start, stop)
        while True:
            coefficients = values @ _FIT
            masses = np.maximum(coefficients @ _MASS, 0.0)
            before = np.append(0.0, np.cumsum(masses[:-1]))
            after = sums_after(masses)
            # Two coefficients count, because symmetry can make every second one vanish.
            errors = np.abs(coefficients[:, -2:]).sum(axis=1) + 2e-16 * masses
            rough = _is_rough(start, stop, values, errors, np.minimum(before, after))
            if not rough.any() or start.size > _MOST_PANELS:
                break

            middle = _middle(start[rough], stop[rough])
            new_start = np.append(start[rough], middle)
            new_stop = np.append(middle, stop[rough])
            new_values = self._values(new_start, new_stop)
            start = np.append(start[~rough], new_start)
            order = np.argsort(start)
            start = start[order]
            stop = np.append(stop[~rough], new_stop)[order]
            values = np.concatenate([values[~rough], new_values])[order]

        self._edges = np.append(start, stop[-1])
        self._series = (coefficients @ _ANTIDERIVATIVE).T
        self._masses = masses
        self._before = before
        self._after = after
        self.total = float(masses.sum())
        self.error = float(errors.sum())


def _is_rough(start: Array, stop: Array, values: Array, errors: Array, beyond: Array) -> Mask:
    """Tell which panels are worth halving, given the mass `beyond` each in its nearer tail."""
    spacing = np.spacing(np.maximum(np.abs(start), np.abs(stop)))
    width = stop - start
    # No halving can mend the error that comes from rounding the nodes.
    from_rounding = 2 * np.ptp(values, axis=1) * spacing / width
    rough = errors > _TOLERANCE * beyond + from_rounding + 1e-305
    rough &= width > np.maximum(2 * spacing, _SMALLEST)
    if np.count_nonzero(rough) > _NOISY_PANELS:
        rough &= errors > 1e-15
    return np.asarray(rough)


def _middle(start: Array, stop: Array) -> Array:
    """Return the middle of each panel, on a logarithmic scale if it spans over two octaves."""
    ratio = stop / start
    is_wide = np.isfinite(ratio) & (ratio > 0) & (np.abs(np.log2(ratio)) > 2)
    return np.where(is_wide, start * np.sqrt(ratio), start / 2 + stop / 2)
