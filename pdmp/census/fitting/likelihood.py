"""The likelihood of the steps in ln N between counts, for many sets of parameters at once.

A set of parameters is a point in a box, whose coordinates are of order 1. The search for the maximum
keeps to the box, and the prior behind the intervals is flat on it.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ...checks import Array
from . import shocks
from .yearly import STEEPEST

THETA_RANGE = (0.1, 10.0)
HIGHEST_RATE = 1.0
_LARGEST_LOSS = 10.0
_FLOOR = 0.25  # of the spread of the better half of the years
_WIDE = 1e4


@dataclass(frozen=True)
class Steps:
    """The logarithms `y` of the counts, and their times."""

    t: Array
    y: Array

    @property
    def span(self) -> Array:
        return np.diff(self.t)

    @property
    def change(self) -> Array:
        return np.diff(self.y)

    @property
    def drift(self) -> float:
        return float((self.y[-1] - self.y[0]) / (self.t[-1] - self.t[0]))

    @property
    def scatter(self) -> Array:
        """The departures from steady growth, scaled to one year."""
        return np.asarray((self.change - self.drift * self.span) / np.sqrt(self.span))

    @property
    def spread(self) -> float:
        return float(np.sqrt(np.mean(self.scatter**2)))


class Dynamics(NamedTuple):
    """Columns of parameters. Growth is r - b H, where H = exp(theta (y - top)), or y - top for Gompertz's."""

    r: Array
    b: Array
    theta: Array
    sigma: Array
    rate: Array
    a: Array


def floor(*scatters: Array) -> float:
    """Return the least σ that a mixture may have: catastrophes cannot explain the spread above the median."""
    upper = min(float(np.diff(np.quantile(scatter, [0.5, 0.9]))[0]) / 1.2816 for scatter in scatters)
    return max(_FLOOR * upper, 0.01 * min(float(np.std(scatter)) for scatter in scatters))


class Growth:
    """One of the four shapes of growth. With `least_sigma`, it has catastrophes too."""

    def __init__(self, steps: Steps, shape: str, least_sigma: float | None = None) -> None:
        self.steps, self.shape, self.catastrophes = steps, shape, least_sigma is not None
        self.top, self._unit = float(steps.y[:-1].max()), steps.spread
        self._span, self._from = steps.span, steps.y[:-1]
        self._years = np.ones(self._span.size) if shape == "diffusion" else np.maximum(np.round(self._span), 1)
        box = {"level": (-_WIDE, _WIDE), "noise": (np.log((least_sigma or 1e-6 * self._unit) / self._unit), 5.0)}
        if shape != "diffusion":
            box["crowding"] = (0.0, _WIDE)
        if shape == "theta-logistic":
            box["bend"] = (np.log(THETA_RANGE[0]), np.log(THETA_RANGE[1]))
        if self.catastrophes:
            box |= {"frequency": (0.0, HIGHEST_RATE**0.5), "severity": (0.0, 1.0)}
        self.axes, self.box = list(box), np.array(list(box.values()))

    @property
    def approximate(self) -> bool:
        """Whether some step crosses a gap, over which the law is not known exactly."""
        linear = self.shape == "gompertz" and not self.catastrophes
        return bool(self._years.max() > 1) and not linear

    def point(self, **coordinates: float) -> Array:
        return np.asarray(np.clip([coordinates.get(axis, 0.0) for axis in self.axes], *self.box.T))

    def crowding(self, y: Array, theta: Any, out: Array | None = None) -> Array:
        """Return H."""
        above: Array = np.subtract(y, self.top, out=out)
        if self.shape == "theta-logistic":
            above = np.multiply(above, theta, out=out)
        if self.shape != "gompertz":
            above = np.exp(np.minimum(above, STEEPEST, out=out), out=out)
        return above

    def dynamics(self, points: Array) -> Dynamics:
        at = dict(zip(self.axes, points.T[:, :, None], strict=True))
        zero = np.zeros((len(points), 1))
        r, sigma = self.steps.drift + self._unit * at["level"], self._unit * np.exp(at["noise"])
        b, theta, rate, a = zero, np.exp(at.get("bend", zero)), zero, zero + 1
        if "crowding" in at:
            seen = self.crowding(self._from[None], theta)
            b = self._unit * at["crowding"] / seen.std(axis=1, keepdims=True)
            r = r + b * seen.mean(axis=1, keepdims=True)
        if self.catastrophes:
            # The mean loss is at least σ. Smaller and more frequent ones would be noise by another name.
            rate, a = at["frequency"] ** 2, 1 / (sigma * (2 + _LARGEST_LOSS / sigma) ** at["severity"])
        return Dynamics(r, b, theta, sigma, rate, a)

    def shocks(self, points: Array) -> tuple[Array, Array, Array, Array]:
        """Return the shock that each step must have had, and the σ, rate and a of its law."""
        d = self.dynamics(points)
        growth = d.r if self.shape == "diffusion" else d.r - d.b * self.crowding(self._from, d.theta)
        shock = self.steps.change - growth * self._span
        sigma, rate, a = d.sigma * np.sqrt(self._span), d.rate * self._span, np.repeat(d.a, self._span.size, axis=1)
        for years in np.unique(self._years[self._years > 1]):
            gap = self._years == years
            end, sigma[:, gap], rate[:, gap], a[:, gap] = self._across(d, self._from[gap], self._span[gap], int(years))
            shock[:, gap] = self.steps.y[1:][gap] - end
        return shock, sigma, rate, a

    def _across(self, d: Dynamics, y: Array, span: Array, years: int) -> tuple[Array, Array, Array, Array]:
        """Follow the map through a gap, linearised about its mean path, and match three cumulants of the result.

        A year's shock reaches the next count multiplied by the slopes of the later years: its weight.
        """
        h, slopes = span / years, []
        for _ in range(years):
            crowding = self.crowding(y, d.theta)
            slopes.append(1 - h * d.b * (1.0 if self.shape == "gompertz" else d.theta * crowding))
            y = y + h * (d.r - d.b * crowding - d.rate / d.a)
        weights = np.cumprod([np.ones_like(y), *slopes[:0:-1]], axis=0)
        kept = np.maximum(weights, 0)
        every, second, third = (weights**2).sum(axis=0), (kept**2).sum(axis=0), (kept**3).sum(axis=0)
        rate, a = d.rate * h * second**3 / third**2, d.a * second / third
        variance = h * (d.sigma**2 * every + 2 * d.rate / d.a**2 * (every - second))
        return y + rate / a, np.sqrt(variance), rate, a

    def __call__(self, points: Array) -> Array:
        with np.errstate(all="ignore"):
            shock, sigma, rate, a = self.shocks(points)
            each = shocks.log_density(shock, sigma, rate, a) if self.catastrophes else shocks.log_normal(shock, sigma)
            total = each.sum(axis=1)
        return np.where(np.isfinite(total), total, -np.inf)

    def residuals(self, point: Array) -> tuple[Array, Array]:
        """Return each step less its mean, and its standard deviation."""
        shock, sigma, rate, a = (part[0] for part in self.shocks(point[None]))
        return shock + rate / a, np.sqrt(sigma**2 + 2 * rate / a**2)

    def params(self, points: Array) -> dict[str, Array]:
        r, b, theta, sigma, rate, a = (column[:, 0] for column in self.dynamics(points))
        with np.errstate(all="ignore"):
            if self.shape == "diffusion":
                found = {"mu": r}
            elif self.shape == "gompertz":
                found = {"r": r + b * self.top, "b": b, "K": np.where(b > 0, np.exp(self.top + r / b), np.inf)}
            else:
                found = {"r": r, "K": np.where(b > 0, np.exp(self.top + np.log(np.abs(r) / b) / theta), np.inf)}
        if self.shape == "theta-logistic":
            found["theta"] = theta
        return found | {"sigma2": sigma**2} | ({"rate": rate, "a": a} if self.catastrophes else {})


class CountingError:
    """A diffusion seen through normal errors in ln N, by the Kalman filter. The first count tells only the start."""

    axes = ("level", "noise", "share")
    # The share is an angle. It stops short of a right one, since a diffusion needs some noise.
    box = np.array([(-_WIDE, _WIDE), (-12.0, 5.0), (0.0, np.pi / 2 - 0.01)])

    def __init__(self, steps: Steps) -> None:
        self.steps = steps

    def params(self, points: Array) -> dict[str, Array]:
        level, noise, share = points.T
        size = self.steps.spread * np.exp(noise)
        mu = self.steps.drift + self.steps.spread * level
        return {"mu": mu, "sigma2": (size * np.cos(share)) ** 2, "tau2": (size * np.sin(share)) ** 2}

    def filter(self, points: Array) -> tuple[Array, Array, Array, Array]:
        """Return the surprise in each count and its standard deviation, then the same for the last true ln N."""
        mu, sigma2, tau2 = self.params(points).values()
        mean, variance, surprises, variances = np.full(len(points), self.steps.y[0]), tau2, [], []
        for y, span in zip(self.steps.y[1:], self.steps.span, strict=True):
            mean, variance = mean + mu * span, variance + sigma2 * span
            surprises.append(y - mean)
            variances.append(variance + tau2)
            mean, variance = mean + variance / variances[-1] * surprises[-1], variance * tau2 / variances[-1]
        return np.transpose(surprises), np.sqrt(np.transpose(variances)), mean, np.sqrt(variance)

    def __call__(self, points: Array) -> Array:
        return np.asarray(shocks.log_normal(*self.filter(points)[:2]).sum(axis=1))

    def residuals(self, point: Array) -> tuple[Array, Array]:
        surprise, deviation, _, _ = self.filter(point[None])
        return surprise[0], deviation[0]


Likelihood = Growth | CountingError
