"""Laws made from other laws."""

from __future__ import annotations

from abc import abstractmethod
from typing import Any

import numpy as np
from scipy import stats

from ..checks import Array
from .base import Integrand, Law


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
        y, slope = self._backward(np.maximum(x, 5e-324))
        density = self.base.pdf(y)
        return np.where(density > 0, density * slope, 0.0)

    def _cdf(self, x: Array) -> Array:
        return np.asarray((self.base.cdf if self.rising else self.base.sf)(self._backward(x)[0]))

    def _sf(self, x: Array) -> Array:
        return np.asarray((self.base.sf if self.rising else self.base.cdf)(self._backward(x)[0]))

    def _ppf(self, q: Array) -> Array:
        return self._forward((self.base.ppf if self.rising else self.base.isf)(q))

    def _isf(self, q: Array) -> Array:
        return self._forward((self.base.isf if self.rising else self.base.ppf)(q))

    def _rvs(self, size: Any, rng: np.random.Generator) -> Array:
        return self._forward(self.base._rvs(size, rng))


class Power(_Monotone):
    """The law of ``scale * Y ** exponent``, for Y >= 0 and a positive exponent."""

    def __init__(self, base: Law, scale: float, exponent: float) -> None:
        self.base, self.scale, self.exponent, self.rising = base, scale, exponent, True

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
        self.base, self.scale, self.sign, self.rising = base, scale, sign, sign > 0

    def _forward(self, y: Array) -> Array:
        return np.asarray(self.scale * np.exp(self.sign * y))

    def _backward(self, x: Array) -> tuple[Array, Array]:
        return self.sign * (np.log(x) - np.log(self.scale)), 1 / x

    def moment(self, order: float) -> float:
        closed_form = getattr(self.base, "moment_generating", None)
        return float(self.scale**order * closed_form(self.sign * order)) if closed_form else super().moment(order)

    def var(self) -> float:
        second = self.moment(2)
        return second - self.mean() ** 2 if np.isfinite(second) else second

    def __repr__(self) -> str:
        return f"{self.scale:g} * exp({'' if self.rising else '-'}({self.base!r}))"


class GammaDifference(Law):
    """The law of U - V for independent Gamma variables of one whole shape n, with rates `up` and `down`.

    Cancel the exponential stages of U and V against each other until one side runs out. What is left
    of the other is Gamma again, with a negative binomial number of stages.
    """

    def __init__(self, n: int, up: float, down: float) -> None:
        self.n, self.up, self.down = n, up, down
        self._stages = np.arange(1, n + 1)
        self._of_up = stats.nbinom.pmf(n - self._stages, n, down / (up + down))
        self._of_down = stats.nbinom.pmf(n - self._stages, n, up / (up + down))

    def support(self) -> tuple[float, float]:
        return -np.inf, np.inf

    def _sum(self, z: Array, of_up: Integrand, of_down: Integrand) -> Array:
        up = of_up(z[..., None], self._stages, scale=1 / self.up) @ self._of_up
        return np.asarray(up + of_down(-z[..., None], self._stages, scale=1 / self.down) @ self._of_down)

    def _pdf(self, x: Array) -> Array:
        return self._sum(np.where(x == 0, 5e-324, x), stats.gamma.pdf, stats.gamma.pdf)

    def _cdf(self, x: Array) -> Array:
        return self._sum(x, stats.gamma.cdf, stats.gamma.sf)

    def _sf(self, x: Array) -> Array:
        return self._sum(x, stats.gamma.sf, stats.gamma.cdf)

    def _rvs(self, size: Any, rng: np.random.Generator) -> Array:
        return np.asarray(rng.gamma(self.n, 1 / self.up, size) - rng.gamma(self.n, 1 / self.down, size))

    def moment_generating(self, s: float) -> float:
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
