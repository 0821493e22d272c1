"""The time scales that a model shows: of its seasons, its schedules, its rates and its motion."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import stats

from ...checks import Array
from ...errors import NoInvariantLaw
from ...laws import Law
from ...tracing.hooks import Hook
from ...tracing.system import System

# Seasons are looked for up to 2 ** this times the typical wait.
_OCTAVES = 36
_TREND_OCTAVES = 4  # Averages that still differ in the last few are a trend.
_LARGEST = 1e100  # A hook's values are clipped here, so that their squares are finite.


class Scale(NamedTuple):
    """A time, and the words that name its cause in a message."""

    time: float = 0.0
    cause: str = ""


def tapered(uniforms: Array) -> Array:
    """Turn uniform numbers into points of (0, 1) whose density is Hann's window.

    An average with these weights over n periods of any cycle is off by about n ** -3 of its
    amplitude, and not at all if n is a whole number above 1. With equal weights it would be off by
    1 / n.
    """
    return np.asarray(stats.cosine.ppf(uniforms) / (2 * np.pi) + 0.5)


def calendar(system: System, states: Array, wait: float, error: float) -> Scale:
    """Return the least time t for which (t, 2t) is a fair sample of the calendar.

    The calendar is all that depends on the time and not on the state. `error` is the bias allowed.
    """
    scales = [Scale()]
    timed = [system.drift]
    for channel in system.channels:
        spec = channel.spec
        if spec.every is not None:
            scales.append(Scale(2 * spec.every, f"{spec.prefix}every = {spec.every:g}"))
        if spec.waiting is not None:
            time = _renewal_time(spec.waiting, error)
            scales.append(Scale(time, f"{spec.prefix}waiting = {spec.waiting!r}"))
        timed += [channel.when, channel.rate if isinstance(channel.rate, Hook) else None]
    for hook in timed:
        if hook is not None and hook.reads(0):
            time = _season(hook, states, wait)
            scales.append(Scale(time, f"the way that {hook.name} depends on t"))
    return max(scales)


def _renewal_time(waiting: Law, error: float) -> float:
    """Return the time that the share `error` of residual waits exceeds, in the long run."""
    mean = waiting.mean()
    if not np.isfinite(mean):
        return np.inf
    times = mean * np.geomspace(1, 1e12, 241)
    # By the renewal theorem, the residual wait has the density sf / mean.
    density = waiting.sf(times) / mean
    beyond = np.cumsum((density[:-1] * np.diff(times))[::-1])[::-1]
    return max(2 * mean, times[np.count_nonzero(beyond > error)])


def _season(hook: Hook, states: Array, wait: float) -> float:
    """Return the time t from which the hook's averages over (t, 2t), (2t, 4t), ... all agree.

    The hook is only evaluated, so this serves for tables, steps and changes that die away as well
    as for sines.
    """
    n = 512 if hook.slow else 4096
    starts = wait * 2.0 ** np.arange(_OCTAVES)
    means, spreads = _octave_statistics(hook, states, starts, n)
    last_mean = np.median(means[-2 * _TREND_OCTAVES :], axis=0)
    last_spread = np.median(spreads[-2 * _TREND_OCTAVES :], axis=0)
    wider = np.maximum(spreads, last_spread)
    narrower = np.minimum(spreads, last_spread)
    negligible = 1e-4 * (np.abs(means[0]) + np.abs(last_mean) + spreads[0]) + 1e-300
    noise = 5 * wider / np.sqrt(n)
    differs = np.abs(means - last_mean) > noise + negligible
    # The size of the swing counts too: a hook may keep its mean and swing ever wider.
    differs |= wider > 3 * narrower + negligible
    # Values that were clipped look steady, but have grown without bound.
    differs |= np.abs(means) > 1e99
    unsettled = np.flatnonzero(differs.any(axis=(1, 2)))
    if not unsettled.size:
        return 0.0
    if unsettled[-1] >= _OCTAVES - _TREND_OCTAVES:
        raise NoInvariantLaw(
            f"{hook.name} has a trend in t, so there is no invariant law. Ask distribution(x0, t) "
            "for the law at a time that you choose"
        )
    return float(starts[unsettled[-1] + 1])


def _octave_statistics(hook: Hook, states: Array, starts: Array, n: int) -> tuple[Array, Array]:
    """Return a hook's mean and standard deviation at n times in (t, 2t), for each t of `starts`.

    The axes are the octave, the hook's result and the state.
    """
    # Stratified points, with a jitter that keeps them from falling in step with a period.
    window = 1 + tapered((np.arange(n) + np.random.default_rng(0).random(n)) / n)
    columns = states.T[..., None]
    means = []
    variances = []
    with np.errstate(all="ignore"):
        for start in starts:
            values = np.array(hook.evaluate(start * window, *columns))
            if hook.callback.signed:
                values = np.sign(values)
            values = np.clip(np.nan_to_num(values), -_LARGEST, _LARGEST)
            means.append(values.mean(axis=-1))
            variances.append(values.var(axis=-1))
    return np.array(means), np.sqrt(variances)


def mean_rates(system: System, states: Array, times: Array) -> dict[int, float]:
    """Return the mean rate over these states of each channel that has one, by its number."""
    rates = {}
    for number, channel in enumerate(system.channels):
        if isinstance(channel.rate, Hook):
            values = channel.rate.evaluate(times, *states.T)[0]
            rates[number] = float(np.nan_to_num(values).mean())
        elif channel.rate is not None:
            rates[number] = channel.rate
    return rates


def relaxation_times(system: System, states: Array, wait: float) -> list[float]:
    """Return the time in which the motion forgets a change, for each component that does so.

    It is 1 / |d drift_i / d x_i|, by a forward difference, at the median over the states.
    """
    motion = system.flow or system.drift
    if motion is None:
        return []
    times = []
    for i in np.flatnonzero(system.moving):
        step = 1e-4 * np.abs(states[:, i]) + 1e-9
        moved = states.copy()
        moved[:, i] += step
        with np.errstate(all="ignore"):
            change = motion.evaluate(wait, *moved.T)[i] - motion.evaluate(wait, *states.T)[i]
            slope = change / step
            if system.flow:
                # The slope of a flow over the time `wait` is exp(wait * the slope of its drift).
                slope = np.log(np.abs(slope)) / wait
            rate = np.median(np.abs(slope))
        if rate * wait > 1e-10:
            times.append(float(1 / rate))
    return times
