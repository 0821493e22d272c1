"""Find where an integrand stops being smooth, for many integrals at once.

Each integral is a row. `Points` are a pair of flat arrays, (row numbers, positions), so that rows
may have different numbers of them. A function takes such a pair, and breaks come back as one.
SciPy finds one root in a bracket, whereas here the number of breaks is not known.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ..checks import Array, Index
from .roots import CHEAP_POINTS, unit_roots

OnRows = Callable[[Index, Array], Array]
Points = tuple[Index, Array]

_MOST_CHANGES = 8
# This many halvings narrow a panel to the rounding of its width.
_HALVINGS = 54


def spread(knots: Array, n_rows: int) -> Points:
    """Give the same knots to every row."""
    return np.repeat(np.arange(n_rows), knots.size), np.tile(knots, n_rows)


def join(*points: Points) -> Points:
    """Merge sets of points, sorted by row and then by position."""
    rows = np.concatenate([rows for rows, _ in points])
    at = np.concatenate([at for _, at in points])
    order = np.lexsort((at, rows))
    return rows[order], at[order]


def panels(points: Points) -> tuple[Index, Array, Array]:
    """Return the row and the ends of each panel between sorted points."""
    rows, at = points
    same_row = rows[1:] == rows[:-1]
    k = np.flatnonzero(same_row & (at[1:] > at[:-1]))
    return rows[k], at[k], at[k + 1]


def changes(label: OnRows, points: Points, most: int = _MOST_CHANGES) -> tuple[Index, Array, Array]:
    """Return the row of each change of label, and the positions just before and just after it.

    This is bisection into many parts, which keeps every part whose ends have different labels.
    `panel` says between which two of the sorted `points` each part lies, and stays sorted.
    In each panel the first `most` changes are kept.
    """
    rows, low, high = panels(points)
    low_label = label(rows, low)
    high_label = label(rows, high)
    # Unlike !=, this passes over a panel with NaN at an end.
    panel = np.flatnonzero((low_label < high_label) | (low_label > high_label))
    low = low[panel]
    high = high[panel]
    low_label = low_label[panel]
    high_label = high_label[panel]

    halvings_left = _HALVINGS
    while halvings_left > 0 and panel.size:
        halvings = int(np.clip(np.log2(CHEAP_POINTS / panel.size), 1, 6))
        halvings_left -= halvings
        n_parts = 2**halvings
        at = low[:, None] + (high - low)[:, None] * np.linspace(0, 1, n_parts + 1)
        at[:, -1] = high
        inner_labels = label(np.repeat(rows[panel], n_parts - 1), at[:, 1:-1].ravel())
        labels = np.column_stack([low_label, inner_labels.reshape(panel.size, -1), high_label])

        before = labels[:, :-1]
        after = labels[:, 1:]
        both_nan = np.isnan(before) & np.isnan(after)
        bracket, part = np.nonzero((before != after) & ~both_nan)
        if bracket.size > panel.size:
            first_in_panel = np.searchsorted(panel[bracket], panel[bracket])
            kept = np.arange(bracket.size) - first_in_panel < most
            bracket = bracket[kept]
            part = part[kept]

        panel = panel[bracket]
        low = at[bracket, part]
        high = at[bracket, part + 1]
        low_label = before[bracket, part]
        high_label = after[bracket, part]
    return rows[panel], low, high


def crossings(f: OnRows, points: Points, edges: Array, rtol: float = 1e-11) -> Points:
    """Return where f passes each of the sorted `edges`, if it is monotone between sorted points."""
    rows, at = points
    values = f(rows, at)
    cell = np.searchsorted(edges, values, side="right")
    is_panel = (rows[1:] == rows[:-1]) & ~np.isnan(values[1:] + values[:-1])
    n_crossings = np.where(is_panel, np.abs(np.diff(cell)), 0)

    # From here on there is one entry for each crossing, which lies between points k and k + 1.
    k = np.repeat(np.arange(n_crossings.size), n_crossings)
    if not k.size:
        return rows[:0], at[:0]
    first_in_panel = (np.cumsum(n_crossings) - n_crossings)[k]
    lowest_edge = np.minimum(cell[k], cell[k + 1])
    edge = edges[lowest_edge + np.arange(k.size) - first_in_panel]
    low = at[k]
    width = at[k + 1] - low

    def excess(share: Array, j: Index) -> Array:
        value = f(rows[k[j]], low[j] + share * width[j])
        return np.asarray(np.clip(value - edge[j], -1e300, 1e300))

    shares = unit_roots(excess, values[k] - edge, values[k + 1] - edge, rtol)
    return rows[k], low + shares * width


def all_breaks(
    f: OnRows, label: OnRows | None, points: Points, edges: Array, rtol: float = 1e-11
) -> Points:
    """Return where f passes an edge, or changes from one branch to another with a new `label`."""
    if label is None:
        return crossings(f, points, edges, rtol)
    rows, before, after = changes(label, points, most=32)
    # With a point on each side of every change, no panel of any width spans two branches.
    separated = join(points, (rows, before), (rows, after))
    return join((rows, after), crossings(f, separated, edges, rtol))
