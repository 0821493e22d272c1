"""The laws that the solver returns: polynomial pieces, power-law tails and atoms."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.polynomial import legendre
from scipy.optimize import isotonic_regression

from ..checks import Array
from ..errors import AccuracyWarning, warn
from ..numerics import quadrature
from .atoms import Atoms, Mixture
from .base import Integrand, Law

#: An unresolved piece with less mass than this tells nothing about the density.
NOISE = 1e-7
_UNRESOLVED = 0.05  # The size of a piece's two highest modes, as a share of its mean.
_SAMPLES = np.linspace(-1, 1, 65)


class Piecewise(Law):
    """On each piece, the density of η is a Legendre series, where η in [-1, 1] is linear in ln|x - anchor|."""

    def __init__(self, left: Array, right: Array, anchor: Array, series: Array) -> None:
        self._left, self._right, self._anchor = left, right, anchor
        self._width = np.log(np.abs(right - anchor)) - np.log(np.abs(left - anchor))
        self._series = series.T / (2 * series[:, 0].sum())
        self._integral = legendre.legint(self._series, lbnd=-1)
        self._mass = 2 * self._series[0]
        self._below = np.cumsum(self._mass) - self._mass
        self._above = np.cumsum(self._mass[::-1])[::-1]

    def support(self) -> tuple[float, float]:
        return float(self._left[0]), float(self._right[-1])

    def _position(self, k: Any, eta: Array) -> Array:
        x = self._anchor[k] + (self._left - self._anchor)[k] * np.exp((eta + 1) / 2 * self._width[k])
        return np.asarray(np.clip(x, self._left[k], self._right[k]))

    def _locate(self, x: Array) -> tuple[Any, Array]:
        k = np.maximum(np.searchsorted(self._left, x, side="right") - 1, 0)
        ratio = (np.minimum(x, self._right[k]) - self._anchor[k]) / (self._left - self._anchor)[k]
        return k, 2 * np.log(ratio) / self._width[k] - 1

    def _density(self, k: Any, eta: Array) -> Array:
        return np.asarray(legendre.legval(eta, self._series[:, k], tensor=False))

    def _within(self, k: Any, eta: Array) -> Array:
        return np.asarray(np.clip(legendre.legval(eta, self._integral[:, k], tensor=False), 0, self._mass[k]))

    def _cdf(self, x: Array) -> Array:
        k, eta = self._locate(x)
        return np.asarray(self._below[k] + self._within(k, eta))

    def _sf(self, x: Array) -> Array:
        k, eta = self._locate(x)
        return np.asarray(self._above[k] - self._within(k, eta))

    def _polynomial_pdf(self, k: Any, eta: Array, x: Array) -> Array:
        return np.asarray(self._density(k, eta) * 2 / (self._width[k] * (x - self._anchor[k])))

    @cached_property
    def _limited(self) -> tuple[Any, Array]:
        """Which pieces are unresolved, and samples of a density for them that has no false peak.

        A polynomial ripples about a step, a pole or a steep tail. All three are monotone, so the nearest monotone
        function stands in for it, and may not overshoot the piece beside it.
        """
        rough = np.abs(self._series[-2:]).sum(axis=0)
        unresolved = rough > _UNRESOLVED * self._series[0]
        each = np.arange(self._left.size)[:, None]
        samples = self._polynomial_pdf(each, _SAMPLES, self._position(each, _SAMPLES))
        means = self._mass / (self._right - self._left)
        for k in np.flatnonzero(unresolved):
            rises = bool(samples[k, _SAMPLES > 0].sum() > samples[k, _SAMPLES < 0].sum())
            beside = k + 1 if rises else k - 1
            ceiling = np.inf
            if 0 <= beside < means.size and not unresolved[beside]:
                height = samples[beside, 0 if rises else -1]
                ceiling = height if height >= means[k] else np.inf
            is_noise = self._mass[k] + 2 * rough[k] < NOISE and rough[k] > self._series[0, k]
            samples[k] = 0.0 if is_noise else np.minimum(isotonic_regression(samples[k], increasing=rises).x, ceiling)
        return unresolved, samples

    def _pdf(self, x: Array) -> Array:
        k, eta = self._locate(x)
        unresolved, samples = self._limited
        place = np.clip((eta + 1) / 2, 0, 1) * (_SAMPLES.size - 1)
        j = np.minimum(place.astype(int), _SAMPLES.size - 2)
        limited = samples[k, j] + (place - j) * (samples[k, j + 1] - samples[k, j])
        density = np.where(unresolved[k], limited, self._polynomial_pdf(k, eta, x))
        return np.where(x <= self._right[k], np.maximum(density, 0), 0.0)

    def _invert(self, k: Any, mass: Array) -> Array:
        low, high, eta = np.full(mass.shape, -1.0), np.ones(mass.shape), np.zeros(mass.shape)
        for step in range(14):
            excess = self._within(k, eta) - mass
            low, high = np.where(excess < 0, eta, low), np.where(excess < 0, high, eta)
            newton = eta - excess / self._density(k, eta) if step > 5 else np.nan
            eta = np.where((low <= newton) & (newton <= high), newton, (low + high) / 2)
        return self._position(k, eta)

    def _ppf(self, q: Array) -> Array:
        k = np.maximum(np.searchsorted(self._below, q) - 1, 0)
        return self._invert(k, q - self._below[k])

    def _isf(self, q: Array) -> Array:
        k = np.maximum(np.searchsorted(-self._above, -q) - 1, 0)
        return self._invert(k, self._above[k] - q)

    def _expect(self, f: Integrand) -> float:
        def integrand(rows: Any, at: Array) -> Array:
            k = (at[:, 8:9] // 2).astype(int)
            return np.asarray(f(self._position(k, at - 2 * k - 1)) * self._density(k, at - 2 * k - 1))

        ends = np.arange(0, 2 * self._left.size + 1, 2, dtype=float)
        return float(quadrature.over_panels(integrand, np.zeros(ends.size - 1, int), ends[:-1], ends[1:], 1)[0][0])


class PowerTail(Law):
    """A law from `edge` to `end`, whose mass beyond x is a power of |x - anchor|. `end` is `anchor` or infinite."""

    def __init__(self, edge: float, end: float, anchor: float, power: float) -> None:
        self._edge, self._end, self._anchor = edge, end, anchor
        self._power = -power if np.isinf(end) else power

    def support(self) -> tuple[float, float]:
        return min(self._edge, self._end), max(self._edge, self._end)

    def _beyond(self, x: Array) -> Array:
        return np.asarray(np.abs((x - self._anchor) / (self._edge - self._anchor)) ** self._power)

    def _at(self, beyond: Array) -> Array:
        return np.asarray(self._anchor + (self._edge - self._anchor) * beyond ** (1 / self._power))

    def _cdf(self, x: Array) -> Array:
        return self._beyond(x) if self._end < self._edge else 1 - self._beyond(x)

    def _sf(self, x: Array) -> Array:
        return 1 - self._beyond(x) if self._end < self._edge else self._beyond(x)

    def _pdf(self, x: Array) -> Array:
        span = abs(self._edge - self._anchor)
        return np.asarray(abs(self._power) / span * (np.abs(x - self._anchor) / span) ** (self._power - 1))

    def _ppf(self, q: Array) -> Array:
        return self._at(q if self._end < self._edge else 1 - q)

    def _isf(self, q: Array) -> Array:
        return self._at(1 - q if self._end < self._edge else q)

    def _expect(self, f: Integrand) -> float:
        """Take f as linear in, or a power of, the distance, which doubles cannot follow far beside an anchor."""
        step = 1.0 if np.isinf(self._end) else -1.0
        a, b, c = f(self._anchor + (self._edge - self._anchor) * np.exp(step * np.arange(3.0)))
        ratio, rate = (c - b) / (b - a), abs(self._power)
        if not np.isfinite(c) or not ratio > 0 or abs(c - a) <= 1e-12 * abs(a):
            return float(a if np.isfinite(c) else c)
        growth = np.log(ratio)
        if growth >= rate * (1 - 1e-3):
            return float(np.copysign(np.inf, b - a))
        return float(a + (b - a) * (growth / np.expm1(growth) if growth else 1.0) / (rate - growth))


class Solved(Mixture):
    """A law from the solver. `rival` is the same law on a coarser discretisation, to check expectations.

    `tail_index` holds the powers with which the lower and the upper tail fall, which no finite mesh could show.
    """

    method = "numeric"

    def __init__(self, weights: Sequence[float], parts: Sequence[Law]) -> None:
        super().__init__(np.divide(weights, sum(weights)).tolist(), parts)
        self.rival: Solved | None = None
        self.tail_index = (np.inf, np.inf)

    def _pdf(self, x: Array) -> Array:
        # Where one part ends and another begins, only the second counts.
        lows = [part.support()[0] for part in self.parts if not isinstance(part, Atoms)]
        total = np.zeros(x.shape)
        for weight, part in zip(self.weights, self.parts, strict=True):
            high = part.support()[1]
            total += np.where((x == high) & (high in lows), 0.0, weight * part.pdf(x))
        return total

    def expect(self, func: Callable[[Any], Any] | None = None) -> float:
        f = np.positive if func is None else func
        value = super().expect(f)
        if self.rival is not None and value != (other := self.rival.expect(f)):
            size = super().expect(lambda x: np.abs(f(x))) if np.isfinite(value) else 0.0
            if not abs(value - other) <= max(1e-3, 10 * self.error) * size:
                warn(
                    f"this expectation hangs on a part of the law that the solver resolves poorly: it is {value:.6g} "
                    f"on one mesh and {other:.6g} on another",
                    AccuracyWarning,
                )
                return value
        if np.isfinite(value) and self._outgrows_a_tail(f):
            warn(f"this expectation is {value:.6g} on the solver's range, but diverges beyond it", AccuracyWarning)
        return value

    def _outgrows_a_tail(self, f: Callable[[Any], Any]) -> bool:
        for side, index in zip((-1, 1), self.tail_index, strict=True):
            if np.isfinite(index):
                with np.errstate(all="ignore"):
                    near, far = (np.abs(np.float64(f(np.float64(side * size)))) for size in (1e15, 1e16))
                    if not np.isfinite(far) or (near > 0 and np.log10(far / near) >= index):
                        return True
        return False

    def mean(self) -> float:
        lower, upper = (index <= 1 for index in self.tail_index)
        if lower or upper:
            return np.nan if lower and upper else np.inf if upper else -np.inf
        return self.expect()

    def var(self) -> float:
        return np.inf if min(self.tail_index) <= 2 else super().var()

    def __repr__(self) -> str:
        low, high = self.support()
        return f"<numeric law on [{low:.6g}, {high:.6g}], cdf ± {self.error:.1g}>"
