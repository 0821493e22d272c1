"""Time stepping for a sparse chain by uniformization (Jensen 1953), which subtracts nothing.

The chain jumps at the times of a Poisson process whose rate Λ is that of the fastest state. So
exp(tG) = Σ Poisson(k; Λt) P ** k, with the stochastic matrix P = I + G / Λ.
"""

from __future__ import annotations

import numpy as np
from scipy import sparse, special

from ...checks import Array, Index
from .squaring import Timed

_BATCH = 64  # Powers that are weighted in one matrix product.


def n_powers(rates: sparse.csr_array, discrete: bool, t: float) -> float:
    """Return the number of powers past which the Poisson weights are below 1e-30."""
    if discrete:
        return float(t + 1)
    mean = t * rates.sum(axis=1).max(initial=0.0)
    return float(mean + 12 * np.sqrt(mean) + 40)


def uniformize(rates: sparse.csr_array, discrete: bool, timed: Timed, forward: bool) -> Array:
    """Evolve measures forward, or functions backward. `rates` has no diagonal."""
    rows, times = timed
    if not rows.size:
        return rows
    exit_rates = rates.sum(axis=1)
    uniform_rate = 1.0 if discrete else exit_rates.max() or 1.0
    stays = np.maximum(1 - exit_rates / uniform_rate, 0)
    transition = rates / uniform_rate + sparse.diags_array(stays)
    transition = sparse.csr_array(transition.T if forward else transition)

    # Rows that differ only in their times form a group, which shares a column of `iterate`.
    begins_group = np.append(True, (rows[1:] != rows[:-1]).any(axis=1))
    group = np.cumsum(begins_group) - 1
    iterate = rows[begins_group].T
    iterates = np.empty((_BATCH, *iterate.shape))
    result = np.zeros(rows.shape)
    for first in range(0, int(n_powers(rates, discrete, times.max())) + 1, _BATCH):
        for j in range(_BATCH):
            iterates[j] = iterate
            iterate = transition @ iterate
        iterate[np.abs(iterate) < 1e-280] = 0  # Subnormal numbers are slow.

        k = first + np.arange(_BATCH)
        if discrete:
            weights = 1.0 * (k == times[:, None])
        else:
            weights = _poisson(k, uniform_rate * times[:, None])
        for number in range(iterate.shape[1]):
            members = group == number
            result[members] += weights[members] @ iterates[:, :, number]
    return result


def _poisson(k: Index, mean: Array) -> Array:
    """Return `stats.poisson.pmf(k, mean)`, without the cost of its checks."""
    return np.asarray(np.exp(special.xlogy(k, mean) - mean - special.gammaln(k + 1)))
