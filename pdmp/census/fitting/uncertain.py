"""An estimate with its interval."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ... import checks
from ...checks import Array, show


@dataclass(frozen=True)
class Uncertain:
    """A best estimate, and an interval that allows for the uncertainty of the parameters.

    Attributes
    ----------
    value, low, high : float or ndarray
    error : float or ndarray
        The standard error that simulation adds to `value`, or 0. Where no path fell to the
        level, a risk is 0 and this is its 95% upper bound.

    Examples
    --------
    >>> Uncertain(0.25, 0.1, 0.5).interval
    (0.1, 0.5)
    """

    value: Any
    low: Any
    high: Any
    error: Any = 0.0

    @property
    def interval(self) -> tuple[Any, Any]:
        return self.low, self.high

    def __float__(self) -> float:
        return float(self.value)

    def __getitem__(self, index: Any) -> Uncertain:
        return Uncertain(self.value[index], self.low[index], self.high[index], self.error[index])


def from_draws(value: Any, draws: Array, confidence: float, error: Any = 0.0) -> Uncertain:
    """Return an estimate with the central interval of the draws, which lie along the first axis.

    The interval is stretched to reach an estimate that lies on a bound.
    """
    tail = (1 - checked_confidence(confidence)) / 2
    # No interpolation between draws, since K may be infinite.
    low = np.quantile(draws, tail, axis=0, method="lower")
    high = np.quantile(draws, 1 - tail, axis=0, method="higher")
    return Uncertain(value, np.minimum(low, value), np.maximum(high, value), error)


def spanning(answers: Sequence[Uncertain]) -> Uncertain:
    """Return the first answer, with an interval that holds the intervals of all."""
    low = np.min([each.low for each in answers], axis=0)
    high = np.max([each.high for each in answers], axis=0)
    return Uncertain(answers[0].value, low, high, answers[0].error)


def checked_confidence(value: float) -> float:
    if not 0 < checks.number("confidence", value) < 1:
        raise ValueError(f"confidence must lie between 0 and 1, such as 0.95; got {show(value)}")
    return float(value)
