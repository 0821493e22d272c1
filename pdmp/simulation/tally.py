"""Means, variances and quantiles over paths, in memory that does not grow with their number.

A pilot sample of the paths fixes, for each output, a set of marker values packed around each wanted
quantile. Every batch then counts its states below and at each marker. Those counts are exact, so the
only approximation is a straight line between two neighbouring markers, which lies far inside the
sampling error. A run no larger than the pilot gets `numpy.quantile` itself.
"""

from __future__ import annotations

import threading
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from .. import checks
from ..checks import Array, Index, show

_MARKERS_PER_QUANTILE = 48
_MOST_MARKERS = 1024


@dataclass(frozen=True)
class Part:
    """What is kept of some batches: each one's size, mean and sum of squares by its first path, and joint counts."""

    moments: dict[int, tuple[int, Array, Array]]
    below: Any = None
    least: Any = None
    most: Any = None

    def __add__(self, other: Part) -> Part:
        if self.below is None:
            return Part(self.moments | other.moments, other.below, other.least, other.most)
        extremes = np.minimum(self.least, other.least), np.maximum(self.most, other.most)
        return Part(self.moments | other.moments, self.below + other.below, *extremes)


def _condense(keys: Array | None, first: int, states: Array) -> Part:
    with np.errstate(all="ignore"):
        sample = _by_output(states)
        moments = {first: (len(states), *_moments(sample))}
        if keys is None:
            return Part(moments)
        sample.sort(axis=1)
        below = np.array([row.searchsorted(each) for row, each in zip(sample, keys, strict=True)]).reshape(keys.shape)
        return Part(moments, below, sample[:, 0].copy(), sample[:, -1].copy())


def _by_output(states: Array) -> Array:
    return np.ascontiguousarray(states.reshape(len(states), -1).T)


def _moments(sample: Array) -> tuple[Array, Array]:
    """Return each row's mean, and its sum of squares about that."""
    mean = sample.mean(axis=1)
    centred = sample - mean[:, None]
    return mean, np.einsum("ij,ij->i", centred, centred)


class Tally:
    """The statistics of `n_paths` paths, each with states of this `shape`.

    Batches are merged in order, so the result does not depend on where or when they ran.
    """

    mean: Array
    squares: Array

    def __init__(self, n_paths: int, shape: tuple[int, ...], quantiles: Any) -> None:
        self.probabilities = checks.floats("quantiles", () if quantiles is None else quantiles)
        self.n_paths, self.shape, self.q = n_paths, shape, self.probabilities.ravel()
        if not ((self.q >= 0) & (self.q <= 1)).all():
            raise ValueError(f"quantiles must be probabilities from 0 to 1, got {show(quantiles)}")
        n_outputs, tails = max(int(np.prod(shape)), 1), np.minimum(self.q, 1 - self.q)
        wanted = max(int(np.clip(2**22 // n_outputs, 1024, 2**16)), int(50 / tails[tails > 0].min(initial=1.0)))
        self.n_pilot, self.batch_size = min(n_paths, wanted), int(np.clip(2**19 // n_outputs, 256, 2**15))
        checks.fits_in_memory(
            f"a summary of {n_outputs:,} outputs",
            n_outputs * (3.0 * self.n_pilot + 6 * _MOST_MARKERS if self.q.size else 1024.0),
            "Ask summarize for fewer times, or for less extreme quantiles",
        )
        self.n, self.waiting, self.lock = 0, Part({}), threading.Lock()

    def run(
        self, sample: Callable[[Index, bool], Array], feed: Callable[[Callable[[int, Array], Part]], None], alike: bool
    ) -> tuple[Array, Array, Array]:
        """Return the mean, the variance and the quantiles.

        `sample(paths, is_pilot)` returns the states of some paths. `feed(condense)` must `add` the result of
        `condense(first path, states)` for each batch. Unless the paths are `alike`, the first may differ from the rest.
        """
        n, q, keys = self.n_paths, self.q, None
        with np.errstate(all="ignore"):
            if n == self.n_pilot and q.size:
                states = _by_output(sample(np.arange(n), False))
                self.mean, self.squares = _moments(states)
                found = np.quantile(states, q, axis=1)
                found = np.where(np.isnan(found), np.quantile(states, q, axis=1, method="nearest"), found)
            else:
                if q.size:
                    paths = (
                        np.arange(self.n_pilot) if alike else np.random.default_rng(0).choice(n, self.n_pilot, False)
                    )
                    self.markers = self._markers(_by_output(sample(paths, True)))
                    # Counting below the next double counts the states at a marker too.
                    keys = np.stack([self.markers, np.nextafter(self.markers, np.inf)], axis=2)
                    keys = keys.reshape(len(keys), 2 * keys.shape[1])
                feed(partial(_condense, keys))
                found = self._quantiles()
            var = self.squares / (n - 1)
        found = found.reshape((*self.probabilities.shape, *self.shape))
        return self.mean.reshape(self.shape)[()], var.reshape(self.shape)[()], found

    def _markers(self, pilot: Array) -> Array:
        q, n = self.q, self.n_pilot
        pilot.sort(axis=1)
        near = (q + 6 * np.sqrt(q * (1 - q) / n) * np.linspace(-1, 1, _MARKERS_PER_QUANTILE)[:, None]).ravel()
        ranks = np.unique(np.rint(np.append(np.clip(near, 0, 1), np.linspace(0, 1, 17)) * (n - 1)).astype(int))
        return pilot[:, ranks[np.unique(np.linspace(0, ranks.size - 1, _MOST_MARKERS).astype(int))]]

    def add(self, part: Part) -> None:
        with self.lock, np.errstate(all="ignore"):
            self.waiting += part
            while self.n in self.waiting.moments:
                self._merge(*self.waiting.moments.pop(self.n))

    def _merge(self, n: int, mean: Array, squares: Array) -> None:
        if self.n:
            shift, share = mean - self.mean, n / (self.n + n)
            mean = np.where(np.isfinite(shift), self.mean + shift * share, self.mean + mean)
            squares = self.squares + squares + shift**2 * (self.n * share)
        self.n, self.mean, self.squares = self.n + n, mean, squares

    def _quantiles(self) -> Array:
        q, seen = self.q, self.waiting
        found = np.empty((q.size, self.mean.size))
        for k in range(self.mean.size if q.size else 0):
            markers, first = np.unique(self.markers[k], return_index=True)
            # A marker is the order statistic of every rank from its first to its last.
            ranks = seen.below[k].reshape(-1, 2)[first] - [0, 1]
            ranks[markers == np.inf, 1] = self.n - 1
            values = np.concatenate([seen.least[k : k + 1], np.repeat(markers, 2), seen.most[k : k + 1]])
            found[:, k] = np.interp(q * (self.n - 1), np.concatenate([[0], ranks.ravel(), [self.n - 1]]), values)
        return found
