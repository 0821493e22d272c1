"""Time stepping for a sparse chain by uniformization (Jensen 1953), in which nothing is subtracted.

The chain jumps at the times of a Poisson process that is faster than any state, so its law at time t is a Poisson
mixture of the powers of one stochastic matrix.
"""

from __future__ import annotations

import numpy as np
from scipy import sparse, special

from ...checks import Array, Index

_BATCH = 64


def n_steps(rates: sparse.csr_array, discrete: bool, t: float) -> float:
    """Return the number of powers past which the Poisson weights are below 1e-30."""
    mean = t * rates.sum(axis=1).max(initial=0.0)
    return float(t + 1 if discrete else mean + 12 * np.sqrt(mean) + 40)


def uniformize(rates: sparse.csr_array, discrete: bool, rows: Array, times: Array, forward: bool) -> Array:
    """Carry measures forward, or functions backward, each row by its own time. `rates` has no diagonal."""
    if not rows.size:
        return rows
    leaving = rates.sum(axis=1)
    speed = 1.0 if discrete else leaving.max() or 1.0
    matrix = rates / speed + sparse.diags_array(np.maximum(1 - leaving / speed, 0))
    matrix = sparse.csr_array(matrix.T if forward else matrix)

    # Rows that differ only in their times share their powers.
    begins = np.append(True, (rows[1:] != rows[:-1]).any(axis=1))
    group, power = np.cumsum(begins) - 1, rows[begins].T
    result, powers = np.zeros(rows.shape), np.empty((_BATCH, *power.shape))
    for first in range(0, int(n_steps(rates, discrete, times.max())) + 1, _BATCH):
        for j in range(_BATCH):
            powers[j], power = power, matrix @ power
        power[np.abs(power) < 1e-280] = 0  # Subnormal numbers are slow.
        k = first + np.arange(_BATCH)
        weights = 1.0 * (k == times[:, None]) if discrete else _poisson(k, speed * times[:, None])
        for number in range(power.shape[1]):
            result[group == number] += weights[group == number] @ powers[:, :, number]
    return result


def _poisson(k: Index, mean: Array) -> Array:
    return np.asarray(np.exp(special.xlogy(k, mean) - mean - special.gammaln(k + 1)))
