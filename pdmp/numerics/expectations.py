"""Integrals against a law, taken over its quantiles so that an unbounded density does no harm.

E[f(X)] is the integral of f(quantile(v)) over the probability v. Each tail is integrated in its
depth s = -ln v, in which a tail that falls as a power of x gives an exponential integrand.
SciPy does the quadrature. This module adds what SciPy does not: it extrapolates beyond the depth
to which a quantile function holds, and tells whether the integral diverges there.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np
from scipy import integrate

from ..checks import Array
from ..errors import AccuracyWarning, ignoring, warn
from .roots import count_leading

Function = Callable[[Array], Array]

# The ends of the panels, from the median outwards.
_DEPTHS = np.array([np.log(2), 1.5, 2.5, 4, 6, 9, 13, 18, 25, 35, 50, 70, 100, 150, 220])
# These are only for an integrand that has not died away. The last is a probability of 1e-300.
_FURTHER_DEPTHS = np.array([330.0, 480, 690])
# An integrand has died away when it is this share of its largest value.
_NEGLIGIBLE = 1e-16
_TOLERANCE = 1e-11


def expectation(f: Function, ppf: Function, isf: Function, known: tuple[float, float]) -> float:
    """Return E[f(X)] from the quantile functions of X, which hold down to probabilities `known`."""
    # SciPy's quantile functions complain at depths where their result is discarded anyway.
    with ignoring(RuntimeWarning):
        lower, lower_error = _over_tail(f, ppf, known[0])
        upper, upper_error = _over_tail(f, isf, known[1])
    warn_if_inaccurate(lower_error + upper_error, abs(lower) + abs(upper))
    return lower + upper


def warn_if_inaccurate(error: float, size: float) -> None:
    """Warn if the error of an expectation is not small beside its `size`."""
    if np.isinf(error):
        warn(
            "this expectation is ruled by a tail too far out to compute, and may be finite or not",
            AccuracyWarning,
        )
    elif error > 1e-6 * size:
        warn(f"this expectation is only accurate to about {error:.1g}", AccuracyWarning)


def diverges(order: float, quantile: Function, known: float) -> bool:
    """Tell whether a tail surely falls so slowly that the moment of this order is infinite."""
    depths = _depths(known)
    with ignoring(RuntimeWarning), np.errstate(all="ignore"):
        x = quantile(np.exp(-depths))
        # This is |x| ** order * v, of which the first factor alone may overflow.
        values = np.exp(order * np.log(np.abs(x)) - depths)
        n_finite = count_leading(np.isfinite(values))
        if n_finite < 3:
            return False
        remainder, error = _remainder(values[:n_finite], depths[:n_finite])
    return bool(remainder == np.inf and error == 0)


def over_octaves(term: Function, start: float, stop: float, goes_on: bool) -> tuple[float, float]:
    """Integrate from `start` to `stop` in ln x, and by extrapolation beyond if it `goes_on`.

    Return the value and its error.
    """

    def integrand(depth: Array) -> Array:
        x = np.exp(depth)
        return x * term(x)

    depths = np.geomspace(np.log(start), np.log(stop), 12)
    if goes_on:
        return _to_infinity(integrand, depths, further=np.empty(0))
    return _between(integrand, depths, atol=0.0)


def over_quantiles(
    f: Callable[..., Array], quantile: Function, start: Array, stop: Array, args: Sequence[Array]
) -> Array:
    """Integrate f(quantile(v), *args) over the part of (start, stop) that lies below 1/2.

    The tanh-sinh rule copes with the singularity that a quantile function has at v = 0.
    """
    start = np.minimum(start, 0.5)
    stop = np.minimum(stop, 0.5)
    start, stop, *arrays = np.broadcast_arrays(start, stop, *args)
    result = np.zeros(start.shape)
    wanted = stop > start
    if not wanted.any():
        return result

    def integrand(share: Array, start: Array, width: Array, *rest: Array) -> Array:
        v = np.maximum(start + share * width, 1e-300)
        return f(quantile(v), *rest)

    width = (stop - start)[wanted]
    rest = (start[wanted], width, *(array[wanted] for array in arrays))
    with ignoring(RuntimeWarning), np.errstate(all="ignore"):
        found = integrate.tanhsinh(
            integrand, 0.0, 1.0, args=rest, rtol=_TOLERANCE, atol=1e-300, minlevel=3, maxlevel=7
        )
    result[wanted] = width * found.integral
    return result


def _depths(known: float) -> Array:
    """Return the depths at which to look at a tail that holds down to the probability `known`."""
    # The factor keeps exp(-deepest) from rounding to below `known`.
    deepest = -np.log(max(known, 1e-300)) * (1 - 1e-12)
    if deepest >= _DEPTHS[-1]:
        return _DEPTHS
    return np.append(_DEPTHS[0.9 * deepest > _DEPTHS], deepest)


def _over_tail(f: Function, quantile: Function, known: float) -> tuple[float, float]:
    """Integrate f(quantile(v)) over 0 < v < 1/2. Return the value and a bound on its error."""

    def integrand(depth: Array) -> Array:
        v = np.exp(-depth)
        x = quantile(v)
        # Some quantile functions stop at the smallest normal number, where they should underflow.
        x = np.where(np.abs(x) < 1e-305, 0.0, x)
        return v * f(x)

    further = _FURTHER_DEPTHS[np.exp(-_FURTHER_DEPTHS) > known]
    return _to_infinity(integrand, _depths(known), further)


def _to_infinity(integrand: Function, depths: Array, further: Array) -> tuple[float, float]:
    """Integrate from the first of `depths` to infinity. Return the value and a bound on its error.

    The `further` depths are used if extrapolation from the last of `depths` is not good enough.
    """
    values = integrand(depths)
    largest = np.abs(values).max()
    if further.size and abs(values[-1]) > _NEGLIGIBLE * largest:
        _, remainder_error = _remainder(values, depths)
        if remainder_error > 1e-9 * largest:
            depths = np.append(depths, further)
            values = np.append(values, integrand(further))

    n_usable = count_leading(np.isfinite(values))
    if n_usable < 2:
        # The integrand is infinite or NaN in the body of the law, and so is the integral.
        return float(values[n_usable]), 0.0
    if 5 <= n_usable < depths.size:
        # Just short of where a quantile rounds to the end of its support, it has lost its digits.
        n_usable -= 1
    # A tail that is known no deeper than this comes from a subtraction, and ends with six digits.
    is_subtracted = depths[-1] < 30
    values = values[:n_usable]
    depths = depths[:n_usable]

    size = float(np.abs(values).max())
    remainder = remainder_error = 0.0
    if abs(values[-1]) > _NEGLIGIBLE * size:
        remainder, remainder_error = _remainder(values, depths)
        if np.isinf(remainder):
            return remainder, remainder_error
    noise = 1e-7 * abs(values[-1]) if is_subtracted else 0.0
    value, error = _between(integrand, depths, atol=max(1e-13 * size, noise))
    return value + remainder, error + remainder_error


def _between(integrand: Function, depths: Array, atol: float) -> tuple[float, float]:
    """Integrate from the first of `depths` to the last. Return the value and its error."""
    result = integrate.cubature(
        lambda depth: integrand(depth[:, 0]),
        depths[:1],
        depths[-1:],
        points=list(depths[1:-1, None]),
        rtol=_TOLERANCE,
        atol=atol,
        max_subdivisions=200,
    )
    return float(result.estimate), float(result.error)


def _remainder(values: Array, depths: Array) -> tuple[float, float]:
    """Extrapolate the integral beyond the last depth s. Return it and its error.

    The last three values are fitted by s ** -power * exp(-rate * s). That is exact for a tail that
    falls as a power of x, with or without a power of ln x. The integral converges if rate > 0, or
    if rate = 0 and power > 1. An infinite remainder has the error 0 if it is certain, and else inf.
    """
    last = float(values[-1])
    infinite = float(np.copysign(np.inf, last))
    s = depths[-3:]
    # The decay is minus the slope of ln|integrand|, which in the fit is rate + power / s.
    decays = -np.diff(np.log(np.abs(values[-3:]))) / np.diff(s)
    decay = float(decays[-1])
    if decays.size < 2 or not np.isfinite(decays).all():
        # There is one slope at most, and nothing to check it by.
        if np.isfinite(decay) and decay < 1e-4:
            return infinite, 0.0
        return last / decay, abs(last / decay)

    change = float(decays[1] - decays[0])
    mean_reciprocals = np.diff(np.log(s)) / np.diff(s)
    power = change / (mean_reciprocals[1] - mean_reciprocals[0])
    rate = decay - power * mean_reciprocals[1]
    if abs(change) < 1e-4 and abs(power) < 0.02:
        # A plain power tail, whose rate is known to within its change.
        diverging = decay <= min(3 * abs(change), 1e-4) + 1e-10
    elif abs(rate) < 0.2 * abs(change):
        # The rate cannot be told from 0, so the power decides.
        diverging = power < 1.1
    else:
        diverging = decay <= 0
    if not diverging:
        remainder = last / decay
        return remainder, abs(remainder) * min(1.0, abs(change / decay))
    # An integrand that rises ever more slowly, as under a lognormal tail, may yet turn down.
    may_turn = power < -3 and change > 0.02 * abs(decay)
    return infinite, np.inf if may_turn else 0.0
