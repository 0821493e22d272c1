"""Find the narrow peaks and troughs of a hook that lie between the points of a grid, by interval arithmetic."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from ...checks import Array
from ...tracing.graphs.expressions import Expression
from ...tracing.graphs.graph import Graph
from ...tracing.graphs.interval_bounds import enclose

_PARTS = 4
_MOST_ROUNDS = 16
_MOST_INTERVALS = 4000
_NOTICEABLE = 1e-3  # As a share of the hook's size nearby.
_ZOOM = np.array([0, -1, 1, -2, 2, -3, 3, -4, 4]) / 4
_SHOULDERS = np.array([0.7, 2, *5 * 4.0 ** np.arange(8)])  # In widths of a peak.


def around_peaks(expression: Expression, position: int, others: Sequence[float], grid: Array) -> Array:
    """Return points that close in on each peak or trough that is too narrow for the `grid` to resolve.

    Input number `position` runs over the grid, and the rest are fixed at `others`.
    """

    def f(x: Array) -> Array:
        return expression.evaluate(*others[:position], x, *others[position:])[0]

    if grid.size < 3:
        return np.empty(0)
    x = np.union1d(grid, _into_peaks(f, _bounds(expression, position, others), grid))
    values = f(x)
    rise, fall = values[1:-1] - values[:-2], values[1:-1] - values[2:]
    stands_out = (rise * fall >= 0) & (np.abs(rise + fall) > _NOTICEABLE * np.abs(values[1:-1]))
    k = np.flatnonzero(stands_out)
    if not k.size:
        return np.empty(0)
    sign = np.sign(rise + fall)[k, None]
    centre = _summit(lambda y: sign * f(y), x[k], x[k + 1], x[k + 2])

    # The width is the distance at which the function has made half of the drop that it makes within `reach`.
    cell = np.clip(np.searchsorted(grid, centre), 1, grid.size - 1)
    reach = np.maximum(2 * (grid[cell] - grid[cell - 1]), 0.1 * np.abs(centre))
    distances = reach * 2.0 ** -np.arange(40)[:, None, None] * [[-1], [1]]
    drops = sign[:, 0] * (f(centre) - f(centre + distances))
    height = drops.max(axis=0).min(axis=0)
    level = np.where(drops > height / 2, np.abs(distances), np.inf).min(axis=0)
    width = level.max(axis=0)
    is_narrow = (width < reach / 5) & (height > _NOTICEABLE * np.abs(f(centre)))
    centre, width, height, reach = centre[is_narrow], width[is_narrow], height[is_narrow], reach[is_narrow]

    # A shoulder that falls only like a power needs points for as long as it holds some of the peak's area.
    offsets = width * _SHOULDERS[:, None]
    beside = f(centre - offsets) + f(centre + offsets)
    area = np.abs(np.diff(beside, axis=0)) * offsets[:-1]
    kept = np.vstack([np.ones((1, centre.size), bool), area > 1e-9 * height * width]) & (offsets < 2 * reach)
    points = np.concatenate([centre, (centre - offsets)[kept], (centre + offsets)[kept]])
    return np.unique(points[(grid[0] < points) & (points < grid[-1])])


def _summit(f: Callable[[Array], Array], low: Array, best: Array, high: Array) -> Array:
    """Return where f is highest in each bracket, by ever finer samples about the best point so far."""
    each, span = np.arange(best.size), np.maximum(best - low, high - best)
    for _ in range(8):
        x = np.clip(best[:, None] + span[:, None] * _ZOOM, low[:, None], high[:, None])
        best, span = x[each, np.nan_to_num(f(x), nan=-np.inf).argmax(axis=1)], span / 4
    return best


def _bounds(expression: Expression, position: int, others: Sequence[float]) -> Expression | None:
    """Return the least and the greatest value, as functions of an interval's ends. None for a hook in Python."""
    graph = Graph()
    ends = graph.input(0), graph.input(1)
    fixed = [(graph.constant(value),) * 2 for value in others]
    enclosure = enclose(expression, [*fixed[:position], ends, *fixed[position:]])
    return None if enclosure is None else Expression(ends, enclosure.bounds[0])


def _into_peaks(f: Callable[[Array], Array], bounds: Expression | None, grid: Array) -> Array:
    """Return points that sample each peak that the grid steps over.

    A bound on an interval exceeds the values at its ends for one of two reasons. The slack of interval arithmetic
    shrinks with the interval, while a peak keeps its height until it is sampled.
    """
    if bounds is None:
        return np.empty(0)

    def unseen(edges: Array) -> Array:
        """Return how far the bound on each interval along the last axis reaches past the values at its ends."""
        values = f(edges)
        least, most = bounds.evaluate(edges[..., :-1], edges[..., 1:])
        first, last = values[..., :-1], values[..., 1:]
        excess = np.maximum(most - np.maximum(first, last), np.minimum(first, last) - least)
        matters = np.isfinite(excess) & (excess > _NOTICEABLE * np.maximum(np.abs(first), np.abs(last)))
        return np.where(matters, excess, 0.0)

    excess = unseen(grid)
    suspect = np.flatnonzero(excess)
    low, high, excess = grid[suspect], grid[suspect + 1], excess[suspect]
    found = [np.empty(0)]
    for _ in range(_MOST_ROUNDS):
        if not 0 < low.size <= _MOST_INTERVALS:
            break
        edges = np.linspace(low, high, _PARTS + 1, axis=1)
        parts = unseen(edges)
        persists = parts > 0.6 * excess[:, None]
        found.append(edges[~persists.any(axis=1)].ravel())
        k, j = np.nonzero(persists)
        low, high, excess = edges[k, j], edges[k, j + 1], parts[k, j]
    return np.concatenate(found)
