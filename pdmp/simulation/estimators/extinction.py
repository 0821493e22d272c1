"""The time to extinction by plain simulation: its moments and its distribution function."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from ...characteristics import Characteristics
from ...checks import Array
from ...errors import AccuracyWarning, MethodNotApplicable, SimulationError, TooManyJumps, warn
from ...estimate import Estimate
from ..budget import DEFAULT_PATHS, Budget
from ..job import Job, Options, prepare
from ..paths import batches, typical_wait
from ..runner import run
from ..starts import Starts
from . import averages

_CHUNK = 2**21
_PILOT_PATHS, _PILOT_JUMPS = 64, 1_000_000
# Without n_paths=, a model with long paths gets fewer of them. A jump that needs steps counts as twenty.
_JUMP_BUDGET, _FEWEST_PATHS = 5e8, 1000


def _hit_times(job: Job, first: int, last: int, quiet: bool = False) -> Iterator[tuple[Array, float]]:
    """Yield the extinction times of paths `first` to `last` in chunks, each with its number of jumps."""
    for begin in range(first, last, _CHUNK):
        n = min(_CHUNK, last - begin)
        times, n_jumps = np.full(n, np.inf), np.zeros(n, np.int64)
        part = replace(job, starts=replace(job.starts, n_paths=n))
        run(part, batches(part, n_jumps=n_jumps, hit_times=times, offset=begin), quiet=quiet)
        yield times, float(n_jumps.sum())


def _source(job: Job, quiet: bool = False) -> averages.Source:
    return lambda first, last: (times for times, _ in _hit_times(job, first, last, quiet))


def _from_each(job: Job) -> Iterator[Job]:
    """Every start sees the same random numbers, so that differences between them are sharp."""
    for state in job.starts.states:
        yield replace(job, starts=replace(job.starts, states=state[None]))


def time_moment(model: Characteristics, starts: Starts, level: Any, variance: bool, budget: Budget) -> Estimate:
    job = prepare(model, starts, budget.rng, budget.options, level=level)
    return averages.gather((_time_moment(one, variance, budget) for one in _from_each(job)), budget)


def _time_moment(job: Job, variance: bool, budget: Budget) -> tuple[float, float]:
    limit = budget.options.get("max_jumps") or (_PILOT_JUMPS if job.program.drawing else _PILOT_JUMPS // 20)
    try:
        times, n_jumps = next(_hit_times(replace(job, max_jumps=limit), 0, _PILOT_PATHS, quiet=True))
    except TooManyJumps:
        raise MethodNotApplicable(
            f"some paths are still alive after {limit:,.0f} jumps, so the mean time is infinite or too long to "
            "simulate. Raise max_jumps= to wait longer, or ask for extinction_probability by a given time"
        ) from None
    if np.isinf(times).any():
        return np.inf, 0.0
    most_jumps = _JUMP_BUDGET if job.program.drawing else _JUMP_BUDGET / 20
    default = int(np.clip(most_jumps * _PILOT_PATHS / (n_jumps + 1), _FEWEST_PATHS, DEFAULT_PATHS))
    return averages.moment(_source(job), variance, budget, default)


def probability(model: Characteristics, starts: Starts, level: Any, t: Array, budget: Budget) -> Estimate:
    """Return P(extinct by t), with a row for each start and a column for each time."""
    horizon = t[np.isfinite(t)].max(initial=0.0)
    if np.isinf(t).any():
        horizon = max(horizon, _long_enough(model, starts, level, budget))
    job = prepare(model, starts, budget.rng, budget.options, horizon=horizon, level=level)
    sources = (_source(one, quiet=bool(np.isinf(t[-1]))) for one in _from_each(job))
    risk = averages.risks(sources, t, any(starts.laws), budget, "splitting")
    if np.isinf(t[-1]) and risk.value[:, -1].all() and (risk.value[:, -1] < 1).any():
        warn_of_bound(horizon)
    return risk


def warn_of_bound(horizon: float) -> None:
    warn(
        f"a simulation cannot run for ever, so the risk at t = inf is a lower bound: that by t = {horizon:.4g}",
        AccuracyWarning,
    )


def _long_enough(model: Characteristics, starts: Starts, level: Any, budget: Budget) -> float:
    """Return a time by which extinctions have all but ceased in a pilot run, or the longest that is affordable."""
    horizon = wait = typical_wait(model, starts, budget)
    few = replace(starts, states=starts.states[np.unique([0, len(starts.states) - 1])])
    options: Options = {"max_jumps": 5000, **budget.options}
    while horizon < 1e9 * wait:
        job = prepare(model, few, budget.rng, options, horizon=2 * horizon, level=level, quiet=True)
        try:
            runs = [next(_hit_times(one, 0, 4096, quiet=True))[0] for one in _from_each(job)]
        except SimulationError:
            break  # Paths that escape speed up, or overflow.
        horizon *= 2
        if horizon > 32 * wait and all(0 < np.isfinite(t).sum() == (t <= horizon / 4).sum() for t in runs):
            break
    return horizon
