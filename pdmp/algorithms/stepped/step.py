"""How the state moves over one step: by a closed form, or by a stepper with dense output."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

from ...tracing.graphs.graph import Node, Operand, maximum, minimum
from ...tracing.graphs.interval_bounds import Enclosure, Interval, enclose, hull
from ...tracing.system import System
from ...vm import rows
from ...vm.rows import Row, RowMatrix, RowVector
from ...vm.tape import Block
from .. import events
from ..steppers.base import Field, Stepper

# The step of this round, for the stages that follow it. It starts at `rows.START` and `rows.X`.
STOP = Row("stop")
ORIGIN = Row("origin")
_FIRST_AGE = Row("first age")
_LENGTH = Row("length")
_FINAL = RowVector("final")
_SLOPES = RowMatrix("slopes")


@dataclass(frozen=True)
class LocalTime:
    """A step's start as the time since the last jump, and its length.

    Beside a pole of a rate, steps may be too short for the clock to show.
    """

    age: Node
    h: Node


@dataclass(frozen=True)
class Step:
    """A step from time `t` to `stop`.

    With a drift, `x` is the state at `t`, `slopes[i]` holds component i's drift at each stage, and
    `final` is the state at `stop`. Otherwise `x` is the state after the last jump, at `origin`.

    A step is laid out, and then `taken`, which gives it the `times` and `states` of its stages.
    """

    system: System
    stepper: Stepper
    t: Node
    stop: Node
    origin: Node
    x: list[Node]
    final: list[Node]
    local: LocalTime | None = None
    slopes: dict[int, list[Node]] = field(default_factory=dict)
    times: Sequence[Node] = ()
    states: Sequence[list[Node]] = ()

    def taken(self, velocity: Field | None = None) -> Step:
        """Return the step with its stages, along the drift or along another field."""
        fractions = [self.constant(fraction) for fraction in self.stepper.fractions]
        times = [self._stage_time(fraction) for fraction in fractions]
        if self.system.drift is None:
            ages = [self._age(*point) for point in zip(fractions, times, strict=True)]
            states = [events.flow_from(self.system, age, self.x) for age in ages]
            return replace(self, times=times, states=states)
        velocity = velocity or self.system.drift
        stages = self.stepper.stages(velocity, times, self.h, self.x, _moving(self.system))
        final = stages.states[-1]
        return replace(self, final=final, slopes=stages.slopes, times=times, states=stages.states)

    @property
    def h(self) -> Node:
        return self.stop - self.t if self.local is None else self.local.h

    @property
    def points(self) -> list[tuple[Node, list[Node]]]:
        """The time and the state at each stage."""
        return list(zip(self.times, self.states, strict=True))

    def constant(self, value: float) -> Node:
        return self.t.graph.constant(value)

    def time(self, fraction: Node) -> Node:
        """Return the time part of the way through. Rounding never takes it past `stop`."""
        if fraction.equals(0):
            return self.t
        return (fraction < 1).select(minimum(self.t + fraction * self.h, self.stop), self.stop)

    def state(self, fraction: Node, active: Operand = 1.0) -> list[Node]:
        """Return the state part of the way through. One fraction always gives the same bits."""
        if self.system.drift is None:
            age = self._age(fraction, self.time(fraction))
            return events.flow_from(self.system, age, self.x, active)
        state = list(self.x)
        if fraction.equals(0):
            return state
        for i, slopes in self.slopes.items():
            change, _ = self.stepper.dense_increment(self.h, slopes, fraction)
            moved = (fraction < 1).select(self.x[i] + change, self.final[i])
            state[i] = (self.h > 0).select(moved, self.x[i])
        return state

    def velocity(self, stage: int) -> list[Node]:
        """Return the drift at a stage."""
        velocity = [self.constant(0.0)] * len(self.x)
        for i, slopes in self.slopes.items():
            velocity[i] = slopes[stage]
        return velocity

    def integral(self, values: Sequence[Node]) -> Node:
        """Return the integral over the step of a quantity that is given at each stage."""
        return self.stepper.increment(self.h, values)

    def error_of_integral(self, values: Sequence[Node]) -> Node:
        return self.stepper.error_estimate(self.h, values)

    def checked_range(self, values: Sequence[Node]) -> Interval:
        """Return the range of a quantity over the stages that the error estimate takes in."""
        return hull([values[k] for k in self.stepper.checked_stages])

    def tolerance(self, i: int, rtol: float, atol: Operand) -> Node:
        """Return the error allowed in component i."""
        return maximum(abs(self.x[i]), abs(self.final[i])) * rtol + atol

    def bounds(self, samples: Sequence[Sequence[Node]]) -> list[Interval]:
        """Bound each component over the step, given the state at points that include both ends."""
        found = self.enclose_flow()
        if found is not None:
            return found.bounds
        if self.system.is_monotone:
            samples = [samples[0], samples[-1]]
        return [hull(values) for values in zip(*samples, strict=True)]

    def enclose_flow(self) -> Enclosure | None:
        """Bound a closed-form flow that may turn within the step."""
        if self.system.flow is None or self.system.is_monotone:
            return None
        ages = self._age(self.constant(0.0), self.t), self._age(self.constant(1.0), self.stop)
        return enclose(self.system.flow, [ages, *((x, x) for x in self.x)])

    def save(self, block: Block, accepted: Node) -> None:
        """Leave the step in the rows. One that is rejected covers no time."""
        block[rows.START] = self.t
        block[STOP] = accepted.select(self.stop, self.t)
        if self.system.flow is not None:
            block[ORIGIN] = self.origin
        if self.local is not None:
            block[_FIRST_AGE] = self.local.age
            block[_LENGTH] = self.local.h
        block.set_vector(rows.X, self.x)
        for i, slopes in self.slopes.items():
            block[_FINAL[i]] = self.final[i]
            block.set_vector(_SLOPES[i], slopes)

    @classmethod
    def load(cls, system: System, stepper: Stepper, block: Block, is_local: bool) -> Step:
        """Return the step that `save` left in the rows."""
        integrated = _moving(system) if system.drift else []
        return cls(
            system,
            stepper,
            t=block[rows.START],
            stop=block[STOP],
            origin=block[ORIGIN],
            x=block.vector(rows.X, system.dimension),
            final=block.vector(_FINAL, system.dimension),
            local=LocalTime(block[_FIRST_AGE], block[_LENGTH]) if is_local else None,
            slopes={i: block.vector(_SLOPES[i], len(stepper.fractions)) for i in integrated},
        )

    def _stage_time(self, fraction: Node) -> Node:
        return self.t + fraction * self.h if 0 < fraction.data < 1 else self.time(fraction)

    def _age(self, fraction: Node, time: Node) -> Node:
        """Return the time since the last jump, at a point that is given in both ways."""
        if self.local is None:
            return time - self.origin
        return self.local.age if fraction.equals(0) else self.local.age + fraction * self.h


def _moving(system: System) -> list[int]:
    return [i for i, moves in enumerate(system.moving) if moves]
