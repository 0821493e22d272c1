"""One stage of multilevel splitting, and the pilot run that places the levels.

A particle is a path with a weight, which is kept as a logarithm. A threshold is a level of the
score; `level` alone is that of extinction.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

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
_MOST_PILOTS = 7
_MOST_THRESHOLDS = 400
_MOST_TRIES = 40  # In the search for one threshold.
# The share that should pass each threshold. A fifth costs least for a given error, and the optimum
# is flat.
_LEAST_SHARE = 0.1
_MOST_SHARE = 0.35


# These are functions of the module, so that an executor can pickle them.
def _threshold_or_extinction(score: Function, threshold: float, excess: Function, x: Any) -> Any:
    return np.minimum(score(x) - threshold, excess(x))


def _above(level: float, x: Any) -> Any:
    return x - level


@dataclass(frozen=True)
class Stage:
    """Runs particles on to a threshold of the score, and resamples those that get there.

    A particle's row is the engine's: its state, time and clocks.

    A particle that arrives early has more time left to go extinct. `tilt` is how fast the logarithm
    of the risk grows with that time, and resampling prefers early particles by exp(-tilt * time).
    Their weights undo the preference, so it changes the variance only.
    """

    model: Characteristics
    level: Any
    score: Function | None
    horizon: float
    budget: Budget
    tilt: float = 0.0

    @property
    def excess(self) -> Function:
        """The function of the state that falls to 0 at extinction, which is the default score."""
        return partial(_above, self.level.low) if isinstance(self.level, Level) else self.level

    def scores(self, rows: Array) -> Array:
        states = rows[:, : self.model.dimension]
        score = System(self.model, states[:3]).of_state("score", self.score or self.excess)
        return score.evaluate(*states.T)[0]

    def run(self, particles: Starts, threshold: float | None) -> tuple[Array, Array]:
        """Return when each particle stopped, or inf, and its row then.

        With no threshold, only extinction stops it.
        """
        job = prepare(
            self.model,
            particles,
            self.budget.rng,
            self.budget.options,
            horizon=self.horizon,
            level=self._stopping_level(threshold),
            keep=True,
            quiet=True,
        )
        times = np.full(particles.n_paths, np.inf)
        rows = np.empty((particles.n_paths, len(job.program.kept)))
        run(job, batches(job, hit_times=times, stops=rows), quiet=True)
        return times, rows

    def _stopping_level(self, threshold: float | None) -> Any:
        if threshold is None:
            return self.level
        if self.score is None and isinstance(self.level, Level):
            return Level(self.level.low + max(threshold, 0))
        return partial(_threshold_or_extinction, self.score or self.excess, threshold, self.excess)

    def resume(self, rows: Array) -> Starts:
        """Return starts from which particles go on where they stopped."""
        return Starts(rows, (None,) * self.model.dimension, len(rows))

    def selection_weights(self, times: Array, log_weights: Array) -> tuple[Array, float]:
        """Return the tilted weights divided by the largest, and the logarithm of that one."""
        tilted = log_weights - self.tilt * np.minimum(times, self.horizon)
        tilted = np.where(np.isfinite(times), tilted, -np.inf)
        log_largest = float(np.nan_to_num(tilted.max(), neginf=0.0))
        return np.exp(tilted - log_largest), log_largest

    def resample(self, times: Array, rows: Array, log_weights: Array) -> tuple[Array, Array]:
        """Return the rows and log weights of a full set of copies of the particles that stopped.

        This is systematic resampling (Kitagawa, 1996). It keeps each particle's expected weight.
        """
        n = times.size
        weights, log_largest = self.selection_weights(times, log_weights)
        cumulative = np.cumsum(weights)
        mean_weight = cumulative[-1] / n
        # The points lie in (0, total), even after rounding, so none picks a weight of 0.
        points = (np.arange(n) + 1 - self.budget.rng.random()) * (mean_weight * (1 - 1e-15))
        parents = np.searchsorted(cumulative, points)
        return rows[parents], log_largest + np.log(mean_weight) + self.tilt * times[parents]


class Plan(NamedTuple):
    """A stage with its tilt, its thresholds, and the time by which a pilot saw 99% of the risk."""

    stage: Stage
    thresholds: list[float]
    late_time: float


class _Crossing(NamedTuple):
    """A drop in the score, and when and where the particles made it."""

    drop: float
    times: Array
    rows: Array


def _effective_share(weights: Array) -> float:
    """Return the effective sample size (Kish, 1965) as a share of the number of particles."""
    if not weights.any():
        return 0.0
    return float(weights.sum() ** 2 / (weights.size * (weights @ weights)))


def plan(stage: Stage, starts: Starts) -> Plan:
    """Repeat the pilot run until the tilt that it suggests is about the one that it had."""
    for attempt in range(_MOST_PILOTS):
        thresholds, times, weights = _pilot(stage, starts)
        if not stage.horizon:
            break
        tilt = _suggested_tilt(stage, times, weights)
        has_converged = abs(tilt - stage.tilt) < 0.3 * stage.tilt + 2 / stage.horizon
        if has_converged or attempt == _MOST_PILOTS - 1:
            break
        largest_tilt = max(4 * stage.tilt, 16 / stage.horizon)
        stage = replace(stage, tilt=min(tilt, largest_tilt))
    if not times.size:
        return Plan(stage, thresholds, np.inf)
    return Plan(stage, thresholds, np.quantile(times, 0.99, weights=weights, method="inverted_cdf"))


def _suggested_tilt(stage: Stage, times: Array, weights: Array) -> float:
    """Estimate the tilt from the weighted extinction times of a pilot run.

    If the risk grows like exp(tilt * t), extinctions come 1 / tilt before the horizon on average.
    """
    if not times.size:
        return max(3 * stage.tilt, 8 / stage.horizon)
    time_left = max(np.average(stage.horizon - times, weights=weights), 1e-4 * stage.horizon)
    return float(1 / time_left - 1 / stage.horizon)


def _pilot(stage: Stage, starts: Starts) -> tuple[list[float], Array, Array]:
    """Add thresholds, each below the last, until extinction is no longer rare from the lowest.

    Return them, and the extinction times from there with their weights.
    """
    particles = replace(starts, n_paths=PILOT_PATHS)
    log_weights = np.zeros(PILOT_PATHS)
    thresholds: list[float] = []
    score = float(np.median(stage.scores(starts.examples())))
    drop = abs(score) / 8 or 1.0
    untilted = replace(stage, tilt=0.0)
    while True:
        times, _ = stage.run(particles, None)
        weights, _ = untilted.selection_weights(times, log_weights)
        if _effective_share(weights) >= _LEAST_SHARE or len(thresholds) == _MOST_THRESHOLDS:
            break
        share_extinct = np.isfinite(times).mean()
        crossing = _next_threshold(stage, particles, log_weights, score, drop, share_extinct)
        if crossing is None:
            break
        drop = crossing.drop
        thresholds.append(score - drop)
        rows, log_weights = stage.resample(crossing.times, crossing.rows, log_weights)
        particles = stage.resume(rows)
        # Jumps may have taken every particle well past the threshold.
        score = min(score - drop, float(stage.scores(rows).max()))
    return thresholds, times[weights > 0], weights[weights > 0]


def _next_threshold(
    stage: Stage,
    particles: Starts,
    log_weights: Array,
    score: float,
    drop: float,
    share_extinct: float,
) -> _Crossing | None:
    """Search for a drop from `score` that about a fifth of the particles make.

    The search brackets it from the guess `drop`, and bisects. A score that is a count may allow
    no share near a fifth, so the nearest that was seen is returned.
    """
    too_small = 0.0
    too_large = np.inf
    best = None
    best_miss = np.inf
    for attempt in range(_MOST_TRIES):
        times, rows = stage.run(particles, score - drop)
        share = _effective_share(stage.selection_weights(times, log_weights)[0])
        # A threshold is of no use if few reach it but those that go extinct anyway.
        is_useless = np.isfinite(times).mean() <= min(2 * share_extinct, 0.5 + share_extinct / 2)
        if not is_useless and share < 1 - 1e-9:
            n_ideal_stages = -np.log(share) / np.log(5)
            miss = abs(np.log(n_ideal_stages))
            if miss < best_miss:
                best = _Crossing(drop, times, rows)
                best_miss = miss

        if share > _MOST_SHARE and not is_useless:
            too_small = drop
        else:
            too_large = drop
        if best and _LEAST_SHARE <= share <= _MOST_SHARE:
            break
        if too_large - too_small <= (0.02 if best else 1e-6) * too_small:
            break
        drop = _next_guess(too_small, too_large, stride=2.0 ** (1 + attempt // 2))
    return best


def _next_guess(too_small: float, too_large: float, stride: float) -> float:
    """Move by the factor `stride` towards an open end of the bracket, or else bisect it."""
    if np.isinf(too_large):
        return too_small * stride
    if not too_small:
        return too_large / stride
    return (too_small + too_large) / 2
