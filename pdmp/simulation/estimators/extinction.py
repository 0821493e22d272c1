"""The time to extinction by plain Monte Carlo: its moments and its distribution function."""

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

_CHUNK = 2**21  # The most paths whose times are held at once.
# The pilot run that finds what a path costs, for a moment of the time.
_PILOT_PATHS = 64
_PILOT_JUMPS = 1_000_000
# Without n_paths=, a model with long paths gets fewer of them.
_JUMP_BUDGET = 5e8
_FEWEST_PATHS = 1000
# The pilot runs that find a horizon to stand for t = inf.
_HORIZON_PATHS = 4096
_HORIZON_JUMPS = 5000


def _hit_times(
    job: Job, first: int, last: int, quiet: bool = False
) -> Iterator[tuple[Array, float]]:
    """Yield the extinction times of paths `first` to `last` in chunks, each with its jump count."""
    for begin in range(first, last, _CHUNK):
        n = min(_CHUNK, last - begin)
        times = np.full(n, np.inf)
        n_jumps = np.zeros(n, np.int64)
        part = replace(job, starts=replace(job.starts, n_paths=n))
        run(part, batches(part, n_jumps=n_jumps, hit_times=times, offset=begin), quiet=quiet)
        yield times, float(n_jumps.sum())


def _pilot(job: Job, n_paths: int) -> tuple[Array, float]:
    return next(_hit_times(job, 0, n_paths, quiet=True))


def _source(job: Job, quiet: bool = False) -> averages.Source:
    return lambda first, last: (times for times, _ in _hit_times(job, first, last, quiet))


def _from_each(job: Job) -> Iterator[Job]:
    """Yield a job for each start, with common random numbers, so that differences are sharp."""
    for state in job.starts.states:
        yield replace(job, starts=replace(job.starts, states=state[None]))


def time_moment(
    model: Characteristics, starts: Starts, level: Any, variance: bool, budget: Budget
) -> Estimate:
    """Return the mean or the variance of the time to extinction, from each start."""
    job = prepare(model, starts, budget.rng, budget.options, level=level)
    moments = (_time_moment(one, variance, budget) for one in _from_each(job))
    return averages.gather(moments, budget)


def _time_moment(job: Job, variance: bool, budget: Budget) -> tuple[float, float]:
    cost = job.algorithm.cost
    limit = budget.options.get("max_jumps") or _PILOT_JUMPS // cost
    try:
        times, n_jumps = _pilot(replace(job, max_jumps=limit), _PILOT_PATHS)
    except TooManyJumps:
        raise MethodNotApplicable(
            f"some paths are still alive after {limit:,.0f} jumps, so the mean time is infinite or "
            "too long to simulate. Raise max_jumps= to wait longer, or ask for "
            "extinction_probability by a given time"
        ) from None
    if np.isinf(times).any():
        return np.inf, 0.0
    affordable = _JUMP_BUDGET / cost * _PILOT_PATHS / (n_jumps + 1)
    default = int(np.clip(affordable, _FEWEST_PATHS, DEFAULT_PATHS))
    return averages.moment(_source(job), variance, budget, default)


def probability(
    model: Characteristics, starts: Starts, level: Any, t: Array, budget: Budget
) -> Estimate:
    """Return P(extinct by t), with a row for each start and a column for each time."""
    horizon = t[np.isfinite(t)].max(initial=0.0)
    if np.isinf(t).any():
        horizon = max(horizon, _long_enough(model, starts, level, budget))
    job = prepare(model, starts, budget.rng, budget.options, horizon=horizon, level=level)
    asks_for_ever = bool(np.isinf(t[-1]))
    sources = (_source(one, quiet=asks_for_ever) for one in _from_each(job))
    risk = averages.risks(sources, t, any(starts.laws), budget, "splitting")
    # A risk of 0 has had its own warning, and one of 1 cannot rise.
    final = risk.value[:, -1]
    if asks_for_ever and final.all() and (final < 1).any():
        warn_of_bound(horizon)
    return risk


def warn_of_bound(horizon: float) -> None:
    warn(
        "a simulation cannot run for ever, so the risk at t = inf is a lower bound: "
        f"that by t = {horizon:.4g}",
        AccuracyWarning,
    )


def _long_enough(model: Characteristics, starts: Starts, level: Any, budget: Budget) -> float:
    """Double a horizon until extinctions have ceased in a pilot run, or it is not affordable."""
    wait = typical_wait(model, starts, budget)
    first_and_last = replace(starts, states=starts.states[np.unique([0, len(starts.states) - 1])])
    options: Options = {"max_jumps": _HORIZON_JUMPS, **budget.options}
    horizon = wait
    while horizon < 1e9 * wait:
        job = prepare(
            model, first_and_last, budget.rng, options, horizon=2 * horizon, level=level, quiet=True
        )
        try:
            samples = [_pilot(one, _HORIZON_PATHS)[0] for one in _from_each(job)]
        except SimulationError:
            break  # Paths that escape speed up, or overflow.
        horizon *= 2
        if horizon > 32 * wait and all(_have_ceased(times, horizon) for times in samples):
            break
    return horizon


def _have_ceased(times: Array, horizon: float) -> bool:
    """Tell whether there were extinctions, and all came in the first quarter of the horizon."""
    return bool(0 < np.isfinite(times).sum() == (times <= horizon / 4).sum())
