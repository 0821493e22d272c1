"""The time to extinction by plain simulation: its moments and its distribution function."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from ..characteristics import Characteristics
from ..checks import Array
from ..errors import AccuracyWarning, MethodNotApplicable, SimulationError, TooManyJumps, warn
from ..estimate import Estimate
from .effort import DEFAULT_PATHS, Effort
from .job import Job, Options, prepare
from .paths import batches, typical_wait
from .runner import run
from .starts import Starts

_CHUNK = 2**21
_PILOT_PATHS, _PILOT_JUMPS = 64, 1_000_000
# Without n_paths=, a model with long paths gets fewer of them.
_JUMP_BUDGET, _FEWEST_PATHS = 5e8, 1000


def _hit_times(job: Job, first: int, last: int, quiet: bool = False) -> Iterator[tuple[Array, float]]:
    """Yield the extinction times of paths `first` to `last` in chunks, each with its number of jumps."""
    for begin in range(first, last, _CHUNK):
        n = min(_CHUNK, last - begin)
        times, n_jumps = np.full(n, np.inf), np.zeros(n, np.int64)
        part = replace(job, starts=replace(job.starts, n_paths=n))
        run(part, batches(part, n_jumps=n_jumps, hit_times=times, offset=begin), quiet=quiet)
        yield times, float(n_jumps.sum())


def _from_each(job: Job) -> Iterator[Job]:
    """Every start sees the same random numbers, so that differences between them are sharp."""
    for state in job.starts.states:
        yield replace(job, starts=replace(job.starts, states=state[None]))


def time_moment(model: Characteristics, starts: Starts, level: Any, variance: bool, effort: Effort) -> Estimate:
    job = prepare(model, starts, effort.rng, effort.options, level=level)
    found = [_time_moment(one, variance, effort) for one in _from_each(job)]
    value, error = np.array(found).T
    with np.errstate(invalid="ignore"):
        effort.check(float(np.nan_to_num(error / value).max()))
    return Estimate(value, error, "simulation")


def _time_moment(job: Job, variance: bool, effort: Effort) -> tuple[float, float]:
    limit = effort.options.get("max_jumps") or _PILOT_JUMPS
    try:
        times, n_jumps = next(_hit_times(replace(job, max_jumps=limit), 0, _PILOT_PATHS, quiet=True))
    except TooManyJumps:
        raise MethodNotApplicable(
            f"some paths are still alive after {limit:,.0f} jumps, so the mean time is infinite or too long to "
            "simulate. Raise max_jumps= to wait longer, or ask for extinction_probability by a given time"
        ) from None
    if np.isinf(times).any():
        return np.inf, 0.0
    centre, sums = times.mean(), np.zeros(5)

    def estimate() -> tuple[float, float]:
        n, (m1, m2, m3, m4) = sums[0], sums[1:] / sums[0]
        spread = max(m2 - m1**2, 0.0) * n / (n - 1)
        if not variance:
            return centre + m1, np.sqrt(spread / n)
        return spread, np.sqrt(max(m4 - 4 * m3 * m1 + 6 * m2 * m1**2 - 3 * m1**4 - (m2 - m1**2) ** 2, 0.0) / n)

    default = int(np.clip(_JUMP_BUDGET * _PILOT_PATHS / (n_jumps + 1), _FEWEST_PATHS, DEFAULT_PATHS))
    for total in effort.totals(lambda: estimate()[1] / (estimate()[0] or 1.0), default):
        for times, _ in _hit_times(job, int(sums[0]), total):
            if np.isinf(times).any():
                return np.inf, 0.0
            squares = (shifted := times - centre) ** 2
            sums += [times.size, shifted.sum(), squares.sum(), (squares * shifted).sum(), (squares * squares).sum()]
    return estimate()


def probability(model: Characteristics, starts: Starts, level: Any, t: Array, effort: Effort) -> Estimate:
    """Return P(extinct by t), with a row for each start and a column for each time."""
    horizon = t[np.isfinite(t)].max(initial=0.0)
    if np.isinf(t).any():
        horizon = max(horizon, _long_enough(model, starts, level, effort))
    job = prepare(model, starts, effort.rng, effort.options, horizon=horizon, level=level)
    seen, n = np.zeros((len(starts.states), t.size)), np.zeros((len(starts.states), 1))
    last = np.argmax(t)

    for row, one in enumerate(_from_each(job)):

        def error(row: int = row) -> float:
            return float(np.sqrt(1 / seen[row, last] - 1 / n[row, 0])) if seen[row, last] else np.inf

        for total in effort.totals(error):
            for times, _ in _hit_times(one, int(n[row, 0]), total, quiet=bool(np.isinf(t).any())):
                seen[row] += np.searchsorted(np.sort(times), np.minimum(t, horizon), side="right")
            n[row] = total
        if seen[row, last]:
            effort.check(error())

    value = seen / n
    # With every path alike there is no spread to go by. The error is then the one-sided 95% bound.
    spread = np.where((seen == 0) | (seen == n), -np.expm1(np.log(0.05) / n), np.sqrt(value * (1 - value) / n))
    spread[:, (t == 0) & (not any(starts.laws))] = 0
    if t[last] > 0 and not seen[:, last].all():
        row = int(seen[:, last].argmin())
        warn(
            f"none of {n[row, 0]:,.0f} paths went extinct, so the risk is below {spread[row, last]:.2g} with 95% "
            'confidence. For so rare an event use method="splitting"',
            AccuracyWarning,
        )
    elif np.isinf(t).any() and (seen[:, last] < n[:, 0]).any():
        warn(
            f"a simulation cannot run for ever, so the risk at t = inf is a lower bound: that by t = {horizon:.4g}",
            AccuracyWarning,
        )
    return Estimate(value, spread, "simulation")


def _long_enough(model: Characteristics, starts: Starts, level: Any, effort: Effort) -> float:
    """Return a time by which extinctions have all but ceased in a pilot run, or the longest that is affordable."""
    horizon = wait = typical_wait(model, starts, effort)
    few = replace(starts, states=starts.states[np.unique([0, len(starts.states) - 1])])
    options: Options = {"max_jumps": 5000, **effort.options}
    while horizon < 1e9 * wait:
        job = prepare(model, few, effort.rng, options, horizon=2 * horizon, level=level, quiet=True)
        try:
            runs = [next(_hit_times(one, 0, 4096, quiet=True))[0] for one in _from_each(job)]
        except SimulationError:
            break  # Paths that escape speed up, or overflow.
        horizon *= 2
        if horizon > 32 * wait and all(0 < np.isfinite(t).sum() == (t <= horizon / 4).sum() for t in runs):
            break
    return horizon
