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

#: Yields the times of the paths from one number up to another, in chunks. A survivor's is inf.
Source = Callable[[int, int], Iterator[Array]]

# The factors by which a sample is enlarged, only to look at its tail.
_MORE_IF_SUSPECT = 32
_MORE_IF_HEAVY = 4


def risks(
    sources: Iterable[Source], t: Array, random_start: bool, budget: Budget, better: str
) -> Estimate:
    """Return P(extinct by t), with a row for each source.

    `better` names the method for rare events, which a warning recommends.
    """
    value, error = np.array([_risk(source, t, budget) for source in sources]).swapaxes(0, 1)
    # From a fixed start, the risk at t = 0 is known exactly.
    error[:, (t == 0) & (not random_start)] = 0
    if t[-1] > 0 and not value[:, -1].all():
        bound = error[value[:, -1].argmin(), -1]
        warn(
            f"no path went extinct, so the risk is below {bound:.2g} with 95% "
            f'confidence. For so rare an event use method="{better}"',
            AccuracyWarning,
        )
    return Estimate(value, error, "simulation")


def _risk(source: Source, t: Array, budget: Budget) -> tuple[Array, Array]:
    """Return the share of paths that are extinct by each t, and its binomial standard error."""
    n_extinct = np.zeros(t.size)
    n = 0

    def relative_error() -> float:
        return float(np.sqrt(1 / n_extinct[-1] - 1 / n)) if n_extinct[-1] else np.inf

    for total in budget.totals(relative_error):
        for times in source(n, total):
            in_order = np.sort(times[np.isfinite(times)])
            n_extinct += np.searchsorted(in_order, t, side="right")
        n = total
    if n_extinct[-1]:
        budget.check(relative_error())
    risk = n_extinct / n
    standard_error = np.sqrt(risk * (1 - risk) / n)
    # With every path alike there is no spread to go by. The error is then the one-sided 95% bound
    # of Clopper and Pearson (1934), the p at which (1 - p) ** n = 0.05.
    all_alike = n_extinct % n == 0
    bound = -np.expm1(np.log(0.05) / n)
    return risk, np.where(all_alike, bound, standard_error)


class _RunningMoments:
    """The first four moments of a stream of times, and the longest of them.

    The powers are summed about the mean of the first chunk, so that little cancels in the variance.
    """

    def __init__(self, source: Source, variance: bool) -> None:
        self.source = source
        self.variance = variance
        self.n = 0
        self.longest = np.empty(0)
        self.is_infinite = False
        self._centre = 0.0
        self._power_sums = np.zeros(4)

    def extend(self, total: int) -> None:
        """Take in more times, until there are `total` or one is infinite."""
        if total <= self.n:
            return
        # Enough are kept for the tail of a sample that grows to 16 times this size.
        n_kept = 4 * tails.tail_size(total) + 1
        for times in self.source(self.n, total):
            if np.isinf(times).any():
                self.is_infinite = True
                return
            if not self.n:
                self._centre = float(times.mean())
            shifted = times - self._centre
            squares = shifted**2
            self._power_sums += [
                shifted.sum(),
                squares.sum(),
                (squares * shifted).sum(),
                (squares * squares).sum(),
            ]
            self.n += times.size
            self.longest = tails.largest(np.concatenate([self.longest, times]), n_kept)

    def estimate(self) -> tuple[float, float]:
        """Return the mean or the variance, and its standard error."""
        n = self.n
        m1, m2, m3, m4 = self._power_sums / n
        central2 = max(m2 - m1**2, 0.0)
        if self.variance:
            central4 = m4 - 4 * m3 * m1 + 6 * m2 * m1**2 - 3 * m1**4
            return central2 * n / (n - 1), np.sqrt(max(central4 - central2**2, 0.0) / n)
        return self._centre + m1, np.sqrt(central2 / (n - 1))

    def relative_error(self) -> float:
        value, error = self.estimate()
        return error / (value or 1.0)


def moment(
    source: Source, variance: bool, budget: Budget, default: int = DEFAULT_PATHS
) -> tuple[float, float]:
    """Return the mean or the variance of the times, and its standard error."""
    sample = _RunningMoments(source, variance)
    for total in budget.totals(sample.relative_error, default):
        sample.extend(total)
        if sample.is_infinite:
            return np.inf, 0.0
    value, error = sample.estimate()
    n = sample.n

    # A small sample cannot tell a power tail from a long exponential one, and understates the
    # spread of both. The further paths inform the error and the warning, and not the value.
    with contextlib.suppress(SimulationError):
        if tails.is_suspect(sample.longest, n):
            sample.extend(min(_MORE_IF_SUSPECT * n, default, budget.max_paths))
        if sample.n <= default and tails.is_heavy(sample.longest, sample.n, variance):
            sample.extend(min(_MORE_IF_HEAVY * sample.n, budget.max_paths))
    if sample.is_infinite:
        return np.inf, 0.0
    if tails.is_heavy(sample.longest, sample.n, variance):
        tails.warn_of_heavy(sample.longest, sample.n, variance)
    _, error_of_larger = sample.estimate()
    return value, max(error, error_of_larger * np.sqrt(sample.n / n))


def gather(moments: Iterable[tuple[float, float]], budget: Budget) -> Estimate:
    """Join the moments from several starts, and warn if any misses the tolerance."""
    value, error = np.array(list(moments)).T
    with np.errstate(invalid="ignore"):
        budget.check(float(np.nan_to_num(error / value).max()))
    return Estimate(value, error, "simulation")
