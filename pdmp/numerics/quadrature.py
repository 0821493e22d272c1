"""Integrals against a law, taken over its quantiles so that a divergent density does no harm."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import integrate

from ..checks import Array
from ..errors import AccuracyWarning, ignoring, warn
from . import chebyshev

Quantile = Callable[[Array], Array]

# Depths s into a tail, at probability exp(-s). The further ones are used only for an integrand that lingers.
_DEPTHS = np.array([np.log(2), 1.5, 2.5, 4, 6, 9, 13, 18, 25, 35, 50, 70, 100, 150, 220])
_FURTHER_DEPTHS = np.array([330.0, 480, 690])


def expectation(f: Callable[[Array], Array], ppf: Quantile, isf: Quantile, known: tuple[float, float]) -> float:
    """Return E[f(X)] from the two quantile functions of X, which hold down to the probabilities `known`."""
    with ignoring(RuntimeWarning):
        # SciPy's quantile functions complain at depths where `_half` discards their result anyway.
        lower, lower_doubt = _half(f, ppf, known[0])
        upper, upper_doubt = _half(f, isf, known[1])
    warn_of_doubt(lower_doubt + upper_doubt, abs(lower) + abs(upper))
    return lower + upper


def warn_of_doubt(doubt: float, size: float) -> None:
    """Warn if the error of an expectation is not small beside its `size`."""
    if np.isinf(doubt):
        warn("this expectation is ruled by a tail too far out to compute, and may be finite or not", AccuracyWarning)
    elif doubt > 1e-6 * size:
        warn(f"this expectation is only accurate to about {doubt:.1g}", AccuracyWarning)


def _depths(known: float) -> Array:
    """Return the depths at which to look at a tail that holds down to the probability `known`."""
    deepest = -np.log(max(known, 1e-300)) * (1 - 1e-12)
    if deepest >= _DEPTHS[-1]:
        return _DEPTHS
    return np.append(_DEPTHS[0.9 * deepest > _DEPTHS], deepest)


def diverges(order: float, quantile: Quantile, known: float) -> bool:
    """Tell whether a tail surely falls as a power of x that makes the moment of this order infinite."""
    depths = _depths(known)
    with ignoring(RuntimeWarning), np.errstate(all="ignore"):
        values = np.exp(order * np.log(np.abs(quantile(np.exp(-depths)))) - depths)
        usable = int(np.argmin(np.append(np.isfinite(values), False)))
        return usable >= 3 and _beyond(values[:usable], depths[:usable]) == (np.inf, 0.0)


def _half(f: Callable[[Array], Array], quantile: Quantile, known: float) -> tuple[float, float]:
    """Integrate f(quantile(v)) over 0 < v < 1/2. Return the value and a bound on its error."""

    def integrand(depth: Array) -> Array:
        v = np.exp(-depth)
        x = quantile(v)
        # Some quantile functions stop at the smallest normal number, where they should underflow.
        return v * f(np.where(np.abs(x) < 1e-305, 0.0, x))

    depths = _depths(known)
    return _over_depths(integrand, depths, _FURTHER_DEPTHS[np.exp(-_FURTHER_DEPTHS) > known])


def over_octaves(term: Callable[[Array], Array], start: float, stop: float, goes_on: bool) -> tuple[float, float]:
    """Integrate over start < x < stop, and by extrapolation beyond if it `goes_on`. Return the value and its error."""

    def integrand(depth: Array) -> Array:
        x = np.exp(depth)
        return x * term(x)

    depths = np.geomspace(np.log(start), np.log(stop), 12)
    return _over_depths(integrand, depths, np.empty(0)) if goes_on else _integral(integrand, depths, 0.0)


def _over_depths(integrand: Callable[[Array], Array], depths: Array, further: Array) -> tuple[float, float]:
    """Integrate from the first of `depths` to infinity. Return the value and a bound on its error."""
    values = integrand(depths)
    lingers = abs(values[-1]) > 1e-16 * np.abs(values).max()
    if further.size and lingers and _beyond(values, depths)[1] > 1e-9 * np.abs(values).max():
        depths = np.append(depths, further)
        values = np.append(values, integrand(further))
    usable = int(np.argmin(np.append(np.isfinite(values), False)))
    if usable < 2:
        return float(values[usable]), 0.0
    # Just short of where a quantile rounds to the end of its support, it has already lost its digits.
    last = usable - 1 if usable == depths.size or usable < 5 else usable - 2
    size = float(np.abs(values[: last + 1]).max())
    beyond = 0.0
    doubt = 0.0
    if abs(values[last]) > 1e-16 * size:
        beyond, doubt = _beyond(values[: last + 1], depths[: last + 1])
        if np.isinf(beyond):
            return beyond, doubt
    # A tail that is known no deeper than this comes from a subtraction, and ends with six digits.
    noise = 1e-7 * abs(values[last]) if depths[-1] < 30 else 0.0
    value, error = _integral(integrand, depths[: last + 1], max(1e-13 * size, noise))
    return value + beyond, error + doubt


def _integral(integrand: Callable[[Array], Array], depths: Array, atol: float) -> tuple[float, float]:
    result = integrate.cubature(
        lambda depth: integrand(depth[:, 0]),
        depths[:1],
        depths[-1:],
        points=list(depths[1:-1, None]),
        rtol=1e-11,
        atol=atol,
        max_subdivisions=200,
    )
    return float(result.estimate), float(result.error)


def _beyond(values: Array, depths: Array) -> tuple[float, float]:
    """Extrapolate the integral beyond the last depth s. Return it and its error, which is inf if it may diverge.

    The last three values are fitted by s ** -power * exp(-rate * s). That is exact for a tail that falls as a power of
    x, with or without a power of ln x, and the integral converges if rate > 0, or if rate = 0 and power > 1.
    """
    last = float(values[-1])
    logs = np.log(np.abs(values[-3:]))
    s = depths[-3:]
    decays = -np.diff(logs) / np.diff(s)
    decay = float(decays[-1])
    infinite = float(np.copysign(np.inf, last))
    if decays.size < 2 or not np.isfinite(decays).all():
        return (infinite, 0.0) if np.isfinite(decay) and decay < 1e-4 else (last / decay, abs(last / decay))
    change = float(decays[1] - decays[0])
    log_slopes = np.diff(np.log(s)) / np.diff(s)
    power = change / (log_slopes[1] - log_slopes[0])
    rate = decay - power * log_slopes[1]
    if abs(change) < 1e-4 and abs(power) < 0.02:
        # A plain power tail, whose rate is known to within its change.
        diverging = decay <= min(3 * abs(change), 1e-4) + 1e-10
    elif abs(rate) < 0.2 * abs(change):
        diverging = power < 1.1
    else:
        diverging = decay <= 0
    if not diverging:
        return last / decay, abs(last / decay) * min(1.0, abs(change / decay))
    # An integrand that rises ever more slowly, as under a lognormal tail, may yet turn down.
    may_turn = power < -3 and change > 0.02 * abs(decay)
    return infinite, np.inf if may_turn else 0.0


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


def first_where(holds: Callable[[Array], NDArray[np.bool_]], bounds: ArrayLike, shape: tuple[int, ...]) -> Array:
    """Return the least double in `bounds` at which a monotone condition holds.

    Bisects the doubles in their order, not by value, so it is exact at atoms and at any magnitude.
    """
    largest = np.finfo(float).max

    def flip(bits: NDArray[np.int64]) -> NDArray[np.int64]:
        return np.where(bits < 0, np.iinfo(np.int64).min - bits, bits)

    ends = np.clip(np.array(bounds, dtype=float), -largest, largest)
    low, high = (np.full(shape, end) for end in flip(ends.view(np.int64)))
    while (low < high).any():
        middle = (low >> 1) + (high >> 1) + (low & high & 1)
        good = holds(flip(middle).view(float))
        low, high = np.where(good, low, np.minimum(middle + 1, high)), np.where(good, middle, high)
    return flip(high).view(float)


_RULE = chebyshev.ClenshawCurtis(17, shrink=chebyshev.JUST_INSIDE)


def over_panels(
    f: Callable[[NDArray[np.intp], Array], Array], rows: NDArray[np.intp], low: Array, high: Array, n_rows: int
) -> tuple[Array, Array]:
    """Integrate f(row, position) over the panels of each row, halving those that need it.

    Return the integrals, and their errors relative to the integrals of |f|.
    """
    total, error, size = np.zeros((3, n_rows))
    most = 16 * rows.size + 2000
    for depth in range(45):
        values = f(rows[:, None], low[:, None] + (high - low)[:, None] * _RULE.nodes) * (high - low)[:, None]
        found = _RULE.fine(values)
        doubt = np.abs(found - _RULE.coarse(values))
        size = np.maximum(size, np.bincount(rows, _RULE.fine(np.abs(values)), n_rows))
        again = doubt > 1e-12 * size[rows]
        again &= depth < 44 and 2 * again.sum() < most
        total += np.bincount(rows[~again], found[~again], n_rows)
        error += np.bincount(rows[~again], doubt[~again], n_rows)
        if not again.any():
            break
        middle = (low + high)[again] / 2
        rows, low, high = np.tile(rows[again], 2), np.append(low[again], middle), np.append(middle, high[again])
    return total, error / np.maximum(size, 1e-300)
