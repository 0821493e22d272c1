"""What is known exactly about a fitted diffusion, after Dennis, Munholland and Scott (1991)."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import special, stats
from scipy.optimize import elementwise

from ...checks import Array
from .steps import Steps

_N_HERMITE_NODES = 64
_N_LEGENDRE_NODES = 128


def unbiased_variance(steps: Steps) -> float:
    return steps.sigma**2 * steps.span.size / (steps.span.size - 1)


def intervals(steps: Steps, confidence: float) -> dict[str, tuple[float, float]]:
    """Return Student's interval for μ and the chi-squared one for σ²."""
    freedom = steps.span.size - 1
    variance = unbiased_variance(steps)
    mu_error = np.sqrt(variance / steps.span.sum())
    mu_low, mu_high = stats.t.interval(confidence, freedom, steps.drift, mu_error)
    sum_of_squares = freedom * variance
    chi2_low, chi2_high = stats.chi2.interval(confidence, freedom)
    return {
        "mu": (float(mu_low), float(mu_high)),
        "sigma2": (float(sum_of_squares / chi2_high), float(sum_of_squares / chi2_low)),
    }


def draws(steps: Steps, n: int, rng: np.random.Generator) -> dict[str, Array]:
    """Return parameters whose quantiles are those intervals."""
    freedom = steps.span.size - 1
    sigma2 = freedom * unbiased_variance(steps) / rng.chisquare(freedom, n)
    mu = rng.normal(steps.drift, np.sqrt(sigma2 / steps.span.sum()))
    return {"mu": mu, "sigma2": sigma2}


def risk(distance: Any, mu: Any, sigma2: Any, t: Any) -> Array:
    """Return the probability that ln N falls by `distance` within a time t > 0.

    All four may be arrays.
    """
    w, z = _scores(distance, mu, sigma2, t)
    return _risk_from_scores(w, z)


def _scores(distance: Any, mu: Any, sigma2: Any, t: Any) -> tuple[Array, Array]:
    """Return w and z, the two combinations of the parameters on which the risk depends."""
    spread = np.sqrt(sigma2 * t)
    w = (distance + mu * t) / spread
    z = (distance - mu * t) / spread
    return w, z


def _risk_from_scores(w: Array, z: Array) -> Array:
    """Return Φ(-w) + exp((z² - w²)/2) Φ(-z), without overflow."""
    with np.errstate(all="ignore"):
        ends_below = special.ndtr(-w)
        # Two forms of the second term, the paths that touch the level and end above it.
        for_positive_z = np.exp(-w * w / 2) * special.erfcx(z / np.sqrt(2)) / 2
        for_negative_z = np.exp((z - w) * (z + w) / 2) * special.ndtr(-z)
        comes_back = np.where(z > 0, for_positive_z, for_negative_z)
        starts_above = w + z > 0
        return np.where(starts_above, np.minimum(ends_below + comes_back, 1.0), 1.0)


def risk_interval(
    steps: Steps, distance: Array, t: Array, confidence: float
) -> tuple[Array, Array]:
    """Return Hakoyama's w-z interval for the risk.

    The estimate of each score, once scaled, is a noncentral t. So each score has an exact
    interval, and the risk's ends are at opposite corners of the two.
    """
    freedom = steps.span.size - 1
    tail = (1 - confidence) / 2
    scale = np.sqrt(steps.span.sum() / t)
    scores = np.array(_scores(distance, steps.drift, unbiased_variance(steps), t))
    t_values = scores * scale
    w_low, z_low = _noncentrality(t_values, freedom, tail) / scale
    w_high, z_high = -_noncentrality(-t_values, freedom, tail) / scale
    return _risk_from_scores(w_high, z_low), _risk_from_scores(w_low, z_high)


def _noncentrality(t_values: Array, freedom: int, tail: float) -> Array:
    """Return the noncentrality at which a t above each value has the probability `tail`.

    That is a quantile of t·S + Z, for S² = χ²/freedom and a standard normal Z. SciPy's noncentral
    t fails at the sizes that a short horizon gives. So this integrates, by Gauss–Hermite
    quadrature, over whichever of the two terms is the narrower.
    """
    z, weights = special.roots_hermitenorm(_N_HERMITE_NODES)
    weights = weights / weights.sum()
    # The values of S at the same quantiles as z, each from its nearer tail for accuracy.
    from_below = stats.chi2.ppf(special.ndtr(z), freedom)
    from_above = stats.chi2.isf(special.ndtr(-z), freedom)
    s = np.sqrt(np.where(z < 0, from_below, from_above)) / np.sqrt(freedom)

    def excess(x: Array, t: Array) -> Array:
        """Return P(t·S + Z < x) - tail."""
        x = x[..., None]
        t = t[..., None]
        with np.errstate(all="ignore"):
            s_at_x = np.maximum((x - z) / t, 0)
            s_is_less = special.chdtr(freedom, freedom * s_at_x**2)
        given_z = np.where(t > 0, s_is_less, 1 - s_is_less)
        given_s = special.ndtr(x - t * s)
        # t·S has a variance near t² / (2 freedom), so here it is over twice as wide as Z.
        z_is_narrower = t * t > 8 * freedom
        return np.asarray(np.where(z_is_narrower, given_z, given_s) @ weights - tail)

    reach = 10 + 10 * np.abs(t_values)
    root = elementwise.find_root(
        excess, (-reach, reach), args=(t_values,), tolerances={"xatol": 1e-9}
    )
    return np.asarray(root.x)


def minimum(mu: Array, sigma2: Array, t: float) -> Array:
    """Return the mean of the least N within a time t > 0, from N = 1.

    It is the integral of exp(-d) (1 - risk) over the distance d. The risk is as good as 1 below
    `near` and as good as 0 beyond `far`, and Gauss–Legendre quadrature covers what lies between.
    """
    mean_fall = np.maximum(-mu * t, 0)
    spread = np.sqrt(sigma2 * t)
    # The factor exp(-d) shifts the bulk of the integrand towards 0, by the variance.
    near = np.maximum(mean_fall - 8 * spread - spread**2, 0)
    # A growing population ever falls by d with the probability exp(-2μd/σ²), here exp(-40).
    never_reached = 20 * sigma2 / np.maximum(mu, 1e-100)
    far = np.minimum(mean_fall + 8 * spread, never_reached)
    width = far - near

    nodes, weights = special.roots_sh_legendre(_N_LEGENDRE_NODES)
    distance = near[:, None] + width[:, None] * nodes
    spared = 1 - risk(distance, mu[:, None], sigma2[:, None], t)
    between = width * ((np.exp(-distance) * spared) @ weights)
    return np.asarray(between + np.exp(-far))
