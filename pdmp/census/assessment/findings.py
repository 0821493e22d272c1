"""The numbers of an assessment."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...checks import Array
from ..fitting.estimation import Comparison, spanning
from ..fitting.fitted import Fit, Uncertain

FORMAT_VERSION = 1
# IUCN Red List criterion E: a risk within the longer of so many years and generations, up to 100 years.
_CRITERION_E = (("Critically Endangered", 0.5, 10, 3), ("Endangered", 0.2, 20, 5), ("Vulnerable", 0.1, 100, 0))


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
    """Everything that the summary, the page and the JSON say. The intervals span those of the fits in `basis`."""

    def __init__(
        self,
        comparison: Comparison,
        basis: list[Fit],
        level: float,
        years: int,
        generation_time: float | None,
        advance: Callable[[float], None],
    ) -> None:
        self.comparison, self.basis, self.fit, self.census = comparison, basis, basis[0], basis[0].census
        self.level, self.years, self.generation_time = level, years, generation_time
        spans = [min(max(least, n * (generation_time or 0)), 100.0) for _, _, least, n in _CRITERION_E]
        self.times: Array = np.unique(np.round(np.linspace(0, years, 101)))
        self.levels: Array = np.union1d(np.geomspace(min(1, level / 2), self.census.count[-1], 31)[:-1], level)

        over_time, over_levels, minima = [], [], []
        for done, each in enumerate(basis, 1):
            over_time.append(each.risk(level, [*self.times, *spans]))
            over_levels.append(each.risk(self.levels, years))
            minima.append(each.expected_minimum(years))
            advance(done / (len(basis) + 0.5))
        self.by_model = {each.name: each._bare_risk(level, years) for each in comparison}
        curve = spanning(over_time)
        self.by_time, self.by_level, self.minimum = curve[: self.times.size], spanning(over_levels), spanning(minima)
        self.risk = self.by_time[-1]
        self.criteria = [
            Criterion(category, threshold, spans[k], curve[self.times.size + k])
            for k, (category, threshold, _, _) in enumerate(_CRITERION_E)
        ]
        # Where the chosen model is silent on one of these, the best model that is not speaks for it.
        order = [self.fit, *comparison]
        self.catastrophe_fit = next((each for each in order if "rate" in each.params), None)
        self.distance_fit = next(each for each in order if not each.name.startswith("gompertz"))
        self.distance = self.distance_fit.distance() or Uncertain(math.nan, math.nan, math.nan)

    @property
    def catastrophe_steps(self) -> list[int]:
        """The steps that more likely than not held a catastrophe."""
        if self.catastrophe_fit is None:
            return []
        return [int(k) for k in np.flatnonzero(self.catastrophe_fit.catastrophe_probability > 0.5)]

    def to_dict(self) -> dict[str, Any]:
        census, ranked, mixed = self.census, self.comparison, self.catastrophe_fit
        found = {
            "format_version": FORMAT_VERSION,
            "census": vars(census),
            "level": self.level,
            "years": self.years,
            "generation_time": self.generation_time,
            "confidence": 0.95,
            "model": self.fit.name,
            "params": self.fit.params,
            "intervals": self.fit.intervals,
            "notes": self.fit.notes,
            "interval_models": [each.name for each in self.basis],
            "risk": self.risk,
            "risk_by_time": {"t": self.times, **vars(self.by_time)},
            "risk_by_level": {"level": self.levels, **vars(self.by_level)},
            "expected_minimum": self.minimum,
            "distance": {"model": self.distance_fit.name, **vars(self.distance)},
            "catastrophes": {
                "evident": ranked.catastrophes_evident,
                "verdict": ranked.verdict,
                "model": mixed and mixed.name,
                "t": census.t[1:],
                "probability": mixed and mixed.catastrophe_probability,
            },
            "comparison": [
                {"model": each.name, "k": each.k, "loglik": each.loglik, "aicc": each.aicc}
                | {"weight": ranked.weights[each.name], "params": each.params, "risk": self.by_model[each.name]}
                for each in ranked
            ],
            "skipped": ranked.skipped,
            "iucn_criterion_e": [vars(each) | {"met": each.met, "settled": each.settled} for each in self.criteria],
        }
        return {key: _plain(value) for key, value in found.items()}


def _plain(value: Any) -> Any:
    """Return a value in JSON's own types, with None for a number that is not finite."""
    if isinstance(value, Uncertain):
        value = vars(value)
    if isinstance(value, (np.ndarray, np.generic)):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, (list, tuple)):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
