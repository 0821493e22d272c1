"""Where the flow alone takes a state, and how long it needs to get somewhere."""

from __future__ import annotations

import numpy as np
from scipy import integrate

from ...checks import Array
from ...numerics.quadrature import over_panels
from ...numerics.roots import first_where
from .survey import Survey


def carry(survey: Survey, x: Array, t: float) -> Array:
    """Return each x after the time t, or NaN if it blows up."""
    dynamics = survey.dynamics
    if not (t and dynamics.moves):
        return x
    if dynamics.system.flow is not None:
        return dynamics.system.flow.evaluate(t, x)[0]
    return np.array([_carry_by_drift(survey, start, t) for start in x])


def _carry_by_drift(survey: Survey, x: float, t: float) -> float:
    dynamics = survey.dynamics
    direction = dynamics.heading(np.array([x]))[0]
    # An ODE solver would chatter for ever at a point where the drift stops abruptly.
    stop = _next_stop(survey, x, direction)
    if not direction or (np.isfinite(stop) and _duration(survey, x, stop) <= t):
        return stop if direction else x
    size = abs(x) or min(abs(dynamics.speed(np.array([x]))[0]) * t, survey.scale)
    tiny = 1e-300 if not stop else 1e-14 * size
    found = integrate.solve_ivp(lambda _, y: dynamics.speed(y), (0, t), [x], "LSODA", rtol=1e-12, atol=tiny)
    return float(found.y[0, -1]) if found.success else np.nan


def _next_stop(survey: Survey, x: float, direction: float) -> float:
    marks = survey.landmarks
    ahead = marks[(direction * (marks - x) > 0) & (survey.dynamics.heading(marks) != direction)]
    return float(ahead[np.abs(ahead - x).argmin()]) if ahead.size else np.copysign(np.inf, direction)


def _duration(survey: Survey, start: float, end: float) -> float:
    """Return the time from `start` to `end`, with no stop between. It is inf if the flow only tends there."""
    gap = start - end
    nearest = max(1e-9 * abs(end / gap), 1e-60)

    def slowness(rows: object, depth: Array) -> Array:
        return np.asarray(np.abs(gap * np.exp(depth) / survey.dynamics.speed(end + gap * np.exp(depth))))

    depths = np.linspace(np.log(min(nearest, 0.1)), 0, 9)
    near, far = slowness(None, depths[0] + np.array([0.0, 1.0]))
    if not (power := np.log(far / near)) > 0.05:
        return np.inf
    return float(over_panels(slowness, np.zeros(8, int), depths[:-1], depths[1:], 1)[0][0] + near / power)


def crossing(survey: Survey, x: Array, t: float) -> Array:
    """Return when each x falls to the level, or inf if that is after t."""
    dynamics, level, flow = survey.dynamics, survey.low, survey.dynamics.system.flow
    found = np.full(x.shape, np.inf)
    falls = np.flatnonzero((x > level) & (dynamics.heading(x) < 0) & np.isfinite(level))
    for k in falls:
        if _next_stop(survey, x[k], -1.0) <= level:
            found[k] = _duration(survey, x[k], level)
    found[found > t] = np.inf
    if flow is not None and (hits := np.isfinite(found)).any():
        found[hits] = first_where(lambda s: flow.evaluate(s, x[hits])[0] <= level, (0.0, 2 * t), x[hits].shape)
    return found
