"""Whether an answer in a checkpoint is one that the question gives now."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy import stats

from ..checks import Array
from .points import Outcome

_ROUNDING = 1e-9
# The loosest default tolerance of the solver, and the size below which it does not resolve a probability.
_SOLVER_RTOL = 1e-4
_SOLVER_ATOL = 1e-7
# The chance of refusing a sound checkpoint at one point.
_FALSE_ALARM = 2e-5
_REPLICATES = 24


def is_same(kept: Array, found: Array) -> bool:
    """Tell whether two answers differ by no more than rounding."""
    return kept.shape == found.shape and bool(_close(kept, found, 0.0).all())


def is_within_errors(kept: Array, found: Outcome, replicate: Callable[[int], Outcome]) -> bool:
    """Tell whether two answers could come from one question, under other random numbers or another solver.

    A simulated number without an error gets one from `replicate(k)`, which asks again with seed number k.
    """
    new = found.numbers
    if new is None or new.shape != kept.shape:
        return False
    tail = _FALSE_ALARM / (2 * kept[0].size)
    stated = np.nan_to_num(np.hypot(kept[1], new[1]), posinf=np.inf)
    allowed = stats.norm.isf(tail) * stated
    is_plain = np.isnan(new[1])
    if found.traced:
        size = np.nan_to_num(np.abs(kept[0]), posinf=0.0)
        # The solver's own error is an estimate, which another mesh can exceed.
        share = np.where(is_plain, _SOLVER_RTOL, _SOLVER_RTOL / 100)
        allowed = allowed + share * size + _SOLVER_ATOL * min(size.max(initial=0.0), 1.0)
    agrees = _close(kept, new, allowed)
    if agrees.all() or not found.simulated or not (agrees | is_plain).all():
        return bool(agrees.all())

    values = [new[0]]
    for k in range(1, _REPLICATES):
        again = replicate(k).numbers
        if again is None or again.shape != kept.shape:
            return False
        values.append(again[0])
        with np.errstate(invalid="ignore"):
            gap = np.abs(kept[0] - np.mean(values, axis=0))
            spread = np.std(values, axis=0, ddof=1) * np.sqrt(1 + 1 / len(values))
        # A kept value well inside the spread of the first few needs no more of them.
        if k >= 3 and (agrees | (gap <= 2 * spread)).all():
            return True
    # Student's prediction interval for one more replicate.
    return bool((agrees | (gap <= stats.t.isf(tail, len(values) - 1) * spread)).all())


def _close(kept: Array, found: Array, allowed: Array | float) -> Array:
    with np.errstate(invalid="ignore"):
        near = np.abs(kept[0] - found[0]) <= allowed + _ROUNDING * np.abs(np.nan_to_num(kept[0], posinf=0, neginf=0))
    same = (kept[0] == found[0]) | (np.isnan(kept[0]) & np.isnan(found[0]))
    # A value beyond the range of doubles is known by its logarithm.
    by_logarithm = np.isin(kept[0], (0, np.inf)) & np.isfinite(kept[2]) & np.isfinite(found[2])
    same_logarithm = np.isclose(kept[2], found[2], rtol=0, atol=_SOLVER_RTOL)
    return np.asarray(np.where(by_logarithm, same_logarithm, near | same))
