"""Small risks by multilevel splitting with a fixed effort at each level.

Paths run until their score falls to the next level, or time is up. Those that get there are copied, and go on with
new random numbers from the very time and state at which they stopped. Each copy has a share of its parent's
weight, and the risk is the weight that goes extinct. That is unbiased because a separate pilot run fixes the levels.
"""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ...characteristics import Characteristics, Function, check_function
from ...checks import Array
from ...errors import AccuracyWarning, MethodNotApplicable, warn
from ...estimate import Estimate
from ...tracing.system import Level, System
from ..budget import Budget
from ..paths import states_at, typical_wait
from ..starts import Starts
from .extinction import warn_of_bound
from .levels import PILOT_PATHS, Stage, plan

_REPLICATES, _PATHS, _TRIAL_SIZE, _MOST_RUNS = 32, 131_072, 512, 6


def _negative(f: Function, x: Any) -> Any:
    return -f(x)


def _replicates(stage: Stage, starts: Starts, thresholds: list[float], size: int, t: Array) -> Array:
    """Return the logarithm of the risk by each t, from each of `_REPLICATES` independent crowds of `size` paths."""
    crowd, logs = replace(starts, n_paths=size * _REPLICATES), [np.zeros(size)] * _REPLICATES
    found = np.full((_REPLICATES, t.size), -np.inf)
    for threshold in thresholds:
        times, stops = (np.split(array, len(logs)) for array in stage(crowd, threshold))
        refilled = [
            stage.multiply(*each) for each in zip(times, stops, logs, strict=True) if np.isfinite(each[0]).any()
        ]
        if not refilled:
            return found
        crowd, logs = stage.resume(np.vstack([rows for rows, _ in refilled])), [each for _, each in refilled]
    for k, (hits, weights) in enumerate(zip(np.split(stage(crowd, None)[0], len(logs)), logs, strict=True)):
        order = np.argsort(hits)
        sums = np.logaddexp.accumulate(np.append(-np.inf, weights[order]))
        found[k] = sums[np.searchsorted(hits[order], t, side="right")] - np.log(size)
    return found


def _mean(logs: Array) -> tuple[Array, Array]:
    """Return the logarithm of the mean over replicates, and its relative standard error."""
    with np.errstate(all="ignore"):
        values = np.exp(logs - (top := np.nan_to_num(logs.max(axis=0), neginf=0.0)))
        spread = values.std(axis=0, ddof=1) / np.sqrt(len(logs)) / values.mean(axis=0)
        return top + np.log(values.mean(axis=0)), np.nan_to_num(spread, nan=np.inf)


def _curve(stage: Stage, starts: Starts, t: Array) -> tuple[Array, Array]:
    """Return the risk by each time up to the stage's horizon, which is the last of them."""
    stage, thresholds, _ = plan(stage, starts)
    budget = stage.budget
    most_paths = budget.n_paths or budget.max_paths

    def needed(logs: Array, n_paths: int) -> float:
        return float(min(2 * n_paths * min(_mean(logs)[1][-1] / (budget.rtol or np.inf), 1e6) ** 2, most_paths))

    total: float = budget.n_paths or min(_PATHS, most_paths)
    if budget.rtol is not None:
        # A trial sets the size, and is thrown away. Low estimates have small errors, so stopping on one would bias it.
        trial = _replicates(stage, starts, thresholds, _TRIAL_SIZE, t)
        if np.isfinite(trial[:, -1]).any():
            total = max(needed(trial, _TRIAL_SIZE * _REPLICATES), min(_PATHS // 2, most_paths))
    # Crowds of equal size have equal weight, and larger ones would only take more memory.
    logs, size = np.empty((0, t.size)), int(np.clip(total // _REPLICATES, 2, 2**15))
    while not len(logs) or (len(logs) + _REPLICATES / 2) * size < total:
        logs = np.vstack([logs, _replicates(stage, starts, thresholds, size, t)])
        if budget.rtol is not None and budget.rtol < _mean(logs)[1][-1] < np.inf:
            total = max(total, needed(logs, len(logs) * size))
    return _mean(logs)


def _from_one_start(stage: Stage, starts: Starts, t: Array) -> tuple[Array, Array, float]:
    if np.isinf(t[-1]):
        for horizon in typical_wait(stage.model, starts, stage.budget) * 2.0 ** np.arange(6, 12):
            if plan(replace(stage, horizon=horizon), starts)[2] < horizon / 2:
                break
        t = np.minimum(t, max(horizon, t[np.isfinite(t)].max(initial=0.0)))
    log, error = np.full(t.size, -np.inf), np.full(t.size, np.inf)
    last, poor = t.size, np.arange(t.size)
    # Paths aimed at a late time say little about an early one, which gets a run of its own.
    for _ in range(_MOST_RUNS):
        new_log, new_error = _curve(replace(stage, horizon=t[last - 1]), starts, t[:last])
        log[poor], error[poor] = new_log[poor], new_error[poor]
        poor = poor[(error[poor] > 3 * max(new_error[-1], 0.01)) & (t[poor] > 0) & (t[poor] < t[last - 1])]
        if not poor.size:
            break
        last = poor[-1] + 1
    return log, error, t[-1]


def _oriented(stage: Stage, starts: Starts, t: float) -> Stage:
    """Turn a user's score round if it rises towards extinction."""
    if stage.score is None:
        return stage
    time = min(t, 4 * typical_wait(stage.model, starts, stage.budget))
    x = states_at(stage.model, replace(starts, n_paths=256), time, stage.budget)
    score, excess = stage.scores(x), replace(stage, score=None).scores(x)
    with np.errstate(invalid="ignore"):
        agreement = np.nanmean(np.sign(score[:, None] - score) * np.sign(excess[:, None] - excess))
    return replace(stage, score=partial(_negative, stage.score)) if agreement < -0.2 else stage


def probability(model: Characteristics, starts: Starts, level: Any, t: Array, score: Any, budget: Budget) -> Estimate:
    """Return P(extinct by t), with a row for each start and a column for each time."""
    if score is not None:
        check_function("score", score, "x")
        score = model.reading(score)
    system = System(model, starts.examples())
    if not system.is_semigroup:
        raise MethodNotApplicable("splitting needs a flow with flow(s + t, x) = flow(t, flow(s, x))")
    if score is not None:
        system.of_state("score", score)
    if not isinstance(level, Level):
        system.level(level)
    system.warn_if_slow()
    stage, found = Stage(model, level, score, 0.0, budget), []
    for state in starts.states:
        one = replace(starts, states=state[None])
        found.append(_from_one_start(_oriented(stage, one, t[-1]), one, t))
    log, relative, horizon = (np.array(part) for part in zip(*found, strict=True))
    unseen = np.isinf(log) & ((t > 0) | any(starts.laws))
    risk = Estimate.from_log(log, np.where(np.isinf(log), 0.0, relative), "splitting")
    # With nothing seen, the best bound is the risk by a later time, or else that of plain simulation.
    later = np.where(np.isinf(log), 3 / PILOT_PATHS, risk.value + 2 * risk.error)
    risk.error = np.where(unseen, np.minimum.accumulate(later[:, ::-1], axis=1)[:, ::-1], risk.error)
    if unseen[:, -1].any():
        warn(
            "splitting reached no extinction, so the value is 0 and its error is only an upper bound. Either there can "
            "be none, or it takes one very rare jump, or the paths need a better score=",
            AccuracyWarning,
        )
    elif (worst := relative[:, -1].max()) > 0.3 and t[-1] > 0:
        warn(
            f"the replicates differ widely, so the error of {worst:.0%} is unreliable; raise n_paths= or give a score=",
            AccuracyWarning,
        )
    elif t[-1] > 0:
        budget.check(worst)
    if np.isinf(t[-1]) and not unseen[:, -1].any():
        warn_of_bound(horizon.min())
    return risk
