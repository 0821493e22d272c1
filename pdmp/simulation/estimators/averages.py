"""Risks and moments from a stream of independent extinction times, whatever made them."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Iterable, Iterator

import numpy as np

from ...checks import Array
from ...errors import AccuracyWarning, SimulationError, warn
from ...estimate import Estimate
from ..budget import DEFAULT_PATHS, Budget
from . import tails

#: Yields the times of the paths from one number up to another, in chunks. It is inf for a path that survives.
Source = Callable[[int, int], Iterator[Array]]

# The factors by which a sample is enlarged, only to look at its tail.
_MORE_IF_SUSPECT = 32
_MORE_IF_HEAVY = 4


def risks(sources: Iterable[Source], t: Array, random_start: bool, budget: Budget, better: str) -> Estimate:
    """Return P(extinct by t), with a row for each source. `better` names the method for rare events."""
    value, error = np.array([_risk(source, t, budget) for source in sources]).swapaxes(0, 1)
    error[:, (t == 0) & (not random_start)] = 0
    if t[-1] > 0 and not value[:, -1].all():
        warn(
            f"no path went extinct, so the risk is below {error[value[:, -1].argmin(), -1]:.2g} with 95% "
            f'confidence. For so rare an event use method="{better}"',
            AccuracyWarning,
        )
    return Estimate(value, error, "simulation")


def _risk(source: Source, t: Array, budget: Budget) -> tuple[Array, Array]:
    seen, n = np.zeros(t.size), 0

    def error() -> float:
        return float(np.sqrt(1 / seen[-1] - 1 / n)) if seen[-1] else np.inf

    for total in budget.totals(error):
        for times in source(n, total):
            seen += np.searchsorted(np.sort(times[np.isfinite(times)]), t, side="right")
        n = total
    if seen[-1]:
        budget.check(error())
    value = seen / n
    # With every path alike there is no spread to go by. The error is then the one-sided 95% bound.
    return value, np.where(seen % n == 0, -np.expm1(np.log(0.05) / n), np.sqrt(value * (1 - value) / n))


class _Sums:
    """The first four moments of a stream of times, and the longest of them."""

    def __init__(self, source: Source, variance: bool) -> None:
        self.source = source
        self.variance = variance
        self.n = 0
        self.longest = np.empty(0)
        self.is_infinite = False
        self._centre = 0.0
        self._powers = np.zeros(4)

    def extend(self, total: int) -> None:
        if total <= self.n:
            return
        for times in self.source(self.n, total):
            if np.isinf(times).any():
                self.is_infinite = True
                return
            self._centre = self._centre if self.n else float(times.mean())
            shifted = times - self._centre
            squares = shifted**2
            self._powers += [shifted.sum(), squares.sum(), (squares * shifted).sum(), (squares * squares).sum()]
            self.n += times.size
            self.longest = tails.largest(np.concatenate([self.longest, times]), 4 * tails.tail_size(total) + 1)

    def estimate(self) -> tuple[float, float]:
        n = self.n
        m1, m2, m3, m4 = self._powers / n
        spread = max(m2 - m1**2, 0.0)
        if self.variance:
            fourth = m4 - 4 * m3 * m1 + 6 * m2 * m1**2 - 3 * m1**4
            return spread * n / (n - 1), np.sqrt(max(fourth - spread**2, 0.0) / n)
        return self._centre + m1, np.sqrt(spread / (n - 1))

    def relative_error(self) -> float:
        value, error = self.estimate()
        return error / (value or 1.0)


def moment(source: Source, variance: bool, budget: Budget, default: int = DEFAULT_PATHS) -> tuple[float, float]:
    """Return the mean or the variance of the times, and its standard error."""
    sums = _Sums(source, variance)
    for total in budget.totals(sums.relative_error, default):
        sums.extend(total)
        if sums.is_infinite:
            return np.inf, 0.0
    value, error = sums.estimate()
    n = sums.n
    # A small sample cannot tell a power tail from a long exponential one, and understates the spread of both.
    with contextlib.suppress(SimulationError):
        if tails.is_suspect(sums.longest, n):
            sums.extend(min(_MORE_IF_SUSPECT * n, default, budget.max_paths))
        if sums.n <= default and tails.is_heavy(sums.longest, sums.n, variance):
            sums.extend(min(_MORE_IF_HEAVY * sums.n, budget.max_paths))
    if sums.is_infinite:
        return np.inf, 0.0
    if tails.is_heavy(sums.longest, sums.n, variance):
        tails.warn_of_heavy(sums.longest, sums.n, variance)
    error = max(error, sums.estimate()[1] * np.sqrt(sums.n / n))
    return value, error


def gather(moments: Iterable[tuple[float, float]], budget: Budget) -> Estimate:
    value, error = np.array(list(moments)).T
    with np.errstate(invalid="ignore"):
        budget.check(float(np.nan_to_num(error / value).max()))
    return Estimate(value, error, "simulation")
