"""Find where an integrand stops being smooth, for many integrals at once.

Each integral is a row of `knots`. A function takes (row numbers, positions), and breaks come back as
such a pair too.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy.optimize import elementwise

from ..checks import Array, Index

OnRows = Callable[[Index, Array], Array]
Points = tuple[Index, Array]

_MOST_CHANGES = 8


def spread(knots: Array, n_rows: int) -> Points:
    """Give the same knots to every row."""
    return np.repeat(np.arange(n_rows), knots.size), np.tile(knots, n_rows)


def join(*points: Points) -> Points:
    """Merge sets of points, sorted by row and then by position."""
    rows, at = (np.concatenate(part) for part in zip(*points, strict=True))
    order = np.lexsort((at, rows))
    return rows[order], at[order]


def panels(points: Points) -> tuple[Index, Array, Array]:
    """Return the row and the ends of each stretch between sorted points."""
    rows, at = points
    k = np.flatnonzero((rows[1:] == rows[:-1]) & (at[1:] > at[:-1]))
    return rows[k], at[k], at[k + 1]


def changes(label: OnRows, points: Points, most: int = _MOST_CHANGES) -> tuple[Index, Array, Array]:
    """Return the row of each change of label between sorted points, and positions just before and after it.

    Every stretch whose ends differ is cut up, again and again. Between two points the first `most` changes are kept.
    """
    rows, low, high = panels(points)
    first, last = label(rows, low), label(rows, high)
    panel = np.flatnonzero((first < last) | (first > last))
    low, high, first, last = low[panel], high[panel], first[panel], last[panel]
    bits_left = 54
    while bits_left > 0 and panel.size:
        # With few stretches a call costs the same for many points as for one, so cut into more than halves.
        bits = int(np.clip(np.log2(2048 / panel.size), 1, 6))
        bits_left -= bits
        at = low[:, None] + (high - low)[:, None] * np.linspace(0, 1, 2**bits + 1)
        at[:, -1] = high
        inner = label(np.repeat(rows[panel], 2**bits - 1), at[:, 1:-1].ravel())
        values = np.column_stack([first, inner.reshape(panel.size, -1), last])
        before, after = values[:, :-1], values[:, 1:]
        k, j = np.nonzero((before != after) & ~(np.isnan(before) & np.isnan(after)))
        if k.size > panel.size:
            rank = np.arange(k.size) - np.searchsorted(panel[k], panel[k])
            k, j = k[rank < most], j[rank < most]
        panel, low, high = panel[k], at[k, j], at[k, j + 1]
        first, last = before[k, j], after[k, j]
    return rows[panel], low, high


def crossings(f: OnRows, points: Points, edges: Array, rtol: float = 1e-11) -> Points:
    """Return where f passes each of the sorted `edges`, taking it as monotone between sorted points."""
    rows, at = points
    values = f(rows, at)
    cell = np.searchsorted(edges, values, side="right")
    counts = np.where((rows[1:] == rows[:-1]) & ~np.isnan(values[1:] + values[:-1]), np.abs(np.diff(cell)), 0)
    k = np.repeat(np.arange(counts.size), counts)
    if not k.size:
        return rows[:0], at[:0]
    edge = edges[np.minimum(cell[k], cell[k + 1]) + np.arange(k.size) - (np.cumsum(counts) - counts)[k]]
    low, width = at[k], at[k + 1] - at[k]

    def excess(share: Array, which: Array | Index) -> Array:
        j = which.astype(np.intp)
        return np.asarray(np.clip(f(rows[k[j]], low[j] + share * width[j]) - edge[j], -1e300, 1e300))

    return rows[k], low + _roots(excess, values[k] - edge, values[k + 1] - edge, rtol) * width


def _roots(f: Callable[[Array, Index], Array], fa: Array, fb: Array, rtol: float) -> Array:
    """Return a root in [0, 1] for each element, given the values at both ends.

    SciPy's bookkeeping costs several times what f does, so the easy ones go by Anderson and Björck's secants.
    """
    roots, which, a, b = np.zeros(fa.size), np.arange(fa.size), np.zeros(fa.size), np.ones(fa.size)
    small = rtol * np.minimum(np.abs(fa), np.abs(fb))
    for _ in range(12):
        c = b - fb * (b - a) / (fb - fa)
        roots[which] = c = np.where(np.isfinite(c), c, (a + b) / 2)
        fc = f(c, which)
        more = np.flatnonzero(~(np.abs(fc) <= small[which]) & (np.abs(b - a) > rtol / 10))
        shrink, crossed = 1 - fc / fb, (fc < 0) != (fb < 0)
        a, fa = np.where(crossed, b, a)[more], np.where(crossed, fb, fa * np.where(shrink > 0, shrink, 0.5))[more]
        which, b, fb = which[more], c[more], fc[more]
        if not more.size:
            return roots
    tolerances = {"xatol": rtol / 10, "xrtol": 0, "fatol": 0, "frtol": 0}
    found = elementwise.find_root(f, (np.minimum(a, b), np.maximum(a, b)), args=(which * 1.0,), tolerances=tolerances).x
    roots[which] = np.where(np.isnan(found), b, found)
    return roots


def all_breaks(f: OnRows, label: OnRows | None, points: Points, edges: Array, rtol: float = 1e-11) -> Points:
    """Return where f changes branch or passes an edge."""
    if label is None:
        return crossings(f, points, edges, rtol)
    rows, before, after = changes(label, points, 32)
    return join((rows, after), crossings(f, join(points, (rows, before), (rows, after)), edges, rtol))
