"""Scan a function at every scale for its changes of sign or of branch, and merge what is found."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ...checks import Array, Mask
from ...numerics import breaks


def scanning_grid(given: Array, low: float, high: float) -> Array:
    """Return points in [low, high] at every scale about those of `given`, and evenly among them."""
    sizes = np.append(np.abs(given[given != 0]), 1.0)
    smallest = max(1e-12 * sizes.min(), 1e-305)
    largest = min(1e13 * sizes.max(), 1e305)
    geometric = np.geomspace(smallest, largest, 1200)
    margin = np.ptp(given)
    even = np.linspace(max(given.min() - margin, low), min(given.max() + margin, high), 401)
    grid = np.unique(np.concatenate([-geometric, [0.0], geometric, even]))
    return grid[(low <= grid) & (grid <= high)]


def label_changes(label: Callable[[Array], Array], grid: Array) -> Array:
    """Return the point just after each change of a piecewise constant function."""
    _, _, after = breaks.changes(lambda rows, x: label(x), breaks.spread(grid, 1))
    return after


def sign_changes(f: Callable[[Array], Array], grid: Array) -> Array:
    """Return where f changes sign, or turns to NaN."""
    return label_changes(lambda x: np.nan_to_num(np.sign(f(x)), nan=2.0), grid)


def vanishes_at(f: Callable[[Array], Array], x: Array) -> Mask:
    """Tell whether f tends to 0 at each x, from either side."""
    offsets = np.where(x == 0, 1e-30, np.abs(x))[:, None] * [-1, 1]
    near = np.abs(f(x[:, None] + 1e-9 * offsets))
    far = np.abs(f(x[:, None] + 1e-5 * offsets))
    return np.asarray((near < 0.5 * far).any(axis=1))


def nearest(x: Array, starts: Array, n: int) -> Array:
    """Return those of the sorted x that lie among the starts, and the next n on each side."""
    first, last = np.searchsorted(x, [starts.min(), starts.max()])
    return x[max(first - n, 0) : last + n]


def apart_from(x: Array, known: Array, rtol: float, atol: float = 0.0) -> Array:
    """Return those x that are close to none of the `known` points."""
    return x[~np.isclose(x[:, None], known, rtol=rtol, atol=atol).any(axis=1)]


def distinct(found: Array, exact: Array, scale: float) -> Array:
    """Return the `exact` points, and one for each cluster that only rounding tells apart.

    A cluster merges into an exact point if it holds one, and else into its shortest decimal.
    """
    scale = scale or 1.0
    same_as_zero = 1e-24 * min(np.abs(exact[exact != 0]).min(initial=1.0), scale)
    found = np.sort(found[np.abs(found) > same_as_zero])
    gaps = np.flatnonzero(np.diff(found) > 1e-8 * np.abs(found[1:]))
    clusters = np.split(found, gaps + 1) if found.size else []

    kept = list(exact)
    for cluster in sorted(clusters, key=lambda points: abs(points[0])):
        middle = (cluster[0] + cluster[-1]) / 2
        # So far out, a closed form such as x + (K - x) has lost all its digits.
        if abs(middle) > 2e12 * scale:
            break
        scale = max(scale, abs(middle))
        radius = np.ptp(cluster) / 2 + 5e-16 * abs(cluster[0])
        if not (np.abs(exact - middle) <= radius + 1e-13 * abs(middle)).any():
            kept.append(_shortest_decimal(middle, radius))
    return np.unique(kept)


def _shortest_decimal(middle: float, radius: float) -> float:
    decimals = (float(f"{middle:.{digits}g}") for digits in range(1, 18))
    return next(value for value in decimals if abs(value - middle) <= radius)
