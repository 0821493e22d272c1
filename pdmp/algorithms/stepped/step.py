"""How the state moves over one step: by a closed form, or by Runge-Kutta with dense output.

The pair is that of Dormand and Prince (1980), of orders 5 and 4, with SciPy's coefficients. It is
written here on graph nodes, so a whole step becomes one tape with the user's drift copied into it.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.integrate import RK45

from ...tracing.graphs.graph import Node, Operand, combine, maximum, minimum
from ...tracing.graphs.interval_bounds import Enclosure, Interval, enclose, hull
from ...tracing.system import System
from ...vm.tape import Block
from .. import events

# The seventh stage is at the end of the step, on the solution of order 5.
NODES = (*RK45.C.tolist(), 1.0)
_WEIGHTS = [*RK45.A.tolist(), RK45.B.tolist()]

# A velocity as a function of (t, *x).
Field = Callable[..., list[Node]]


def increment(h: Node, slopes: Sequence[Node]) -> Node:
    return combine(RK45.B, slopes, h)


def error_estimate(h: Node, slopes: Sequence[Node]) -> Node:
    return combine(RK45.E, slopes, h)


def dense_increment(h: Node, slopes: Sequence[Node], fraction: Node) -> tuple[Node, Node]:
    """Return the integral of the slopes over the first `fraction` of a step, and its derivative by that."""
    *lower, value = (combine(column, slopes, h) for column in RK45.P.T)
    slope = value
    for coefficient in reversed(lower):
        value = coefficient + value * fraction
        slope = value + slope * fraction
    return value * fraction, slope


@dataclass(frozen=True)
class Step:
    """A step from time `t` to `stop`.

    With a drift, `x` is the state at `t`, `slopes[i]` holds component i's seven stage values and
    `final` is the state at `stop`. Otherwise `x` is the state just after the last jump, at `origin`.

    Beside a pole of a rate, steps may be too short for the clock to show. Such a model's steps are `local`:
    that holds the time since the last jump, and the step's length.
    """

    system: System
    t: Node
    stop: Node
    origin: Node
    x: list[Node]
    slopes: dict[int, list[Node]]
    final: list[Node]
    local: tuple[Node, Node] | None = None

    @property
    def h(self) -> Node:
        return self.stop - self.t if self.local is None else self.local[1]

    def age(self, fraction: Node, time: Node) -> Node:
        """Return the time since the last jump, at a point that is given in both ways."""
        if self.local is None:
            return time - self.origin
        return self.local[0] if fraction.equals(0) else self.local[0] + fraction * self.h

    def time(self, fraction: Node) -> Node:
        if fraction.equals(0):
            return self.t
        return (fraction < 1).select(minimum(self.t + fraction * self.h, self.stop), self.stop)

    def state(self, fraction: Node, active: Operand = 1.0) -> list[Node]:
        """Return the state part of the way through. Every caller gets the same bits for one fraction."""
        if self.system.drift is None:
            return events.flow_from(self.system, self.age(fraction, self.time(fraction)), self.x, active)
        state = list(self.x)
        for i, slopes in self.slopes.items() if not fraction.equals(0) else ():
            moved = (fraction < 1).select(self.x[i] + dense_increment(self.h, slopes, fraction)[0], self.final[i])
            state[i] = (self.h > 0).select(moved, self.x[i])
        return state

    def velocity(self, stage: int) -> list[Node]:
        """Return the drift at a stage."""
        return [self.slopes[i][stage] if i in self.slopes else self.t.graph.constant(0.0) for i in range(len(self.x))]

    def bounds(self, samples: Sequence[Sequence[Node]]) -> list[Interval]:
        """Bound each component over the step, given the state at points that include both ends."""
        if (found := self.enclose_flow()) is not None:
            return found.bounds
        ends = [samples[0], samples[-1]] if self.system.is_monotone else samples
        return [hull(values) for values in zip(*ends, strict=True)]

    def enclose_flow(self) -> Enclosure | None:
        """Bound a closed-form flow that may turn within the step."""
        if self.system.flow is None or self.system.is_monotone:
            return None
        constant = self.t.graph.constant
        ages = self.age(constant(0.0), self.t), self.age(constant(1.0), self.stop)
        return enclose(self.system.flow, [ages, *((x, x) for x in self.x)])

    def save(self, block: Block) -> None:
        block["t"], block["stop"] = self.t, self.stop
        if self.system.flow is not None:
            block["origin"] = self.origin
        if self.local is not None:
            block["first_age"], block["h"] = self.local
        block.set_vector("x", self.x)
        for i, slopes in self.slopes.items():
            block[f"final{i}"] = self.final[i]
            block.set_vector(f"slope{i}.", slopes)

    @classmethod
    def load(cls, system: System, block: Block, is_local: bool) -> Step:
        """Return the step that `save` left in the rows."""
        moving = np.flatnonzero(system.moving).tolist() if system.drift else []
        slopes = {i: block.vector(f"slope{i}.", len(NODES)) for i in moving}
        x, final = block.vector("x", system.dimension), block.vector("final", system.dimension)
        local = (block["first_age"], block["h"]) if is_local else None
        return cls(system, block["t"], block["stop"], block["origin"], x, slopes, final, local)


def take_step(step: Step, field: Field | None = None) -> tuple[Step, list[Node], list[list[Node]]]:
    """Try a step that has only its times and its first state, along the drift or another `field` of (t, *x).

    Return it complete, with the time and the state at each stage.
    """
    system, t, x = step.system, step.t, step.x
    fractions = [t.graph.constant(c) for c in NODES]
    times = [t + fraction * step.h if 0 < fraction.data < 1 else step.time(fraction) for fraction in fractions]
    if system.drift is None:
        ages = [step.age(fraction, time) for fraction, time in zip(fractions, times, strict=True)]
        return step, times, [events.flow_from(system, age, x) for age in ages]

    slopes: dict[int, list[Node]] = {i: [] for i, moves in enumerate(system.moving) if moves}
    states = []
    for time, weights in zip(times, _WEIGHTS, strict=True):
        states.append([combine(weights, slopes[i], step.h, y) if slopes.get(i) else y for i, y in enumerate(x)])
        derivative = (field or system.drift)(time, *states[-1])
        for i, so_far in slopes.items():
            so_far.append(derivative[i])
    return replace(step, slopes=slopes, final=states[-1]), times, states


def tolerance(step: Step, i: int, rtol: float, atol: Operand) -> Node:
    """Return the error allowed in component i."""
    return maximum(abs(step.x[i]), abs(step.final[i])) * rtol + atol
