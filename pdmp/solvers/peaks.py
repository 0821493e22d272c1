"""Find the narrow peaks and troughs of a hook that lie between the points of a grid, by interval arithmetic."""

from __future__ import annotations

from collections.abc import Sequence
from typing import cast

import numpy as np

from ..checks import Array
from ..engine.enclosure import enclose
from ..engine.expressions import Expression
from ..engine.graph import Graph
from ..engine.hooks import Hook

_PARTS = 4
_MOST_ROUNDS = 16
_MOST_INTERVALS = 4000
_NOTICEABLE = 1e-3  # As a share of the hook's size nearby.


def around_peaks(expression: Expression, position: int, others: Sequence[float], grid: Array) -> Array:
    """Return points that bracket each peak that the `grid` steps over.

    Input number `position` runs over the grid, and the rest are fixed at `others`. A bound on an interval exceeds
    the values at its ends for one of two reasons. The slack of interval arithmetic shrinks with the interval, while
    a peak keeps its height until it is sampled.
    """
    graph = Graph()
    ends = graph.input(0), graph.input(1)
    fixed = [(graph.constant(value),) * 2 for value in others]
    enclosure = enclose(cast(Hook, expression), [*fixed[:position], ends, *fixed[position:]])
    if enclosure is None or grid.size < 2:
        return np.empty(0)
    bounds = Expression(ends, enclosure.bounds[0])

    def unseen(edges: Array) -> Array:
        """Return how far the bound on each interval along the last axis reaches past the values at its ends."""
        values = expression.evaluate(*others[:position], edges, *others[position:])[0]
        least, most = bounds.evaluate(edges[..., :-1], edges[..., 1:])
        first, last = values[..., :-1], values[..., 1:]
        excess = np.maximum(most - np.maximum(first, last), np.minimum(first, last) - least)
        matters = np.isfinite(excess) & (excess > _NOTICEABLE * np.maximum(np.abs(first), np.abs(last)))
        return np.where(matters, excess, 0.0)

    excess = unseen(grid)
    suspect = np.flatnonzero(excess)
    low, high, excess = grid[suspect], grid[suspect + 1], excess[suspect]
    found = [np.empty(0)]
    for round_ in range(_MOST_ROUNDS):
        if not 0 < low.size <= _MOST_INTERVALS:
            break
        edges = np.linspace(low, high, _PARTS + 1, axis=1)
        parts = unseen(edges)
        persists = parts > 0.6 * excess[:, None]
        if round_:
            # These intervals kept their excess through the last cut and lose it now, so they are as wide as a peak.
            found.append(edges[~persists.any(axis=1)].ravel())
        k, j = np.nonzero(persists)
        low, high, excess = edges[k, j], edges[k, j + 1], parts[k, j]
    return np.unique(np.concatenate(found))
