"""The diffusion limit of Carkovs and Šadurskis (2017). Equation numbers are that paper's."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy import stats

from ... import checks
from ...checks import Array, show
from ...errors import AccuracyWarning, MethodNotApplicable, NoInvariantLaw, RangeWarning, warn
from ...estimate import Estimate
from ...laws import Law, as_law, is_distribution
from ...laws.empirical import Empirical
from ...numerics.log_quadrature import log_ratio
from ...results import Paths
from ...routes.choice import choose
from ...simulation.budget import DEFAULT_PATHS
from ...simulation.job import read_rng
from ..builtin import refuse_hidden_attributes, refuse_hooks
from ..growth.disturbed import quiet_log
from ..growth.thresholds import compare
from .logistic_steps import Stepper


@dataclass(frozen=True)
class LogisticDiffusion:
    """The Itô diffusion dX = X (growth - crowding X) dt + sigma X dW: equation (19).

    `ImpulseHarvest.diffusion_limit` returns one. It is not a PDMP, but its calls read as a PDMP's do.
    Unlike in `NoisyLogistic`, the noise does not fade as the population grows, so there is no ceiling.

    Parameters
    ----------
    growth, crowding, sigma : float
        In the paper's scale these are c, λh and σ.

    Examples
    --------
    >>> model = LogisticDiffusion(growth=1.5, crowding=1.0, sigma=1.0)
    >>> model.persistent, model.invariant()
    (True, gamma(2, scale=0.5))
    >>> model.simulate(1.0, [1, 2], n_paths=3, rng=1).x.shape
    (3, 2)
    """

    growth: float
    crowding: float
    sigma: float

    def __post_init__(self) -> None:
        refuse_hooks(self)
        refuse_hidden_attributes(self)
        checks.number("growth", self.growth)
        checks.number("crowding", self.crowding, above=0)
        checks.number("sigma", self.sigma, above=0)

    def replace(self, **changes: float) -> Self:
        """Return a copy with these parameters changed."""
        return dataclasses.replace(self, **changes)

    @property
    def threshold(self) -> float:
        """The `growth` that the population needs in order to last: sigma² / 2."""
        return self.sigma**2 / 2

    @property
    def persistent(self) -> bool:
        """Whether the population lasts: the paper's 2c > σ²."""
        return compare(self.growth, self.threshold) > 0

    def invariant(self, at: str = "time", *, method: str = "auto") -> Law:
        """Return the Gamma law (31), of shape 2 growth / sigma² - 1 and scale sigma² / (2 crowding)."""
        checks.choice("at", at, ("time",))
        _only("formula", method, "the invariant law")
        if not self.persistent:
            raise NoInvariantLaw(
                f"growth = {self.growth:g} does not exceed the threshold sigma² / 2 = {self.threshold:g}, so the "
                "population tends to 0, and the point mass there is the only invariant law"
            )
        return as_law(stats.gamma(self.growth / self.threshold - 1, scale=self.threshold / self.crowding))

    def simulate(
        self, x0: Any, t: ArrayLike, *, n_paths: int | None = None, rng: Any = None, max_step: float = math.inf
    ) -> Paths:
        """Simulate paths from time 0, as `PDMP.simulate` does, but in steps.

        A step is at most `max_step`, and at most 0.05 / (|growth| + sigma²). The bias is of the order of its
        square. A seed fixes the paths only for one `n_paths` and `t`.
        """
        times, stepper = checks.times("t", t), self._stepper(rng, max_step)
        start = _starts(x0, n_paths, stepper.rng, times.size)
        logs = stepper.states(quiet_log(start), times.ravel())
        x = np.where(times.ravel() == 0, start[:, None], np.exp(logs))
        if ((x == 0) & np.isfinite(logs)).any():
            warn("some populations fell below the range of doubles, and are given as 0", RangeWarning)
        return Paths(times, x.reshape(start.size, *times.shape), np.zeros(start.size, np.int64), False, None)

    def extinction_times(
        self,
        x0: Any,
        level: float,
        *,
        t_max: float,
        n_paths: int | None = None,
        rng: Any = None,
        max_step: float = math.inf,
    ) -> Array:
        """Return each path's first time with ``x <= level``, within a step too, or ``inf`` after `t_max`."""
        low, horizon = checks.number("level", level), checks.number("t_max", t_max, at_least=0)
        stepper = self._stepper(rng, max_step)
        return stepper.passages(quiet_log(_starts(x0, n_paths, stepper.rng, 1)), low, horizon)

    def distribution(
        self,
        x0: Any,
        t: float,
        *,
        method: str = "auto",
        n_paths: int = DEFAULT_PATHS,
        rng: Any = None,
        max_step: float = math.inf,
    ) -> Law:
        """Return the law at time `t` from one state or a law, by simulation."""
        _only("simulation", method, "the law at a time")
        start, time = x0 if is_distribution(x0) else checks.number("x0", x0), checks.number("t", t, at_least=0)
        return Empirical(self.simulate(start, time, n_paths=n_paths, rng=rng, max_step=max_step).x)

    def extinction_probability(
        self,
        x0: Any,
        level: float,
        t: ArrayLike,
        *,
        method: str = "auto",
        n_paths: int = DEFAULT_PATHS,
        rng: Any = None,
        max_step: float = math.inf,
    ) -> Estimate:
        """Return the probability that ``x <= level`` at some time up to `t`, by simulation.

        Arrays give an answer of shape ``(*x0.shape, *t.shape)``. At ``t = np.inf`` it is 1 for any level above 0.
        """
        _only("simulation", method, "the risk")
        times, low = checks.times("t", t, finite=False), checks.number("level", level)
        n, generator, drawn = checks.whole("n_paths", n_paths, at_least=2), read_rng(rng), is_distribution(x0)
        flat, shape = times.ravel(), () if drawn else read_sizes(x0).shape
        horizon = flat[np.isfinite(flat)].max(initial=0.0)
        value, error = np.empty((2, math.prod(shape), flat.size))
        for row, start in enumerate([x0] if drawn else read_sizes(x0).ravel()):
            ends = self.extinction_times(start, low, t_max=horizon, n_paths=n, rng=generator, max_step=max_step)
            certain = np.isinf(flat) & (low > 0)
            risk = np.where(certain, 1.0, np.searchsorted(np.sort(ends), np.minimum(flat, horizon), "right") / n)
            exact = certain | (not drawn and (flat == 0) | (start <= low or low <= 0))
            # With every path alike, the error is the one-sided 95% bound.
            spread = np.where(risk % 1 == 0, -math.expm1(math.log(0.05) / n), np.sqrt(risk * (1 - risk) / n))
            value[row], error[row] = risk, np.where(exact, 0.0, spread)
        if flat.size and ((value[:, -1] == 0) & (error[:, -1] > 0)).any():
            warn(f"none of {n:,} paths went extinct, so the error is a 95% upper bound on the risk", AccuracyWarning)
        return Estimate(value, error, "simulation").reshape(shape + times.shape)

    def mean_extinction_time(self, x0: ArrayLike, level: float, *, method: str = "auto") -> Estimate:
        """Return the mean of the first time with ``x <= level``, by quadrature of the scale and speed densities."""
        _only("formula", method, "the mean extinction time")
        start, low = read_sizes(x0), checks.number("level", level)
        found = np.array([self._log_time(x, low) for x in start.ravel()]).reshape(*start.shape, 2)
        return Estimate.from_log(found[..., 0], found[..., 1])

    def _stepper(self, rng: Any, max_step: float) -> Stepper:
        step = checks.number("max_step", max_step, above=0, finite=False)
        return Stepper(self.growth, self.crowding, self.sigma, read_rng(rng), step)

    def _log_time(self, x: float, level: float) -> tuple[float, float]:
        """Return ln T and its error. With k and θ the Gamma law's parameters, dT / d ln x = (2 / sigma²) J(x / θ)."""
        if x <= level or level <= 0:
            return -math.inf if x <= level else math.inf, 0.0
        k, u = self.growth / self.threshold - 1, level * self.crowding / self.threshold
        largest, span = _log_slope(k, u), float(log_ratio(x, level))
        # Beyond 600, J is below exp(-600) of its value near 1 and counts for nothing.
        span = min(span, 600 - math.log(u))
        total, error = _quad(lambda s: math.exp(_log_slope(k, math.exp(math.log(u) + s)) - largest), 0.0, span)
        return largest + math.log(total / self.threshold), error / total + 1e-10


def _log_slope(k: float, u: float) -> float:
    """Return ln J(u), where J is the integral of exp(k v - u (e^v - 1)) over v > 0. It falls as u grows."""

    def exponent(v: float) -> float:
        return k * v - u * math.expm1(min(v, 709.0))

    peak = math.log(k / u) if k > u else 0.0
    top, reach = exponent(peak), 1 / (1 + u + abs(k))
    while exponent(peak + reach) > top - 40:
        reach *= 2
    parts = (_quad(lambda v: math.exp(exponent(v) - top), peak, end)[0] for end in (0.0, peak + reach))
    return top + math.log(sum(map(abs, parts)))


def _quad(f: Callable[[float], float], start: float, end: float) -> tuple[float, float]:
    """Integrate a function that may be sharply peaked at `start`."""
    from scipy.integrate import quad

    width, points = end - start, 8.0 ** np.arange(-6, 0)
    value, error = quad(lambda s: f(start + width * s), 0, 1, points=points, epsabs=0, epsrel=1e-10, limit=200)
    return width * value, abs(width) * error


def _only(route: str, method: str, question: str) -> None:
    def refuse() -> None:
        raise MethodNotApplicable(f'LogisticDiffusion gives {question} only by method="{route}"')

    choose(method, dict.fromkeys(("formula", "numeric", "simulation"), refuse) | {route: lambda: None})


def read_sizes(x0: ArrayLike) -> Array:
    """Return population sizes as an array, having checked them."""
    start = checks.floats("x0", x0)
    if not (np.isfinite(start) & (start >= 0)).all():
        raise ValueError(f"x0 must be finite and >= 0, got {show(x0)}")
    return start


def _starts(x0: Any, n_paths: int | None, rng: np.random.Generator, n_times: int) -> Array:
    n = None if n_paths is None else checks.whole("n_paths", n_paths)
    checks.fits_in_memory("the paths", (n or np.size(x0)) * (3 * n_times + 8), "Ask for fewer paths or times.")
    if is_distribution(x0):
        law = as_law(x0, "x0")
        if law.support()[0] < 0:
            raise ValueError(f"x0 must be >= 0, got the law {law!r}")
        return np.asarray(law.rvs(n or 1, rng=rng), dtype=float)
    start = read_sizes(x0)
    if start.ndim > 1 or not start.size or (n and start.size not in (1, n)):
        raise ValueError(f"x0 must be one state, a law, or one state for each path, got {show(x0)}")
    return np.broadcast_to(start, n or start.size)
