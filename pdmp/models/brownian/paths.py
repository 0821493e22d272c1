"""Exact states at the output times, kept or summarised."""

from __future__ import annotations

from typing import Any

import numpy as np

from ... import checks
from ...checks import Array, Index, show
from ...errors import RangeWarning, warn
from ...results import Summary
from ...simulation.summary import _Tally
from .motion import Motion
from .noise import Noise

_CHUNK_VALUES, _PILOT_PATHS, _MARKERS_PER_QUANTILE = 2**20, 4096, 48


class Walk:
    """Sums of normal increments between the output times, carried on the Brownian scale."""

    def __init__(self, motion: Motion, noise: Noise, times: Array) -> None:
        self.motion, self.noise, self.times = motion, noise, times.ravel()
        self.n_paths, self.size = noise.starts.n_paths, max(_CHUNK_VALUES // (times.size + 1), 16)
        self.warned = False

    def of(self, paths: Index) -> Array:
        drawn = self.noise.draw(paths, 0, self.times.size + 1)
        start, steps = drawn[:, :1], drawn[:, 1:] * (self.motion.sigma * np.sqrt(np.diff(self.times, prepend=0.0)))
        x = self.motion.moved(start, steps.cumsum(axis=1) + self.motion.r * self.times)
        if not self.warned and (np.isinf(x) | ((x < 1e-300) & (x != start))).any():
            self.warned = True
            warn("a state passed 1e308, or fell below 1e-300, and is rounded towards inf or 0 there", RangeWarning)
        return x

    def states(self) -> Array:
        checks.fits_in_memory(
            f"{self.n_paths:,} paths at {self.times.size:,} times",
            self.n_paths * (self.times.size + 1.0),
            "Ask for fewer, or use summarize, whose memory does not grow with n_paths",
        )
        x = np.empty((self.n_paths, self.times.size))
        for paths in self.noise.chunks(0, self.n_paths, self.size):
            x[paths[0] : paths[-1] + 1] = self.of(paths)
        return x


def summarize(walk: Walk, times: Array, quantiles: Any) -> Summary:
    probabilities = checks.floats("quantiles", () if quantiles is None else quantiles)
    q, n = probabilities.ravel(), walk.n_paths
    if not ((q >= 0) & (q <= 1)).all():
        raise ValueError(f"quantiles must be probabilities from 0 to 1, got {show(quantiles)}")
    tails = np.minimum(q, 1 - q)
    n_pilot = min(n, max(_PILOT_PATHS, walk.size, int(50 / tails[tails > 0].min(initial=1.0))))
    checks.fits_in_memory(
        f"a summary of {times.size:,} outputs",
        6.0 * times.size * (n_pilot if q.size else 16),
        "Ask summarize for fewer times, or for less extreme quantiles",
    )
    with np.errstate(all="ignore"):
        if n == n_pilot and q.size:
            x = walk.states()
            mean, var, found = x.mean(axis=0), x.var(axis=0) * n / (n - 1), np.quantile(x, q, axis=0)
            found = np.where(np.isnan(found), np.quantile(x, q, axis=0, method="nearest"), found)
        else:
            tally = _Tally(_markers(walk, n_pilot, q) if q.size else None)
            for paths in walk.noise.chunks(0, n, walk.size):
                tally._add(walk.motion.space, int(paths[0]), walk.of(paths))
            mean, var, found = tally.mean, tally.squares / (n - 1), tally.quantiles(q)
    found = found.reshape((*probabilities.shape, *times.shape))
    return Summary(
        times[()], mean.reshape(times.shape)[()], var.reshape(times.shape)[()], found, probabilities, n, True, None
    )


def _markers(walk: Walk, n_pilot: int, q: Array) -> Array:
    """Return states of a pilot sample that are packed around each quantile, with a row for each time."""
    pilot = walk.of(np.random.default_rng(0).choice(walk.n_paths, n_pilot, replace=False))
    near = q + 6 * np.sqrt(q * (1 - q) / n_pilot) * np.linspace(-1, 1, _MARKERS_PER_QUANTILE)[:, None]
    ranks = np.unique(np.rint(np.append(near.clip(0, 1), np.linspace(0, 1, 17)) * (n_pilot - 1)).astype(int))
    return np.ascontiguousarray(np.sort(pilot, axis=0)[ranks].T)
