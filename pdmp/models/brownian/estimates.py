"""Risks and moments of the time to extinction, from simulated times."""

from __future__ import annotations

import numpy as np

from ...checks import Array
from ...engine.system import Level
from ...errors import AccuracyWarning, MethodNotApplicable, warn
from ...estimate import Estimate
from ...simulation import Effort, Starts
from .bridge import hit_times
from .motion import Motion
from .noise import Noise


def probability(motion: Motion, starts: Starts, level: Level, t: Array, effort: Effort) -> Estimate:
    """Return P(extinct by t), with a row for each start and a column for each time."""
    found = [_risks(motion, one, level, t, effort) for one in Noise(starts, effort.rng, effort.options).from_each()]
    value, error = np.array(found).swapaxes(0, 1)
    error[:, (t == 0) & (not any(starts.laws))] = 0
    if t[-1] > 0 and not value[:, -1].all():
        warn(
            f"no path went extinct, so the risk is below {error[value[:, -1].argmin(), -1]:.2g} with 95% "
            'confidence. For so rare an event use method="formula"',
            AccuracyWarning,
        )
    return Estimate(value, error, "simulation")


def _risks(motion: Motion, noise: Noise, level: Level, t: Array, effort: Effort) -> tuple[Array, Array]:
    seen, n = np.zeros(t.size), 0

    def error() -> float:
        return float(np.sqrt(1 / seen[-1] - 1 / n)) if seen[-1] else np.inf

    for total in effort.totals(error):
        for times in hit_times(motion, noise, level, t[-1], n, total):
            seen += np.searchsorted(np.sort(times[np.isfinite(times)]), t, side="right")
        n = total
    if seen[-1]:
        effort.check(error())
    value = seen / n
    # With every path alike there is no spread to go by. The error is then the one-sided 95% bound.
    return value, np.where(seen % n == 0, -np.expm1(np.log(0.05) / n), np.sqrt(value * (1 - value) / n))


def time_moment(motion: Motion, starts: Starts, level: Level, variance: bool, effort: Effort) -> Estimate:
    noise = Noise(starts, effort.rng, effort.options)
    value, error = np.array([_moment(motion, one, level, variance, effort) for one in noise.from_each()]).T
    with np.errstate(invalid="ignore"):
        effort.check(float(np.nan_to_num(error / value).max()))
    return Estimate(value, error, "simulation")


def _moment(motion: Motion, noise: Noise, level: Level, variance: bool, effort: Effort) -> tuple[float, float]:
    floor, ceiling = level.low > 0, level.high < motion.K
    finite = (floor and ceiling) or (floor and motion.r < 0) or (ceiling and motion.r > 0)
    centre, sums = 0.0, np.zeros(5)

    def estimate() -> tuple[float, float]:
        n, (m1, m2, m3, m4) = sums[0], sums[1:] / sums[0]
        spread = max(m2 - m1**2, 0.0)
        fourth = m4 - 4 * m3 * m1 + 6 * m2 * m1**2 - 3 * m1**4
        if variance:
            return spread * n / (n - 1), np.sqrt(max(fourth - spread**2, 0.0) / n)
        return centre + m1, np.sqrt(spread / (n - 1))

    for total in effort.totals(lambda: estimate()[1] / (estimate()[0] or 1.0)):
        for times in hit_times(motion, noise, level, np.inf, int(sums[0]), total):
            if np.isinf(times).any():
                return np.inf, 0.0
            if times.any() and not finite:
                raise MethodNotApplicable(
                    "with no drift towards the level the mean time is infinite, which a sample of finite times "
                    "cannot show"
                )
            centre = centre if sums[0] else float(times.mean())
            sums += np.vander(times - centre, 5, increasing=True).sum(axis=0)
    return estimate()
