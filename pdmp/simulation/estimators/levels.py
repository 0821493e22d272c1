"""One stage of multilevel splitting, and the pilot run that places the levels."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from ...characteristics import Characteristics, Function
from ...checks import Array
from ...tracing.system import Level, System
from ..budget import Budget
from ..job import prepare
from ..paths import batches
from ..runner import run
from ..starts import Starts

PILOT_PATHS = 2000
_MOST_LEVELS, _MOST_TRIES, _MOST_PILOTS = 400, 40, 7
# The share that should pass each level. A fifth costs least for a given error, and the optimum is flat.
_FEWEST, _MOST = 0.1, 0.35


def _either(score: Function, threshold: float, excess: Function, x: Any) -> Any:
    return np.minimum(score(x) - threshold, excess(x))


def _above(level: float, x: Any) -> Any:
    return x - level


@dataclass(frozen=True)
class Stage:
    """Runs a crowd on to a threshold of the score. A crowd's rows are the engine's: state, time and clocks."""

    model: Characteristics
    level: Any
    score: Function | None
    horizon: float
    budget: Budget
    # How fast the logarithm of the risk grows with the horizon. Paths that are early get that much preference.
    haste: float = 0.0

    @property
    def excess(self) -> Function:
        return partial(_above, self.level.low) if isinstance(self.level, Level) else self.level

    def scores(self, rows: Array) -> Array:
        states = rows[:, : self.model.dimension]
        return System(self.model, states[:3]).of_state("score", self.score or self.excess).evaluate(*states.T)[0]

    def __call__(self, crowd: Starts, threshold: float | None) -> tuple[Array, Array]:
        """Return when each path stopped, or inf, and its rows then. With no threshold, only extinction stops it."""
        level = self.level
        if threshold is not None and self.score is None and isinstance(level, Level):
            level = Level(level.low + max(threshold, 0))
        elif threshold is not None:
            level = partial(_either, self.score or self.excess, threshold, self.excess)
        budget = self.budget
        job = prepare(
            self.model, crowd, budget.rng, budget.options, horizon=self.horizon, level=level, keep=True, quiet=True
        )
        times, stops = np.full(crowd.n_paths, np.inf), np.empty((crowd.n_paths, len(job.program.kept)))
        run(job, batches(job, hit_times=times, stops=stops), quiet=True)
        return times, stops

    def resume(self, rows: Array) -> Starts:
        return Starts(rows, (None,) * self.model.dimension, len(rows))

    def merits(self, times: Array, logs: Array) -> tuple[Array, float]:
        """Return how many copies each path deserves, up to a factor, and the logarithm of that factor."""
        merits = np.where(np.isfinite(times), logs - self.haste * np.minimum(times, self.horizon), -np.inf)
        top = float(np.nan_to_num(merits.max(), neginf=0.0))
        return np.exp(merits - top), top

    def multiply(self, times: Array, stops: Array, logs: Array) -> tuple[Array, Array]:
        """Refill a crowd with copies of the paths that stopped. Return their rows and their log weights."""
        (merits, top), n = self.merits(times, logs), times.size
        sums = np.cumsum(merits)
        picked = np.searchsorted(sums, (np.arange(n) + 1 - self.budget.rng.random()) * (sums[-1] / n * (1 - 1e-15)))
        return stops[picked], top + np.log(sums[-1] / n) + self.haste * times[picked]


def _share(weights: Array) -> float:
    """Return the share of a crowd that the paths with these weights are worth."""
    return float(weights.sum() ** 2 / (weights.size * (weights @ weights))) if weights.any() else 0.0


def plan(stage: Stage, starts: Starts) -> tuple[Stage, list[float], float]:
    """Return the stage with its haste, the thresholds, and the time by which the pilot saw 99% of its risk."""
    for attempt in range(_MOST_PILOTS):
        thresholds, times, weights = _pilot(stage, starts)
        if not stage.horizon:
            break
        spare = max(np.average(stage.horizon - times, weights=weights), 1e-4 * stage.horizon) if times.size else 0.0
        haste = 1 / spare - 1 / stage.horizon if spare else max(3 * stage.haste, 8 / stage.horizon)
        settled = abs(haste - stage.haste) < 0.3 * stage.haste + 2 / stage.horizon
        if settled or attempt == _MOST_PILOTS - 1:
            break
        stage = replace(stage, haste=min(haste, max(4 * stage.haste, 16 / stage.horizon)))
    return stage, thresholds, np.quantile(times, 0.99, weights=weights, method="inverted_cdf") if times.size else np.inf


def _pilot(stage: Stage, starts: Starts) -> tuple[list[float], Array, Array]:
    """Return the thresholds, and the extinction times that the pilot saw at its end with their weights."""
    crowd, logs, thresholds = replace(starts, n_paths=PILOT_PATHS), np.zeros(PILOT_PATHS), list[float]()
    here = float(np.median(stage.scores(starts.examples())))
    drop = abs(here) / 8 or 1.0
    while True:
        times = stage(crowd, None)[0]
        weights = replace(stage, haste=0.0).merits(times, logs)[0]
        if _share(weights) >= _FEWEST or len(thresholds) == _MOST_LEVELS:
            break
        found = _next_threshold(stage, crowd, logs, here, drop, np.isfinite(times).mean())
        if found is None:
            break
        drop, times, stops = found
        thresholds.append(here - drop)
        rows, logs = stage.multiply(times, stops, logs)
        crowd, here = stage.resume(rows), min(here - drop, float(stage.scores(rows).max()))
    return thresholds, times[weights > 0], weights[weights > 0]


def _next_threshold(
    stage: Stage, crowd: Starts, logs: Array, here: float, drop: float, extinct: float
) -> tuple[float, Array, Array] | None:
    """Search for a drop in the score that about a fifth of the crowd make. A count may allow none that near."""
    small, large, best, best_miss = 0.0, np.inf, None, np.inf
    for attempt in range(_MOST_TRIES):
        times, stops = stage(crowd, here - drop)
        share, beyond = (
            _share(stage.merits(times, logs)[0]),
            np.isfinite(times).mean() <= min(2 * extinct, 0.5 + extinct / 2),
        )
        if not beyond and share < 1 - 1e-9 and (miss := abs(np.log(-np.log(share) / np.log(5)))) < best_miss:
            best, best_miss = (drop, times, stops), miss
        small, large = (drop, large) if share > _MOST and not beyond else (small, drop)
        if (best and _FEWEST <= share <= _MOST) or large - small <= (0.02 if best else 1e-6) * small:
            break
        stride = 2.0 ** (1 + attempt // 2)
        drop = drop * stride if np.isinf(large) else drop / stride if not small else (small + large) / 2
    return best
