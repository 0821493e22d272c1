"""The total-variation distance between two laws."""

from __future__ import annotations

import numpy as np
from scipy import special

from ..checks import Array
from .base import Law

# The mean of |Z| for a standard normal Z, which is what chance adds to a cell.
_MEAN_ABSOLUTE_NORMAL = 0.8


def total_variation(a: Law, b: Law) -> tuple[float, float]:
    """Return the largest difference in the probability of a union of cells, and its error.

    Two samples differ in every cell by chance. They get few cells, and the error includes the size
    of that bias. The rest of the error is what is lost when the cells are merged in pairs.
    """
    noise = sum(law.error**2 for law in (a, b) if law.method == "simulation") ** 0.5
    if noise:
        # As in a histogram, the number of cells grows as the cube root of the size of the sample.
        n_quantiles = int(0.5 * noise ** (-2 / 3))
        q = np.linspace(0, 1, n_quantiles + 2)[1:-1]
    else:
        q = special.expit(np.linspace(-16, 16, 2001))

    # Each atom gets a narrow cell of its own, which the coarser cells keep.
    atoms = np.concatenate([a.atoms()[0], b.atoms()[0]])
    margin = 1e-12 * (1 + abs(atoms))
    edges = np.unique(np.concatenate([a.ppf(q), b.ppf(q), atoms - margin, atoms + margin]))
    beside_atom = np.isclose(edges[:, None], atoms[:200]).any(axis=1)
    coarse_edges = np.union1d(edges[::2], edges[beside_atom])

    value = _over_cells(a, b, edges)
    lost_by_merging = value - _over_cells(a, b, coarse_edges)
    if noise:
        return value, lost_by_merging + _MEAN_ABSOLUTE_NORMAL * noise * np.sqrt(edges.size)
    return value, lost_by_merging + 2 * (a.error + b.error)


def _over_cells(a: Law, b: Law, edges: Array) -> float:
    differences = np.diff(a.cdf(edges) - b.cdf(edges), prepend=0, append=0)
    return float(np.abs(differences).sum() / 2)
