"""A model's characteristics with every hook traced and checked.

A `System` is what the algorithms and the solvers start from. It also says what the graphs show of
the model: which components move, whether a rate varies between jumps, whether the clock is read.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..characteristics import Characteristics, CheckedChannel, Function
from ..checks import Array, show
from ..errors import SlowModelWarning, warn
from .callbacks import Callback, Form
from .flow_checks import FlowChecks
from .graphs.graph import Node, Operand, maximum
from .hooks import Hook

# Probe k has time k, a start times scale k, and marks at these quantiles. The numbers are
# arbitrary, but avoid round ones at which two expressions may agree by chance.
_TIMES = np.array([0.0, 0.0137, 0.61, 1.9, 7.3, 0.29])
_SCALES = np.array([1.0, 1.0, 1.0, 0.43, 2.7, 0.011])
_QUANTILES = np.array([0.5, 0.21, 0.83, 0.03, 0.97, 0.64])


@dataclass(frozen=True)
class TracedChannel:
    """A channel's hooks as graphs. Its laws and its period are in `spec`."""

    spec: CheckedChannel
    jump: Hook
    rate: Hook | float | None
    when: Hook | None

    def rate_at(self, t: Node, x: Sequence[Node], active: Operand = 1.0) -> Node:
        assert self.rate is not None
        if isinstance(self.rate, Hook):
            return self.rate(t, *x, active=active)[0]
        return t.graph.constant(self.rate)


@dataclass(frozen=True)
class Level:
    """Where a path counts as extinct: `x <= low` or `x >= high`, or where `hook(x) <= 0`."""

    low: float = -np.inf
    high: float = np.inf
    hook: Hook | None = None

    def excess(self, x: Sequence[Node], active: Operand = 1.0) -> Node:
        """Return a value that is >= 0 exactly where the state is extinct."""
        if self.hook is not None:
            return -self.hook(*x, active=active)[0]
        below = self.low - x[0]
        return below if self.high == np.inf else maximum(below, x[0] - self.high)


class System:
    """The hooks of a model as graphs. `starts` holds a few real states, one in each row.

    `moving[i]` tells whether component i changes between jumps. `flow` and `drift` are both None if
    none does, and `drift` is None if there is a `flow`. In a hook of (t, x), input 0 is the time
    and input 1 + i is component i.
    """

    def __init__(self, model: Characteristics, starts: Array) -> None:
        self.model = model
        self.dimension = model.dimension
        self.hooks: list[Hook] = []
        self._form: Form = ("array", self.dimension) if model.components else "number"
        self._examples = starts
        self._limits = [model.support] * self.dimension

        self.flow = self._of_time_and_state("flow", model.flow, model.state_shape)
        self.drift = self._of_time_and_state("drift", model.drift, model.state_shape)
        self.is_semigroup = True
        if self.flow is not None and (self.drift is not None or not self.flow.is_trusted):
            self._check_flow(self.flow)
        if self.flow is not None and self.drift is not None:
            # They agree, and the closed form is the better one to follow.
            self.hooks.remove(self.drift)
            self.drift = None
        self.moving = self._moving_components()
        if not any(self.moving):
            self.flow = self.drift = None

        self.channels = [self._channel(spec) for spec in model.channels]
        self.by_rate = [channel for channel in self.channels if channel.rate is not None]
        rates = [channel.rate for channel in self.by_rate]
        self.hazard_varies = any(isinstance(rate, Hook) and self.varies(rate) for rate in rates)

    def _moving_components(self) -> list[bool]:
        if self.flow is not None:
            # A component that the flow hands back untouched is the very node that went in.
            before = self.flow.inputs[1:]
            return [new is not old for new, old in zip(self.flow.results, before, strict=True)]
        if self.drift is not None:
            return [not speed.equals(0) for speed in self.drift.results]
        return [False] * self.dimension

    @cached_property
    def _starts(self) -> Array:
        """The real states, repeated or cut short to one for each probe."""
        return self._examples[np.arange(_TIMES.size) % len(self._examples)]

    @cached_property
    def probes(self) -> Array:
        """States about the starts, on which to try the hooks. The first three are real starts."""
        starts = self._starts
        scales = _SCALES[:, None]
        # Scaling cannot move a component that is 0, so there the scale itself is the probe.
        instead_of_zero = scales * (scales != 1)
        scaled = np.where(starts == 0, instead_of_zero, starts * scales)
        low, high = self.model.support
        return np.where((low < scaled) & (scaled < high), scaled, starts)

    @property
    def compiled(self) -> bool:
        """Whether no hook runs in Python."""
        return all(hook.slow is None for hook in self.hooks)

    @property
    def is_monotone(self) -> bool:
        """Whether the state follows a scalar closed-form flow, which can never turn back."""
        return self.flow is not None and self.dimension == 1 and self.is_semigroup

    def varies(self, hook: Hook) -> bool:
        """Tell whether a hook of (t, x) can change between jumps."""
        if hook.reads(0):
            return True
        return any(hook.reads(1 + i) for i, moves in enumerate(self.moving) if moves)

    @property
    def reads_clock(self) -> bool:
        """Whether some hook depends on the clock time."""
        # The flow's t is the time since the last jump.
        if self.drift is not None and self.drift.reads(0):
            return True
        return any(hook.reads(0) for hook in self._clock_hooks())

    def _clock_hooks(self) -> list[Hook]:
        """Return the hooks that say when a channel fires: each `rate` and `when`."""
        clocks = [clock for channel in self.channels for clock in (channel.rate, channel.when)]
        return [clock for clock in clocks if isinstance(clock, Hook)]

    @property
    def is_homogeneous(self) -> bool:
        """Whether the future depends on the state alone, so that a path can restart at any time."""
        scheduled = any(channel.spec.every or channel.spec.waiting for channel in self.channels)
        return self.is_semigroup and not (self.reads_clock or scheduled)

    @property
    def period(self) -> float | None:
        """The period if the model is a map: one channel with `every`, and no motion in between."""
        if len(self.channels) != 1 or any(self.moving):
            return None
        return self.channels[0].spec.every

    def warn_if_slow(self) -> None:
        if self.compiled:
            return
        unbounded = self._unbounded()
        if unbounded:
            verdict = (
                f"This model runs slowly, and a short peak or season in {unbounded} can be missed: "
                "pdmp only samples a hook that runs in Python. "
                "Set max_step= below the duration of the shortest one."
            )
        else:
            verdict = "This model runs correctly, but slowly."
        reasons = " ".join(hook.slow for hook in self.hooks if hook.slow)
        warn(f"{verdict} {reasons}", SlowModelWarning)

    def _unbounded(self) -> str:
        """Name the hooks in Python that the stepper follows, and cannot bound over a step."""
        followed = [hook for hook in self._clock_hooks() if self.varies(hook)]
        followed += [hook for hook in self.hooks if hook.name == "level" and any(self.moving)]
        if self.drift is not None:
            followed.append(self.drift)
        # A monotone flow is bounded by its values at the ends of a step.
        elif followed and self.flow is not None and not self.is_monotone:
            followed.append(self.flow)
        return " or ".join(hook.name for hook in followed if hook.slow)

    def level(self, function: Function) -> Level:
        """Trace a function that is <= 0 where a path counts as extinct."""
        return Level(hook=self.of_state("level", function, signed=True))

    def of_state(self, name: str, function: Function, signed: bool = False) -> Hook:
        """Trace one more function, of the state alone."""
        callback = Callback(name, function, [self._form], signed=signed)
        return self.hook(callback, lambda: self.probes, self._limits)

    def hook(
        self, callback: Callback, probes: Callable[[], Array], limits: list[tuple[float, float]]
    ) -> Hook:
        """Trace any function, and count it among the model's hooks."""
        self.hooks.append(Hook(callback, probes, limits))
        return self.hooks[-1]

    def _of_time_and_state(
        self,
        name: str,
        function: Function | None,
        shape: tuple[int, ...] = (),
        signed: bool = False,
    ) -> Hook | None:
        if function is None:
            return None
        callback = Callback(name, function, ["number", self._form], shape, signed)
        limits = [(0.0, np.inf), *self._limits]
        return self.hook(callback, lambda: np.column_stack([_TIMES, self.probes]), limits)

    def _channel(self, spec: CheckedChannel) -> TracedChannel:
        jump = self._jump(spec)
        rate: Hook | float | None
        if callable(spec.rate):
            rate = self._of_time_and_state(f"{spec.prefix}rate", spec.rate)
        else:
            rate = spec.rate
        when = self._of_time_and_state(f"{spec.prefix}when", spec.when, signed=True)
        return TracedChannel(spec, jump, rate, when)

    def _jump(self, spec: CheckedChannel) -> Hook:
        laws = spec.mark_laws

        def probes() -> Array:
            # Each law takes the quantiles in another order, so that like laws give unlike marks.
            marks = (law._typical(tuple(np.roll(_QUANTILES, k))) for k, law in enumerate(laws))
            return np.column_stack([self.probes, *marks])

        mark_form: Form = "number" if laws else "none"
        if isinstance(spec.marks, tuple):
            mark_form = ("tuple", len(laws))
        forms = [self._form, mark_form]
        callback = Callback(f"{spec.prefix}jump", spec.jump, forms, self.model.state_shape)
        limits = [*self._limits, *(law.support() for law in laws)]
        return self.hook(callback, probes, limits)

    def _check_flow(self, flow: Hook) -> None:
        """Refuse a flow that is none, or that contradicts the drift, and settle `is_semigroup`."""
        with np.errstate(all="ignore"):
            checks = FlowChecks(flow, _TIMES, self._starts, self.text)
            checks.check_identity(self.model.support)
            self.is_semigroup = checks.is_semigroup()
            if not self.is_semigroup:
                warn(
                    "flow(s + t, x) differs from flow(t, flow(s, x)). Its t is the time since the "
                    "last jump, not the clock time; if the motion depends on the clock, "
                    "define drift(t, x) instead",
                    UserWarning,
                )
            if self.drift is not None:
                # A made-up state of several components might give a discrete mode a value that it
                # never takes.
                states = self.probes if self.dimension == 1 else self._starts
                checks.check_drift(self.drift, states)

    def text(self, state: Array) -> str:
        """Return a state as a message shows it, to six digits."""
        rounded = [float(f"{value:.6g}") for value in state]
        return show(rounded if self.model.components else rounded[0])
