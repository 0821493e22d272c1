"""The integral of a density, tabulated so that both of its tails keep their relative accuracy.

The density is interpolated at Chebyshev points on panels, and the interpolant is integrated exactly, as in
Clenshaw-Curtis quadrature. A panel is halved until its error is small beside the mass that lies beyond it.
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
_FIT = np.linalg.inv(chebvander(_NODES, _TERMS - 1)).T
_ANTIDERIVATIVE = chebint(np.eye(_TERMS), lbnd=-1, scl=0.5, axis=1)
_TOLERANCE = 1e-11
_MOST_PANELS = 100_000
# With more panels than this left to halve, the density is noisy, and only an absolute accuracy can be had.
_NOISY_PANELS = 1500
_SMALLEST = 2.0**-1000


def landmarks(low: float, high: float, centre: float = 0.0, per_octave: int = 1) -> Array:
    """Return sorted points that cover every scale about `centre` and about each finite end, those ends included."""
    near = np.arange(-64 * per_octave, 64 * per_octave) / per_octave
    distances = np.exp2(np.concatenate([np.arange(-1000, -64, 8), near, np.arange(64, 1017, 8)]))
    anchors = np.unique([anchor for anchor in (low, centre, high) if np.isfinite(anchor)])
    points = np.unique(anchors[:, None] + np.concatenate([-distances, [0.0], distances]))
    return points[(low <= points) & (points <= high)]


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
            self._poles = [pole for end, inner in ((edges[0], 1), (edges[-1], -1)) if (pole := self._pole(end, inner))]
            self._tabulate(edges)

    def below(self, x: Array) -> Array:
        panel, inside = self._locate(x)
        return np.asarray(self._before[panel] + inside)

    def above(self, x: Array) -> Array:
        panel, inside = self._locate(x)
        return np.asarray(self._after[panel] + (self._masses[panel] - inside))

    def floor(self, sign: int) -> float:
        """Return the probability below which the lower (+1) or upper (-1) tail is lost as the density underflows."""
        outermost = np.flatnonzero(self._masses > 0)[0 if sign > 0 else -1]
        start, stop = self._edges[outermost : outermost + 2]
        # A tail that falls as a power of x has a mass of the order of x times the density.
        lost = self._masses[outermost] / (stop - start) * max(abs(start), abs(stop))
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
        """Return (end, a) if the density grows as |x - end| ** a towards this end, with -1 < a < 0."""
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
        return np.where(np.isfinite(values) & (values > 0), np.minimum(values * width, 1e290), 0.0)

    def _tabulate(self, edges: Array) -> None:
        start = edges[:-1]
        stop = edges[1:]
        values = self._values(start, stop)
        while True:
            coefficients = values @ _FIT
            masses = np.maximum(coefficients @ _ANTIDERIVATIVE.sum(axis=1), 0.0)
            before = np.append(0.0, np.cumsum(masses[:-1]))
            after = np.append(np.cumsum(masses[:0:-1])[::-1], 0.0)
            errors = np.abs(coefficients[:, -2:]).sum(axis=1) + 2e-16 * masses
            rough = _is_rough(start, stop, values, errors, np.minimum(before, after))
            if not rough.any() or start.size > _MOST_PANELS:
                break
            middle = _middle(start[rough], stop[rough])
            new_start = np.append(start[rough], middle)
            new_stop = np.append(middle, stop[rough])
            start = np.append(start[~rough], new_start)
            order = np.argsort(start)
            start = start[order]
            stop = np.append(stop[~rough], new_stop)[order]
            values = np.concatenate([values[~rough], self._values(new_start, new_stop)])[order]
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
    from_rounding = 2 * np.ptp(values, axis=1) * spacing / width
    rough = errors > _TOLERANCE * beyond + from_rounding + 1e-305
    rough &= width > np.maximum(2 * spacing, _SMALLEST)
    if np.count_nonzero(rough) > _NOISY_PANELS:
        rough &= errors > 1e-15
    return np.asarray(rough)


def _middle(start: Array, stop: Array) -> Array:
    """Return the middle of each panel, on a logarithmic scale if it spans more than two octaves."""
    ratio = stop / start
    is_wide = np.isfinite(ratio) & (ratio > 0) & (np.abs(np.log2(ratio)) > 2)
    return np.where(is_wide, start * np.sqrt(ratio), start / 2 + stop / 2)
