"""The parameters of the paper's Section 4, and the simulations for its figures."""

from __future__ import annotations

import numpy as np

from ...checks import Array
from ...models import NoisyLogistic

# (4.6), with K = 1.
START = 0.5
LEVEL = 0.1
SIGMAS = (0.1, 0.2, 0.3)
RATES = np.linspace(-0.06, 0.06, 7)

#: For each sigma, the extinction times with a row for each of `RATES`.
Simulated = dict[float, Array]


def model(r: float, sigma: float) -> NoisyLogistic:
    return NoisyLogistic(r, 1.0, sigma)


def passages(
    r: float,
    sigma: float,
    n_paths: int,
    rng: np.random.Generator,
    level: float = LEVEL,
    t_max: float = np.inf,
) -> Array:
    """Return the times at which paths first fall to the level."""
    return model(r, sigma).extinction_times(START, level, t_max=t_max, n_paths=n_paths, rng=rng)


def simulate(n_paths: int, rng: np.random.Generator) -> Simulated:
    found = {}
    for sigma in SIGMAS:
        found[sigma] = np.array([passages(r, sigma, n_paths, rng) for r in RATES])
    return found
