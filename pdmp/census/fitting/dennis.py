"""What is known exactly about a fitted diffusion, after Dennis, Munholland and Scott (1991)."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import special, stats
from scipy.optimize import elementwise

from ...checks import Array
from .likelihood import Steps


def unbiased_variance(steps: Steps) -> float:
    return steps.spread**2 * steps.span.size / (steps.span.size - 1)


def intervals(steps: Steps, confidence: float) -> dict[str, tuple[float, float]]:
    """Return Student's interval for μ and the chi-squared one for σ²."""
    freedom, variance = steps.span.size - 1, unbiased_variance(steps)
    mu = stats.t.interval(confidence, freedom, steps.drift, np.sqrt(variance / steps.span.sum()))
    low, high = stats.chi2.interval(confidence, freedom)
    sigma2 = float(freedom * variance / high), float(freedom * variance / low)
    return {"mu": (float(mu[0]), float(mu[1])), "sigma2": sigma2}


def draws(steps: Steps, n: int, rng: np.random.Generator) -> dict[str, Array]:
    """Return parameters whose quantiles are those intervals."""
    freedom = steps.span.size - 1
    sigma2 = freedom * unbiased_variance(steps) / rng.chisquare(freedom, n)
    return {"mu": rng.normal(steps.drift, np.sqrt(sigma2 / steps.span.sum())), "sigma2": sigma2}


def _scores(distance: Any, mu: Any, sigma2: Any, t: Any) -> tuple[Array, Array]:
    spread = np.sqrt(sigma2 * t)
    return (distance + mu * t) / spread, (distance - mu * t) / spread


def _risk(w: Array, z: Array) -> Array:
    """Return Φ(-w) + exp((z² - w²)/2) Φ(-z), without overflow."""
    with np.errstate(all="ignore"):
        scaled = np.exp(-w * w / 2) * special.erfcx(z / np.sqrt(2)) / 2
        direct = np.exp((z - w) * (z + w) / 2) * special.ndtr(-z)
        return np.where(w + z > 0, np.minimum(special.ndtr(-w) + np.where(z > 0, scaled, direct), 1.0), 1.0)


def risk(distance: Any, mu: Any, sigma2: Any, t: Any) -> Array:
    """Return the probability that ln N falls by `distance` within a time t > 0. All four may be arrays."""
    return _risk(*_scores(distance, mu, sigma2, t))


def risk_interval(steps: Steps, distance: Array, t: Array, confidence: float) -> tuple[Array, Array]:
    """Return Hakoyama's w-z interval: the risk depends on two scores, and each estimate of one is a noncentral t."""
    scale, tail = np.sqrt(steps.span.sum() / t), (1 - confidence) / 2
    scores = np.array(_scores(distance, steps.drift, unbiased_variance(steps), t)) * scale
    low = _noncentrality(scores, steps.span.size - 1, tail) / scale
    high = -_noncentrality(-scores, steps.span.size - 1, tail) / scale
    return _risk(high[0], low[1]), _risk(low[0], high[1])


def _noncentrality(seen: Array, freedom: int, tail: float) -> Array:
    """Return the noncentrality at which a t above `seen` has the probability `tail`.

    That is a quantile of seen·S + Z, for S² = χ²/freedom. SciPy's noncentral t fails at the sizes that a short
    horizon gives, so this integrates over whichever of the two terms is the narrower.
    """
    z, weights = special.roots_hermitenorm(64)
    weights = weights / weights.sum()
    s = np.sqrt(np.where(z < 0, stats.chi2.ppf(special.ndtr(z), freedom), stats.chi2.isf(special.ndtr(-z), freedom)))
    s /= np.sqrt(freedom)

    def excess(x: Array, t: Array) -> Array:
        x, t = x[..., None], t[..., None]
        with np.errstate(all="ignore"):
            below = special.chdtr(freedom, freedom * np.maximum((x - z) / t, 0) ** 2)
        over_z = np.where(t > 0, below, 1 - below)
        return np.asarray(np.where(t * t > 8 * freedom, over_z, special.ndtr(x - t * s)) @ weights - tail)

    reach = 10 + 10 * np.abs(seen)
    return np.asarray(elementwise.find_root(excess, (-reach, reach), args=(seen,), tolerances={"xatol": 1e-9}).x)


def minimum(mu: Array, sigma2: Array, t: float) -> Array:
    """Return the mean of the least N within a time t > 0, from N = 1: the integral over levels of 1 - risk."""
    fall, spread = np.maximum(-mu * t, 0), np.sqrt(sigma2 * t)
    near = np.maximum(fall - 8 * spread - spread**2, 0)
    far = np.minimum(fall + 8 * spread, 20 * sigma2 / np.maximum(mu, 1e-100))
    nodes, weights = special.roots_sh_legendre(128)
    distance = near[:, None] + (far - near)[:, None] * nodes
    spared = 1 - risk(distance, mu[:, None], sigma2[:, None], t)
    return np.asarray((far - near) * ((np.exp(-distance) * spared) @ weights) + np.exp(-far))
