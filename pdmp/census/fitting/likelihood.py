"""The likelihood of the steps in ln N between counts, for many sets of parameters at once.

A set of parameters is a point in a box, whose coordinates are of order 1. The search for the
maximum keeps to the box, and the prior behind the intervals is flat on it. An array of points has
a row for each.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from ...checks import Array
from . import shocks
from .steps import Steps
from .yearly import STEEPEST

THETA_RANGE = (0.1, 10.0)
HIGHEST_RATE = 1.0  # catastrophes a year
UNBOUNDED = 1e4  # stands for no bound on a coordinate
_LARGEST_LOSS = 10.0  # in ln N, on average, to one catastrophe
_NORMAL_90TH_PERCENTILE = 1.2816


class Likelihood(Protocol):
    """What the search, the sampler and a fit need of a likelihood."""

    @property
    def steps(self) -> Steps: ...

    @property
    def axes(self) -> Sequence[str]:
        """The names of the coordinates."""

    @property
    def box(self) -> Array:
        """A row for each coordinate, with its lower and its upper bound."""

    def __call__(self, points: Array) -> Array:
        """Return the log-likelihood at each point."""

    def params(self, points: Array) -> dict[str, Array]:
        """Return the parameters at each point, by their public names."""

    def residuals(self, point: Array) -> tuple[Array, Array]:
        """Return each step less its mean, and its standard deviation."""


class Dynamics(NamedTuple):
    """Columns of parameters, with a row for each point.

    In a year ln N gains r - b H and noise of standard deviation `sigma`. The crowding H is
    exp(theta (y - top)), or y - top for Gompertz growth. Catastrophes come at `rate`, and each
    takes 1/a on average.
    """

    r: Array
    b: Array
    theta: Array
    sigma: Array
    rate: Array
    a: Array


class StepShocks(NamedTuple):
    """The shock that each step must have had, and the parameters of its law (see `shocks.py`)."""

    shock: Array
    sigma: Array
    rate: Array
    a: Array


def least_mixture_sigma(*residual_sets: Array) -> float:
    """Return the least σ that a model with catastrophes may have, given plain fits' residuals.

    Without a floor its likelihood is unbounded. Catastrophes cannot explain the spread above the
    median, so the floor is a quarter of the σ that this spread implies.
    """
    upper_sigmas = []
    for residuals in residual_sets:
        median, high = np.quantile(residuals, [0.5, 0.9])
        upper_sigmas.append(float(high - median) / _NORMAL_90TH_PERCENTILE)
    # If the better years are all alike, a hundredth of the whole spread keeps the floor above 0.
    whole_sigma = min(float(np.std(residuals)) for residuals in residual_sets)
    return max(0.25 * min(upper_sigmas), 0.01 * whole_sigma)


class GrowthLikelihood:
    """The likelihood of one of the four shapes of growth. With `least_sigma`, it has catastrophes.

    With s the σ of the plain diffusion, the coordinates of a point are:

    - growth: the mean of r - b H over the counts, less the plain diffusion's μ, over s;
    - noise: ln(σ / s);
    - crowding: the standard deviation of b H over the counts, over s;
    - log_theta: ln θ;
    - root_rate: the square root of the rate of catastrophes;
    - severity: the mean loss 1/a on a logarithmic scale, from σ at 0 to 10 + 2σ at 1.

    So the origin is the best diffusion, and growth and crowding are nearly uncorrelated.
    """

    def __init__(self, steps: Steps, shape: str, least_sigma: float | None = None) -> None:
        self.steps = steps
        self.shape = shape
        self.catastrophes = least_sigma is not None
        self._unit = steps.sigma
        self._span = steps.span
        self._starts = steps.y[:-1]
        self._top = float(self._starts.max())  # measured from here, H cannot overflow on the data
        # How often the yearly map acts in each step. Without crowding, any step is exact as one.
        if shape == "diffusion":
            self._n_years = np.ones(self._span.size)
        else:
            self._n_years = np.maximum(np.round(self._span), 1)

        sigma_floor = least_sigma or 1e-6 * self._unit
        bounds = {
            "growth": (-UNBOUNDED, UNBOUNDED),
            "noise": (np.log(sigma_floor / self._unit), 5.0),
        }
        if shape != "diffusion":
            bounds["crowding"] = (0.0, UNBOUNDED)
        if shape == "theta-logistic":
            bounds["log_theta"] = (np.log(THETA_RANGE[0]), np.log(THETA_RANGE[1]))
        if self.catastrophes:
            bounds["root_rate"] = (0.0, HIGHEST_RATE**0.5)
            bounds["severity"] = (0.0, 1.0)
        self.axes = list(bounds)
        self.box = np.array(list(bounds.values()))

    def __call__(self, points: Array) -> Array:
        """Return the log-likelihood at each point, or -inf where it cannot be computed."""
        with np.errstate(all="ignore"):
            shock, sigma, rate, a = self.step_shocks(points)
            if self.catastrophes:
                by_step = shocks.log_density(shock, sigma, rate, a)
            else:
                by_step = shocks.log_normal(shock, sigma)
            total = by_step.sum(axis=1)
        return np.where(np.isfinite(total), total, -np.inf)

    @property
    def approximate(self) -> bool:
        """Whether some step crosses a gap, over which the law is not known exactly."""
        linear_and_normal = self.shape == "gompertz" and not self.catastrophes
        return bool(self._n_years.max() > 1) and not linear_and_normal

    def point(self, **coordinates: float) -> Array:
        """Return the nearest point in the box. Coordinates that are not given are 0."""
        wanted = [coordinates.get(axis, 0.0) for axis in self.axes]
        return np.asarray(np.clip(wanted, *self.box.T))

    def crowding(self, y: Array, theta: Any, out: Array | None = None) -> Array:
        """Return H at y = ln N."""
        above_top: Array = np.subtract(y, self._top, out=out)
        if self.shape == "gompertz":
            return above_top
        exponent = above_top
        if self.shape == "theta-logistic":
            exponent = np.multiply(exponent, theta, out=out)
        exponent = np.minimum(exponent, STEEPEST, out=out)
        return np.exp(exponent, out=out)

    def dynamics(self, points: Array) -> Dynamics:
        """Turn coordinates into the parameters of the yearly map."""
        coordinate = dict(zip(self.axes, points.T[:, :, None], strict=True))
        zero = np.zeros((len(points), 1))
        r = self.steps.drift + self._unit * coordinate["growth"]
        sigma = self._unit * np.exp(coordinate["noise"])
        theta = np.exp(coordinate.get("log_theta", zero))
        if "crowding" in coordinate:
            observed = self.crowding(self._starts[None], theta)
            b = self._unit * coordinate["crowding"] / observed.std(axis=1, keepdims=True)
            r = r + b * observed.mean(axis=1, keepdims=True)
        else:
            b = zero
        if self.catastrophes:
            rate = coordinate["root_rate"] ** 2
            # It is at least σ. Smaller and more frequent losses would be noise by another name.
            mean_loss = sigma * (2 + _LARGEST_LOSS / sigma) ** coordinate["severity"]
            a = 1 / mean_loss
        else:
            rate = zero
            a = zero + 1
        return Dynamics(r, b, theta, sigma, rate, a)

    def step_shocks(self, points: Array) -> StepShocks:
        """Return the shocks and their laws: a row for each point, a column for each step."""
        dynamics = self.dynamics(points)
        growth = dynamics.r
        if self.shape != "diffusion":
            growth = growth - dynamics.b * self.crowding(self._starts, dynamics.theta)
        shock = self.steps.change - growth * self._span
        sigma = dynamics.sigma * np.sqrt(self._span)
        rate = dynamics.rate * self._span
        a = np.repeat(dynamics.a, self._span.size, axis=1)
        for n_years in np.unique(self._n_years[self._n_years > 1]):
            gaps = self._n_years == n_years
            across = self._across_gaps(dynamics, gaps, int(n_years))
            shock[:, gaps] = across.shock
            sigma[:, gaps] = across.sigma
            rate[:, gaps] = across.rate
            a[:, gaps] = across.a
        return StepShocks(shock, sigma, rate, a)

    def _across_gaps(self, dynamics: Dynamics, gaps: NDArray[np.bool_], n_years: int) -> StepShocks:
        """Return the shocks of the steps marked in `gaps`, in which the map acts `n_years` times.

        The map is linearised about its mean path. Then a year's shock reaches the next count
        multiplied by the slopes of the later years: its weight. The weighted sum is replaced by
        one shock that has the same first three cumulants.
        """
        r, b, theta, sigma, rate, a = dynamics
        dt = self._span[gaps] / n_years
        mean_path = self._starts[gaps]
        slopes = []
        for _ in range(n_years):
            crowding = self.crowding(mean_path, theta)
            crowding_slope = 1.0 if self.shape == "gompertz" else theta * crowding
            slopes.append(1 - dt * b * crowding_slope)
            mean_path = mean_path + dt * (r - b * crowding - rate / a)
        # The last year comes first, with the weight 1.
        weights = np.cumprod([np.ones_like(mean_path), *reversed(slopes[1:])], axis=0)

        # Under a negative weight a loss is a gain, so only positive weights make catastrophes.
        # Their second and third cumulants fix the rate and the a of the whole step.
        positive = np.maximum(weights, 0)
        squares = (positive**2).sum(axis=0)
        cubes = (positive**3).sum(axis=0)
        step_rate = rate * dt * squares**3 / cubes**2
        step_a = a * squares / cubes
        # The variance of the other losses joins the noise.
        all_squares = (weights**2).sum(axis=0)
        variance = dt * (sigma**2 * all_squares + 2 * rate / a**2 * (all_squares - squares))

        end_without_losses = mean_path + step_rate / step_a
        shock = self.steps.y[1:][gaps] - end_without_losses
        return StepShocks(shock, np.sqrt(variance), step_rate, step_a)

    def residuals(self, point: Array) -> tuple[Array, Array]:
        """Return each step less its mean, and its standard deviation."""
        shock, sigma, rate, a = (part[0] for part in self.step_shocks(point[None]))
        mean_loss = rate / a
        variance = sigma**2 + 2 * rate / a**2
        return shock + mean_loss, np.sqrt(variance)

    def params(self, points: Array) -> dict[str, Array]:
        """Return the parameters at each point, by their public names."""
        r, b, theta, sigma, rate, a = (column[:, 0] for column in self.dynamics(points))
        with np.errstate(all="ignore"):
            if self.shape == "diffusion":
                params = {"mu": r}
            elif self.shape == "gompertz":
                capacity = np.exp(self._top + r / b)
                params = {"r": r + b * self._top, "b": b, "K": np.where(b > 0, capacity, np.inf)}
            else:
                capacity = np.exp(self._top + np.log(np.abs(r) / b) / theta)
                params = {"r": r, "K": np.where(b > 0, capacity, np.inf)}
        if self.shape == "theta-logistic":
            params["theta"] = theta
        params["sigma2"] = sigma**2
        if self.catastrophes:
            params["rate"] = rate
            params["a"] = a
        return params
