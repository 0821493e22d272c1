"""Where the flow alone takes a state, and how long it needs to get somewhere."""

from __future__ import annotations

import itertools
from collections.abc import Callable

import numpy as np
from scipy import integrate

from ...checks import Array, Mask
from ...errors import MethodNotApplicable
from ...numerics.quadrature import over_panels
from ...numerics.roots import first_where
from .survey import Survey

_N_PANELS = 8
_MOST_EVALUATIONS = 100_000
_INSET = 1e-14


def advance(survey: Survey, x: Array, t: float) -> Array:
    """Return each x after it has flowed for the time t, or NaN if it blows up."""
    dynamics = survey.dynamics
    if not (t and dynamics.moves):
        return x
    if dynamics.system.flow is not None:
        return dynamics.system.flow.evaluate(t, x)[0]
    return np.array([_advance_by_drift(survey, start, t) for start in x])


def crossing_times(survey: Survey, x: Array, t: float) -> Array:
    """Return when each x falls to the level, or inf if that is after t."""
    level = survey.low
    times = np.full(x.shape, np.inf)
    falls = (x > level) & (survey.dynamics.direction(x) < 0) & np.isfinite(level)
    for k in np.flatnonzero(falls):
        if _next_stop(survey, x[k], -1.0) <= level:
            times[k] = _travel_time(survey, x[k], level)
    times[times > t] = np.inf

    flow = survey.dynamics.system.flow
    crosses = np.isfinite(times)
    if flow is not None and crosses.any():
        # A closed form gives these times to the last digit.
        def has_crossed(time: Array) -> Mask:
            return flow.evaluate(time, x[crosses])[0] <= level

        times[crosses] = first_where(has_crossed, (0.0, 2 * t), x[crosses].shape)
    return times


def _advance_by_drift(survey: Survey, x: float, t: float) -> float:
    dynamics = survey.dynamics
    direction = dynamics.direction(np.array([x]))[0]
    if not direction:
        return x
    # An ODE solver would chatter for ever at a point where the drift stops abruptly.
    stop = _next_stop(survey, x, direction)
    if np.isfinite(stop) and _travel_time(survey, x, stop) <= t:
        return stop
    # It also stalls on a step in the drift, so it starts afresh at each landmark on the way.
    landmarks = survey.landmarks
    on_the_way = landmarks[(direction * (landmarks - x) > 0) & (direction * (stop - landmarks) > 0)]
    for end in [*np.sort(on_the_way)[:: int(direction)], stop]:
        x, t = _follow_smooth_piece(survey, x, t, end, passes=end != stop)
        if not t:
            break
    return x


def _follow_smooth_piece(
    survey: Survey, x: float, t: float, end: float, passes: bool
) -> tuple[float, float]:
    """Flow from x towards `end` for at most the time t. Return the state and the time left."""
    speed = survey.dynamics.speed
    # The drift is read a little inside the piece, since a landmark may belong to either side.
    first = x + np.copysign(_INSET * abs(x) or 1e-300, end - x)
    last = end - np.copysign(_INSET * abs(end) or 1e-300, end - x) if passes else end
    low, high = sorted([first, last])

    def speed_inside(y: Array) -> Array:
        return speed(np.clip(y, low, high))

    def arrival(_: float, y: Array) -> float:
        return float(y[0] - end)

    arrival.terminal = True  # type: ignore[attr-defined]
    size = abs(x) or min(abs(speed_inside(np.array([x]))[0]) * t, survey.scale)
    # A state that decays to 0 needs its relative accuracy.
    atol = 1e-14 * size if end or passes else 1e-300
    solution = integrate.solve_ivp(
        _with_a_limit(speed_inside),
        (0, t),
        [x],
        "LSODA",
        rtol=1e-12,
        atol=atol,
        events=arrival if passes else None,
    )
    if not solution.success:
        return np.nan, 0.0
    time_left = t - solution.t[-1]
    return (end, time_left) if time_left else (float(solution.y[0, -1]), 0.0)


def _next_stop(survey: Survey, x: float, direction: float) -> float:
    """Return the first landmark downstream of x that the flow does not pass, or else ±inf."""
    landmarks = survey.landmarks
    is_downstream = direction * (landmarks - x) > 0
    stops = landmarks[is_downstream & (survey.dynamics.direction(landmarks) != direction)]
    if not stops.size:
        return float(np.copysign(np.inf, direction))
    return float(stops[np.abs(stops - x).argmin()])


def _travel_time(survey: Survey, start: float, end: float) -> float:
    """Return ∫ dx / speed from `start` to `end`, with no stop between. It may be inf.

    The speed may vanish at the end, so the variable is v = ln((x - end) / (start - end)). A speed
    like a power of the distance makes the integrand exponential in v, which gives the last part.
    """
    gap = start - end

    def integrand(rows: object, v: Array) -> Array:
        distance = gap * np.exp(v)
        return np.asarray(np.abs(distance / survey.dynamics.speed(end + distance)))

    least_share = max(1e-9 * abs(end / gap), 1e-60)  # Nearer than this, x - end is rounded.
    v = np.linspace(np.log(min(least_share, 0.1)), 0, _N_PANELS + 1)
    near, far = integrand(None, v[0] + np.array([0.0, 1.0]))
    power = np.log(far / near)
    if not power > 0.05:
        return np.inf  # The flow only tends to the end.
    body, _ = over_panels(integrand, np.zeros(_N_PANELS, int), v[:-1], v[1:], 1)
    return float(body[0] + near / power)


def _with_a_limit(speed: Callable[[Array], Array]) -> Callable[[float, Array], Array]:
    """Return the right-hand side for `solve_ivp`, which has no limit of its own on its steps."""
    calls = itertools.count()

    def limited(_: float, y: Array) -> Array:
        if next(calls) > _MOST_EVALUATIONS:
            raise MethodNotApplicable("the solver cannot follow this drift: its steps stall")
        return speed(y)

    return limited
