"""Whether the tail of a sample is too heavy for a moment, or for its standard error.

The diagnostic is Pareto's k, the shape of a generalised Pareto law fitted to the largest values, as
in Vehtari et al. (2024), "Pareto smoothed importance sampling". Moments of order 1 / k and above
are infinite. An exponential tail has k = 0.
"""

from __future__ import annotations

import numpy as np
from scipy import special

from ...checks import Array
from ...errors import AccuracyWarning, warn

_SMALLEST_TAIL = 20  # Fewer values say nothing about k.
_SUSPECT_K = 0.3


def tail_size(n: float) -> int:
    """Return how many of n values make the tail, by the rule of Vehtari et al."""
    return int(min(n / 5, 3 * np.sqrt(n)))


def largest(values: Array, count: int) -> Array:
    """Return the `count` largest values, in no order."""
    return values if values.size <= count else np.partition(values, -count)[-count:]


def pareto_k(tail: Array) -> float:
    """Estimate k from the excesses over the least value, as Zhang and Stephens (2009) do.

    For a given theta = -k / scale, the likeliest k has a closed form. The estimate of theta is its
    posterior mean: the mean over quantiles of a prior, weighted by that profile likelihood.
    """
    excess = np.sort(tail[tail > tail.min()]) - tail.min()
    if excess.size < _SMALLEST_TAIL - 1:
        return 0.0
    n_grid = 30 + int(np.sqrt(excess.size))
    quartile = excess[(excess.size + 2) // 4 - 1]
    thetas = 1 / excess[-1] + (1 - np.sqrt(n_grid / (np.arange(n_grid) + 0.5))) / (3 * quartile)
    thetas = thetas[thetas != 0]
    shapes = np.log1p(-thetas[:, None] * excess).mean(axis=1)
    log_likelihood = excess.size * (np.log(-thetas / shapes) - shapes - 1)
    theta = special.softmax(log_likelihood) @ thetas
    return float(np.log1p(-theta * excess).mean())


def _k_of_largest(top: Array, count: int) -> float:
    """Return k for the `count` largest values, as excesses over the next."""
    return pareto_k(largest(top, count + 1))


def is_suspect(top: Array, n: float) -> bool:
    """Tell whether `top`, the largest of n times, are too spread out for an exponential tail."""
    return _k_of_largest(top, tail_size(n)) > _SUSPECT_K


def is_heavy(top: Array, n: float, variance: bool) -> bool:
    """Tell whether `top`, the largest of n times, rule out a standard error.

    A mean has none from k = 1/2 on, and a variance from k = 1/4.
    """
    size = min(tail_size(n), top.size - 1)
    if size < _SMALLEST_TAIL:
        return False
    k = _k_of_largest(top, size)
    standard_error = (1 + max(k, 0)) / np.sqrt(size)
    # A log-normal tail shows k of about 0.3 in any sample of a practical size, and must pass.
    limit = 0.28 + 2 * standard_error if variance else 0.4 + 1.5 * standard_error
    if k < limit:
        return False
    # A few long-lived paths among many short ones also give a large k, but then the far end of the
    # tail is light.
    if size >= 4 * _SMALLEST_TAIL:
        far_k = _k_of_largest(top, max(size // 8, 2 * _SMALLEST_TAIL))
        if far_k < (0.15 if variance else 0.3):
            return False
    # A power tail that is cut off, as in a busy queue, does no harm once many times share in the
    # standard error.
    weights = (largest(top, size) / top.max()) ** (4 if variance else 2)
    effective_size = weights.sum() ** 2 / (weights**2).sum()
    return bool(effective_size <= (12 if variance else 60))


def warn_of_heavy(top: Array, n: float, variance: bool) -> None:
    k = _k_of_largest(top, tail_size(n))
    standard_error = (1 + k) / np.sqrt(tail_size(n))
    moment = "variance" if variance else "mean"
    order = 2 if variance else 1
    may_be_infinite = (k + 2 * standard_error) * order >= 1
    whose = f"their {moment} may be infinite, and its" if may_be_infinite else f"the {moment}'s"
    warn(
        f"the simulated times have a heavy tail (Pareto k = {k:.2f}), so {whose} standard error is "
        "not to be trusted. Ask for extinction_probability by a given time instead",
        AccuracyWarning,
    )
