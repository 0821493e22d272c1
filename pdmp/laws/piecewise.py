"""The laws that the solver returns: polynomial pieces, power-law tails and atoms."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.polynomial import legendre
from scipy.optimize import isotonic_regression

from ..checks import Array, Mask
from ..errors import AccuracyWarning, warn
from ..numerics import quadrature
from .atoms import Atoms, Mixture
from .base import Integrand, Law

#: An unresolved piece with less mass than this tells nothing about the density.
NOISE = 1e-7
_UNRESOLVED = 0.05  # The size of a piece's two highest modes, as a share of its mean.
_SAMPLES = np.linspace(-1, 1, 65)  # Where the density of an unresolved piece is kept, in η.
_BISECTIONS = 6
_NEWTON_STEPS = 8


class Piecewise(Law):
    """On each piece k, the density of η is a Legendre series.

    The coordinate η runs from -1 to 1 across a piece, and is linear in ln|x - anchor|. `series` has
    a row of coefficients for each piece.
    """

    def __init__(self, left: Array, right: Array, anchor: Array, series: Array) -> None:
        self._left = left
        self._right = right
        self._anchor = anchor
        self._log_width = np.log(np.abs(right - anchor)) - np.log(np.abs(left - anchor))
        # Only the first Legendre polynomial has an integral, which is 2.
        self._series = series.T / (2 * series[:, 0].sum())
        self._integral = legendre.legint(self._series, lbnd=-1)
        self._mass = 2 * self._series[0]
        # The probabilities below and above the left end of each piece.
        self._below = np.cumsum(self._mass) - self._mass
        self._above = np.cumsum(self._mass[::-1])[::-1]

    def support(self) -> tuple[float, float]:
        return float(self._left[0]), float(self._right[-1])

    def _position(self, k: Any, eta: Array) -> Array:
        ratio = np.exp((eta + 1) / 2 * self._log_width[k])
        x = self._anchor[k] + (self._left - self._anchor)[k] * ratio
        return np.asarray(np.clip(x, self._left[k], self._right[k]))

    def _locate(self, x: Array) -> tuple[Any, Array]:
        """Return the piece and η of each point. A point in a gap gets the end of the last piece."""
        k = np.maximum(np.searchsorted(self._left, x, side="right") - 1, 0)
        x = np.minimum(x, self._right[k])
        ratio = (x - self._anchor[k]) / (self._left - self._anchor)[k]
        return k, 2 * np.log(ratio) / self._log_width[k] - 1

    def _density(self, k: Any, eta: Array) -> Array:
        return np.asarray(legendre.legval(eta, self._series[:, k], tensor=False))

    def _within(self, k: Any, eta: Array) -> Array:
        """Return the mass in piece k below η."""
        mass = legendre.legval(eta, self._integral[:, k], tensor=False)
        return np.asarray(np.clip(mass, 0, self._mass[k]))

    def _cdf(self, x: Array) -> Array:
        k, eta = self._locate(x)
        return np.asarray(self._below[k] + self._within(k, eta))

    def _sf(self, x: Array) -> Array:
        k, eta = self._locate(x)
        return np.asarray(self._above[k] - self._within(k, eta))

    def _polynomial_pdf(self, k: Any, eta: Array, x: Array) -> Array:
        twice_dx_by_deta = self._log_width[k] * (x - self._anchor[k])
        return np.asarray(self._density(k, eta) * 2 / twice_dx_by_deta)

    @cached_property
    def _limited(self) -> tuple[Mask, Array]:
        """Which pieces are unresolved, and samples of a density for them that has no false peak.

        A polynomial ripples about a step, a pole or a steep tail. All three are monotone, so the
        nearest monotone function stands in for it, and may not overshoot the piece beside it.
        """
        highest_modes = np.abs(self._series[-2:]).sum(axis=0)
        unresolved = highest_modes > _UNRESOLVED * self._series[0]
        is_noise = (self._mass + 2 * highest_modes < NOISE) & (highest_modes > self._series[0])
        pieces = np.arange(self._left.size)[:, None]
        samples = self._polynomial_pdf(pieces, _SAMPLES, self._position(pieces, _SAMPLES))
        means = self._mass / (self._right - self._left)
        for k in np.flatnonzero(unresolved):
            if is_noise[k]:
                samples[k] = 0.0
                continue
            rises = bool(samples[k, _SAMPLES > 0].sum() > samples[k, _SAMPLES < 0].sum())
            uphill = k + 1 if rises else k - 1
            ceiling = np.inf
            if 0 <= uphill < means.size and not unresolved[uphill]:
                height = samples[uphill, 0 if rises else -1]
                # A neighbour that is lower than this piece's mean lies beyond a true peak.
                if height >= means[k]:
                    ceiling = height
            monotone = isotonic_regression(samples[k], increasing=rises).x
            samples[k] = np.minimum(monotone, ceiling)
        return unresolved, samples

    def _pdf(self, x: Array) -> Array:
        k, eta = self._locate(x)
        unresolved, samples = self._limited
        # Each point has its own row of samples, which `np.interp` does not allow.
        place = np.clip((eta + 1) / 2, 0, 1) * (_SAMPLES.size - 1)
        j = np.minimum(place.astype(int), _SAMPLES.size - 2)
        limited = samples[k, j] + (place - j) * (samples[k, j + 1] - samples[k, j])
        density = np.where(unresolved[k], limited, self._polynomial_pdf(k, eta, x))
        return np.where(x <= self._right[k], np.maximum(density, 0), 0.0)

    def _invert(self, k: Any, mass: Array) -> Array:
        """Return the point with this much mass below it in piece k.

        Bisection, and then Newton's method wherever it stays in the bracket from `low` to `high`.
        The derivative is at hand, and SciPy has no bracketed method that would use it.
        """
        low = np.full(mass.shape, -1.0)
        high = np.ones(mass.shape)
        eta = np.zeros(mass.shape)
        for step in range(_BISECTIONS + _NEWTON_STEPS):
            excess = self._within(k, eta) - mass
            low = np.where(excess < 0, eta, low)
            high = np.where(excess < 0, high, eta)
            middle = (low + high) / 2
            if step < _BISECTIONS:
                eta = middle
            else:
                newton = eta - excess / self._density(k, eta)
                eta = np.where((low <= newton) & (newton <= high), newton, middle)
        return self._position(k, eta)

    def _ppf(self, q: Array) -> Array:
        k = np.maximum(np.searchsorted(self._below, q) - 1, 0)
        return self._invert(k, q - self._below[k])

    def _isf(self, q: Array) -> Array:
        k = np.maximum(np.searchsorted(-self._above, -q) - 1, 0)
        return self._invert(k, self._above[k] - q)

    def _expect(self, f: Integrand) -> float:
        """Take one integral over the pieces laid end to end, with piece k from 2k to 2k + 2."""

        def integrand(rows: Any, at: Array) -> Array:
            # The outer nodes of a panel may round into the next piece, but its middle node cannot.
            middle = at[:, at.shape[1] // 2, None]
            k = (middle // 2).astype(int)
            eta = at - 2 * k - 1
            return np.asarray(f(self._position(k, eta)) * self._density(k, eta))

        n_pieces = self._left.size
        ends = np.arange(0, 2 * n_pieces + 1, 2, dtype=float)
        rows = np.zeros(n_pieces, int)
        total, _ = quadrature.over_panels(integrand, rows, ends[:-1], ends[1:], n_rows=1)
        return float(total[0])


class PowerTail(Law):
    """A law from `edge` to `end`, whose mass beyond x is a power of |x - anchor|.

    `end` is either `anchor` or infinite.
    """

    def __init__(self, edge: float, end: float, anchor: float, power: float) -> None:
        self._edge = edge
        self._end = end
        self._anchor = anchor
        self._power = -power if np.isinf(end) else power

    def support(self) -> tuple[float, float]:
        return min(self._edge, self._end), max(self._edge, self._end)

    def _beyond(self, x: Array) -> Array:
        """Return the mass between x and `end`."""
        return np.asarray(np.abs((x - self._anchor) / (self._edge - self._anchor)) ** self._power)

    def _at(self, beyond: Array) -> Array:
        """Return the point that has this much mass between it and `end`."""
        return np.asarray(self._anchor + (self._edge - self._anchor) * beyond ** (1 / self._power))

    def _cdf(self, x: Array) -> Array:
        return self._beyond(x) if self._end < self._edge else 1 - self._beyond(x)

    def _sf(self, x: Array) -> Array:
        return 1 - self._beyond(x) if self._end < self._edge else self._beyond(x)

    def _pdf(self, x: Array) -> Array:
        span = abs(self._edge - self._anchor)
        distance = np.abs(x - self._anchor) / span
        return np.asarray(abs(self._power) / span * distance ** (self._power - 1))

    def _ppf(self, q: Array) -> Array:
        return self._at(q if self._end < self._edge else 1 - q)

    def _isf(self, q: Array) -> Array:
        return self._at(1 - q if self._end < self._edge else q)

    def _expect(self, f: Integrand) -> float:
        """Return E[f(X)] from three values of f, since doubles cannot follow x far to an anchor.

        The depth s = |ln(distance / distance of the edge)| is exponential with rate |power|. There
        f is fitted by A + B exp(growth * s), which is exact for a power or a logarithm of distance.
        """
        outwards = 1.0 if np.isinf(self._end) else -1.0
        depths = np.arange(3.0)
        f0, f1, f2 = f(self._anchor + (self._edge - self._anchor) * np.exp(outwards * depths))
        if not np.isfinite(f2):
            return float(f2)
        ratio = (f2 - f1) / (f1 - f0)
        is_flat = abs(f2 - f0) <= 1e-12 * abs(f0)
        if is_flat or not ratio > 0:
            return float(f0)
        growth = np.log(ratio)
        rate = abs(self._power)
        if growth >= rate * (1 - 1e-3):
            return float(np.copysign(np.inf, f1 - f0))
        slope_at_edge = (f1 - f0) * (growth / np.expm1(growth) if growth else 1.0)
        return float(f0 + slope_at_edge / (rate - growth))


class Solved(Mixture):
    """A law from the solver.

    `rival` is the same law on a coarser discretisation, to check expectations. `tail_index` holds
    the powers with which the lower and the upper tail fall, which no finite mesh could show.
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
        for weight, part in self._weighted_parts():
            high = part.support()[1]
            total += np.where((x == high) & (high in lows), 0.0, weight * part.pdf(x))
        return total

    def expect(self, func: Callable[[Any], Any] | None = None) -> float:
        f = np.positive if func is None else func
        value = super().expect(f)
        coarser = value if self.rival is None else self.rival.expect(f)
        if self.rival is not None and value != coarser:
            size = super().expect(lambda x: np.abs(f(x))) if np.isfinite(value) else 0.0
            if not abs(value - coarser) <= max(1e-3, 10 * self.error) * size:
                warn(
                    "this expectation hangs on a part of the law that the solver resolves poorly: "
                    f"it is {value:.6g} on one mesh and {coarser:.6g} on another",
                    AccuracyWarning,
                )
                return value
        if np.isfinite(value) and self._outgrows_a_tail(f):
            warn(
                f"this expectation is {value:.6g} on the solver's range, but diverges beyond it",
                AccuracyWarning,
            )
        return value

    def _outgrows_a_tail(self, f: Callable[[Any], Any]) -> bool:
        """Tell whether, over a decade far out, |f| grows at least as fast as a tail falls."""
        for side, index in zip((-1, 1), self.tail_index, strict=True):
            if not np.isfinite(index):
                continue
            with np.errstate(all="ignore"):
                # NumPy's floats overflow to inf where Python's would raise.
                near = np.abs(np.float64(f(np.float64(side * 1e15))))
                far = np.abs(np.float64(f(np.float64(side * 1e16))))
                if not np.isfinite(far) or (near > 0 and np.log10(far / near) >= index):
                    return True
        return False

    def mean(self) -> float:
        lower_diverges, upper_diverges = (index <= 1 for index in self.tail_index)
        if lower_diverges and upper_diverges:
            return np.nan
        if lower_diverges:
            return -np.inf
        if upper_diverges:
            return np.inf
        return self.expect()

    def var(self) -> float:
        return np.inf if min(self.tail_index) <= 2 else super().var()

    def __repr__(self) -> str:
        low, high = self.support()
        return f"<numeric law on [{low:.6g}, {high:.6g}], cdf ± {self.error:.1g}>"
