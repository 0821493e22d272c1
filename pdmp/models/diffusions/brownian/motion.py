"""A diffusion's parameters as one checked record, and the scale on which it is a Brownian motion."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from .... import simulation
from ....characteristics import Characteristics
from ....checks import Array
from ....tracing.system import Level


@dataclass(frozen=True)
class Motion:
    """y = ln(x / (1 - x/K)) has drift `r` and variance ``sigma**2`` per unit time. `K` may be inf.

    The states 0 and K are at y = -inf and inf: a path never reaches them, and never leaves them.
    """

    r: float
    sigma: float
    K: float

    @property
    def space(self) -> Characteristics:
        """The state space with no dynamics, for the code that reads starts and levels."""
        return Characteristics(None, None, (), None, (0.0, self.K))

    def level(self, level: Any, upper: Any = None) -> Level:
        if callable(level):
            raise TypeError("level must be a number for a diffusion, got a function")
        limit: Level = simulation.read_level(self.space, level, upper)
        if limit.low >= self.K:
            raise ValueError(f"level must be below K = {self.K:g}, which no path passes, got {limit.low:g}")
        return limit

    def speed(self, x: Array) -> Array:
        """Return dx/dy."""
        return x if np.isinf(self.K) else x * ((self.K - x) / self.K)

    def rise(self, start: Any, end: Any) -> Array:
        """Return y(end) - y(start), to full relative accuracy however close the two are."""
        low, high = np.clip(np.minimum(start, end), 0, self.K), np.clip(np.maximum(start, end), 0, self.K)
        with np.errstate(all="ignore"):
            size = _log_ratio(high, low, high - low)
            if np.isfinite(self.K):
                size = size + _log_ratio(self.K - low, self.K - high, high - low)
        # Two states that are both out of reach, at or beyond one end, are infinitely far apart.
        size = np.where(np.equal(start, end), 0.0, np.where(low == high, np.inf, size))
        return np.where(np.less(end, start), -size, size)

    def moved(self, start: Any, rise: Any) -> Array:
        """Return the state that is `rise` above `start` on the scale of y."""
        with np.errstate(all="ignore"):
            if np.isinf(self.K):
                x = np.exp(np.log(start) + rise)
            else:
                x = self.K * special.expit(np.log(start) - np.log(self.K - start) + rise)
        return np.asarray(np.where(np.equal(rise, 0) | np.equal(start, 0) | np.equal(start, self.K), start, x))


def _log_ratio(high: Array, low: Array, gap: Array) -> Array:
    return np.where(gap < low, np.log1p(gap / low), np.log(high) - np.log(low))
