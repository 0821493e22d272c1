"""Jumps that turn back as a mark grows, such as u ** 2 or sin(u).

The solver integrates over a mark between points at which the landing passes an edge, and finds those by taking the
landing as monotone. A turning point must therefore count as a change of branch.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np
from scipy import special

from ...checks import Array
from ...laws import Atoms, Law
from ...tracing.graphs.derivatives import derivative
from ...tracing.hooks import Hook
from .marks import parts, quantiles

#: Further knots for a mark in which a jump folds, in the log-odds of its quantile.
FINE_KNOTS = special.logit(np.linspace(0, 1, 49)[1:-1])
_SIZES = np.geomspace(1.3e-9, 1.3e12, 22)
_ODDS = np.union1d(special.logit(np.linspace(0, 1, 129)[1:-1]), [-30, -20, -13, -8, -6, 6, 8, 13, 20, 30])


def folded_marks(jump: Hook, laws: Sequence[Law], probes: Array) -> list[int]:
    """Return the numbers of the continuous marks in which the landing both rises and falls, from some state."""
    x = probes.ravel() if jump.slow else np.concatenate([probes.ravel(), _SIZES, -_SIZES])
    found = []
    for k, law in enumerate(laws):
        for table in (quantiles(part) for _, part in parts(law) if not isinstance(part, Atoms)):
            marks = [other._typical((0.1, 0.55, 0.9))[:, None] for other in laws]
            marks[k] = table(np.clip(_ODDS, table.knots[0], table.knots[-1]))
            landings = jump.evaluate(x[:, None, None], *marks)[0]
            changes, rounding = np.diff(landings), 1e-9 * np.abs(landings[..., 1:])
            if ((changes > rounding).any(axis=-1) & (changes < -rounding).any(axis=-1)).any():
                found.append(k)
    return sorted(set(found))


def direction(jump: Hook, k: int) -> Callable[..., Array]:
    """Return a function of the state and the marks that tells whether the landing rises with mark number k."""
    slope = derivative(jump, 1 + k)

    def rises(x: Array, *marks: Array) -> Array:
        if slope is not None:
            return np.asarray(slope.evaluate(x, *marks)[0] > 0, float)
        larger = (*marks[:k], marks[k] + 1e-6 * np.abs(marks[k]) + 1e-300, *marks[k + 1 :])
        return np.asarray(jump.evaluate(x, *larger)[0] > jump.evaluate(x, *marks)[0], float)

    return rises
