"""Integrals against a law, taken over its quantiles so that a divergent density does no harm."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import NDArray
from scipy import integrate

from ..checks import Array
from ..errors import AccuracyWarning, ignoring, warn

Quantile = Callable[[Array], Array]

# Depths s into a tail, at probability exp(-s).
_DEPTHS = np.array([np.log(2), 1.5, 2.5, 4, 6, 9, 13, 18, 25, 35, 50, 70, 100, 150, 220])


def expectation(f: Callable[[Array], Array], ppf: Quantile, isf: Quantile) -> float:
    """Return E[f(X)] from the two quantile functions of X."""
    with ignoring(RuntimeWarning):
        # SciPy's quantile functions complain at depths where `_half` discards their result anyway.
        (lower, lower_doubt), (upper, upper_doubt) = _half(f, ppf), _half(f, isf)
    if lower_doubt + upper_doubt > 1e-6 * (abs(lower) + abs(upper)):
        warn(f"this expectation is only accurate to about {lower_doubt + upper_doubt:.1g}", AccuracyWarning)
    return lower + upper


def _half(f: Callable[[Array], Array], quantile: Quantile) -> tuple[float, float]:
    """Integrate f(quantile(v)) over 0 < v < 1/2. Return the value and a bound on its error."""

    def integrand(depth: Array) -> Array:
        v = np.exp(-depth)
        return v * f(quantile(v))

    values = integrand(_DEPTHS)
    usable = int(np.argmin(np.append(np.isfinite(values), False)))
    if usable < 2:
        return float(values[usable]), 0.0
    # Just short of where a quantile rounds to the end of its support, it has already lost its digits.
    last = usable - 1 if usable == _DEPTHS.size or usable < 5 else usable - 2
    size = float(np.abs(values[:usable]).max())
    beyond = 0.0
    if abs(values[last]) > 1e-16 * size:
        decay = np.log(abs(values[last - 1] / values[last])) / (_DEPTHS[last] - _DEPTHS[last - 1])
        if np.isfinite(decay) and decay < 1e-4:
            return float(np.copysign(np.inf, values[last])), 0.0
        beyond = float(values[last] / decay)
    result = integrate.cubature(
        lambda depth: integrand(depth[:, 0]),
        _DEPTHS[:1],
        _DEPTHS[last : last + 1],
        points=list(_DEPTHS[1:last, None]),
        rtol=1e-11,
        atol=1e-13 * size,
        max_subdivisions=200,
    )
    return float(result.estimate) + beyond, float(result.error) + _doubt(values, last, beyond)


def _doubt(values: Array, last: int, beyond: float) -> float:
    """Estimate the error of the extrapolated tail from how much its rate of decay was still changing."""
    if not beyond or last < 2:
        return abs(beyond)
    rates = np.diff(np.log(np.abs(values[last - 2 : last + 1]))) / np.diff(_DEPTHS[last - 2 : last + 1])
    return float(abs(beyond) * min(1.0, abs(rates[0] / rates[1] - 1)))


def over_quantiles(
    f: Callable[..., Array], quantile: Quantile, start: Array, stop: Array, args: Sequence[Array]
) -> Array:
    """Integrate f(quantile(v), *args) over the part of (start, stop) that lies below 1/2."""
    start, stop, *arrays = np.broadcast_arrays(np.minimum(start, 0.5), np.minimum(stop, 0.5), *args)
    result, wanted = np.zeros(start.shape), stop > start
    if wanted.any():

        def integrand(share: Array, start: Array, width: Array, *rest: Array) -> Array:
            return f(quantile(np.maximum(start + share * width, 1e-300)), *rest)

        width = (stop - start)[wanted]
        rest = (start[wanted], width, *(array[wanted] for array in arrays))
        with ignoring(RuntimeWarning), np.errstate(all="ignore"):
            found = integrate.tanhsinh(integrand, 0.0, 1.0, args=rest, rtol=1e-11, atol=1e-300, minlevel=3, maxlevel=7)
        result[wanted] = width * found.integral
    return result


def first_where(
    holds: Callable[[Array], NDArray[np.bool_]], bounds: tuple[float, float], shape: tuple[int, ...]
) -> Array:
    """Return the least double in `bounds` at which a monotone condition holds.

    Bisects the doubles in their order, not by value, so it is exact at atoms and at any magnitude.
    """
    largest = np.finfo(float).max

    def flip(bits: NDArray[np.int64]) -> NDArray[np.int64]:
        return np.where(bits < 0, np.iinfo(np.int64).min - bits, bits)

    low, high = (np.full(shape, end) for end in flip(np.clip(bounds, -largest, largest).view(np.int64)))
    while (low < high).any():
        middle = (low >> 1) + (high >> 1) + (low & high & 1)
        good = holds(flip(middle).view(float))
        low, high = np.where(good, low, np.minimum(middle + 1, high)), np.where(good, middle, high)
    return flip(high).view(float)


_ANGLES = np.pi * np.arange(17) / 16
# Clenshaw-Curtis. Its nodes all but touch the ends, so a step cannot hide beside one.
_NODES = (1 - (1 - 1e-13) * np.cos(_ANGLES)) / 2
_WEIGHTS = np.linalg.solve(
    np.cos(np.outer(np.arange(17), _ANGLES)), [(1 - k % 2) / (1 - k * k or 1) for k in range(17)]
)
_HALF = np.linalg.solve(
    np.cos(np.outer(np.arange(9), _ANGLES[::2])), [(1 - k % 2) / (1 - k * k or 1) for k in range(9)]
)


def over_panels(
    f: Callable[[NDArray[np.intp], Array], Array], rows: NDArray[np.intp], low: Array, high: Array, n_rows: int
) -> tuple[Array, Array]:
    """Integrate f(row, position) over the panels of each row, halving those that need it.

    Return the integrals, and their errors relative to the integrals of |f|.
    """
    total, error, size = np.zeros((3, n_rows))
    most = 16 * rows.size + 2000
    for depth in range(45):
        values = f(rows[:, None], low[:, None] + (high - low)[:, None] * _NODES) * (high - low)[:, None]
        found = values @ _WEIGHTS
        doubt = np.abs(found - values[:, ::2] @ _HALF)
        size = np.maximum(size, np.bincount(rows, np.abs(values) @ _WEIGHTS, n_rows))
        again = doubt > 1e-12 * size[rows]
        again &= depth < 44 and 2 * again.sum() < most
        total += np.bincount(rows[~again], found[~again], n_rows)
        error += np.bincount(rows[~again], doubt[~again], n_rows)
        if not again.any():
            break
        middle = (low + high)[again] / 2
        rows, low, high = np.tile(rows[again], 2), np.append(low[again], middle), np.append(middle, high[again])
    return total, error / np.maximum(size, 1e-300)
