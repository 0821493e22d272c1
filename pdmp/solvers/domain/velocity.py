"""The velocity dx/dt of a model: its drift, or the derivative of its closed-form flow at t = 0."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np

from ...checks import Array, Mask
from ...tracing.graphs.derivatives import derivative, slope_by_differences
from ...tracing.graphs.expressions import Expression
from ...tracing.hooks import Hook
from ...tracing.system import System

#: Stands for t = 0, so that a flow's tests of t come out as they do a moment after the start.
JUST_AFTER_ZERO = 1e-300


def exact_velocity(system: System) -> Expression | None:
    """Return dx/dt as a graph, or None if only finite differences can give it."""
    flow = system.flow
    if flow is None:
        return system.drift
    slope = derivative(flow, 0)
    if slope is None:
        return None
    # Where rounding decides between two branches at t = 0, the graph's derivative may be the
    # wrong one's. So it is checked against differences.
    probes = system.probes.T
    claimed = np.stack(slope.evaluate(JUST_AFTER_ZERO, *probes))
    differences = _velocity_by_differences(flow, 0.0, *probes)
    agrees = np.isclose(claimed, differences, rtol=1e-4, atol=1e-7 * np.abs(probes).max())
    if not agrees.all():
        agrees |= _matches_a_secant(claimed, flow, probes)
    return slope if agrees.all() else None


def velocity(system: System, exact: Expression | None) -> Callable[..., list[Array]]:
    """Return dx/dt as a function of the clock time and the components.

    `exact` is the result of `exact_velocity`.
    """
    if system.drift is not None:
        return system.drift.evaluate
    if system.flow is None:
        return lambda t, *x: [np.zeros(np.shape(component)) for component in x]
    if exact is None:
        return partial(_velocity_by_differences, system.flow)
    return lambda t, *x: exact.evaluate(JUST_AFTER_ZERO, *x)


def _velocity_by_differences(flow: Hook, t: Array | float, *x: Array) -> list[Array]:
    return list(slope_by_differences(lambda h: np.stack(flow.evaluate(h, *x))))


def _matches_a_secant(claimed: Array, flow: Hook, x: Array) -> Mask:
    """Tell where some very short step shows the claimed velocity.

    A fast flow may reach a kink within any step that finite differences would take.
    """
    start = np.stack(flow.evaluate(0.0, *x))
    steps = np.geomspace(1e-10, 1e-40, 31)
    secants = [(np.stack(flow.evaluate(h, *x)) - start) / h for h in steps]
    matches = np.isclose(secants, claimed, rtol=1e-4, atol=0.0).any(axis=0)
    # Every secant is 0 once its step is lost in rounding, so that proves nothing.
    return np.asarray(matches & (claimed != 0))
