"""Whether an answer in a checkpoint is one that the question gives now.

An answer is an array as in `Outcome.numbers`: values, errors and logarithms along its first axis.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy import stats

from ..checks import Array, Mask
from .points import Outcome

_ROUNDING = 1e-9
# The solver's loosest default tolerance, and the size below which it cannot resolve a probability.
_SOLVER_RTOL = 1e-4
_SOLVER_ATOL = 1e-7
# The chance of refusing a sound checkpoint at one point.
_FALSE_ALARM = 2e-5
_FEWEST_REPLICATES = 4
_MOST_REPLICATES = 24

#: Asks at the same point again: with seed number k, or with the sweep's own seed for None.
AskAgain = Callable[[int | None], Outcome]


def agrees(kept: Array, found: Outcome, ask_again: AskAgain, same_build: bool) -> bool:
    """Tell whether the answer kept and the one just found could come from one question."""
    assert found.numbers is not None
    if _is_same(kept, found.numbers):
        return True
    if same_build:
        # One build repeats every digit, unless the question has random numbers that the sweep does
        # not seed. Asking twice shows whether it has.
        second = ask_again(None).numbers
        if second is None or _is_same(second, found.numbers):
            return False
        found = replace(found, simulated=True)
    return _is_within_errors(kept, found, ask_again)


def _is_same(kept: Array, found: Array) -> bool:
    """Tell whether two answers differ by no more than rounding."""
    return kept.shape == found.shape and bool(_close(kept, found, 0.0).all())


def _is_within_errors(kept: Array, found: Outcome, ask_again: AskAgain) -> bool:
    """Tell whether two answers differ no more than other random numbers or another solver explain.

    Each value has a two-sided test, and they share the chance of a false alarm (Bonferroni).
    """
    new = found.numbers
    if new is None or new.shape != kept.shape:
        return False
    kept_value, kept_error, _ = kept
    new_error = new[1]
    has_no_error = np.isnan(new_error)

    tail = _FALSE_ALARM / (2 * kept_value.size)
    joint_error = np.nan_to_num(np.hypot(kept_error, new_error), posinf=np.inf)
    allowed = stats.norm.isf(tail) * joint_error
    if found.traced:
        size = np.nan_to_num(np.abs(kept_value), posinf=0.0)
        # The solver's own error is an estimate, which another mesh can exceed.
        rtol = np.where(has_no_error, _SOLVER_RTOL, _SOLVER_RTOL / 100)
        atol = _SOLVER_ATOL * min(size.max(initial=0.0), 1.0)
        allowed = allowed + rtol * size + atol

    accepted = _close(kept, new, allowed)
    if accepted.all():
        return True
    # Only a simulated value that states no error has a second chance.
    if not found.simulated or not (accepted | has_no_error).all():
        return False
    return _is_within_replicates(kept, new, accepted, tail, ask_again)


def _is_within_replicates(
    kept: Array, new: Array, accepted: Mask, tail: float, ask_again: AskAgain
) -> bool:
    """Tell whether each kept value is `accepted` already, or could be one more replicate.

    The test is Student's prediction interval, with the chance `tail` beyond each end.
    """
    values = [new[0]]
    for k in range(1, _MOST_REPLICATES):
        replicate = ask_again(k).numbers
        if replicate is None or replicate.shape != kept.shape:
            return False
        values.append(replicate[0])
        with np.errstate(invalid="ignore"):
            gap = np.abs(kept[0] - np.mean(values, axis=0))
            spread = np.std(values, axis=0, ddof=1) * np.sqrt(1 + 1 / len(values))
        # A kept value well inside the spread of the first few needs no more of them.
        if len(values) >= _FEWEST_REPLICATES and (accepted | (gap <= 2 * spread)).all():
            return True
    half_width = stats.t.isf(tail, len(values) - 1) * spread
    return bool((accepted | (gap <= half_width)).all())


def _close(kept: Array, found: Array, allowed: Array | float) -> Mask:
    """Tell which values differ by no more than `allowed`, apart from rounding."""
    kept_value, _, kept_log = kept
    found_value, _, found_log = found
    with np.errstate(invalid="ignore"):
        rounding = _ROUNDING * np.abs(np.nan_to_num(kept_value, posinf=0, neginf=0))
        near = np.abs(kept_value - found_value) <= allowed + rounding
    same = (kept_value == found_value) | (np.isnan(kept_value) & np.isnan(found_value))
    # A value beyond the range of doubles is known by its logarithm.
    by_log = np.isin(kept_value, (0, np.inf)) & np.isfinite(kept_log) & np.isfinite(found_log)
    same_log = np.isclose(kept_log, found_log, rtol=0, atol=_SOLVER_RTOL)
    return np.asarray(np.where(by_log, same_log, near | same))
