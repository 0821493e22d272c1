"""Small risks by multilevel splitting with a fixed effort at each level (Garvels, 2000).

Particles run until their score falls to the next threshold, or time is up. Those that get there are
copied, and go on with new random numbers from the very time and state at which they stopped. Each
copy has a share of its parent's weight, and the risk is the weight that goes extinct. That is
unbiased because a separate pilot run (`levels.py`) fixes the thresholds.

The copies are not independent, so the standard error comes from replicates of the whole run. Risks
are kept as logarithms, since they can be below the range of doubles.
"""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ...characteristics import Characteristics, Function, check_function
from ...checks import Array, Mask
from ...errors import AccuracyWarning, MethodNotApplicable, warn
from ...estimate import Estimate
from ...tracing.system import Level, System
from ..budget import Budget
from ..paths import states_at, typical_wait
from ..starts import Starts
from .extinction import warn_of_bound
from .levels import PILOT_PATHS, Stage, plan

_REPLICATES = 32  # That are run together.
_DEFAULT_PATHS = 131_072
# The particles in one replicate: of the trial that sizes a run, and at most.
_TRIAL_SIZE = 512
_LARGEST_SIZE = 2**15
_MOST_HORIZONS = 6


def probability(
    model: Characteristics, starts: Starts, level: Any, t: Array, score: Any, budget: Budget
) -> Estimate:
    """Return P(extinct by t), with a row for each start and a column for each time."""
    if score is not None:
        check_function("score", score, "x")
        score = model.reading(score)
    _check(System(model, starts.examples()), level, score)

    stage = Stage(model, level, score, horizon=0.0, budget=budget)
    rows = []
    for state in starts.states:
        start = replace(starts, states=state[None])
        rows.append(_from_one_start(_oriented(stage, start, t[-1]), start, t))
    log_risk, relative_error, horizons = (np.array(part) for part in zip(*rows, strict=True))

    is_zero = np.isinf(log_risk)
    risk = Estimate.from_log(log_risk, np.where(is_zero, 0.0, relative_error), "splitting")
    # From a fixed start, a risk of 0 at t = 0 is exact.
    unseen = is_zero & ((t > 0) | any(starts.laws))
    # With nothing seen, the best bound is the risk by a later time, or else the 95% bound of plain
    # simulation.
    bounds = np.where(is_zero, 3 / PILOT_PATHS, risk.value + 2 * risk.error)
    least_later_bound = np.minimum.accumulate(bounds[:, ::-1], axis=1)[:, ::-1]
    risk.error = np.where(unseen, least_later_bound, risk.error)
    _warn(unseen[:, -1], relative_error[:, -1], t[-1], horizons, budget)
    return risk


def _check(system: System, level: Any, score: Function | None) -> None:
    """Trace the user's functions once, so that a fault is reported under their own names."""
    # A copy starts its flow afresh from the state at which it stopped.
    if not system.is_semigroup:
        raise MethodNotApplicable(
            "splitting needs a flow with flow(s + t, x) = flow(t, flow(s, x))"
        )
    if score is not None:
        system.of_state("score", score)
    if not isinstance(level, Level):
        system.level(level)
    system.warn_if_slow()


def _warn(unseen: Mask, relative_error: Array, t: float, horizons: Array, budget: Budget) -> None:
    """Warn of what is wrong with the risks by the last time, t. The arrays are by start."""
    if unseen.any():
        warn(
            "splitting reached no extinction, so the value is 0 and its error is only an upper "
            "bound. Either there can be none, or it takes one very rare jump, or the paths need a "
            "better score=",
            AccuracyWarning,
        )
        return
    worst = relative_error.max()
    if t > 0 and worst > 0.3:
        warn(
            f"the replicates differ widely, so the error of {worst:.0%} is unreliable; raise "
            "n_paths= or give a score=",
            AccuracyWarning,
        )
    elif t > 0:
        budget.check(worst)
    if np.isinf(t):
        warn_of_bound(horizons.min())


def _oriented(stage: Stage, starts: Starts, t: float) -> Stage:
    """Turn a user's score round if it rises towards extinction."""
    if stage.score is None:
        return stage
    time = min(t, 4 * typical_wait(stage.model, starts, stage.budget))
    states = states_at(stage.model, replace(starts, n_paths=256), time, stage.budget)
    score = stage.scores(states)
    excess = replace(stage, score=None).scores(states)
    with np.errstate(invalid="ignore"):
        concordance = np.sign(score[:, None] - score) * np.sign(excess[:, None] - excess)
        kendall_tau = np.nanmean(concordance)
    return replace(stage, score=partial(_negative, stage.score)) if kendall_tau < -0.2 else stage


def _negative(f: Function, x: Any) -> Any:
    return -f(x)


def _from_one_start(stage: Stage, starts: Starts, t: Array) -> tuple[Array, Array, float]:
    """Return the log risk by each t, its relative error, and the horizon that was run to."""
    if np.isinf(t[-1]):
        last_finite = t[np.isfinite(t)].max(initial=0.0)
        t = np.minimum(t, max(_long_enough(stage, starts), last_finite))
    log_risk = np.full(t.size, -np.inf)
    error = np.full(t.size, np.inf)
    # Particles aimed at a late time say little about an early one, which gets a run of its own.
    pending = np.arange(t.size)
    for _ in range(_MOST_HORIZONS):
        times = t[: pending[-1] + 1]
        horizon = times[-1]
        new_log_risk, new_error = _risk_curve(replace(stage, horizon=horizon), starts, times)
        log_risk[pending] = new_log_risk[pending]
        error[pending] = new_error[pending]
        is_poor = error[pending] > 3 * max(new_error[-1], 0.01)
        pending = pending[is_poor & (t[pending] > 0) & (t[pending] < horizon)]
        if not pending.size:
            break
    return log_risk, error, t[-1]


def _long_enough(stage: Stage, starts: Starts) -> float:
    """Return a horizon to stand for t = inf: one whose first half holds nearly all of its risk."""
    wait = typical_wait(stage.model, starts, stage.budget)
    for horizon in wait * 2.0 ** np.arange(6, 12):
        if plan(replace(stage, horizon=horizon), starts).late_time < horizon / 2:
            break
    return float(horizon)


def _risk_curve(stage: Stage, starts: Starts, t: Array) -> tuple[Array, Array]:
    """Return the log risk by each t, and its relative error. The last t is the stage's horizon."""
    stage, thresholds, _ = plan(stage, starts)
    budget = stage.budget
    rtol = budget.rtol
    most_paths = budget.n_paths or budget.max_paths

    def paths_needed(log_risks: Array, n_paths: int, rtol: float) -> float:
        """Return twice the number of paths that would just meet `rtol`."""
        shortfall = min(_mean(log_risks)[1][-1] / rtol, 1e6)
        return float(min(2 * n_paths * shortfall**2, most_paths))

    total: float = budget.n_paths or min(_DEFAULT_PATHS, most_paths)
    if rtol is not None:
        # A trial sets the size, and is thrown away. Low estimates have small errors, so stopping
        # on one would bias it.
        trial = _replicates(stage, starts, thresholds, _TRIAL_SIZE, t)
        if np.isfinite(trial[:, -1]).any():
            fewest = min(_DEFAULT_PATHS // 2, most_paths)
            total = max(paths_needed(trial, _TRIAL_SIZE * _REPLICATES, rtol), fewest)

    # Replicates of equal size have equal weight, and larger ones would only take more memory.
    size = int(np.clip(total // _REPLICATES, 2, _LARGEST_SIZE))
    log_risks = np.empty((0, t.size))
    while not len(log_risks) or (len(log_risks) + _REPLICATES / 2) * size < total:
        log_risks = np.vstack([log_risks, _replicates(stage, starts, thresholds, size, t)])
        if rtol is not None and rtol < _mean(log_risks)[1][-1] < np.inf:
            total = max(total, paths_needed(log_risks, len(log_risks) * size, rtol))
    return _mean(log_risks)


def _replicates(
    stage: Stage, starts: Starts, thresholds: list[float], size: int, t: Array
) -> Array:
    """Return the log risk by each t, from each of `_REPLICATES` replicates of `size` particles.

    They run as one job, but each is resampled within itself, so they stay independent. One in which
    no particle reaches a threshold drops out, with a risk of 0.
    """
    particles = replace(starts, n_paths=size * _REPLICATES)
    log_weights = [np.zeros(size)] * _REPLICATES
    log_risks = np.full((_REPLICATES, t.size), -np.inf)
    for threshold in thresholds:
        all_times, all_rows = stage.run(particles, threshold)
        split_times = np.split(all_times, len(log_weights))
        split_rows = np.split(all_rows, len(log_weights))
        resampled = [
            stage.resample(times, rows, weights)
            for times, rows, weights in zip(split_times, split_rows, log_weights, strict=True)
            if np.isfinite(times).any()
        ]
        if not resampled:
            return log_risks
        particles = stage.resume(np.vstack([rows for rows, _ in resampled]))
        log_weights = [weights for _, weights in resampled]

    all_times, _ = stage.run(particles, None)
    for k, times in enumerate(np.split(all_times, len(log_weights))):
        order = np.argsort(times)
        log_cumulative = np.logaddexp.accumulate(np.append(-np.inf, log_weights[k][order]))
        n_extinct = np.searchsorted(times[order], t, side="right")
        log_risks[k] = log_cumulative[n_extinct] - np.log(size)
    return log_risks


def _mean(log_risks: Array) -> tuple[Array, Array]:
    """Return the logarithm of the mean over replicates, and its relative standard error."""
    with np.errstate(all="ignore"):
        log_largest = np.nan_to_num(log_risks.max(axis=0), neginf=0.0)
        scaled = np.exp(log_risks - log_largest)
        mean = scaled.mean(axis=0)
        relative_error = scaled.std(axis=0, ddof=1) / np.sqrt(len(log_risks)) / mean
        return log_largest + np.log(mean), np.nan_to_num(relative_error, nan=np.inf)
