"""The time scales that a model shows: of its seasons, its scheduled channels, its rates and its motion."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import stats

from ...checks import Array
from ...errors import NoInvariantLaw
from ...laws import Law
from ...tracing.hooks import Hook
from ...tracing.system import System

# Seasons are looked for up to 2 ** this times the usual wait. Averages that differ in the last few are a trend.
_OCTAVES = 36
_TREND_OCTAVES = 4


class Scale(NamedTuple):
    """A time, and the words that name its cause in a message."""

    time: float = 0.0
    cause: str = ""


def tapered(uniforms: Array) -> Array:
    """Turn uniform numbers into points of (0, 1) whose density is Hann's window.

    An average with these weights over n periods of any cycle is off by about n ** -3 of its amplitude, and not at
    all if n is a whole number above 1. With equal weights it would be off by 1 / n.
    """
    return np.asarray(stats.cosine.ppf(uniforms) / (2 * np.pi) + 0.5)


def calendar(system: System, states: Array, wait: float, error: float) -> Scale:
    """Return the least time t for which (t, 2t) is a fair sample of the calendar. `error` is the bias allowed."""
    scales = [Scale()]
    timed = [system.drift]
    for channel in system.channels:
        spec = channel.spec
        if spec.every is not None:
            scales.append(Scale(2 * spec.every, f"{spec.prefix}every = {spec.every:g}"))
        if spec.waiting is not None:
            scales.append(Scale(_renewal_time(spec.waiting, error), f"{spec.prefix}waiting = {spec.waiting!r}"))
        timed += [channel.when, channel.rate if isinstance(channel.rate, Hook) else None]
    for hook in timed:
        if hook is not None and hook.reads(0):
            scales.append(Scale(_season(hook, states, wait), f"the way that {hook.name} depends on t"))
    return max(scales)


def _renewal_time(waiting: Law, error: float) -> float:
    """Return the time after which all but the share `error` of the waits under way in the long run have ended."""
    mean = waiting.mean()
    if not np.isfinite(mean):
        return np.inf
    times = mean * np.geomspace(1, 1e12, 241)
    # The residual life has the density sf / mean.
    density = waiting.sf(times) / mean
    beyond = np.cumsum((density[:-1] * np.diff(times))[::-1])[::-1]
    return max(2 * mean, times[np.count_nonzero(beyond > error)])


def _season(hook: Hook, states: Array, wait: float) -> float:
    """Return the time t from which the hook's averages over (t, 2t), (2t, 4t), ... are all the same.

    The hook is only evaluated, so this serves for tables, steps and changes that die away as well as for sines.
    """
    n = 512 if hook.slow else 4096
    # Stratified points, with a jitter that keeps them from falling in step with a period.
    window = 1 + tapered((np.arange(n) + np.random.default_rng(0).random(n)) / n)
    starts = wait * 2.0 ** np.arange(_OCTAVES)
    columns = states.T[..., None]
    averages = []
    variances = []
    with np.errstate(all="ignore"):
        for start in starts:
            values = np.array(hook.evaluate(start * window, *columns))
            values = np.clip(np.nan_to_num(np.sign(values) if hook.callback.signed else values), -1e100, 1e100)
            averages.append(values.mean(axis=-1))
            variances.append(values.var(axis=-1))
    # The size of the swing counts too: a hook may keep its mean and swing ever wider.
    means = np.array(averages)
    spreads = np.sqrt(variances)
    last_mean, last_spread = (np.median(each[-2 * _TREND_OCTAVES :], axis=0) for each in (means, spreads))
    negligible = 1e-4 * (np.abs(means[0]) + np.abs(last_mean) + spreads[0]) + 1e-300
    noise = 5 * np.maximum(spreads, last_spread) / np.sqrt(n)
    differs = np.abs(means - last_mean) > noise + negligible
    differs |= np.maximum(spreads, last_spread) > 3 * np.minimum(spreads, last_spread) + negligible
    differs |= np.abs(means) > 1e99
    unsettled = np.flatnonzero(differs.any(axis=(1, 2)))
    if not unsettled.size:
        return 0.0
    if unsettled[-1] >= _OCTAVES - _TREND_OCTAVES:
        raise NoInvariantLaw(
            f"{hook.name} has a trend in t, so there is no invariant law. Ask distribution(x0, t) for the law at a "
            "time that you choose"
        )
    return float(starts[unsettled[-1] + 1])


def mean_rates(system: System, states: Array, times: Array) -> dict[int, float]:
    """Return the mean rate over these states of each channel that has a rate, by the channel's number."""
    rates = {}
    for number, channel in enumerate(system.channels):
        if isinstance(channel.rate, Hook):
            rates[number] = float(np.nan_to_num(channel.rate.evaluate(times, *states.T)[0]).mean())
        elif channel.rate is not None:
            rates[number] = channel.rate
    return rates


def relaxation_times(system: System, states: Array, wait: float) -> list[float]:
    """Return, for each component whose speed depends on itself, the time in which its motion forgets a change."""
    motion = system.flow or system.drift
    if motion is None:
        return []
    times = []
    for i in np.flatnonzero(system.moving):
        step = 1e-4 * np.abs(states[:, i]) + 1e-9
        moved = states.copy()
        moved[:, i] += step
        with np.errstate(all="ignore"):
            slope = (motion.evaluate(wait, *moved.T)[i] - motion.evaluate(wait, *states.T)[i]) / step
            rate = np.median(np.abs(np.log(np.abs(slope)) / wait if system.flow else slope))
        if rate * wait > 1e-10:
            times.append(float(1 / rate))
    return times
