"""A fitted model, and what follows from it with the uncertainty of its parameters."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ... import checks
from ...checks import Array, show
from ...models import NoisyExponential
from ..reading.census import Census
from . import dennis, projection, search, shocks
from .likelihood import CountingError, Growth, Likelihood
from .yearly import YearlyGompertz, YearlyLogistic

LONGEST = 1000  # years
_PATHS_AT_BEST, _DRAWS, _PATHS_PER_DRAW = 50_000, 400, 500


@dataclass(frozen=True)
class Uncertain:
    """A best estimate, and an interval that allows for the uncertainty of the parameters.

    Attributes
    ----------
    value, low, high : float or ndarray
    error : float or ndarray
        The standard error that simulation adds to `value`, or 0. Where no path fell to the level, a risk is 0
        and this is its 95% upper bound.

    Examples
    --------
    >>> Uncertain(0.25, 0.1, 0.5).interval
    (0.1, 0.5)
    """

    value: Any
    low: Any
    high: Any
    error: Any = 0.0

    @property
    def interval(self) -> tuple[Any, Any]:
        return self.low, self.high

    def __float__(self) -> float:
        return float(self.value)

    def __getitem__(self, index: Any) -> Uncertain:
        return Uncertain(self.value[index], self.low[index], self.high[index], self.error[index])


class Fit:
    """A model fitted to a census by `pdmp.fit`.

    Attributes
    ----------
    name : str
    census : Census
    params : dict
        The estimates. The diffusion's `sigma2` is the unbiased one.
    sigma2_ml : float
        The maximum-likelihood variance, which `loglik` uses.
    loglik, aicc : float
        Of the `n` steps in ln N, with `k` parameters. They are comparable across all models of one census.
    residuals, standardized_residuals : ndarray
        Each step in ln N less its mean, and that over its standard deviation. They belong to ``census.t[1:]``.
    catastrophe_probability : ndarray
        For each step, the probability that it held a catastrophe, given the estimates.
    model : PDMP or NoisyExponential
    x0 : float
        Where projections start: the last count or, with counting error, the estimate of the true size then.
    notes : tuple of str
        What a reader of the estimates should know.

    Examples
    --------
    >>> import pdmp
    >>> found = pdmp.fit(pdmp.Census(range(2000, 2010), [90, 84, 95, 71, 76, 60, 66, 52, 58, 49]))
    >>> print("{:.3f} ({:.3f}, {:.3f})".format(found.params["mu"], *found.intervals["mu"]))
    -0.068 (-0.198, 0.063)
    >>> print(f"{found.risk(level=20, t=10).value:.2f}")
    0.45
    """

    def __init__(
        self, name: str, census: Census, likelihood: Likelihood, best: Array, notes: list[str], seed: int
    ) -> None:
        self.name, self.census, self.notes = name, census, tuple(notes)
        self._likelihood, self._best, self._seed, self._steps = likelihood, best, seed, likelihood.steps
        self.params = {key: float(value[0]) for key, value in likelihood.params(best[None]).items()}
        self.sigma2_ml, self.x0 = self.params["sigma2"], float(census.count[-1])
        self.n, self.k, self.loglik = self._steps.span.size, best.size, float(likelihood(best[None])[0])
        self.aicc = -2 * self.loglik + search.penalty(self.n, self.k)
        self.residuals, deviations = likelihood.residuals(best)
        self.standardized_residuals = self.residuals / deviations
        self.catastrophe_probability = np.zeros(self.n)
        if isinstance(likelihood, CountingError):
            self.x0 = math.exp(likelihood.filter(best[None])[2][0])
        elif likelihood.catastrophes:
            self.catastrophe_probability = np.abs(np.expm1(-shocks.log_odds(*likelihood.shocks(best[None]))[0]))
        elif name == "diffusion":
            self.params["sigma2"] = dennis.unbiased_variance(self._steps)
        self.model: Any = _model(name, self.params)

    def __repr__(self) -> str:
        shown = ", ".join(f"{key}={value:.6g}" for key, value in self.params.items())
        return f"<Fit {self.name}: {shown}; AICc {self.aicc:.2f}>"

    def __str__(self) -> str:
        rows = [f"  {k:7}{self.params[k]:11.6g}   ({low:.4g}, {high:.4g})" for k, (low, high) in self.intervals.items()]
        title = f"{self.name}, on {self.n} steps: log-likelihood {self.loglik:.2f}, AICc {self.aicc:.2f}"
        return "\n".join([title, f"  {'':7}{'estimate':>11}   95% interval", *rows, *self.notes])

    @cached_property
    def _points(self) -> Array:
        return search.sample(self._likelihood, self._best, np.random.default_rng(self._seed))

    @cached_property
    def _draws(self) -> dict[str, Array]:
        if self.name == "diffusion":
            return dennis.draws(self._steps, 4000, np.random.default_rng(self._seed))
        return self._likelihood.params(self._points)

    @property
    def intervals(self) -> dict[str, tuple[float, float]]:
        """The 95% interval of each parameter."""
        return self.confidence_intervals(0.95)

    def confidence_intervals(self, confidence: float) -> dict[str, tuple[float, float]]:
        """Return an interval for each parameter."""
        if self.name == "diffusion":
            return dennis.intervals(self._steps, _confidence(confidence))
        found = {key: _around(value, self._draws[key], confidence) for key, value in self.params.items()}
        return {key: (float(each.low), float(each.high)) for key, each in found.items()}

    def distance(self, confidence: float = 0.95) -> Uncertain | None:
        """Return r - rate·E[-ln D], the long-run growth of ln N when rare. Gompertz growth has no threshold: None."""
        if self.name.startswith("gompertz"):
            return None
        if self.name == "diffusion":
            return Uncertain(self.params["mu"], *self.confidence_intervals(confidence)["mu"])

        def distance(p: dict[str, Any]) -> Any:
            return p["mu" if "mu" in p else "r"] - p.get("rate", 0.0) / p.get("a", 1.0)

        return _around(distance(self.params), distance(self._draws), confidence)

    def risk(self, level: ArrayLike, t: ArrayLike, confidence: float = 0.95) -> Uncertain:
        """Return the probability of a fall to `level` within `t` years of the last count, with its interval.

        Either may be an array. The result has the axes of `level`, then those of `t`.
        """
        levels, times, confidence = checks.floats("level", level), _years(t), _confidence(confidence)
        if not (levels.size and ((levels > 0) & np.isfinite(levels)).all()):
            raise ValueError(f"level must be finite and > 0, got {show(level)}")
        logs, flat = np.log(levels.ravel()), times.ravel()
        if isinstance(self.model, NoisyExponential):
            found = self._risk_by_formula(logs[:, None], flat, confidence)
        else:
            best, drawn = self._project(flat, lambda low: np.stack([(low <= y).mean(axis=1) for y in logs], axis=1))
            found = _around(best[0], drawn, confidence)
            # Where no path fell, the risk is small rather than known to be 0.
            unseen = 3.0 * (flat >= 1) * (logs[:, None] < self._steps.y[-1])
            error = np.where(best[0] > 0, np.sqrt(best[0] * (1 - best[0]) / _PATHS_AT_BEST), unseen / _PATHS_AT_BEST)
            found = Uncertain(best[0], found.low, np.maximum(found.high, unseen / _PATHS_PER_DRAW), error)
        return Uncertain(*(np.reshape(part, levels.shape + times.shape)[()] for part in vars(found).values()))

    def expected_minimum(self, t: float, confidence: float = 0.95) -> Uncertain:
        """Return the expected minimum abundance: the mean of the lowest size within `t` years, the start included."""
        years = _years(checks.number("t", t, above=0))
        if isinstance(self.model, NoisyExponential):
            best = self.x0 * dennis.minimum(np.array([self.params["mu"]]), np.array([self.params["sigma2"]]), t)
            drawn = np.exp(self._starts()) * dennis.minimum(self._draws["mu"], self._draws["sigma2"], t)
            return _around(best[0], drawn, confidence)
        best, drawn = self._project(years[None], lambda low: np.stack([np.exp(low).mean(1), np.exp(low).std(1)], 1))
        found = _around(best[0, 0, 0], drawn[:, 0, 0], confidence)
        return Uncertain(found.value, found.low, found.high, best[0, 1, 0] / math.sqrt(_PATHS_AT_BEST))

    def _starts(self) -> Array:
        """Return the last true ln N that goes with each draw."""
        if not isinstance(self._likelihood, CountingError):
            return self._steps.y[-1:]
        return np.asarray(np.random.default_rng([self._seed, 1]).normal(*self._likelihood.filter(self._points)[2:]))

    def _risk_by_formula(self, logs: Array, t: Array, confidence: float) -> Uncertain:
        distance, ahead = np.log(self.x0) - logs, np.maximum(t, 1e-12)
        value = np.where(distance > 0, dennis.risk(distance, self.params["mu"], self.params["sigma2"], ahead), 1.0)
        if self.name == "diffusion":
            ends = dennis.risk_interval(self._steps, distance, ahead, confidence)
            low, high = (np.where((distance > 0) & (t > 0), end, value) for end in ends)
        else:
            start, mu, sigma2 = (v[:, None, None] for v in (self._starts(), self._draws["mu"], self._draws["sigma2"]))
            low, high = _around(value, dennis.risk(start - logs, mu, sigma2, ahead), confidence).interval
        return Uncertain(value, np.minimum(low, value), np.maximum(high, value), np.zeros_like(value))

    @cached_property
    def _at_best(self) -> projection.Futures:
        assert isinstance(self._likelihood, Growth)
        return projection.Futures(self._likelihood, self._best[None], _PATHS_AT_BEST, self._seed + 1)

    @cached_property
    def _around_best(self) -> projection.Futures:
        assert isinstance(self._likelihood, Growth)
        drawn = self._points[:: len(self._points) // _DRAWS]
        return projection.Futures(self._likelihood, drawn, _PATHS_PER_DRAW, self._seed + 2)

    def _project(self, t: Array, read: Callable[[Array], Array]) -> tuple[Array, Array]:
        return self._at_best.lowest(t, read), self._around_best.lowest(t, read)

    def _bare_risk(self, level: float, t: int) -> float:
        """Return the value of `risk` without the cost of its interval."""
        if isinstance(self.model, NoisyExponential):
            return float(dennis.risk(math.log(self.x0 / level), self.params["mu"], self.params["sigma2"], t))
        return float(self._at_best.lowest(_years([t]), lambda low: (low <= np.log(level)).mean(axis=1))[0, 0])


def _model(name: str, params: dict[str, float]) -> Any:
    if name in ("diffusion", "diffusion+error"):
        return NoisyExponential(params["mu"], math.sqrt(params["sigma2"]))
    if name.startswith("gompertz"):
        return YearlyGompertz(**{key: value for key, value in params.items() if key != "K"})
    return YearlyLogistic(**{"r" if key == "mu" else key: value for key, value in params.items()})


def _around(value: Any, draws: Array, confidence: float) -> Uncertain:
    """Return the middle of the draws, stretched to reach an estimate that lies on a bound."""
    tail = (1 - _confidence(confidence)) / 2
    low, high = np.quantile(draws, tail, axis=0, method="lower"), np.quantile(draws, 1 - tail, axis=0, method="higher")
    return Uncertain(value, np.minimum(low, value), np.maximum(high, value))


def _confidence(value: float) -> float:
    if not 0 < checks.number("confidence", value) < 1:
        raise ValueError(f"confidence must lie between 0 and 1, such as 0.95; got {show(value)}")
    return float(value)


def _years(t: ArrayLike) -> Array:
    times = checks.floats("t", t)
    if not (times.size and ((times >= 0) & (times <= LONGEST)).all()):
        raise ValueError(f"t must lie between 0 and {LONGEST} years, got {show(t)}. For longer, ask the fit's .model")
    return times
