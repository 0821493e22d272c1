"""Checks that what a model gives as its flow is one.

A flow starts where it is put, flow(0, x) = x, and is a semigroup: flow(s + t, x) equals
flow(t, flow(s, x)). If the model has a drift too, that is the flow's slope at t = 0. Each law is
tried at a few states and times, with an allowance for rounding.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ..checks import Array
from .graphs.expressions import Expression

# Differences of the flow are taken over each of these times, one of which must suit the model.
_STEPS = 10.0 ** np.arange(3, -13, -1)
_BESIDE_ZERO = np.array([[0.011], [-0.011]])
_IDENTITY_TOLERANCE = 1e-9
# For the semigroup law and the drift, which a wrong formula misses by far more.
_TOLERANCE = 1e-4


class FlowChecks:
    """Tries a flow from `starts`, a state in each row, with one of `times` for each row.

    `text` shows a state in a message. The caller silences NumPy's floating-point warnings.
    """

    def __init__(
        self, flow: Expression, times: Array, starts: Array, text: Callable[[Array], str]
    ) -> None:
        self._flow = flow
        self._times = times
        self._starts = starts
        self._text = text
        self._moved = self._move(times, starts)
        # Rounding in a closed form is relative to the sizes that it passes through, not to x alone.
        largest = np.nan_to_num(np.abs(self._moved), posinf=0.0).max()
        self._noise = 1e-12 * largest + 1e-300

    def _move(self, t: float | Array, x: Array) -> Array:
        return np.stack(self._flow.evaluate(t, *x.T), axis=1)

    def check_identity(self, support: tuple[float, float]) -> None:
        """Raise unless flow(0, x) = x."""
        x = self._starts
        if not x.any():
            # Nearly any formula passes at 0, so look beside it. One side may be outside the range
            # that the formula is meant for, so a failure counts only if it is on every side.
            beside = np.clip(_BESIDE_ZERO, *support) + x[:1]
            beside = beside[beside.any(axis=1)]
            fails = abs(self._move(0.0, beside) - beside) > _IDENTITY_TOLERANCE
            if fails.any(axis=1).all():
                x = beside
        at_zero = self._move(0.0, x)
        fails = abs(at_zero - x) > _IDENTITY_TOLERANCE * abs(x) + self._noise
        wrong = np.flatnonzero(fails.any(axis=1))
        if wrong.size:
            k = wrong[0]
            raise ValueError(
                f"flow(0, x) must equal x, got {self._text(at_zero[k])} "
                f"for x = {self._text(x[k])}. flow(t, x) is the state after a further time t; "
                "for dx/dt, define drift(t, x) instead"
            )

    def is_semigroup(self) -> bool:
        """Tell whether moving for t, and then for a further 0.37 t, is moving for 1.37 t."""
        in_two = self._move(0.37 * self._times, self._moved)
        in_one = self._move(1.37 * self._times, self._starts)
        allowed = _TOLERANCE * (abs(in_one) + abs(self._starts)) + self._noise
        differs = abs(in_two - in_one) > allowed
        # Over a long time, a true flow may blow up or magnify its rounding.
        is_short = (self._times > 0) & (self._times < 1)
        return not differs[is_short].any()

    def check_drift(self, drift: Expression, x: Array) -> None:
        """Raise if some step shows the flow's slope clearly, and no step agrees with the drift."""
        slope = np.stack(drift.evaluate(self._times, *x.T), axis=1)
        agrees = np.zeros(x.shape, bool)
        resolved = np.zeros(x.shape, bool)
        for h in _STEPS:
            near = self._move(h, x) - x
            far = self._move(2 * h, x) - x
            # The one-sided difference of second order, and the error that rounding gives it.
            estimate = (4 * near - far) / (2 * h)
            rounding = (1e-14 * abs(x) + 1e-2 * self._noise) / h

            allowed = _TOLERANCE * abs(slope) + np.where(slope == 0, rounding, 0)
            agrees |= abs(estimate - slope) <= allowed

            is_straight = abs(far - 2 * near) <= 1e-2 * abs(near)
            is_above_rounding = rounding < 1e-6 * np.maximum(abs(slope), abs(estimate))
            resolved |= is_straight & is_above_rounding
            # A slope that the flow shows clearly is not excused by the rounding of a smaller step.
            agrees &= ~((slope == 0) & resolved)

        wrong = np.flatnonzero((resolved & ~agrees).any(axis=1))
        if wrong.size:
            k = wrong[0]
            speed = (self._move(1e-6, x) - x)[k] / 1e-6
            raise ValueError(
                f"flow and drift disagree at x = {self._text(x[k])}: "
                f"drift({self._times[k]:g}, x) is {self._text(slope[k])}, "
                f"but the flow moves at about {self._text(speed)}. Define one, or make them agree"
            )
