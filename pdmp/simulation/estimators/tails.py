"""Whether the tail of a sample is too heavy for a moment, or for its standard error."""

from __future__ import annotations

import numpy as np
from scipy import special

from ...checks import Array
from ...errors import AccuracyWarning, warn

_FEWEST = 20
_SUSPECT = 0.3


def tail_size(n: float) -> int:
    """Return how many of n values make the tail: Vehtari et al. (2024), Pareto smoothed importance sampling."""
    return int(min(n / 5, 3 * np.sqrt(n)))


def largest(values: Array, count: int) -> Array:
    """Return the `count` largest values, in no order."""
    return values if values.size <= count else np.partition(values, -count)[-count:]


def pareto_k(tail: Array) -> float:
    """Return the shape of a generalised Pareto law for the excesses over the least value: Zhang and Stephens (2009).

    Moments of order 1 / k and above are infinite. An exponential tail has k = 0.
    """
    excess = np.sort(tail[tail > tail.min()]) - tail.min()
    if excess.size < _FEWEST - 1:
        return 0.0
    m = 30 + int(np.sqrt(excess.size))
    quartile = excess[(excess.size + 2) // 4 - 1]
    thetas = 1 / excess[-1] + (1 - np.sqrt(m / (np.arange(m) + 0.5))) / (3 * quartile)
    thetas = thetas[thetas != 0]
    shapes = np.log1p(-thetas[:, None] * excess).mean(axis=1)
    profile_likelihood = excess.size * (np.log(-thetas / shapes) - shapes - 1)
    theta = special.softmax(profile_likelihood) @ thetas
    return float(np.log1p(-theta * excess).mean())


def is_suspect(top: Array, n: float) -> bool:
    """Tell whether the largest of n times are too spread out for an exponential tail."""
    return pareto_k(largest(top, tail_size(n) + 1)) > _SUSPECT


def is_heavy(top: Array, n: float, variance: bool) -> bool:
    """Check the largest of n times. A mean has no standard error from k = 1/2 on, and a variance from k = 1/4."""
    size = min(tail_size(n), top.size - 1)
    if size < _FEWEST:
        return False
    k = pareto_k(largest(top, size + 1))
    standard_error = (1 + max(k, 0)) / np.sqrt(size)
    # A log-normal tail shows k of about 0.3 in any sample of a practical size, and must pass.
    if k < (0.28 + 2 * standard_error if variance else 0.4 + 1.5 * standard_error):
        return False
    # A few long-lived paths among many short ones also give a large k, but then the far end of the tail is light.
    far_end = largest(top, max(size // 8, 2 * _FEWEST) + 1)
    if size >= 4 * _FEWEST and pareto_k(far_end) < (0.15 if variance else 0.3):
        return False
    # A power tail that is cut off, as in a busy queue, does no harm once many times share in the standard error.
    weights = (largest(top, size) / top.max()) ** (4 if variance else 2)
    return bool(weights.sum() ** 2 / (weights**2).sum() <= (12 if variance else 60))


def warn_of_heavy(top: Array, n: float, variance: bool) -> None:
    k = pareto_k(largest(top, tail_size(n) + 1))
    standard_error = (1 + k) / np.sqrt(tail_size(n))
    moment = "variance" if variance else "mean"
    may_be_infinite = (k + 2 * standard_error) * (1 + variance) >= 1
    warn(
        f"the simulated times have a heavy tail (Pareto k = {k:.2f}), so "
        + (f"their {moment} may be infinite, and its" if may_be_infinite else f"the {moment}'s")
        + " standard error is not to be trusted. Ask for extinction_probability by a given time instead",
        AccuracyWarning,
    )
