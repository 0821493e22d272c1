"""Draws from the posterior, by the differential-evolution Markov chain of ter Braak (2006).

The prior is flat on the likelihood's box. A walker proposes a move along the difference between
two others, so the proposals take the shape of the posterior without tuning. The walkers are in two
halves. Each half moves at once while the other stands still, which keeps the proposals symmetric.
"""

from __future__ import annotations

import numpy as np

from ...checks import Array
from .likelihood import Likelihood

_N_WALKERS = 120
_BURN_IN = 90  # sweeps
_THINNING = 6  # sweeps from one kept set of walkers to the next
_N_KEPT = 10
# A walker is stuck if its log-likelihood is below the best by this, plus 1 for each parameter.
_STUCK = 15


def sample(likelihood: Likelihood, best: Array, rng: np.random.Generator) -> Array:
    """Return points drawn in proportion to the likelihood, whose maximum is at `best`."""
    points = _starting_points(likelihood, best, rng)
    logliks = likelihood(points)
    first = slice(None, _N_WALKERS // 2)
    second = slice(_N_WALKERS // 2, None)
    kept = []
    for sweep in range(1, _BURN_IN + _THINNING * _N_KEPT + 1):
        _metropolis_step(likelihood, points[first], logliks[first], points[second], rng)
        _metropolis_step(likelihood, points[second], logliks[second], points[first], rng)
        if sweep in (_BURN_IN // 4, _BURN_IN // 2):
            _replace_stuck(points, logliks, rng)
        if sweep > _BURN_IN and sweep % _THINNING == 0:
            kept.append(points.copy())
    return np.concatenate(kept)


def _starting_points(likelihood: Likelihood, best: Array, rng: np.random.Generator) -> Array:
    """Scatter the walkers about the maximum, whose standard errors are near 1/√n for n steps."""
    n_steps = likelihood.steps.span.size
    points = best + rng.normal(size=(_N_WALKERS, best.size)) * 0.5 / np.sqrt(n_steps)
    # The maximum is often on a bound, where clipping alone would pile up half of the walkers.
    low, high = likelihood.box.T
    reflected = np.where(points < low, 2 * low - points, np.minimum(points, 2 * high - points))
    return np.asarray(np.clip(reflected, low, high))


def _metropolis_step(
    likelihood: Likelihood, points: Array, logliks: Array, others: Array, rng: np.random.Generator
) -> None:
    """Move `points` along differences between `others`. Change them and `logliks` in place."""
    n_walkers, n_axes = points.shape
    one, another = others[rng.integers(len(others), size=(2, n_walkers))]
    # 2.38/√(2d) is the best scale for a normal posterior in d dimensions.
    scale = 2.38 / np.sqrt(2 * n_axes) * rng.choice([0.3, 0.7, 1.2], size=(n_walkers, 1))
    # Moving only some coordinates gets a walker along a direction that the data leave flat.
    uniforms = rng.random(points.shape)
    crossover = rng.choice([0.4, 1.0], size=(n_walkers, 1))
    moving = uniforms < crossover
    jitter = 1e-6 * rng.normal(size=points.shape)
    proposals = points + moving * (scale * (one - another) + jitter)

    low, high = likelihood.box.T
    inside = ((proposals >= low) & (proposals <= high)).all(axis=1)
    computable = np.where(inside[:, None], proposals, points)
    proposed_logliks = np.where(inside, likelihood(computable), -np.inf)
    # The logarithm of a uniform is minus an exponential.
    accepted = proposed_logliks > logliks - rng.exponential(size=n_walkers)
    points[accepted] = proposals[accepted]
    logliks[accepted] = proposed_logliks[accepted]


def _replace_stuck(points: Array, logliks: Array, rng: np.random.Generator) -> None:
    """Put copies of sound walkers in the place of stuck ones. This is for the burn-in only.

    A walker that began on a cliff, such as a chaotic map across a gap, would otherwise stay there.
    """
    sound = logliks > logliks.max() - _STUCK - points.shape[1]
    stuck = ~sound
    donors = rng.choice(np.flatnonzero(sound), size=stuck.sum())
    points[stuck] = points[donors]
    logliks[stuck] = logliks[donors]
