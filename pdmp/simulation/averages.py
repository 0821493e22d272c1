"""Risks and moments from a stream of independent extinction times, whatever made them."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator

import numpy as np

from ..checks import Array
from ..errors import AccuracyWarning, warn
from ..estimate import Estimate
from . import tails
from .effort import DEFAULT_PATHS, Effort

#: Yields the times of the paths from one number up to another, in chunks. It is inf for a path that survives.
Source = Callable[[int, int], Iterator[Array]]


def risks(sources: Iterable[Source], t: Array, random_start: bool, effort: Effort, better: str) -> Estimate:
    """Return P(extinct by t), with a row for each source. `better` names the method for rare events."""
    value, error = np.array([_risk(source, t, effort) for source in sources]).swapaxes(0, 1)
    error[:, (t == 0) & (not random_start)] = 0
    if t[-1] > 0 and not value[:, -1].all():
        warn(
            f"no path went extinct, so the risk is below {error[value[:, -1].argmin(), -1]:.2g} with 95% "
            f'confidence. For so rare an event use method="{better}"',
            AccuracyWarning,
        )
    return Estimate(value, error, "simulation")


def _risk(source: Source, t: Array, effort: Effort) -> tuple[Array, Array]:
    seen, n = np.zeros(t.size), 0

    def error() -> float:
        return float(np.sqrt(1 / seen[-1] - 1 / n)) if seen[-1] else np.inf

    for total in effort.totals(error):
        for times in source(n, total):
            seen += np.searchsorted(np.sort(times[np.isfinite(times)]), t, side="right")
        n = total
    if seen[-1]:
        effort.check(error())
    value = seen / n
    # With every path alike there is no spread to go by. The error is then the one-sided 95% bound.
    return value, np.where(seen % n == 0, -np.expm1(np.log(0.05) / n), np.sqrt(value * (1 - value) / n))


def moment(source: Source, variance: bool, effort: Effort, default: int = DEFAULT_PATHS) -> tuple[float, float]:
    """Return the mean or the variance of the times, and its standard error."""
    centre, sums = 0.0, np.zeros(5)
    longest = np.empty(0)

    def estimate() -> tuple[float, float]:
        n, (m1, m2, m3, m4) = sums[0], sums[1:] / sums[0]
        spread, fourth = max(m2 - m1**2, 0.0), m4 - 4 * m3 * m1 + 6 * m2 * m1**2 - 3 * m1**4
        if variance:
            return spread * n / (n - 1), np.sqrt(max(fourth - spread**2, 0.0) / n)
        return centre + m1, np.sqrt(spread / (n - 1))

    for total in effort.totals(lambda: estimate()[1] / (estimate()[0] or 1.0), default):
        for times in source(int(sums[0]), total):
            if np.isinf(times).any():
                return np.inf, 0.0
            centre = centre if sums[0] else float(times.mean())
            squares = (shifted := times - centre) ** 2
            sums += [times.size, shifted.sum(), squares.sum(), (squares * shifted).sum(), (squares * squares).sum()]
            longest = tails.largest(np.concatenate([longest, times]), 4 * tails.tail_size(total) + 1)
    tails.warn_if_heavy(longest, sums[0], variance)
    return estimate()


def gather(moments: Iterable[tuple[float, float]], effort: Effort) -> Estimate:
    value, error = np.array(list(moments)).T
    with np.errstate(invalid="ignore"):
        effort.check(float(np.nan_to_num(error / value).max()))
    return Estimate(value, error, "simulation")
