"""A scalar model as functions on arrays: its speed, its rates and its jumps."""

from __future__ import annotations

from typing import Any

import numpy as np

from ...algorithms.events import SAME_INSTANT
from ...checks import Array
from ...errors import MethodNotApplicable
from ...tracing.graphs.derivatives import branches
from ...tracing.graphs.expressions import Expression
from ...tracing.hooks import Hook
from ...tracing.system import System
from .cases import Cases
from .channels import JumpChannel, jump_channel
from .peaks import around_peaks
from .velocity import JUST_AFTER_ZERO, exact_velocity, velocity


def require_rates(system: System, what: str) -> None:
    """Refuse a model whose future depends on more than its state and the time."""
    if not system.is_semigroup:
        raise MethodNotApplicable(f"{what} needs a flow with flow(s + t, x) = flow(t, flow(s, x))")
    if system.period is None and len(system.by_rate) < len(system.channels):
        raise MethodNotApplicable(
            f"{what} needs jumps that come at a rate, or else a map with a single `every` and no "
            "flow; this model has a channel with `every`, `waiting` or `when`"
        )


class Dynamics:
    """The coefficients of the generator, Lf = speed f' + Σ rate (E f(jump) - f).

    A map with a `period` is treated as jumping at rate 1, which gives it the generator P - I.
    """

    def __init__(self, system: System) -> None:
        if system.dimension > 1:
            raise MethodNotApplicable(
                f"the solver needs a scalar state, and this one has {system.dimension} components"
            )
        if system.reads_clock:
            raise MethodNotApplicable(
                "the solver needs hooks that do not depend on the clock time t"
            )
        require_rates(system, "the solver")
        self.system = system
        self.support = system.model.support
        self.period = system.period
        self.moves = any(system.moving)
        self.channels = [
            jump_channel(traced, system.probes) for traced in system.channels if traced.rate != 0
        ]

        exact = exact_velocity(system)
        self._velocity = velocity(system, exact)
        rates = [traced.rate for traced in system.channels]
        # Input 0 of these graphs is the time, and input 1 the state.
        self._varying_coefficients = [
            each for each in (exact, *rates) if isinstance(each, Expression) and each.reads(1)
        ]
        hooks = [hook for hook in (system.flow, system.drift, *rates) if isinstance(hook, Hook)]
        self._branch_labels = [labels for labels in map(branches, hooks) if labels]

    def speed(self, x: Array) -> Array:
        """Return dx/dt, with its sign."""
        return self._velocity(0.0, x)[0]

    def direction(self, x: Array) -> Array:
        """Return the sign of the motion out of x: 0 at an equilibrium, or where two flows meet."""
        speed = self.speed(x)
        sign = np.sign(speed)
        step = sign * np.maximum(1e-8 * np.abs(x), 1e-100)
        downstream = self.speed(x + step)
        upstream = self.speed(x - step)
        # Rounding leaves a tiny speed at an unstable equilibrium.
        is_root = (np.sign(upstream) == -sign) & (np.abs(speed) < 1e-3 * np.abs(downstream))
        return np.where((np.sign(downstream) == sign) & ~is_root, sign, 0.0)

    def rate(self, x: Array) -> Array:
        """Return the total rate of all the channels."""
        return sum((channel.rate(x) for channel in self.channels), start=np.zeros(np.shape(x)))

    def least_rate(self, x: Array) -> Array:
        rates = [channel.rate(x) for channel in self.channels]
        return np.asarray(np.min([np.full(x.shape, np.inf), *rates], axis=0))

    def rate_at_rest(self, channel: JumpChannel, x: Array) -> Array:
        """Return a channel's rate at states where paths rest.

        Where two drifts press together, a path spends on each side the share of its time that
        makes them cancel (Filippov 1960), and meets each side's rate for that share.
        """
        offset = np.maximum(1e-12 * np.abs(x), 1e-100)
        up = self.speed(x - offset)
        down = -self.speed(x + offset)
        # Across a smooth equilibrium, the change of speed would shrink with the offset.
        wider_change = self.speed(x - 1e3 * offset) - self.speed(x + 1e3 * offset)
        is_abrupt = up + down > 0.5 * wider_change
        slides = (up > 0) & (down > 0) & is_abrupt & (self.speed(x) != 0)
        mixed = (down * channel.rate(x - offset) + up * channel.rate(x + offset)) / (up + down)
        return np.where(slides, mixed, channel.rate(x))

    def branch(self, x: Array) -> Array:
        """Label the stretches on which the speed and the rates are smooth."""
        label = np.zeros(np.shape(x))
        for k, labels in enumerate(self._branch_labels):
            # Unlike weights keep the changes of two hooks from cancelling.
            label = label + labels.evaluate(JUST_AFTER_ZERO, x)[0] * np.sqrt(k + 2)
        return label

    def around_peaks(self, grid: Array) -> Array:
        """Return points about each peak or trough of a coefficient that the grid steps over."""
        found = [
            around_peaks(coefficient, 1, [JUST_AFTER_ZERO], grid)
            for coefficient in self._varying_coefficients
        ]
        return np.unique(np.concatenate([grid[:0], *found]))

    def steps(self, t: Array) -> Array:
        """Return times in the chain's own unit: for a map, the number of jumps made by then."""
        return t if self.period is None else np.floor(t / self.period * (1 + SAME_INSTANT))

    def channel_cases(self) -> list[tuple[JumpChannel, Cases]]:
        """Return each channel with each group of its marks."""
        return [(channel, cases) for channel in self.channels for cases in channel.cases]

    def outward(self, x: Array | float) -> Any:
        """Return states as the user sees them, for a message. A model may work in ln x."""
        return self.system.model.outward(x)
