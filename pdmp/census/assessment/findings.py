"""The numbers of an assessment."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...checks import Array
from ..fitting.comparison import Comparison
from ..fitting.fitted import Fit
from ..fitting.uncertain import Uncertain, spanning

# The points on the curves of risk.
_N_TIMES = 101
_N_LEVELS = 30


class _Rule(NamedTuple):
    """A category of the IUCN Red List's criterion E: a risk within so many years or generations."""

    category: str
    threshold: float
    years: int
    generations: int

    def horizon(self, generation_time: float | None) -> float:
        """Return the longer of the years and the generations, up to 100 years."""
        in_generations = self.generations * (generation_time or 0)
        return min(max(self.years, in_generations), 100.0)


_CRITERION_E = (
    _Rule("Critically Endangered", threshold=0.5, years=10, generations=3),
    _Rule("Endangered", threshold=0.2, years=20, generations=5),
    _Rule("Vulnerable", threshold=0.1, years=100, generations=0),
)


@dataclass(frozen=True)
class Criterion:
    """One threshold of criterion E, and the risk within its time."""

    category: str
    threshold: float
    years: float
    risk: Uncertain

    @property
    def met(self) -> bool:
        return bool(self.risk.value >= self.threshold)

    @property
    def settled(self) -> bool:
        """Whether the whole interval is on one side of the threshold."""
        return bool(self.risk.low >= self.threshold or self.risk.high < self.threshold)


class Findings:
    """Everything that the summary, the page and the JSON say.

    The first fit in `basis` gives the estimates, and the intervals span those of all fits in it.
    `advance` is called with the share of the work that is done.

    Attributes
    ----------
    risk, minimum, distance : Uncertain
        The risk of a fall to `level` within `years`, the expected minimum abundance, and the
        distance from the threshold.
    by_time, by_level : Uncertain
        The risk at each of `times`, and at each of `levels`.
    by_model : dict
        The risk by each ranked model, without an interval.
    criteria : list of Criterion
        The gravest category first.
    catastrophe_fit, distance_fit : Fit
        The fits that speak on catastrophes, if any does, and on the distance.
    """

    def __init__(
        self,
        comparison: Comparison,
        basis: list[Fit],
        level: float,
        years: int,
        generation_time: float | None,
        advance: Callable[[float], None],
    ) -> None:
        self.comparison = comparison
        self.basis = basis
        self.fit = basis[0]
        self.census = self.fit.census
        self.level = level
        self.years = years
        self.generation_time = generation_time
        self.times: Array = np.unique(np.round(np.linspace(0, years, _N_TIMES)))
        self.levels = _levels(level, self.census.count[-1])
        horizons = [rule.horizon(generation_time) for rule in _CRITERION_E]

        over_time = []
        over_levels = []
        minima = []
        for n_done, fit in enumerate(basis, 1):
            # One simulation serves both the curve and the criteria.
            over_time.append(fit.risk(level, [*self.times, *horizons]))
            over_levels.append(fit.risk(self.levels, years))
            minima.append(fit.expected_minimum(years))
            advance(n_done / (len(basis) + 0.5))  # the half is for the work below
        self.by_model = {fit.name: fit._risk_without_interval(level, years) for fit in comparison}
        self.by_level = spanning(over_levels)
        self.minimum = spanning(minima)

        at_all_times = spanning(over_time)
        self.by_time = at_all_times[: self.times.size]
        self.risk = self.by_time[-1]
        at_horizons = at_all_times[self.times.size :]
        self.criteria = [
            Criterion(rule.category, rule.threshold, horizons[k], at_horizons[k])
            for k, rule in enumerate(_CRITERION_E)
        ]

        # Where the chosen model is silent on one of these, the best one that is not speaks for it.
        preferred = [self.fit, *comparison]
        self.catastrophe_fit = next((fit for fit in preferred if "rate" in fit.params), None)
        self.distance_fit = next(fit for fit in preferred if not fit.name.startswith("gompertz"))
        self.distance = self.distance_fit.distance() or Uncertain(math.nan, math.nan, math.nan)

    @property
    def catastrophe_steps(self) -> list[int]:
        """The steps that more likely than not held a catastrophe."""
        if self.catastrophe_fit is None:
            return []
        likely = self.catastrophe_fit.catastrophe_probability > 0.5
        return [int(step) for step in np.flatnonzero(likely)]


def _levels(level: float, last_count: float) -> Array:
    """Return levels that are even in ln N and below the last count, with `level` among them."""
    lowest = min(1, level / 2)
    grid = np.geomspace(lowest, last_count, _N_LEVELS + 1)[:-1]
    return np.union1d(grid, level)
