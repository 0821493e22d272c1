"""A model's characteristics with every hook traced and checked."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..characteristics import Characteristics, CheckedChannel, Function
from ..checks import Array, show
from ..errors import SlowModelWarning, warn
from .graphs.graph import Node, Operand, maximum
from .hooks import Callback, Form, Hook

# The probes are arbitrary, but avoid round numbers at which two expressions may agree by chance.
_TIMES = np.array([0.0, 0.0137, 0.61, 1.9, 7.3, 0.29])
_SCALES = np.array([1.0, 1.0, 1.0, 0.43, 2.7, 0.011])
_QUANTILES = np.array([0.5, 0.21, 0.83, 0.03, 0.97, 0.64])


@dataclass(frozen=True)
class TracedChannel:
    spec: CheckedChannel
    jump: Hook
    rate: Hook | float | None
    when: Hook | None

    def rate_at(self, t: Node, x: Sequence[Node], active: Operand = 1.0) -> Node:
        assert self.rate is not None
        return self.rate(t, *x, active=active)[0] if isinstance(self.rate, Hook) else t.graph.constant(self.rate)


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
        return self.low - x[0] if self.high == np.inf else maximum(self.low - x[0], x[0] - self.high)


class System:
    """The hooks of a model as graphs. `starts` holds a few real states, one in each row.

    `moving[i]` tells whether component i changes between jumps. `flow` and `drift` are both None if
    none does, and `drift` is None if there is a `flow`.
    """

    def __init__(self, model: Characteristics, starts: Array) -> None:
        self.model, self.dimension = model, model.dimension
        self.hooks: list[Hook] = []
        self._form: Form = ("array", self.dimension) if model.components else "number"
        self._examples = starts
        self._limits = [model.support] * self.dimension
        self.flow = self._of_time_and_state("flow", model.flow, model.state_shape)
        self.drift = self._of_time_and_state("drift", model.drift, model.state_shape)
        self.is_semigroup = True
        if self.flow is not None:
            if not self.flow.is_familiar or self.drift is not None:
                self._check_flow(self.flow)
            self.moving = [new is not old for new, old in zip(self.flow.results, self.flow.inputs[1:], strict=True)]
            if self.drift is not None:
                self.hooks.remove(self.drift)
                self.drift = None
        else:
            self.moving = (
                [not node.equals(0) for node in self.drift.results] if self.drift else [False] * self.dimension
            )
        if not any(self.moving):
            self.flow = self.drift = None

        self.channels = [self._channel(spec) for spec in model.channels]
        self.by_rate = [channel for channel in self.channels if channel.rate is not None]
        self.hazard_varies = any(isinstance(c.rate, Hook) and self.varies(c.rate) for c in self.by_rate)

    @cached_property
    def _starts(self) -> Array:
        return self._examples[np.arange(_TIMES.size) % len(self._examples)]

    @cached_property
    def probes(self) -> Array:
        """States about the starts, on which to try the hooks."""
        starts, (low, high), scales = self._starts, self.model.support, _SCALES[:, None]
        scaled = np.where(starts == 0, scales * (scales != 1), starts * scales)
        return np.where((low < scaled) & (scaled < high), scaled, starts)

    @property
    def compiled(self) -> bool:
        return all(hook.slow is None for hook in self.hooks)

    @property
    def is_monotone(self) -> bool:
        """Whether the state follows a scalar closed-form flow, which can never turn back."""
        return self.flow is not None and self.dimension == 1 and self.is_semigroup

    def varies(self, hook: Hook) -> bool:
        """Tell whether a hook of (t, x) can change between jumps."""
        return hook.reads(0) or any(hook.reads(1 + i) for i, moves in enumerate(self.moving) if moves)

    @property
    def reads_clock(self) -> bool:
        """Whether some hook depends on the clock time."""
        hooks = [self.drift, *(hook for channel in self.channels for hook in (channel.rate, channel.when))]
        return any(isinstance(hook, Hook) and hook.reads(0) for hook in hooks)

    @property
    def is_homogeneous(self) -> bool:
        """Whether the future depends on the state alone, so that a path can be started afresh at any time."""
        scheduled = any(channel.spec.every or channel.spec.waiting for channel in self.channels)
        return self.is_semigroup and not (self.reads_clock or scheduled)

    @property
    def period(self) -> float | None:
        """The period if the model is a map: one channel with `every`, and no motion in between."""
        return self.channels[0].spec.every if len(self.channels) == 1 and not any(self.moving) else None

    def warn_if_slow(self) -> None:
        if not self.compiled:
            reasons = " ".join(hook.slow for hook in self.hooks if hook.slow)
            if unbounded := self._unbounded():
                verdict = (
                    f"This model runs slowly, and a short peak or season in {unbounded} can be missed: pdmp only "
                    "samples a hook that runs in Python. Set max_step= below the duration of the shortest one."
                )
            else:
                verdict = "This model runs correctly, but slowly."
            warn(f"{verdict} {reasons}", SlowModelWarning)

    def _unbounded(self) -> str:
        """Name the hooks in Python that the stepper follows between jumps, and cannot bound over a step."""
        timed = [hook for c in self.channels for hook in (c.rate, c.when) if isinstance(hook, Hook)]
        followed = [hook for hook in timed if self.varies(hook)]
        followed += [hook for hook in self.hooks if hook.name == "level" and any(self.moving)]
        if self.drift is not None:
            followed.append(self.drift)
        elif followed and self.flow is not None and not self.is_monotone:
            followed.append(self.flow)
        return " or ".join(hook.name for hook in followed if hook.slow)

    def level(self, function: Function) -> Level:
        return Level(hook=self.of_state("level", function, signed=True))

    def of_state(self, name: str, function: Function, signed: bool = False) -> Hook:
        """Trace one more function, of the state alone."""
        return self.hook(Callback(name, function, [self._form], signed=signed), lambda: self.probes, self._limits)

    def hook(self, callback: Callback, probes: Callable[[], Array], limits: list[tuple[float, float]]) -> Hook:
        self.hooks.append(Hook(callback, probes, limits))
        return self.hooks[-1]

    def _of_time_and_state(
        self, name: str, function: Function | None, shape: tuple[int, ...] = (), signed: bool = False
    ) -> Hook | None:
        if function is None:
            return None
        callback = Callback(name, function, ["number", self._form], shape, signed)
        return self.hook(callback, lambda: np.column_stack([_TIMES, self.probes]), [(0.0, np.inf), *self._limits])

    def _channel(self, spec: CheckedChannel) -> TracedChannel:
        def probes() -> Array:
            marks = (law._typical(tuple(np.roll(_QUANTILES, k))) for k, law in enumerate(spec.mark_laws))
            return np.column_stack([self.probes, *marks])

        marks = spec.mark_laws
        form: Form = ("tuple", len(marks)) if isinstance(spec.marks, tuple) else "number" if marks else "none"
        callback = Callback(f"{spec.prefix}jump", spec.jump, [self._form, form], self.model.state_shape)
        return TracedChannel(
            spec,
            self.hook(callback, probes, [*self._limits, *(law.support() for law in marks)]),
            self._of_time_and_state(f"{spec.prefix}rate", spec.rate) if callable(spec.rate) else spec.rate,
            self._of_time_and_state(f"{spec.prefix}when", spec.when, signed=True),
        )

    def _check_flow(self, flow: Hook) -> None:
        def move(t: float | Array, x: Array) -> Array:
            return np.stack(flow.evaluate(t, *x.T), axis=1)

        x = self._starts
        with np.errstate(all="ignore"):
            at_zero, first = move(0.0, x), move(_TIMES, x)
            # Rounding in a closed form is relative to the sizes that it passes through, not to x alone.
            noise = 1e-12 * np.nan_to_num(np.abs(first), posinf=0.0).max() + 1e-300
            if not x.any():
                # Nearly any formula passes at 0, so look beside it. One side may be outside the model's range.
                beside = np.clip(np.array([[0.011], [-0.011]]), *self.model.support) + x[:1]
                beside = beside[beside.any(axis=1)]
                if (abs(move(0.0, beside) - beside) > 1e-9).any(axis=1).all():
                    x, at_zero = beside, move(0.0, beside)
            wrong = np.flatnonzero((abs(at_zero - x) > 1e-9 * abs(x) + noise).any(axis=1))
            if wrong.size:
                raise ValueError(
                    f"flow(0, x) must equal x, got {self.text(at_zero[wrong[0]])} for x = {self.text(x[wrong[0]])}. "
                    "flow(t, x) is the state after a further time t; for dx/dt, define drift(t, x) instead"
                )
            x = self._starts
            twice, once = move(0.37 * _TIMES, first), move(1.37 * _TIMES, x)
            if (abs(twice - once) > 1e-4 * (abs(once) + abs(x)) + noise)[[1, 2, 5]].any():
                self.is_semigroup = False
                warn(
                    "flow(s + t, x) differs from flow(t, flow(s, x)). Its t is the time since the last jump, "
                    "not the clock time; if the motion depends on the clock, define drift(t, x) instead",
                    UserWarning,
                )
            if self.drift is not None:
                self._check_drift(self.drift, move, noise)

    def _check_drift(self, drift: Hook, move: Function, noise: float) -> None:
        """Compare the drift with the flow's slope at several step sizes, one of which must suit the model."""
        # A made-up state of several components might give a discrete mode a value that it never takes.
        x = self.probes if self.dimension == 1 else self._starts
        slope = np.stack(drift.evaluate(_TIMES, *x.T), axis=1)
        agree, resolved = np.zeros(x.shape, bool), np.zeros(x.shape, bool)
        for h in 10.0 ** np.arange(3, -13, -1):
            near, far = move(h, x) - x, move(2 * h, x) - x
            estimate, rounding = (4 * near - far) / (2 * h), (1e-14 * abs(x) + 1e-2 * noise) / h
            agree |= abs(estimate - slope) <= 1e-4 * abs(slope) + np.where(slope == 0, rounding, 0)
            resolved |= (abs(far - 2 * near) <= 1e-2 * abs(near)) & (
                rounding < 1e-6 * np.maximum(abs(slope), abs(estimate))
            )
            # A slope that the flow shows clearly cannot be excused by the rounding of a smaller step.
            agree &= ~((slope == 0) & resolved)
        wrong = np.flatnonzero((resolved & ~agree).any(axis=1))
        if wrong.size:
            k = wrong[0]
            raise ValueError(
                f"flow and drift disagree at x = {self.text(x[k])}: drift({_TIMES[k]:g}, x) is {self.text(slope[k])}, "
                f"but the flow moves at about {self.text((move(1e-6, x) - x)[k] / 1e-6)}. "
                "Define one, or make them agree"
            )

    def text(self, state: Array) -> str:
        return show([float(f"{value:.6g}") for value in state] if self.model.components else float(f"{state[0]:.6g}"))
