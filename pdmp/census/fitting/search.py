"""The maximum of each likelihood, by L-BFGS-B (Byrd, Lu, Nocedal and Zhu 1995) from several starts.

The starts are fixed, so the estimates do not depend on a seed.
"""

from __future__ import annotations

import numpy as np
from scipy import optimize

from ...checks import Array
from .aicc import CLEAR_LEAD, aicc_penalty
from .counting_error import CountingErrorLikelihood
from .likelihood import GrowthLikelihood, Likelihood, least_mixture_sigma
from .steps import Steps

_DIFFERENCE_STEP = 1e-6  # for the gradient
_FAILED_COST = 1e12  # finite, so that the line search can step back from it
_ON_BOUND = 1e-6  # a coordinate this near a bound is on it
_TIED = 1e-7  # log-likelihoods this near each other are equal

# A mixture can gain a little on any data by shrinking σ onto a few years. So a peak on the floor
# of σ, or below this share of the plain fit's σ, is narrow.
_NARROW = 0.4
# A narrow peak is believed only if its log-likelihood beats all others by at least so much.
_OVERWHELMING = 4.0

# Starts for a mixture, from rare and severe catastrophes to frequent and mild ones. Each has a
# root_rate, a severity, a growth that makes up for the losses, and a change to the plain noise.
_MIXTURE_STARTS = (
    (0.2, 0.7, 0.1, -0.2),
    (0.3, 0.7, 0.3, -1.0),
    (0.55, 0.4, 0.5, -0.6),
    (0.85, 0.2, 0.7, -0.5),
)


def on_bound(likelihood: Likelihood, point: Array, axis: str, side: str) -> bool:
    """Tell whether a point has this axis, and is on its "lower" or its "upper" bound."""
    if axis not in likelihood.axes:
        return False
    k = likelihood.axes.index(axis)
    lower, upper = likelihood.box[k]
    bound = lower if side == "lower" else upper
    return bool(abs(point[k] - bound) < _ON_BOUND)


def plain(steps: Steps, shape: str) -> tuple[GrowthLikelihood, Array]:
    """Fit a model without catastrophes. Return its likelihood and the best point."""
    likelihood = GrowthLikelihood(steps, shape)
    peaks = [likelihood.point()]  # the diffusion, whose maximum is the origin
    if shape != "diffusion":
        log_thetas = (0.0, -2.0, 1.5) if shape == "theta-logistic" else (0.0,)
        for log_theta in log_thetas:
            for crowding in (0.05, 0.6):
                start = likelihood.point(crowding=crowding, log_theta=log_theta)
                peaks.append(_local_maximum(likelihood, start))
    return likelihood, _highest(likelihood, peaks)


def mixture(without: GrowthLikelihood, plain_best: Array) -> tuple[GrowthLikelihood, Array]:
    """Add catastrophes to a fitted model. Return the new likelihood and the best credible point."""
    steps = without.steps
    plain_fit = dict(zip(without.axes, plain_best, strict=True))
    residuals, _ = without.residuals(plain_best)
    least_sigma = least_mixture_sigma(steps.residuals, residuals / np.sqrt(steps.span))
    likelihood = GrowthLikelihood(steps, without.shape, least_sigma)

    no_catastrophes = likelihood.point(**plain_fit)
    starts = [likelihood.point(**start) for start in _mixture_starts(plain_fit)]
    peaks = [_local_maximum(likelihood, start) for start in starts]
    highest = _highest(likelihood, [no_catastrophes, *peaks])

    noise_axis = likelihood.axes.index("noise")
    noise_floor = likelihood.box[noise_axis, 0]
    narrow_below = max(plain_fit["noise"] + np.log(_NARROW), noise_floor + _ON_BOUND)
    broad_peaks = [peak for peak in peaks if peak[noise_axis] > narrow_below]
    highest_broad = _highest(likelihood, [no_catastrophes, *broad_peaks])

    # In a short record, a narrow peak must also pay for its two parameters.
    n = steps.span.size
    k = plain_best.size
    extra_penalty = aicc_penalty(n, k + 2) - aicc_penalty(n, k)
    lead_needed = max(_OVERWHELMING, (extra_penalty + CLEAR_LEAD) / 2)
    broad_loglik, highest_loglik = likelihood(np.array([highest_broad, highest]))
    if highest_loglik - broad_loglik > lead_needed:
        return likelihood, highest
    return likelihood, highest_broad


def counting_error(steps: Steps) -> tuple[CountingErrorLikelihood, Array]:
    """Fit the diffusion with errors in the counts. Its likelihood often has two peaks."""
    likelihood = CountingErrorLikelihood(steps)
    no_error = np.zeros(3)
    starts = [np.array([0.0, -0.2, error_angle]) for error_angle in (0.3, 0.9, 1.5)]
    peaks = [_local_maximum(likelihood, start) for start in starts]
    return likelihood, _highest(likelihood, [no_error, *peaks])


def _mixture_starts(plain_fit: dict[str, float]) -> list[dict[str, float]]:
    starts = []
    for root_rate, severity, growth, noise_change in _MIXTURE_STARTS:
        noise = plain_fit["noise"] + noise_change
        changes = {"root_rate": root_rate, "severity": severity, "growth": growth, "noise": noise}
        starts.append(plain_fit | changes)
    if "crowding" in plain_fit:
        # Crashes from high counts can pass for crowding, and mislead the plain fit. So the second
        # start is tried with little crowding too.
        starts.insert(2, starts[1] | {"crowding": 0.1, "log_theta": 0.0})
    return starts


def _local_maximum(likelihood: Likelihood, start: Array) -> Array:
    n = start.size
    # One call of the likelihood gives the value and all the central differences.
    stencil = _DIFFERENCE_STEP * np.vstack([np.zeros(n), np.eye(n), -np.eye(n)])

    def cost_and_gradient(point: Array) -> tuple[float, Array]:
        costs = -likelihood(point + stencil)
        if not np.isfinite(costs).all():
            return _FAILED_COST, np.zeros(n)
        forward = costs[1 : n + 1]
        backward = costs[n + 1 :]
        return float(costs[0]), (forward - backward) / (2 * _DIFFERENCE_STEP)

    result = optimize.minimize(
        cost_and_gradient,
        start,
        method="L-BFGS-B",
        jac=True,
        bounds=likelihood.box,
        options={"ftol": 1e-13, "gtol": 1e-6, "maxiter": 300},
    )
    return np.asarray(result.x)


def _highest(likelihood: Likelihood, points: list[Array]) -> Array:
    """Return the best point, and of equals the first. So callers put the simplest model first."""
    logliks = likelihood(np.array(points))
    among_best = logliks >= logliks.max() - _TIED
    return points[int(np.argmax(among_best))]
