"""The generator applied to one function, by differentiation and quadrature."""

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
from ..domain.dynamics import exact_velocity, require_rates, velocity
from ..domain.mark_thresholds import cut_at_thresholds
from ..domain.marks import Cases, enumerate_marks
from ..domain.peaks import around_peaks

_AT_ONCE = 2**14  # Pairs of a state and a case of the marks.
_MOST_SEARCHES = 256  # Of those pairs, for smooth peaks.
_FINE_KNOTS = special.logit(np.linspace(0, 1, 257)[1:-1])


def generator(model: Characteristics, f: Function) -> Callable[..., Any]:
    check_function("f", f, "x")

    def applied(x: Any, t: float = 0.0) -> Any:
        """Return Lf at the states x and the clock time t. With `components`, they lie along the last axis of x."""
        states, now = checks.floats("x", x), checks.number("t", t)
        shape = states.shape[: states.ndim - len(model.state_shape)]
        if states.shape != (*shape, *model.state_shape) or not np.isfinite(states).all():
            what = f"have the {model.dimension} components along its last axis, and " if model.components else ""
            raise ValueError(f"x must {what}be finite, got {show(x)}")
        if model.logarithmic and (states < 0).any():
            raise ValueError(f"x must be >= 0, got {show(x)}")
        rows = model.inward(states).reshape(-1, model.dimension)
        if not rows.size:
            return np.empty(shape)
        system = System(model, rows[np.linspace(0, len(rows) - 1, 3).astype(int)])
        require_rates(system, "the generator")
        traced = system.of_state("f", model.reading(f))
        with np.errstate(all="ignore"):
            terms = [_by_jumps(channel, traced, now, rows.T) for channel in system.channels]
            return sum(terms, start=_by_flow(system, traced, now, rows.T)).reshape(shape)[()]

    return applied


def _by_flow(system: System, f: Hook, t: float, x: Array) -> Array:
    speeds, total = velocity(system, exact_velocity(system))(t, *x), np.zeros(x.shape[1])
    for i in np.flatnonzero(system.moving):
        slope = derivative(f, int(i))
        if slope is None:
            return np.asarray(slope_by_differences(lambda h: f.evaluate(*(x + h * np.array(speeds)))[0]))
        # At a kink, the slope that counts is the one on the side that the flow moves to.
        ahead = np.nextafter(x, x + np.array(speeds)) if branches(f) else x
        total += np.where(speeds[i] == 0, 0.0, speeds[i] * slope.evaluate(*ahead)[0])
    return total


def _by_jumps(channel: TracedChannel, f: Hook, t: float, x: Array) -> Array:
    constant = np.full(x.shape[1], 1.0 if channel.rate is None or isinstance(channel.rate, Hook) else channel.rate)
    rate = channel.rate.evaluate(t, *x)[0] if isinstance(channel.rate, Hook) else constant
    if not (rate >= 0).all():
        k = np.argmin(rate >= 0)
        raise ValueError(f"{channel.spec.prefix}rate must be >= 0, got {rate[k]} at x = {show(x[:, k].squeeze())}")
    change, active = np.zeros(x.shape[1]), np.flatnonzero(rate)
    for cases in enumerate_marks(cut_at_thresholds(channel.jump, channel.spec.mark_laws), 12, 0, most=2_000_000):
        pairs = active.size * cases.weights.size
        for first in range(0, pairs, _AT_ONCE):
            state, case = np.divmod(np.arange(first, min(first + _AT_ONCE, pairs)), cases.weights.size)
            found = _mean_change(channel.jump, f, x[:, active[state]], cases, case)
            change += np.bincount(active[state], found * cases.weights[case], change.size)
    return np.asarray(rate * change)


def _mean_change(jump: Hook, f: Hook, x: Array, cases: Cases, case: Index) -> Array:
    here, free = f.evaluate(*x)[0], cases.free
    if free is None:
        return np.asarray(f.evaluate(*jump.evaluate(*x, *cases.marks(case)))[0] - here)

    def integrand(rows: Index, s: Array) -> Array:
        after = f.evaluate(*jump.evaluate(*x[:, rows], *cases.marks(case[rows], free(s))))[0]
        # So deep in a tail, the state may underflow or overflow on its way to a harmless value.
        change = np.where(np.isfinite(after) | (np.abs(s) < 30), after - here[rows], 0.0)
        return np.asarray(change * special.expit(s) * special.expit(-s))

    knots = _knots(jump, f, x, cases, case)
    value, error = over_panels(integrand, *breaks.panels(knots), here.size)
    rows = np.arange(here.size)[:, None]
    tails = np.abs(integrand(rows, free.knots[[0, 2, -3, -1]]))
    diverges = (tails[:, [0, 3]] > np.maximum(0.5 * tails[:, [1, 2]], 1e-10 * np.abs(value)[:, None])).any(axis=1)
    if (error[np.abs(value) > 1e-9 * np.abs(here)] > 1e-6).any() or diverges.any():
        warn("the mean of f after a jump did not converge, and may be infinite", AccuracyWarning)
    return value


def _knots(jump: Hook, f: Hook, x: Array, cases: Cases, case: Index) -> breaks.Points:
    """Return ends of panels for the free mark, such that no step and no narrow peak of f(jump) lies inside one."""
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
    for row in range(min(case.size, _MOST_SEARCHES)):
        others = [*x[:, row], *np.delete(cases.values[case[row]], cases.position)]
        marks = around_peaks(composed, position, others, np.unique(free(free.knots[np.abs(free.knots) <= 30])))
        s = np.log(free.law.cdf(marks)) - np.log(free.law.sf(marks))
        points.append((np.full(s.size, row), np.clip(s, free.knots[0], free.knots[-1])))
    knots = breaks.join(*points)
    if (label := branches(composed)) is None:
        return knots

    def label_at(rows: Index, s: Array) -> Array:
        return label.evaluate(*x[:, rows], *cases.marks(case[rows], free(s)))[0]

    rows, _, after = breaks.changes(label_at, knots, max(8, 2**16 // case.size))
    return breaks.join(knots, (rows, after))
