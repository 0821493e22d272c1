"""The law of a state whose displacement, on the Brownian scale, has a known law."""

from __future__ import annotations

import numpy as np
from scipy import stats

from ....checks import Array
from ....laws import Atoms, Law, as_law
from .motion import Motion


class Displaced(Law):
    """The law of the state that is a random `rise` above `start`."""

    def __init__(self, motion: Motion, start: float, rise: Law) -> None:
        self.motion, self.start, self.rise = motion, start, rise

    def support(self) -> tuple[float, float]:
        low, high = self.motion.moved(self.start, np.array(self.rise.support())).tolist()
        return low, high

    def _pdf(self, x: Array) -> Array:
        density = self.rise.pdf(self.motion.rise(self.start, x))
        return np.where(density > 0, density / self.motion.speed(x), 0.0)

    def _cdf(self, x: Array) -> Array:
        return np.asarray(self.rise.cdf(self.motion.rise(self.start, x)))

    def _sf(self, x: Array) -> Array:
        return np.asarray(self.rise.sf(self.motion.rise(self.start, x)))

    def _ppf(self, q: Array) -> Array:
        return self.motion.moved(self.start, self.rise.ppf(q))

    def _isf(self, q: Array) -> Array:
        return self.motion.moved(self.start, self.rise.isf(q))

    def __repr__(self) -> str:
        if np.isinf(self.motion.K):
            return f"{self.start:g} * exp({self.rise!r})"
        return f"{self.motion.K:g} * expit(logit({self.start / self.motion.K:g}) + {self.rise!r})"


class _LogNormal(Displaced):
    """Its moments come from too far out in the tail for a quadrature."""

    def _log_moment(self, order: float) -> float:
        return float(order * (np.log(self.start) + self.rise.mean()) + order**2 * self.rise.var() / 2)

    def moment(self, order: float) -> float:
        return float(np.exp(self._log_moment(order)))

    def var(self) -> float:
        return float(np.exp(self._log_moment(2) + np.log(-np.expm1(-self.rise.var()))))


def transition(motion: Motion, x0: float, t: float) -> Law:
    """Equation (A.10) of Ginzburg et al. (1982), with rt for its σt."""
    if t == 0 or x0 in (0, motion.K):
        return Atoms([x0])
    rise = as_law(stats.norm(motion.r * t, motion.sigma * np.sqrt(t)))
    return (_LogNormal if np.isinf(motion.K) else Displaced)(motion, float(x0), rise)


def survivors(motion: Motion, level: float) -> Law:
    """Return the limit of the law given survival, for r < 0."""
    law = Displaced(motion, level, as_law(stats.gamma(2, scale=motion.sigma**2 / -motion.r)))
    law.decay_rate, law.decay_rate_error = (motion.r / motion.sigma) ** 2 / 2, 0.0
    return law
