"""Reasons to distrust a step that passed the error test: something may hide between its samples.

An error estimate sees a hook only at the stages. Interval arithmetic bounds it over the whole step.
Where the bound reaches far beyond the samples, a short season or a narrow band may lie between
them. Shorter steps then either find it, or make the bound sharp.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from ...tracing.graphs.graph import Node, Operand, dependents, maximum
from ...tracing.graphs.interval_bounds import Interval, enclose
from ...tracing.hooks import Hook
from ...tracing.system import System
from .step import Step

# A bound on a comparison of two moving states may never become sharp, as when they are equal. Steps
# are not cut below this share of max(t, 1) on its account.
_JOINT_STEP = 1 / 1024
# By how much a bound may exceed the samples, as a share of their size. Bounds over a range of
# states are looser than bounds over time alone.
_SLACK = 0.02
_SLACK_OVER_STATES = 0.25


def is_long(step: Step) -> Node:
    return step.h > maximum(step.t, 1.0) * _JOINT_STEP


def varying_inputs(system: System, hook: Hook) -> list[Node]:
    """Return the arguments of a hook of (t, x) that change between jumps."""
    time, *state = hook.inputs
    return [time, *(node for node, moves in zip(state, system.moving, strict=True) if moves)]


def is_polynomial(hook: Hook, varying: Sequence[Node]) -> bool:
    """Tell whether a hook is a plain polynomial in these inputs, with nowhere to hide a season."""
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
    samples: Mapping[int, list[Node]],
    allowed: Mapping[int, Operand],
    has_poles: bool = False,
) -> Node:
    """Tell whether a hook of (t, x) may do something in this step that its samples do not show.

    `samples[i]` holds result i at the stages, and `allowed[i]` the error allowed in its integral.
    """
    doubt = step.constant(0.0)
    found = enclose(hook, [(step.t, step.stop), *states])
    if found is None:
        return doubt
    ranging = [i for i, (low, high) in enumerate(states) if low is not high]
    slack = _SLACK_OVER_STATES if any(hook.reads(1 + i) for i in ranging) else _SLACK
    for i, values in samples.items():
        low, high = found.bounds[i]
        if low is high:
            continue
        if has_poles:
            # A pole times a factor that may be zero has NaN for its bounds.
            is_bounded = low <= high
            low = is_bounded.select(low, 0.0)
            high = is_bounded.select(high, np.inf)
        least, most = step.checked_range(values)
        unseen = maximum(high - most, least - low)
        stands_out = unseen > (most - least) + maximum(most, -least) * slack
        stands_out &= ~found.joint_switch | is_long(step)
        matters = step.h * (high - low) > allowed[i]
        doubt |= matters & (found.switch | stands_out)
    return doubt


def hides_a_band(
    step: Step,
    drift: Hook,
    edges: list[Hook],
    states: Sequence[list[Node]],
    slopes: Mapping[int, list[Node]],
    allowed: Mapping[int, Operand],
) -> Node:
    """Tell whether the drift may switch, at a zero of one of the `edges`, to an unseen value."""
    ranges = [(step.t, step.stop), *step.bounds(states)]
    found = enclose(drift, ranges)
    if found is None:
        return step.constant(0.0)

    at_an_edge = step.constant(0.0)
    for edge in edges:
        bound = enclose(edge, ranges)
        if bound is not None:
            ((low, high),) = bound.bounds
            # The bounds on a function that stays at zero, as min(x, 1) - x may, never become sharp.
            is_nonzero = abs(edge(step.stop, *states[-1])[0]) > 0
            at_an_edge |= (low <= 0) & (high >= 0) & is_nonzero

    doubt = step.constant(0.0)
    for i, values in slopes.items():
        low, high = found.bounds[i]
        least, most = step.checked_range(values)
        unseen = maximum(high - most, least - low)
        stands_out = unseen > maximum(most, -least) * _SLACK
        matters = step.h * unseen > allowed[i]
        doubt |= stands_out & matters
    return doubt & at_an_edge
