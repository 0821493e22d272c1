"""The total-variation distance between two laws."""

from __future__ import annotations

import numpy as np
from scipy import special

from .base import Law


def total_variation(a: Law, b: Law) -> tuple[float, float]:
    """Return the largest difference in the probability of an event, over unions of cells, and its error.

    Two samples differ in every cell by chance. They get few cells, and the error is the size of that bias.
    """
    noise = sum(law.error**2 for law in (a, b) if law.method == "simulation") ** 0.5
    q = (
        np.linspace(0, 1, int(0.5 * noise ** (-2 / 3)) + 2)[1:-1]
        if noise
        else special.expit(np.linspace(-16, 16, 2001))
    )
    atoms = np.concatenate([a.atoms()[0], b.atoms()[0]])
    edges = np.unique(
        np.concatenate([a.ppf(q), b.ppf(q), *(atoms + side * 1e-12 * (1 + abs(atoms)) for side in (-1, 1))])
    )

    def distance(x: np.ndarray) -> float:
        return float(np.abs(np.diff(a.cdf(x) - b.cdf(x), prepend=0, append=0)).sum() / 2)

    value = distance(edges)
    coarser = distance(np.union1d(edges[::2], edges[np.isclose(edges[:, None], atoms[:200]).any(axis=1)]))
    return value, value - coarser + (0.8 * noise * np.sqrt(edges.size) if noise else 2 * (a.error + b.error))
