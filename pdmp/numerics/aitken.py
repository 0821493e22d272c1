"""The limit of a sequence whose error is a sum of geometric terms.

This is Aitken's (1926) Δ² process, applied repeatedly. Each pass removes the slowest term that is
left, and shortens the sequence by two. SciPy has no public routine that accelerates a sequence.
"""

from __future__ import annotations

import numpy as np

from ..checks import Array

# A pass must leave three terms, whose two changes give its error.
_FEWEST_TERMS = 5
_ROUNDING = 1e-10


def limit_of(sequence: Array) -> tuple[Array, Array]:
    """Return the limit along the first axis, and its error.

    Where the terms do not converge steadily, the limit is the last term and the error is inf.
    """
    changes = np.diff(sequence, axis=0)
    ratios = changes[-2:] / changes[-3:-1]
    shrinks = ((ratios > 0) & (ratios < 0.99)).all(axis=0)
    is_geometric = np.abs(ratios[1] - ratios[0]) < 0.1 * (1 - ratios[1])
    steady = shrinks & is_geometric

    limit = sequence[-1]
    error = np.full(sequence.shape[1:], np.inf)
    while len(sequence) >= _FEWEST_TERMS:
        changes = np.diff(sequence, axis=0)
        sequence = sequence[2:] - changes[1:] ** 2 / np.diff(changes, axis=0)
        earlier, latest = np.abs(np.diff(sequence[-3:], axis=0))
        # The new terms may pass a turning point away from the limit, where they hardly change. So
        # a change is not trusted to have fallen faster than those of the original sequence.
        change = np.maximum(latest, earlier * ratios[1])
        # The changes still to come fall no slower than those of the original sequence.
        new_error = change / (1 - ratios[1]) + _ROUNDING * np.abs(sequence[-1])
        better = steady & (new_error < error)
        limit = np.where(better, sequence[-1], limit)
        error = np.where(better, new_error, error)
    return limit, error
