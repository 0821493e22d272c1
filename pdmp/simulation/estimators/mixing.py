"""Tests of whether two samples of independent states, one in each row, come from one law.

`alike` is the Kolmogorov-Smirnov test. `have_mixed` is nested R-hat for the bulk of the law, and
Fisher's exact test for its tails.
"""

from __future__ import annotations

import numpy as np
from scipy import special, stats

from ...checks import Array

_KOLMOGOROV = 1.95  # Kolmogorov's statistic exceeds this with probability 0.001.
_Z = 3.5  # The size of a standard normal variable exceeds this with about half of that.
# The tails that are counted, as shares of the reference sample, and the level of each test.
_TAILS = (0.0, 0.01, 0.1)
_TAIL_LEVEL = 1e-4


def _rounded(x: Array, digits: int) -> Array:
    """Round to about this many significant digits."""
    mantissa, power = np.frexp(x)
    return np.asarray(np.ldexp(mantissa.round(digits), power))


def alike(first: Array, second: Array, inflation: float = 1.0) -> bool:
    """Apply the Kolmogorov-Smirnov test to each component, with its limit times `inflation`.

    Differences that only rounding makes do not count.
    """
    limit = inflation * _KOLMOGOROV * np.sqrt(1 / len(first) + 1 / len(second))
    if not (np.isfinite(first).all() and np.isfinite(second).all()):
        return False
    components = zip(_rounded(first, 9).T, _rounded(second, 9).T, strict=True)
    return all(stats.ks_2samp(a, b, method="asymp").statistic <= limit for a, b in components)


def nested_rhat(first: Array, second: Array) -> float:
    """Return the nested R-hat of two groups of chains with one draw each: Margossian et al. (2024).

    As in Vehtari et al. (2021), it is the larger of two: that of the normal scores of the ranks,
    which compares locations, and that of the folded scores, which compares scales.
    """
    ranks = stats.rankdata(np.concatenate([first, second]))
    scores = special.ndtri((ranks - 3 / 8) / (ranks.size + 1 / 4))  # Blom (1958).
    ratios = [0.0]
    for values in (scores, np.abs(scores)):
        a, b = np.split(values, [first.size])
        between = (a.mean() - b.mean()) ** 2 / 2
        within = (a.size * a.var() + b.size * b.var()) / (values.size - 2)
        ratios.append(between / max(within, 1e-12))
    return float(np.sqrt(1 + max(ratios)))


def have_mixed(
    group: Array, reference: Array, floor: Array | float = 0.0, inflation: float = 1.0
) -> bool:
    """Tell whether paths with another history have the law of `reference`, in bulk and tails.

    Sizes below `floor` count as 0. `inflation` is the factor by which dependence between paths
    raises a variance.
    """
    if not np.isfinite(group).all():
        return False

    def coarse(x: Array) -> Array:
        # A history leaves its trace in the stepper's error, so fewer digits count than in `alike`.
        return _rounded(np.where(np.abs(x) < floor, 0.0, x), 6)

    # With one draw a chain, R-hat exceeds 1 by this much from chance alone.
    limit = np.sqrt(1 + inflation * _Z**2 * (1 / len(group) + 1 / len(reference)) / 2)
    return all(
        nested_rhat(a, b) <= limit and not _has_more_in_a_tail(a, b, inflation)
        for a, b in zip(coarse(group).T, coarse(reference).T, strict=True)
    )


def _has_more_in_a_tail(group: Array, reference: Array, inflation: float) -> bool:
    """Apply Fisher's exact test, which sees a few paths in another well where R-hat does not."""
    sides = np.array([-1.0, 1.0])[:, None]  # The lower tail of x is the upper tail of -x.
    edges = np.quantile(sides * reference, 1 - np.array(_TAILS), axis=1, method="higher")[..., None]
    of_group = (sides * group > edges).sum(axis=-1)
    of_reference = (sides * reference > edges).sum(axis=-1)
    total = group.size + reference.size
    p_values = stats.hypergeom.sf(of_group - 1, total, of_group + of_reference, group.size)
    return bool((p_values < _TAIL_LEVEL**inflation).any())
