"""The generator applied to one function, by differentiation and adaptive quadrature.

Lf = velocity · ∇f + Σ rate (E f(jump) - f). No chain is made, so the state may be a vector.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import special

from ... import checks
from ...characteristics import Characteristics, Function, check_function
from ...checks import Array, Index, show
from ...errors import AccuracyWarning, warn
from ...numerics import breaks
from ...numerics.quadrature import over_panels
from ...tracing.graphs.derivatives import branches, derivative, slope_by_differences
from ...tracing.graphs.expressions import Expression
from ...tracing.graphs.graph import Graph
from ...tracing.hooks import Hook
from ...tracing.system import System, TracedChannel
from ..domain.cases import Cases, enumerate_marks
from ..domain.dynamics import require_rates
from ..domain.mark_thresholds import cut_at_thresholds
from ..domain.peaks import around_peaks
from ..domain.velocity import exact_velocity, velocity

_PAIRS_AT_ONCE = 2**14  # Of a state and a case of the marks.
_MOST_SEARCHES = 256  # Of those pairs, for smooth peaks.
_FINE_KNOTS = special.logit(np.linspace(0, 1, 257)[1:-1])


def generator(model: Characteristics, f: Function) -> Callable[..., Any]:
    check_function("f", f, "x")

    def applied(x: Any, t: float = 0.0) -> Any:
        """Return Lf at the states x and the clock time t.

        With `components`, they lie along the last axis of x.
        """
        states = checks.floats("x", x)
        now = checks.number("t", t)
        shape = _shape_of_result(model, states, x)
        rows = model.inward(states).reshape(-1, model.dimension)
        if not rows.size:
            return np.empty(shape)
        probes = rows[np.linspace(0, len(rows) - 1, 3).astype(int)]
        system = System(model, probes)
        require_rates(system, "the generator")
        traced = system.of_state("f", model.reading(f))
        with np.errstate(all="ignore"):
            by_jumps = [_by_jumps(channel, traced, now, rows.T) for channel in system.channels]
            total = sum(by_jumps, start=_by_flow(system, traced, now, rows.T))
        return total.reshape(shape)[()]

    return applied


def _shape_of_result(model: Characteristics, states: Array, given: Any) -> tuple[int, ...]:
    """Check the states, and return their shape without the axis of the components."""
    shape = states.shape[: states.ndim - len(model.state_shape)]
    if states.shape != (*shape, *model.state_shape) or not np.isfinite(states).all():
        layout = f"have the {model.dimension} components along its last axis, and "
        raise ValueError(f"x must {layout if model.components else ''}be finite, got {show(given)}")
    if model.logarithmic and (states < 0).any():
        raise ValueError(f"x must be >= 0, got {show(given)}")
    return shape


def _by_flow(system: System, f: Hook, t: float, x: Array) -> Array:
    """Return velocity · ∇f. Here and below, x has a row for each component."""
    speeds = velocity(system, exact_velocity(system))(t, *x)

    def along_flow(h: Array | float) -> Array:
        return f.evaluate(*(x + h * np.array(speeds)))[0]

    total = np.zeros(x.shape[1])
    for i in np.flatnonzero(system.moving):
        slope = derivative(f, int(i))
        if slope is None:
            return np.asarray(slope_by_differences(along_flow))
        # At a kink, the slope that counts is the one on the side that the flow moves to.
        downstream = np.nextafter(x, x + np.array(speeds)) if branches(f) else x
        total += np.where(speeds[i] == 0, 0.0, speeds[i] * slope.evaluate(*downstream)[0])
    return total


def _by_jumps(channel: TracedChannel, f: Hook, t: float, x: Array) -> Array:
    """Return rate (E f(jump) - f) for one channel."""
    rate = _checked_rate(channel, t, x)
    active = np.flatnonzero(rate)
    laws = cut_at_thresholds(channel.jump, channel.spec.mark_laws)
    change = np.zeros(rate.size)
    for cases in enumerate_marks(laws, order=12, main_mark=0, most=2_000_000):
        n_pairs = active.size * cases.size
        for first in range(0, n_pairs, _PAIRS_AT_ONCE):
            pairs = np.arange(first, min(first + _PAIRS_AT_ONCE, n_pairs))
            among_active, case = np.divmod(pairs, cases.size)
            state = active[among_active]
            by_pair = _mean_change(channel.jump, f, x[:, state], cases, case)
            change += np.bincount(state, by_pair * cases.weights[case], change.size)
    return np.asarray(rate * change)


def _checked_rate(channel: TracedChannel, t: float, x: Array) -> Array:
    if isinstance(channel.rate, Hook):
        rate = channel.rate.evaluate(t, *x)[0]
    else:
        rate = np.full(x.shape[1], 1.0 if channel.rate is None else channel.rate)
    if not (rate >= 0).all():
        k = np.argmin(rate >= 0)
        state = show(x[:, k].squeeze())
        raise ValueError(f"{channel.spec.prefix}rate must be >= 0, got {rate[k]} at x = {state}")
    return rate


def _mean_change(jump: Hook, f: Hook, x: Array, cases: Cases, case: Index) -> Array:
    """Return E f(jump) - f over the free mark, for each pair of a state and a case."""
    before = f.evaluate(*x)[0]
    free = cases.free
    if free is None:
        landing = jump.evaluate(*x, *cases.marks(case))
        return np.asarray(f.evaluate(*landing)[0] - before)

    def integrand(rows: Index, s: Array) -> Array:
        landing = jump.evaluate(*x[:, rows], *cases.marks(case[rows], free(s)))
        after = f.evaluate(*landing)[0]
        # So deep in a tail, the state may underflow or overflow on its way to a harmless value.
        counts = np.isfinite(after) | (np.abs(s) < 30)
        change = np.where(counts, after - before[rows], 0.0)
        return np.asarray(change * special.expit(s) * special.expit(-s))

    panels = breaks.panels(_knots(jump, f, x, cases, case))
    value, error = over_panels(integrand, *panels, before.size)

    # The integrand must fall from near the end of each tail to its end.
    in_tails = np.abs(integrand(np.arange(before.size)[:, None], free.knots[[0, 2, -3, -1]]))
    at_ends = in_tails[:, [0, 3]]
    near_ends = in_tails[:, [1, 2]]
    diverges = at_ends > np.maximum(0.5 * near_ends, 1e-10 * np.abs(value)[:, None])
    is_noticeable = np.abs(value) > 1e-9 * np.abs(before)
    if (error[is_noticeable] > 1e-6).any() or diverges.any():
        warn("the mean of f after a jump did not converge, and may be infinite", AccuracyWarning)
    return value


def _knots(jump: Hook, f: Hook, x: Array, cases: Cases, case: Index) -> breaks.Points:
    """Return ends of panels for the free mark, with no step or narrow peak of f(jump) in one."""
    free = cases.free
    assert free is not None
    graph = Graph()
    inputs = [graph.input(k) for k in range(len(jump.inputs))]
    composed = Expression(inputs, f(*jump(*inputs)))
    if any(node.op == "call" for node in composed.nodes):
        # A hook that runs in Python can only be sampled.
        return breaks.spread(np.union1d(free.knots, _FINE_KNOTS), case.size)

    points = [breaks.spread(free.knots, case.size)]
    position = len(x) + cases.position
    grid = np.unique(free(free.knots_within(30)))
    for row in range(min(case.size, _MOST_SEARCHES)):
        others = [*x[:, row], *np.delete(cases.values[case[row]], cases.position)]
        marks = around_peaks(composed, position, others, grid)
        s = np.log(free.law.cdf(marks)) - np.log(free.law.sf(marks))
        points.append((np.full(s.size, row), np.clip(s, free.knots[0], free.knots[-1])))
    knots = breaks.join(*points)

    label = branches(composed)
    if label is None:
        return knots

    def label_at(rows: Index, s: Array) -> Array:
        return label.evaluate(*x[:, rows], *cases.marks(case[rows], free(s)))[0]

    rows, _, after = breaks.changes(label_at, knots, max(8, 2**16 // case.size))
    return breaks.join(knots, (rows, after))
