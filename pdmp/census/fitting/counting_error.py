"""The likelihood of a diffusion that is seen through normal errors in ln N."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...checks import Array
from . import shocks
from .likelihood import UNBOUNDED
from .steps import Steps


class Filtered(NamedTuple):
    """What the Kalman filter gives, with a row or an element for each point."""

    innovations: Array  # each ln count less its forecast from those before
    innovation_sd: Array
    last_mean: Array  # of the true ln N at the last count
    last_sd: Array


class CountingErrorLikelihood:
    """The likelihood by the Kalman filter (Kalman 1960). The first count tells only the start.

    With s the σ of the plain diffusion, the coordinates of a point are:

    - growth: μ less that of the plain diffusion, over s;
    - noise and error_angle: (σ, τ) in polar form, with the radius s·exp(noise).
    """

    axes = ("growth", "noise", "error_angle")
    # The angle stops short of a right one, since a diffusion needs some noise.
    box = np.array([(-UNBOUNDED, UNBOUNDED), (-12.0, 5.0), (0.0, np.pi / 2 - 0.01)])

    def __init__(self, steps: Steps) -> None:
        self.steps = steps

    def __call__(self, points: Array) -> Array:
        """Return the log-likelihood at each point."""
        filtered = self.filter(points)
        by_step = shocks.log_normal(filtered.innovations, filtered.innovation_sd)
        return np.asarray(by_step.sum(axis=1))

    def params(self, points: Array) -> dict[str, Array]:
        """Return the parameters at each point, by their public names."""
        growth, noise, error_angle = points.T
        radius = self.steps.sigma * np.exp(noise)
        return {
            "mu": self.steps.drift + self.steps.sigma * growth,
            "sigma2": (radius * np.cos(error_angle)) ** 2,
            "tau2": (radius * np.sin(error_angle)) ** 2,
        }

    def residuals(self, point: Array) -> tuple[Array, Array]:
        """Return each ln count less its forecast, and its standard deviation."""
        filtered = self.filter(point[None])
        return filtered.innovations[0], filtered.innovation_sd[0]

    def filter(self, points: Array) -> Filtered:
        """Run the filter over the counts, for all points at once."""
        mu, sigma2, tau2 = self.params(points).values()
        # Between steps, these describe the true ln N given the counts so far.
        mean = np.full(len(points), self.steps.y[0])
        variance = tau2
        innovations = []
        innovation_variances = []
        for y, span in zip(self.steps.y[1:], self.steps.span, strict=True):
            forecast = mean + mu * span
            forecast_variance = variance + sigma2 * span
            innovation = y - forecast
            innovation_variance = forecast_variance + tau2
            gain = forecast_variance / innovation_variance
            mean = forecast + gain * innovation
            variance = forecast_variance * tau2 / innovation_variance
            innovations.append(innovation)
            innovation_variances.append(innovation_variance)
        return Filtered(
            innovations=np.transpose(innovations),
            innovation_sd=np.sqrt(np.transpose(innovation_variances)),
            last_mean=mean,
            last_sd=np.sqrt(variance),
        )
