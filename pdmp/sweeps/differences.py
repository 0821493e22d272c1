"""Finite differences of second order, each taken at a step h and at 2h.

The leading error of such a quotient is proportional to h². So the quotient at 2h errs four times
as much as that at h, and a third of their difference estimates the smaller error. Subtracting it is
Richardson extrapolation.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from ..checks import Array

# Differences at the two steps that agree to this share come from a smooth function.
_SMOOTH = 1e-3
# A jump shows as a ratio of quotients this close to 1/2, and a change this many times the noise.
_JUMP_RATIO_TOLERANCE = 0.15
_JUMP_OVER_NOISE = 10


@dataclass(frozen=True)
class Rule:
    """A weighted sum of the values at some `offsets`, in steps, that gives the change per step."""

    offsets: tuple[int, ...]
    weights: tuple[float, ...]

    def apply(self, values: Mapping[int, Array]) -> Array:
        return np.tensordot(self.weights, [values[offset] for offset in self.offsets], 1)


_CENTRAL = Rule((-1, 1), (-1 / 2, 1 / 2))
_CENTRAL_DOUBLED = Rule((-2, 2), (-1 / 4, 1 / 4))
_ONE_SIDED = Rule((0, 1, 2), (-3 / 2, 2, -1 / 2))
_ONE_SIDED_DOUBLED = Rule((0, 2, 4), (-3 / 4, 1, -1 / 4))


@dataclass(frozen=True)
class Stencil:
    """A signed step, with the rule `near` at that step and the rule `far` at twice the step."""

    step: float
    near: Rule
    far: Rule

    @property
    def offsets(self) -> list[int]:
        """The offsets other than 0 at which the rules need a value."""
        return sorted({*self.near.offsets, *self.far.offsets} - {0})

    def quotients(self, values: Mapping[int, Array]) -> tuple[Array, Array]:
        """Return the derivative by the near rule and by the far one, from the values by offset."""
        return self.near.apply(values) / self.step, self.far.apply(values) / self.step

    def is_smooth(self, values: Mapping[int, Array]) -> bool:
        """Tell whether the function changes, and by the same slope at both steps."""
        with np.errstate(invalid="ignore"):
            near = self.near.apply(values)
            far = self.far.apply(values)
            return bool(near.any() and (np.abs(near - far) <= _SMOOTH * np.abs(near)).all())

    def spans_a_jump(self, near: Array, far: Array, value: Array, noise: Array) -> bool:
        """Tell whether the quotient halves when the step doubles, as it does across a jump.

        `value` is the function at offset 0, and `noise` is the error of a quotient.
        """
        near_change = near * self.step
        far_change = far * self.step
        halves = np.abs(far_change / near_change - 0.5) < _JUMP_RATIO_TOLERANCE
        negligible = _SMOOTH * np.abs(value) + _JUMP_OVER_NOISE * (noise * abs(self.step))
        return bool((halves & (np.abs(near_change) > negligible)).any())


def choose_stencil(step: float, allows: Callable[[float], bool]) -> Stencil:
    """Return central differences, or one-sided ones at the end of the argument's range.

    `allows(change)` tells whether the argument may be moved by that much.
    """
    if allows(-2 * step) and allows(2 * step):
        return Stencil(step, _CENTRAL, _CENTRAL_DOUBLED)
    inward = step if allows(4 * step) else -step
    return Stencil(inward, _ONE_SIDED, _ONE_SIDED_DOUBLED)
