"""Find the narrow peaks and troughs of a hook between the points of a grid.

Branch and bound on interval arithmetic finds them. Each then gets points that are graded
geometrically by its width.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from ...checks import Array
from ...tracing.graphs.expressions import Expression
from ...tracing.graphs.graph import Graph
from ...tracing.graphs.interval_bounds import enclose

_Function = Callable[[Array], Array]

_PARTS = 4  # Into which an interval is split in each round.
_MOST_ROUNDS = 16
_MOST_INTERVALS = 4000
_NOTICEABLE = 1e-3  # As a share of the hook's size nearby.
_SEARCH_PATTERN = np.array([0, -1, 1, -2, 2, -3, 3, -4, 4]) / 4  # The nearest wins a tie.
_GRADING = np.array([0.7, 2, *5 * 4.0 ** np.arange(8)])  # In widths of a peak.


def around_peaks(
    expression: Expression, position: int, others: Sequence[float], grid: Array
) -> Array:
    """Return points that close in on each peak or trough that is too narrow for the `grid`.

    Input number `position` runs over the grid, and the rest are fixed at `others`.
    """

    def f(x: Array) -> Array:
        return expression.evaluate(*others[:position], x, *others[position:])[0]

    if grid.size < 3:
        return np.empty(0)
    bounds = _interval_bounds(expression, position, others)
    x = np.union1d(grid, _branch_and_bound(f, bounds, grid))

    # Sample k + 1 is an extremum if it stands out from both its neighbours.
    values = f(x)
    over_left = values[1:-1] - values[:-2]
    over_right = values[1:-1] - values[2:]
    prominence = over_left + over_right
    is_noticeable = np.abs(prominence) > _NOTICEABLE * np.abs(values[1:-1])
    k = np.flatnonzero((over_left * over_right >= 0) & is_noticeable)
    if not k.size:
        return np.empty(0)
    sign = np.sign(prominence)[k]
    centre = _maximise(lambda y: sign[:, None] * f(y), x[k], x[k + 1], x[k + 2])

    cell = np.clip(np.searchsorted(grid, centre), 1, grid.size - 1)
    radius = np.maximum(2 * (grid[cell] - grid[cell - 1]), 0.1 * np.abs(centre))
    height, width = _height_and_width(f, centre, sign, radius)
    narrow = (width < radius / 5) & (height > _NOTICEABLE * np.abs(f(centre)))
    points = _graded_points(f, centre[narrow], height[narrow], width[narrow], radius[narrow])
    return np.unique(points[(grid[0] < points) & (points < grid[-1])])


def _height_and_width(
    f: _Function, centre: Array, sign: Array, radius: Array
) -> tuple[Array, Array]:
    """Return each peak's drop within the radius, and its half width at half that height."""
    # The axes are the distance, the side, and the peak.
    offsets = radius * 2.0 ** -np.arange(40)[:, None, None] * [[-1], [1]]
    drops = sign * (f(centre) - f(centre + offsets))
    height = drops.max(axis=0).min(axis=0)
    width_by_side = np.where(drops > height / 2, np.abs(offsets), np.inf).min(axis=0)
    return height, width_by_side.max(axis=0)


def _graded_points(
    f: _Function, centre: Array, height: Array, width: Array, radius: Array
) -> Array:
    """Return the centres, and points on both sides for as far as these hold some of the area.

    That is far for a peak that falls only like a power.
    """
    offsets = width * _GRADING[:, None]
    beside = f(centre - offsets) + f(centre + offsets)
    area = np.abs(np.diff(beside, axis=0)) * offsets[:-1]
    holds_area = np.vstack([np.ones((1, centre.size), bool), area > 1e-9 * height * width])
    kept = holds_area & (offsets < 2 * radius)
    return np.concatenate([centre, (centre - offsets)[kept], (centre + offsets)[kept]])


def _maximise(f: _Function, low: Array, best: Array, high: Array) -> Array:
    """Return where f is highest in each bracket, by ever finer samples about the best so far."""
    rows = np.arange(best.size)
    span = np.maximum(best - low, high - best)
    for _ in range(8):
        x = np.clip(best[:, None] + span[:, None] * _SEARCH_PATTERN, low[:, None], high[:, None])
        best = x[rows, np.nan_to_num(f(x), nan=-np.inf).argmax(axis=1)]
        span = span / 4
    return best


def _interval_bounds(
    expression: Expression, position: int, others: Sequence[float]
) -> Expression | None:
    """Return the least and the greatest value, as functions of the two ends of an interval.

    A hook that runs in Python has none.
    """
    graph = Graph()
    ends = graph.input(0), graph.input(1)
    fixed = [(graph.constant(value),) * 2 for value in others]
    enclosure = enclose(expression, [*fixed[:position], ends, *fixed[position:]])
    return None if enclosure is None else Expression(ends, enclosure.bounds[0])


def _branch_and_bound(f: _Function, bounds: Expression | None, grid: Array) -> Array:
    """Return points that sample each peak that the grid steps over.

    A bound on an interval exceeds the values at its ends for one of two reasons. The slack of
    interval arithmetic shrinks with the interval, while a peak keeps its height until it is
    sampled. So only the parts in which the excess persists are split again.
    """
    if bounds is None:
        return np.empty(0)
    excess = _excess(f, bounds, grid)
    suspect = np.flatnonzero(excess)
    low = grid[suspect]
    high = grid[suspect + 1]
    excess = excess[suspect]
    found = [np.empty(0)]
    for _ in range(_MOST_ROUNDS):
        if not 0 < low.size <= _MOST_INTERVALS:
            break
        edges = np.linspace(low, high, _PARTS + 1, axis=1)
        excess_of_parts = _excess(f, bounds, edges)
        persists = excess_of_parts > 0.6 * excess[:, None]
        found.append(edges[~persists.any(axis=1)].ravel())
        interval, part = np.nonzero(persists)
        low = edges[interval, part]
        high = edges[interval, part + 1]
        excess = excess_of_parts[interval, part]
    return np.concatenate(found)


def _excess(f: _Function, bounds: Expression, edges: Array) -> Array:
    """Return how far the bounds on each interval reach past the values at its ends, or 0.

    The intervals lie between the `edges` along the last axis.
    """
    values = f(edges)
    left = values[..., :-1]
    right = values[..., 1:]
    least, most = bounds.evaluate(edges[..., :-1], edges[..., 1:])
    excess = np.maximum(most - np.maximum(left, right), np.minimum(left, right) - least)
    size = np.maximum(np.abs(left), np.abs(right))
    return np.where(np.isfinite(excess) & (excess > _NOTICEABLE * size), excess, 0.0)
