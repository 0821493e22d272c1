"""Jumps that turn back as a mark grows, such as u ** 2 or sin(u).

The solver integrates over a mark between points at which the landing passes an edge, and finds
those by taking the landing as monotone. A turning point must therefore count as a change of branch.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np
from scipy import special

from ...checks import Array
from ...laws import Law
from ...tracing.graphs.derivatives import derivative
from ...tracing.hooks import Hook
from .marks import quantile_tables

#: Further knots for a mark in which a jump folds, in the log-odds of its quantile.
FINE_KNOTS = special.logit(np.linspace(0, 1, 49)[1:-1])
_TRIAL_SIZES = np.geomspace(1.3e-9, 1.3e12, 22)
_TRIAL_LOG_ODDS = np.union1d(
    special.logit(np.linspace(0, 1, 129)[1:-1]), [-30, -20, -13, -8, -6, 6, 8, 13, 20, 30]
)


def folded_marks(jump: Hook, laws: Sequence[Law], probes: Array) -> list[int]:
    """Return the continuous marks in which the landing both rises and falls, from some state."""
    x = probes.ravel()
    if not jump.slow:
        x = np.concatenate([x, _TRIAL_SIZES, -_TRIAL_SIZES])
    folded = set()
    for k, law in enumerate(laws):
        for table in quantile_tables(law):
            marks = [other._typical((0.1, 0.55, 0.9))[:, None] for other in laws]
            marks[k] = table.clipped(_TRIAL_LOG_ODDS)
            # The axes are the state, the other marks, and this mark.
            landings = jump.evaluate(x[:, None, None], *marks)[0]
            changes = np.diff(landings)
            rounding = 1e-9 * np.abs(landings[..., 1:])
            rises = (changes > rounding).any(axis=-1)
            falls = (changes < -rounding).any(axis=-1)
            if (rises & falls).any():
                folded.add(k)
    return sorted(folded)


def rises_with_mark(jump: Hook, k: int) -> Callable[..., Array]:
    """Return a function of the state and the marks: 1 where the landing rises with mark k, or 0."""
    slope = derivative(jump, 1 + k)

    def rises(x: Array, *marks: Array) -> Array:
        if slope is not None:
            return np.asarray(slope.evaluate(x, *marks)[0] > 0, float)
        nudged = list(marks)
        nudged[k] = marks[k] + 1e-6 * np.abs(marks[k]) + 1e-300
        return np.asarray(jump.evaluate(x, *nudged)[0] > jump.evaluate(x, *marks)[0], float)

    return rises
