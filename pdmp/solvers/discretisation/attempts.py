"""The answer from one pair of discretisations, and what other pairs add to it and to its error."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Generic, TypeVar, cast

import numpy as np

from ...checks import Array
from ...estimate import Estimate
from ...numerics.aitken import limit_of

Answer = TypeVar("Answer")

_TIGHTEST_DEFAULT = 1e-6  # Of the tolerances of all questions.


@dataclass(frozen=True)
class Attempt(Generic[Answer]):
    """The answer on the finer of two chains.

    Attributes
    ----------
    error : float
        Its estimated error, in the terms of `rtol`.
    indicators : callable
        Returns the share of each cell of the finer chain in the error.
    shape_error : float
        For a law, that of its tails and its density. It calls for refinement, but is not reported.
    elsewhere : callable or None
        Reads related values off the same chain, for a check. Each question says which.
    teeth_error : float
        The part of `error` that is due to a comb which the mesh has smoothed away.
    """

    answer: Answer
    error: float
    indicators: Callable[[], Array]
    shape_error: float = 0.0
    elsewhere: Callable[..., Any] | None = None
    is_extrapolated: bool = False
    teeth_error: float = 0.0

    @property
    def worst_error(self) -> float:
        return _larger(self.error, self.shape_error)

    def rank(self, rtol: float) -> tuple[float, float]:
        """Return a key that puts the best attempt first. Shape counts once the tolerance is met."""
        return _larger(self.error, rtol), self.worst_error


def _larger(a: float, b: float) -> float:
    """Return the larger, or inf if either is NaN."""
    return float(np.nan_to_num(np.maximum(a, b), nan=np.inf, posinf=np.inf))


def allow_for_chance(answer: Answer, rtol: float) -> Answer:
    """Widen an error that is far below the tolerance, to the geometric mean of the two.

    Refinement stops when two meshes agree, which favours a pair that errs alike by chance.
    """
    if not isinstance(answer, Estimate):
        return answer
    tolerance = min(rtol, _TIGHTEST_DEFAULT) * np.nan_to_num(np.abs(answer.value), posinf=0.0)
    error = np.fmax(answer.error, np.sqrt(answer.error) * np.sqrt(tolerance))
    return cast(Answer, Estimate(answer.value, error, answer.method, answer.log_value))


def allow_for_teeth(attempt: Attempt[Estimate], error: Array, size: Array) -> Attempt[Estimate]:
    """Add the error of a comb to an estimate. The tolerance is relative to `size`."""
    if not error.any():
        return attempt
    relative = float(np.max(error / np.maximum(size, 1e-300)))
    answer = Estimate(attempt.answer.value, attempt.answer.error + error, "numeric")
    return replace(attempt, answer=answer, error=attempt.error + relative, teeth_error=relative)


def allow_for_cancellation(previous: Attempt[Answer], attempt: Attempt[Answer]) -> Attempt[Answer]:
    """Widen an error to a tenth of the change since the previous attempt.

    With a heavy tail, the errors of a boundary cell and of the elements before it can cancel.
    """
    now = attempt.answer
    before = previous.answer
    if not isinstance(now, Estimate) or not isinstance(before, Estimate):
        return attempt
    least_error = np.nan_to_num(np.abs(now.value - before.value), posinf=0.0) / 10
    relative = least_error / np.maximum(np.abs(now.value), 1e-300)
    worst = float(np.max(relative, where=least_error > now.error, initial=0.0))
    answer = Estimate(now.value, np.maximum(now.error, least_error), "numeric")
    return replace(attempt, answer=cast(Answer, answer), error=max(attempt.error, worst))


def extrapolate(
    attempt: Attempt[Answer], answers: list[Answer], other_error: Array | float = 0.0
) -> Attempt[Answer]:
    """Improve an estimate by Aitken's Δ² process on the `answers` from ever longer ranges.

    Near a threshold the error falls like a power of the range, and so geometrically along these.
    `other_error` is the part that they share. Each entry keeps the value with the smaller error.
    """
    if not isinstance(attempt.answer, Estimate) or len(answers) < 4:
        return attempt
    limit, limit_error = limit_of(np.array([cast(Estimate, each).value for each in answers]))
    limit_error = limit_error + 2 * other_error
    is_better = limit_error < attempt.answer.error
    value = np.where(is_better, limit, attempt.answer.value)
    error = np.where(is_better, limit_error, attempt.answer.error)
    relative = float(np.max(np.where(error == 0, 0.0, error / np.abs(value))))
    answer = cast(Answer, Estimate(value, error, "numeric"))
    if relative < attempt.error:
        return replace(attempt, answer=answer, error=relative, is_extrapolated=True)
    return attempt
