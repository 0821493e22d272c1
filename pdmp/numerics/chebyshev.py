"""Chebyshev points, and the quadrature rule of Clenshaw and Curtis (1960) on them.

SciPy has no such rule. Unlike a Gauss rule it samples the ends of a panel, so a step or a peak
cannot hide beside one.
"""

from __future__ import annotations

import numpy as np

from ..checks import Array

#: Scales the points so that the outer two all but touch the ends of a panel. A function that jumps
#: at an end is then seen from the inside.
JUST_INSIDE = 1 - 1e-13


def points(count: int) -> Array:
    """Return the Chebyshev points of the second kind, rising from -1 to 1.

    NumPy's `chebpts2` rounds differently, and seeded draws depend on every bit of these.
    """
    return -np.cos(_angles(count))


class ClenshawCurtis:
    """The rule on [0, 1] with an odd `count` of nodes, and the coarser one on every second node.

    Each takes values at the `nodes` along the last axis. Their difference estimates the error.
    """

    def __init__(self, count: int, shrink: float = 1.0) -> None:
        self.nodes = (1 + shrink * points(count)) / 2
        self._fine_weights = _weights(count)
        self._coarse_weights = _weights(count // 2 + 1)

    def fine(self, values: Array) -> Array:
        return values @ self._fine_weights

    def coarse(self, values: Array) -> Array:
        return values[..., ::2] @ self._coarse_weights


def _angles(count: int) -> Array:
    return np.pi * np.arange(count) / (count - 1)


def _weights(count: int) -> Array:
    """Return the weights that give the exact mean of each T_k(cos θ) = cos kθ, for k < count."""
    degrees = np.arange(count)
    means = np.zeros(count)
    means[::2] = 1 / (1 - degrees[::2] ** 2)
    polynomials_at_nodes = np.cos(np.outer(degrees, _angles(count)))
    return np.asarray(np.linalg.solve(polynomials_at_nodes, means), dtype=float)
