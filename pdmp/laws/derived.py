"""Laws made from other laws."""

from __future__ import annotations

from abc import abstractmethod
from typing import Any

import numpy as np
from scipy import stats

from ..checks import Array
from .base import Integrand, Law

# The least positive double. A density at 0 is taken as its limit from above.
_TINY = 5e-324


class _Monotone(Law):
    """A strictly monotone function of a continuous law."""

    base: Law
    rising: bool

    @abstractmethod
    def _forward(self, y: Array) -> Array: ...

    @abstractmethod
    def _backward(self, x: Array) -> tuple[Array, Array]:
        """Return the value of the base that gives x, and the size of its derivative by x."""

    def support(self) -> tuple[float, float]:
        low, high = sorted(self._forward(np.array(self.base.support())).tolist())
        return low, high

    def _pdf(self, x: Array) -> Array:
        y, slope = self._backward(np.maximum(x, _TINY))
        density = self.base.pdf(y)
        return np.where(density > 0, density * slope, 0.0)

    def _cdf(self, x: Array) -> Array:
        y, _ = self._backward(x)
        return np.asarray(self.base.cdf(y) if self.rising else self.base.sf(y))

    def _sf(self, x: Array) -> Array:
        y, _ = self._backward(x)
        return np.asarray(self.base.sf(y) if self.rising else self.base.cdf(y))

    def _ppf(self, q: Array) -> Array:
        return self._forward(self.base.ppf(q) if self.rising else self.base.isf(q))

    def _isf(self, q: Array) -> Array:
        return self._forward(self.base.isf(q) if self.rising else self.base.ppf(q))

    def _rvs(self, size: Any, rng: np.random.Generator) -> Array:
        return self._forward(self.base._rvs(size, rng))


class Power(_Monotone):
    """The law of ``scale * Y ** exponent``, for Y >= 0 and a positive exponent."""

    def __init__(self, base: Law, scale: float, exponent: float) -> None:
        self.base = base
        self.scale = scale
        self.exponent = exponent
        self.rising = True

    def _forward(self, y: Array) -> Array:
        return np.asarray(self.scale * y**self.exponent)

    def _backward(self, x: Array) -> tuple[Array, Array]:
        y = (x / self.scale) ** (1 / self.exponent)
        return y, y / (self.exponent * x)

    def __repr__(self) -> str:
        return f"{self.scale:g} * {self.base!r} ** {self.exponent:g}"


class Exponentiated(_Monotone):
    """The law of ``scale * exp(sign * Y)``."""

    def __init__(self, base: Law, scale: float, sign: float) -> None:
        self.base = base
        self.scale = scale
        self.sign = sign
        self.rising = sign > 0

    def _forward(self, y: Array) -> Array:
        return np.asarray(self.scale * np.exp(self.sign * y))

    def _backward(self, x: Array) -> tuple[Array, Array]:
        return self.sign * (np.log(x) - np.log(self.scale)), 1 / x

    def moment(self, order: float) -> float:
        moment_generating = getattr(self.base, "moment_generating", None)
        if moment_generating is None:
            return super().moment(order)
        return float(self.scale**order * moment_generating(self.sign * order))

    def var(self) -> float:
        second = self.moment(2)
        return second - self.mean() ** 2 if np.isfinite(second) else second

    def __repr__(self) -> str:
        return f"{self.scale:g} * exp({'' if self.rising else '-'}({self.base!r}))"


class GammaDifference(Law):
    """The law of U - V for independent Gamma variables of whole shape n and rates `up` and `down`.

    Cancel the exponential stages of U and V against each other until one side runs out. What is
    left of the other is Gamma again, with a negative binomial number of stages.
    """

    def __init__(self, n: int, up: float, down: float) -> None:
        self.n = n
        self.up = up
        self.down = down
        self._stages = np.arange(1, n + 1)
        # The probabilities that so many stages are left of U, and of V.
        self._of_up = stats.nbinom.pmf(n - self._stages, n, down / (up + down))
        self._of_down = stats.nbinom.pmf(n - self._stages, n, up / (up + down))

    def support(self) -> tuple[float, float]:
        return -np.inf, np.inf

    def _sum(self, z: Array, of_up: Integrand, of_down: Integrand) -> Array:
        """Average one function of the Gamma law over what is left of U, and another over V."""
        up = of_up(z[..., None], self._stages, scale=1 / self.up) @ self._of_up
        down = of_down(-z[..., None], self._stages, scale=1 / self.down) @ self._of_down
        return np.asarray(up + down)

    def _pdf(self, x: Array) -> Array:
        # At 0 itself both sides would count.
        return self._sum(np.where(x == 0, _TINY, x), stats.gamma.pdf, stats.gamma.pdf)

    def _cdf(self, x: Array) -> Array:
        return self._sum(x, stats.gamma.cdf, stats.gamma.sf)

    def _sf(self, x: Array) -> Array:
        return self._sum(x, stats.gamma.sf, stats.gamma.cdf)

    def _rvs(self, size: Any, rng: np.random.Generator) -> Array:
        up = rng.gamma(self.n, 1 / self.up, size)
        down = rng.gamma(self.n, 1 / self.down, size)
        return np.asarray(up - down)

    def moment_generating(self, s: float) -> float:
        """Return E[exp(s X)]."""
        if not -self.down < s < self.up:
            return np.inf
        with np.errstate(over="ignore"):
            return float(np.exp(-self.n * (np.log1p(-s / self.up) + np.log1p(s / self.down))))

    def mean(self) -> float:
        return self.n * (1 / self.up - 1 / self.down)

    def var(self) -> float:
        return self.n * (1 / self.up**2 + 1 / self.down**2)

    def __repr__(self) -> str:
        return f"gamma({self.n}, scale={1 / self.up:g}) - gamma({self.n}, scale={1 / self.down:g})"
