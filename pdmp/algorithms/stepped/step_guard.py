"""Reasons to distrust a step that passed the error test: something may hide between its samples."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from ...tracing.graphs.graph import Node, Operand, dependents, maximum, minimum
from ...tracing.graphs.interval_bounds import Enclosure, Interval, enclose, hull
from ...tracing.hooks import Hook
from .step import Step

# A hook that runs in Python cannot be bounded, so its steps stay below this share of max(t, 1).
BLIND_STEP = 1 / 64
# A bound on a comparison of two moving states may never become sharp, as when they are equal. Steps
# are not cut below this share of max(t, 1) on its account.
_JOINT_STEP = 1 / 1024


def _is_long(step: Step) -> Node:
    return step.h > maximum(step.t, 1.0) * _JOINT_STEP


def is_polynomial(hook: Hook, varying: Sequence[Node]) -> bool:
    """Tell whether a hook is a plain polynomial in these inputs, and so has nowhere to hide a season."""
    changing = dependents(hook.nodes, varying)
    return all(
        node.op in ("input", np.add, np.subtract, np.multiply)
        or (node.op is np.divide and node.args[1] not in changing)
        or (node.op is np.power and any(node.args[1].equals(k) for k in (2, 3)))
        for node in changing
    )


def hides_a_season(
    step: Step,
    hook: Hook,
    states: Sequence[Interval],
    samples: dict[int, list[Node]],
    allowed: dict[int, Operand],
    has_poles: bool = False,
) -> Node:
    """Tell whether a hook of (t, x) may do something in this step that its samples do not show.

    `samples[i]` holds result i at the stages, and `allowed[i]` the error allowed in its integral.
    """
    doubt = step.t.graph.constant(0.0)
    found = enclose(hook, [(step.t, step.stop), *states])
    if found is None:
        return doubt
    # Bounds over a range of states are looser than bounds over time alone.
    of_state = any(low is not high and hook.reads(1 + i) for i, (low, high) in enumerate(states))
    for i, values in samples.items():
        # The second stage has no weight in the error estimate, so what only it saw is still unseen.
        (low, high), (least, most) = found.bounds[i], hull([values[0], *values[2:]])
        if low is high:
            continue
        if has_poles:
            # A pole times a factor that may be zero has NaN for its bounds.
            is_bounded = low <= high
            low = is_bounded.select(low, 0.0)
            high = is_bounded.select(high, np.inf)
        unseen = maximum(high - most, least - low)
        stands_out = unseen > (most - least) + maximum(most, -least) * (0.25 if of_state else 0.02)
        stands_out = stands_out & (~found.joint_switch | _is_long(step))
        doubt |= (step.h * (high - low) > allowed[i]) & (found.switch | stands_out)
    return doubt


def hides_a_band(
    step: Step,
    drift: Hook,
    edges: list[Hook],
    states: list[list[Node]],
    slopes: dict[int, list[Node]],
    allowed: dict[int, Operand],
) -> Node:
    """Tell whether the drift may switch, at a zero of one of the `edges`, to a value that no stage has."""
    doubt = at_an_edge = step.t.graph.constant(0.0)
    ranges = [(step.t, step.stop), *step.bounds(states)]
    found = enclose(drift, ranges)
    if found is None:
        return doubt
    for edge in edges:
        if (bound := enclose(edge, ranges)) is not None:
            ((low, high),) = bound.bounds
            # The bounds on a function that stays at zero, as min(x, 1) - x may, would never become sharp.
            is_nonzero = abs(edge(step.stop, *states[-1])[0]) > 0
            at_an_edge |= (low <= 0) & (high >= 0) & is_nonzero
    for i, values in slopes.items():
        low, high = found.bounds[i]
        least, most = hull([values[0], *values[2:]])
        unseen = maximum(high - most, least - low)
        doubt |= (unseen > maximum(most, -least) * 0.02) & (step.h * unseen > allowed[i])
    return doubt & at_an_edge


@dataclass(frozen=True)
class Crossing:
    """The first quarter of a step in which a boundary's function rises to zero, if `found`."""

    found: Node
    low: Node
    f_low: Node
    f_high: Node
    doubt: Node


def first_crossing(step: Step, values: list[Node], bound: Enclosure | None, of_state: bool, noise: Node) -> Crossing:
    """Examine a boundary's function at five even points of a step, given a bound on it if there is one."""
    graph = step.t.graph
    found, low, f_low, f_high = graph.constant(0.0), graph.constant(0.0), values[0], values[1]
    for j, (a, b) in reversed(list(enumerate(pairwise(values)))):
        rises = (a < 0) & (b >= 0)
        found, low, f_low, f_high = (
            found | rises,
            rises.select(j / 4, low),
            rises.select(a, f_low),
            rises.select(b, f_high),
        )

    first, second, _, (fourth,) = _differences(values)
    least, most = hull(values)
    bend = maximum(*map(abs, second))
    # Between two samples, a parabola strays from its chord by an eighth of the second difference.
    within_reach = (least - bend * 0.5 <= 0) & (most + bend * 0.5 >= 0)
    turns = bend >= minimum(*map(abs, first))
    rough = abs(fourth) > (most - least) * 0.02 + noise
    doubt = within_reach & turns & (bend > noise)
    if bound is None:
        return Crossing(found, low, f_low, f_high, doubt | rough)
    ((lower, upper),) = bound.bounds
    near = within_reach | ~((upper < 0) | (lower > 0))
    # Even samples of a periodic function can look smooth while they skip whole periods.
    flow = step.enclose_flow()
    skips = bound.spans_a_wave | flow.spans_a_wave if flow and of_state else bound.spans_a_wave
    unseen = ((most < 0) & (upper > noise)) | ((least > 0) & (lower < -noise))
    doubt |= (near & (rough | skips)) | (unseen & _is_long(step) if of_state else unseen)
    return Crossing(found, low, f_low, f_high, doubt)


def _differences(values: list[Node]) -> list[list[Node]]:
    orders = [values]
    while len(orders[-1]) > 1:
        orders.append([b - a for a, b in pairwise(orders[-1])])
    return orders[1:]
