"""Paths of dX = X (growth - crowding X) dt + sigma X dW, carried as ln X.

A step is Strang's splitting of two parts that are each solved exactly: dX = -crowding X² dt, and geometric
Brownian motion. The error of a law is of second order in the step.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ...checks import Array

# The default step, as a share of the model's shortest time scale, and of the time asked for.
_OF_SCALE, _OF_TIME = 0.05, 1 / 32
_MOST_STEPS = 10_000_000


@dataclass(frozen=True)
class Stepper:
    growth: float
    crowding: float
    sigma: float
    rng: np.random.Generator
    max_step: float

    def states(self, start: Array, times: Array) -> Array:
        """Return ln X, with a row for each ln X(0) and a column for each time."""
        found, y, now = np.empty((start.size, times.size)), start, 0.0
        self._count(times.max(initial=0.0), self._longest(0.0))
        for k, time in enumerate(times):
            if time > now:
                n = self._count(time - now, min(self._longest(0.0), _OF_TIME * time))
                for _ in range(n):
                    y = self._step(y, (time - now) / n)
            found[:, k], now = y, time
        return found

    def passages(self, start: Array, level: float, t_max: float) -> Array:
        """Return the first times with X <= level, or inf after `t_max`. A Brownian bridge fills each step."""
        if level <= 0:
            return np.where((start == -np.inf) & (level == 0), 0.0, np.inf)
        floor, longest, now = math.log(level), self._longest(level), 0.0
        found = np.where(start <= floor, 0.0, np.inf)
        alive = np.flatnonzero(found)
        y = start[alive]
        self._count(t_max, longest)
        while alive.size and now < t_max:
            # Steps begin short, because a large population falls fast at first.
            h = min(longest, _OF_TIME * max(now, min(longest, t_max)), t_max - now)
            after = self._step(y, h)
            above, beyond, spread = y - floor, after - floor, self.sigma**2 * h
            hit = 2 * above * beyond <= spread * self.rng.standard_exponential(y.size)
            # Given a crossing, the odds of the time before it to the time after are inverse Gaussian.
            odds = self.rng.wald(above[hit] / np.maximum(abs(beyond[hit]), 1e-6 * above[hit]), above[hit] ** 2 / spread)
            found[alive[hit]] = np.minimum(now + h * odds / (1 + odds), t_max)
            alive, y, now = alive[~hit], after[~hit], t_max if h == t_max - now else now + h
        return found

    def _longest(self, level: float) -> float:
        return min(self.max_step, _OF_SCALE / (abs(self.growth) + self.sigma**2 + self.crowding * level))

    def _count(self, span: float, step: float) -> int:
        if span > _MOST_STEPS * step:
            raise ValueError(
                f"a time of {span:g} would take over {_MOST_STEPS:,} steps of {step:.2g}; ask for a shorter one"
            )
        return math.ceil(span / step)

    def _step(self, y: Array, h: float) -> Array:
        half = math.log(self.crowding * h / 2)
        noise = self.rng.normal((self.growth - self.sigma**2 / 2) * h, self.sigma * math.sqrt(h), y.size)
        return _crowd(_crowd(y, half) + noise, half)


def _crowd(y: Array, log_amount: float) -> Array:
    """Add exp(log_amount) to 1 / X."""
    return np.asarray(np.minimum(y, -log_amount) - np.log1p(np.exp(-abs(y + log_amount))))
