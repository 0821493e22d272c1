"""Searches in a bracket, for many brackets at once.

SciPy's `elementwise.find_root` serves a continuous function. It does not say on which side of a
step it stopped, and it halves by value, so a step at an unknown magnitude costs it a thousand
iterations. Hence `first_where` and `least_whole`, which take a condition and not a function.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.optimize import elementwise

from ..checks import Array, Index, Mask

#: A call of a NumPy function on this many points costs little more than a call on one.
CHEAP_POINTS = 2048
_MOST_SECANTS = 12


def count_leading(good: Mask) -> int:
    """Count the true values before the first false one."""
    return int(np.argmin(np.append(good, False)))


def first_where(holds: Callable[[Array], Mask], bounds: ArrayLike, shape: tuple[int, ...]) -> Array:
    """Return the least double in `bounds` at which a monotone condition holds, or else the last.

    This bisects the doubles by rank, not by value, so in 64 steps it is exact at any magnitude.
    The answer always lies from `low` to `high`, both included.
    """
    largest = np.finfo(float).max
    ends = np.clip(np.array(bounds, dtype=float), -largest, largest)
    low_rank, high_rank = _reflect_negatives(ends.view(np.int64))
    low = np.full(shape, low_rank)
    high = np.full(shape, high_rank)
    while (low < high).any():
        # This is (low + high) // 2, without the overflow.
        middle = (low >> 1) + (high >> 1) + (low & high & 1)
        good = holds(_reflect_negatives(middle).view(float))
        low = np.where(good, low, np.minimum(middle + 1, high))
        high = np.where(good, middle, high)
    return _reflect_negatives(high).view(float)


def _reflect_negatives(bits: NDArray[np.int64]) -> NDArray[np.int64]:
    """Turn the bits of doubles into integers that are in the same order, or back again."""
    return np.where(bits < 0, np.iinfo(np.int64).min - bits, bits)


def least_whole(holds: Callable[[Array], Mask], low: ArrayLike, high: ArrayLike) -> Array:
    """Return the least whole number from `low` to `high` at which a monotone condition holds.

    Each step cuts every bracket into many parts, so the condition gets a row of points for each.
    It is always false at `fails` and true at `found`, or taken to be so at the first two ends.
    """
    fails = np.array(low, dtype=float, ndmin=1) - 1
    found = np.array(high, dtype=float, ndmin=1)
    n_parts = int(np.clip(CHEAP_POINTS // found.size, 2, 64))
    shares = np.linspace(0, 1, n_parts + 1)
    rows = np.arange(found.size)
    at_found = np.ones(found.size, dtype=bool)
    # Beyond 2**53, neighbouring doubles are more than 1 apart.
    while (found - fails > np.maximum(1, 2 * np.spacing(np.abs(found)))).any():
        points = np.floor(fails[:, None] + (found - fails)[:, None] * shares)
        points[:, -1] = found
        inner = points[:, 1:-1]
        good = holds(inner) & (inner > fails[:, None])
        first = 1 + np.argmax(np.column_stack([good, at_found]), axis=1)
        fails = points[rows, first - 1]
        found = points[rows, first]
    return found


def unit_roots(f: Callable[[Array, Index], Array], fa: Array, fb: Array, rtol: float) -> Array:
    """Return a root in [0, 1] of each f(x, k), given values `fa` at 0 and `fb` at 1 of unlike sign.

    SciPy's `find_root` spends several times as long on bookkeeping as on f. So it gets only the
    roots that are left after a few steps of Anderson and Björck's (1973) false position. The root
    always lies between the newest point b and the retained end a, which may be in either order.
    """
    roots = np.zeros(fa.size)
    active = np.arange(fa.size)
    a = np.zeros(fa.size)
    b = np.ones(fa.size)
    negligible = rtol * np.minimum(np.abs(fa), np.abs(fb))
    for _ in range(_MOST_SECANTS):
        secant = b - fb * (b - a) / (fb - fa)
        c = np.where(np.isfinite(secant), secant, (a + b) / 2)
        roots[active] = c
        fc = f(c, active)
        is_root = np.abs(fc) <= negligible[active]
        unfinished = np.flatnonzero(~is_root & (np.abs(b - a) > rtol / 10))
        if not unfinished.size:
            return roots
        crossed = (fc < 0) != (fb < 0)
        # Scaling down the value at an end that is retained draws the next secant towards it.
        shrink = 1 - fc / fb
        scaled_fa = fa * np.where(shrink > 0, shrink, 0.5)
        a = np.where(crossed, b, a)[unfinished]
        fa = np.where(crossed, fb, scaled_fa)[unfinished]
        b = c[unfinished]
        fb = fc[unfinished]
        active = active[unfinished]

    bracket = np.minimum(a, b), np.maximum(a, b)
    tolerances = {"xatol": rtol / 10, "xrtol": 0, "fatol": 0, "frtol": 0}
    # SciPy passes its arguments on as floats.
    found = elementwise.find_root(
        lambda x, k: f(x, k.astype(np.intp)), bracket, args=(active * 1.0,), tolerances=tolerances
    )
    roots[active] = np.where(np.isnan(found.x), b, found.x)
    return roots
