"""The limit of a sequence whose error is a sum of geometric terms, by Aitken's Δ² process applied repeatedly."""

from __future__ import annotations

import numpy as np

from ..checks import Array


def limit_of(sequence: Array) -> tuple[Array, Array]:
    """Return the limit along the first axis and its error, which is inf where the terms do not converge steadily."""
    limit, error = sequence[-1], np.full(sequence.shape[1:], np.inf)
    changes = np.diff(sequence, axis=0)
    ratios = changes[-2:] / changes[-3:-1]
    steady = ((ratios > 0) & (ratios < 0.99)).all(axis=0) & (np.abs(ratios[1] - ratios[0]) < 0.1 * (1 - ratios[1]))
    while len(sequence) >= 5:
        changes = np.diff(sequence, axis=0)
        sequence = sequence[2:] - changes[1:] ** 2 / np.diff(changes, axis=0)
        earlier, latest = np.abs(np.diff(sequence[-3:], axis=0))
        # One small change can be luck, so the one before it counts too. What is left falls no slower than at first.
        doubt = np.maximum(latest, earlier / 8) / (1 - ratios[1]) + 1e-10 * np.abs(sequence[-1])
        better = steady & (doubt < error)
        limit, error = np.where(better, sequence[-1], limit), np.where(better, doubt, error)
    return limit, error
