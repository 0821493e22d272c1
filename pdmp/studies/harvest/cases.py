"""The models of the study."""

from __future__ import annotations

import numpy as np
from scipy import stats

from ...checks import Array
from ...models import ImpulseHarvest

# Far from the threshold a = λh, where the Gaussian approximation holds.
FAR = ImpulseHarvest(a=3.0, K=10.0, rate=2.0, loss=stats.uniform(), epsilon=0.01)
# Not 1: with c = λh, the scale in the paper's abstract would be right by coincidence.
C = 1.25
# Long enough to forget a start from the approximate law: in FAR's time, and in the slow time εt.
SETTLED = 3.0
SLOWLY_SETTLED = 12.0


def near(epsilon: float, c: float = C) -> ImpulseHarvest:
    """Return the model with a - λh = εc."""
    return FAR.replace(a=FAR.rate * FAR.marks.mean() + epsilon * c, epsilon=epsilon)


def settled_near(epsilon: float, n_paths: int, rng: np.random.Generator) -> Array:
    """Return X = x / (εK) in the long run."""
    model = near(epsilon)
    start = model.diffusion_limit().invariant()
    x = model.simulate(start, SLOWLY_SETTLED / epsilon, n_paths=n_paths, rng=rng).x
    return x / (epsilon * model.K)


def exact_mean(model: ImpulseHarvest) -> float:
    """Return the stationary mean, which follows from E[L ln x] = 0."""
    return model.K * model.thresholds().distance / model.a
