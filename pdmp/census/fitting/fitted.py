"""A fitted model, and what follows from it with the uncertainty of its parameters."""

from __future__ import annotations

import math
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ... import checks
from ...checks import Array, show
from ...models import NoisyExponential
from ..reading.census import Census
from . import dennis, posterior, shocks
from .aicc import aicc_penalty
from .counting_error import CountingErrorLikelihood
from .likelihood import GrowthLikelihood, Likelihood
from .projection import Projection, Statistic
from .uncertain import Uncertain, checked_confidence, from_draws
from .yearly import YearlyGompertz, YearlyLogistic

LONGEST_HORIZON = 1000  # years
_SHORTEST_HORIZON = 1e-12  # stands for 0 in the diffusion's formulas, which divide by √t
_DIFFUSION_DRAWS = 4000
# A yearly map's risk comes from many paths at the estimates, and its interval from fewer paths at
# each of many draws of the parameters.
_PATHS_AT_BEST = 50_000
_PROJECTED_DRAWS = 400
_PATHS_PER_DRAW = 500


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
        Of the `n` steps in ln N, with `k` parameters. They are comparable across all models of one
        census.
    residuals, standardized_residuals : ndarray
        Each step in ln N less its mean, and that over its standard deviation. They belong to
        ``census.t[1:]``.
    catastrophe_probability : ndarray
        For each step, the probability that it held a catastrophe, given the estimates.
    model : PDMP or NoisyExponential
    x0 : float
        Where projections start: the last count or, with counting error, the estimate of the true
        size then.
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
        self,
        name: str,
        census: Census,
        likelihood: Likelihood,
        best: Array,
        notes: list[str],
        seed: int,
    ) -> None:
        self.name = name
        self.census = census
        self.notes = tuple(notes)
        self._likelihood = likelihood
        self._best = best
        self._seed = seed
        self._steps = likelihood.steps

        at_best = best[None]  # a likelihood takes rows of points
        self.params = {key: float(value[0]) for key, value in likelihood.params(at_best).items()}
        self.sigma2_ml = self.params["sigma2"]
        if name == "diffusion":
            self.params["sigma2"] = dennis.unbiased_variance(self._steps)
        self.model: Any = _model(name, self.params)

        self.n = self._steps.span.size
        self.k = best.size
        self.loglik = float(likelihood(at_best)[0])
        self.aicc = -2 * self.loglik + aicc_penalty(self.n, self.k)
        self.residuals, deviations = likelihood.residuals(best)
        self.standardized_residuals = self.residuals / deviations

        self.x0 = float(census.count[-1])
        if isinstance(likelihood, CountingErrorLikelihood):
            self.x0 = math.exp(likelihood.filter(at_best).last_mean[0])
        self.catastrophe_probability = np.zeros(self.n)
        if isinstance(likelihood, GrowthLikelihood) and likelihood.catastrophes:
            log_none = -shocks.log_odds(*likelihood.step_shocks(at_best))[0]
            self.catastrophe_probability = np.abs(np.expm1(log_none))

    def __repr__(self) -> str:
        shown = ", ".join(f"{key}={value:.6g}" for key, value in self.params.items())
        return f"<Fit {self.name}: {shown}; AICc {self.aicc:.2f}>"

    def __str__(self) -> str:
        scores = f"log-likelihood {self.loglik:.2f}, AICc {self.aicc:.2f}"
        lines = [
            f"{self.name}, on {self.n} steps: {scores}",
            f"  {'':7}{'estimate':>11}   95% interval",
        ]
        for key, (low, high) in self.intervals.items():
            lines.append(f"  {key:7}{self.params[key]:11.6g}   ({low:.4g}, {high:.4g})")
        return "\n".join([*lines, *self.notes])

    @property
    def intervals(self) -> dict[str, tuple[float, float]]:
        """The 95% interval of each parameter."""
        return self.confidence_intervals(0.95)

    def confidence_intervals(self, confidence: float) -> dict[str, tuple[float, float]]:
        """Return an interval for each parameter."""
        if self.name == "diffusion":
            return dennis.intervals(self._steps, checked_confidence(confidence))
        intervals = {}
        for key, value in self.params.items():
            low, high = from_draws(value, self._drawn_params[key], confidence).interval
            intervals[key] = (float(low), float(high))
        return intervals

    def distance(self, confidence: float = 0.95) -> Uncertain | None:
        """Return r - rate·E[-ln D], the long-run growth of ln N when rare.

        Gompertz growth has no threshold, and gives None.
        """
        if self.name.startswith("gompertz"):
            return None
        if self.name == "diffusion":
            low, high = self.confidence_intervals(confidence)["mu"]
            return Uncertain(self.params["mu"], low, high)
        return from_draws(_distance(self.params), _distance(self._drawn_params), confidence)

    def risk(self, level: ArrayLike, t: ArrayLike, confidence: float = 0.95) -> Uncertain:
        """Return the probability of a fall to `level` within `t` years of the last count.

        It comes with its interval. Either argument may be an array. The result has the axes of
        `level`, then those of `t`.
        """
        levels = checks.floats("level", level)
        times = _checked_years(t)
        confidence = checked_confidence(confidence)
        if not (levels.size and ((levels > 0) & np.isfinite(levels)).all()):
            raise ValueError(f"level must be finite and > 0, got {show(level)}")
        log_levels = np.log(levels.ravel())
        if isinstance(self.model, NoisyExponential):
            table = self._risk_by_formula(log_levels, times.ravel(), confidence)
        else:
            table = self._risk_by_simulation(log_levels, times.ravel(), confidence)
        shape = levels.shape + times.shape
        # Indexing by () turns an array with no axes into a number.
        return Uncertain(*(np.reshape(part, shape)[()] for part in vars(table).values()))

    def expected_minimum(self, t: float, confidence: float = 0.95) -> Uncertain:
        """Return the expected minimum abundance.

        It is the mean of the lowest size within `t` years, the start included.
        """
        years = _checked_years(checks.number("t", t, above=0))
        if isinstance(self.model, NoisyExponential):
            return self._minimum_by_formula(t, confidence)
        return self._minimum_by_simulation(years, confidence)

    def _risk_without_interval(self, level: float, t: int) -> float:
        """Return the value of `risk` without the cost of its interval."""
        if isinstance(self.model, NoisyExponential):
            distance = math.log(self.x0 / level)
            return float(dennis.risk(distance, self.params["mu"], self.params["sigma2"], t))

        def share_fallen(minima: Array) -> Array:
            return np.asarray((minima <= np.log(level)).mean(axis=1))

        return float(self._best_projection.of_minima(_checked_years([t]), share_fallen)[0, 0])

    # Draws of the parameters. They are made when first needed, since they cost more than the fit.

    @cached_property
    def _drawn_points(self) -> Array:
        return posterior.sample(self._likelihood, self._best, np.random.default_rng(self._seed))

    @cached_property
    def _drawn_params(self) -> dict[str, Array]:
        if self.name == "diffusion":
            return dennis.draws(self._steps, _DIFFUSION_DRAWS, np.random.default_rng(self._seed))
        return self._likelihood.params(self._drawn_points)

    def _drawn_starts(self) -> Array:
        """Return the last true ln N that goes with each draw, or one for all if it is known."""
        if not isinstance(self._likelihood, CountingErrorLikelihood):
            return self._steps.y[-1:]
        filtered = self._likelihood.filter(self._drawn_points)
        rng = np.random.default_rng([self._seed, 1])
        return np.asarray(rng.normal(filtered.last_mean, filtered.last_sd))

    # The diffusions, by formula.

    def _risk_by_formula(self, log_levels: Array, t: Array, confidence: float) -> Uncertain:
        """Return the risk with a row for each level and a column for each time."""
        log_levels = log_levels[:, None]
        distance = np.log(self.x0) - log_levels
        horizon = np.maximum(t, _SHORTEST_HORIZON)
        if_above = dennis.risk(distance, self.params["mu"], self.params["sigma2"], horizon)
        value = np.where(distance > 0, if_above, 1.0)
        if self.name == "diffusion":
            low, high = dennis.risk_interval(self._steps, distance, horizon, confidence)
            in_doubt = (distance > 0) & (t > 0)
            low = np.where(in_doubt, low, value)
            high = np.where(in_doubt, high, value)
        else:
            start = self._drawn_starts()[:, None, None]
            mu = self._drawn_params["mu"][:, None, None]
            sigma2 = self._drawn_params["sigma2"][:, None, None]
            drawn = dennis.risk(start - log_levels, mu, sigma2, horizon)
            low, high = from_draws(value, drawn, confidence).interval
        no_error = np.zeros_like(value)
        return Uncertain(value, np.minimum(low, value), np.maximum(high, value), no_error)

    def _minimum_by_formula(self, t: float, confidence: float) -> Uncertain:
        mu = np.array([self.params["mu"]])
        sigma2 = np.array([self.params["sigma2"]])
        [value] = self.x0 * dennis.minimum(mu, sigma2, t)
        drawn_sizes = np.exp(self._drawn_starts())
        drawn_shares = dennis.minimum(self._drawn_params["mu"], self._drawn_params["sigma2"], t)
        return from_draws(value, drawn_sizes * drawn_shares, confidence)

    # The yearly maps, by simulation.

    @cached_property
    def _best_projection(self) -> Projection:
        assert isinstance(self._likelihood, GrowthLikelihood)
        return Projection(self._likelihood, self._best[None], _PATHS_AT_BEST, self._seed + 1)

    @cached_property
    def _drawn_projection(self) -> Projection:
        assert isinstance(self._likelihood, GrowthLikelihood)
        stride = len(self._drawn_points) // _PROJECTED_DRAWS
        points = self._drawn_points[::stride]
        return Projection(self._likelihood, points, _PATHS_PER_DRAW, self._seed + 2)

    def _project(self, t: Array, statistic: Statistic) -> tuple[Array, Array]:
        """Return a statistic of the paths' minima at the estimates, and then at each draw."""
        [at_best] = self._best_projection.of_minima(t, statistic)
        return at_best, self._drawn_projection.of_minima(t, statistic)

    def _risk_by_simulation(self, log_levels: Array, t: Array, confidence: float) -> Uncertain:
        """Return the risk with a row for each level and a column for each time."""

        def shares_fallen(minima: Array) -> Array:
            return np.stack([(minima <= y).mean(axis=1) for y in log_levels], axis=1)

        value, drawn = self._project(t, shares_fallen)
        low, high = from_draws(value, drawn, confidence).interval
        # Where a fall is possible but no path fell, the risk is small rather than known to be 0.
        # By the rule of three, no event in n trials puts it below 3/n with 95% confidence.
        possible = (t >= 1) & (log_levels[:, None] < self._steps.y[-1])
        unseen_falls = 3.0 * possible
        binomial_error = np.sqrt(value * (1 - value) / _PATHS_AT_BEST)
        error = np.where(value > 0, binomial_error, unseen_falls / _PATHS_AT_BEST)
        high = np.maximum(high, unseen_falls / _PATHS_PER_DRAW)
        return Uncertain(value, low, high, error)

    def _minimum_by_simulation(self, years: Array, confidence: float) -> Uncertain:
        def mean_and_deviation(minima: Array) -> Array:
            sizes = np.exp(minima)
            return np.stack([sizes.mean(axis=1), sizes.std(axis=1)], axis=1)

        at_best, drawn = self._project(years[None], mean_and_deviation)
        mean, deviation = at_best[:, 0]
        drawn_means = drawn[:, 0, 0]
        return from_draws(mean, drawn_means, confidence, deviation / math.sqrt(_PATHS_AT_BEST))


def _model(name: str, params: dict[str, float]) -> Any:
    if name in ("diffusion", "diffusion+error"):
        return NoisyExponential(params["mu"], math.sqrt(params["sigma2"]))
    arguments = dict(params)
    if name.startswith("gompertz"):
        del arguments["K"]  # it follows from r and b
        return YearlyGompertz(**arguments)
    if "mu" in arguments:  # a diffusion with catastrophes is the map without crowding
        arguments["r"] = arguments.pop("mu")
    return YearlyLogistic(**arguments)


def _distance(params: dict[str, Any]) -> Any:
    growth = params["mu"] if "mu" in params else params["r"]
    mean_loss = params.get("rate", 0.0) / params.get("a", 1.0)
    return growth - mean_loss


def _checked_years(t: ArrayLike) -> Array:
    times = checks.floats("t", t)
    if not (times.size and ((times >= 0) & (times <= LONGEST_HORIZON)).all()):
        raise ValueError(
            f"t must lie between 0 and {LONGEST_HORIZON} years, got {show(t)}. "
            "For longer, ask the fit's .model"
        )
    return times
