"""Risks and moments of the time to extinction, from simulated times."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial

import numpy as np

from ....checks import Array
from ....errors import MethodNotApplicable
from ....estimate import Estimate
from ....simulation import Budget, Starts
from ....simulation.estimators import averages
from ....tracing.system import Level
from .bridge import hit_times
from .motion import Motion
from .noise import Noise


def probability(motion: Motion, starts: Starts, level: Level, t: Array, budget: Budget) -> Estimate:
    """Return P(extinct by t), with a row for each start and a column for each time."""
    each = Noise(starts, budget.rng, budget.options).from_each()
    sources = (partial(hit_times, motion, noise, level, t[-1]) for noise in each)
    return averages.risks(sources, t, any(starts.laws), budget, "formula")


def time_moment(motion: Motion, starts: Starts, level: Level, variance: bool, budget: Budget) -> Estimate:
    floor, ceiling = level.low > 0, level.high < motion.K
    finite = (floor and ceiling) or (floor and motion.r < 0) or (ceiling and motion.r > 0)

    def source(noise: Noise, first: int, last: int) -> Iterator[Array]:
        for times in hit_times(motion, noise, level, np.inf, first, last):
            if times.any() and np.isfinite(times).all() and not finite:
                raise MethodNotApplicable(
                    "with no drift towards the level the mean time is infinite, which a sample of finite times "
                    "cannot show"
                )
            yield times

    each = Noise(starts, budget.rng, budget.options).from_each()
    return averages.gather((averages.moment(partial(source, noise), variance, budget) for noise in each), budget)
