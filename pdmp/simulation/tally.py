"""Means, variances and quantiles over paths, in memory that does not grow with their number.

An output is one component at one time. The means and variances of batches are merged by the update
of Chan, Golub and LeVeque (1979).

A pilot sample of the paths fixes, for each output, a set of marker values packed around each wanted
quantile. Every batch then counts its states below and at each marker. Those counts are exact, so
the only approximation is a straight line between two neighbouring markers, which lies far inside
the sampling error. A run no larger than the pilot gets `numpy.quantile` itself.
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

# The markers of a quantile span this many of its standard errors in the pilot, on each side.
_MARKERS_PER_QUANTILE = 48
_STANDARD_ERRORS = 6
# These are spread over the whole sample, in case a quantile falls outside its own.
_EVEN_MARKERS = 17
_MOST_MARKERS = 1024
# The pilot has this many paths beyond the most extreme quantile.
_PILOT_PATHS_IN_A_TAIL = 50
# About how many numbers the pilot and a batch hold.
_PILOT_VALUES = 2**22
_BATCH_VALUES = 2**19


@dataclass(frozen=True)
class Part:
    """What is kept of some batches.

    `moments` has each one's size, mean and sum of squares, under the number of its first path.
    The rest is over all of them, with a row for each output, and is None without quantiles: the
    counts `below` each threshold, and the extremes.
    """

    moments: dict[int, tuple[int, Array, Array]]
    below: Any = None
    least: Any = None
    most: Any = None

    def __add__(self, other: Part) -> Part:
        moments = self.moments | other.moments
        if self.below is None:
            return Part(moments, other.below, other.least, other.most)
        least = np.minimum(self.least, other.least)
        most = np.maximum(self.most, other.most)
        return Part(moments, self.below + other.below, least, most)


def _condense(thresholds: Array | None, first_path: int, states: Array) -> Part:
    with np.errstate(all="ignore"):
        sample = _by_output(states)
        mean, squares = _moments(sample)
        moments = {first_path: (len(states), mean, squares)}
        if thresholds is None:
            return Part(moments)
        sample.sort(axis=1)
        counts = [row.searchsorted(own) for row, own in zip(sample, thresholds, strict=True)]
        below = np.array(counts).reshape(thresholds.shape)
        # Copies, or the part would keep the whole sample alive.
        return Part(moments, below, sample[:, 0].copy(), sample[:, -1].copy())


def _by_output(states: Array) -> Array:
    """Return the states with a row for each output and a column for each path."""
    return np.ascontiguousarray(states.reshape(len(states), -1).T)


def _moments(sample: Array) -> tuple[Array, Array]:
    """Return each row's mean, and its sum of squares about that."""
    mean = sample.mean(axis=1)
    centred = sample - mean[:, None]
    return mean, np.einsum("ij,ij->i", centred, centred)


def _thresholds(markers: Array) -> Array:
    """Follow each marker by the next double. Counting below that counts the marker's ties too."""
    n_outputs, n_markers = markers.shape
    pairs = np.stack([markers, np.nextafter(markers, np.inf)], axis=2)
    return pairs.reshape(n_outputs, 2 * n_markers)


class Tally:
    """The statistics of `n_paths` paths, each with states of this `shape`.

    Batches are merged in order, so the result does not depend on where or when they ran. `mean`
    and `squares` cover the first `n_merged` paths, and later batches wait in `parts`.
    """

    mean: Array
    squares: Array

    def __init__(self, n_paths: int, shape: tuple[int, ...], quantiles: Any) -> None:
        self.n_paths = n_paths
        self.shape = shape
        self.probabilities = checks.floats("quantiles", () if quantiles is None else quantiles)
        self.q = self.probabilities.ravel()
        if not ((self.q >= 0) & (self.q <= 1)).all():
            raise ValueError(f"quantiles must be probabilities from 0 to 1, got {show(quantiles)}")

        n_outputs = max(int(np.prod(shape)), 1)
        tails = np.minimum(self.q, 1 - self.q)
        thinnest_tail = tails[tails > 0].min(initial=1.0)
        affordable = int(np.clip(_PILOT_VALUES // n_outputs, 1024, 2**16))
        needed = int(_PILOT_PATHS_IN_A_TAIL / thinnest_tail)
        self.n_pilot = min(n_paths, max(affordable, needed))
        self.batch_size = int(np.clip(_BATCH_VALUES // n_outputs, 256, 2**15))
        values_per_output = 3.0 * self.n_pilot + 6 * _MOST_MARKERS if self.q.size else 1024.0
        checks.fits_in_memory(
            f"a summary of {n_outputs:,} outputs",
            n_outputs * values_per_output,
            "Ask summarize for fewer times, or for less extreme quantiles",
        )
        self.n_merged = 0
        self.parts = Part({})
        self.lock = threading.Lock()

    def run(
        self,
        sample: Callable[[Index, bool], Array],
        feed: Callable[[Callable[[int, Array], Part]], None],
        alike: bool,
    ) -> tuple[Array, Array, Array]:
        """Return the mean, the variance and the quantiles.

        `sample(paths, is_pilot)` returns the states of some paths. `feed(condense)` must `add` the
        result of `condense(first path, states)` for each batch. Unless the paths are `alike`, the
        first may differ from the rest.
        """
        with np.errstate(all="ignore"):
            if not self.q.size:
                feed(partial(_condense, None))
                quantiles = np.empty(0)
            elif self.n_paths == self.n_pilot:
                states = _by_output(sample(np.arange(self.n_paths), False))
                self.mean, self.squares = _moments(states)
                quantiles = self._exact_quantiles(states)
            else:
                markers = self._markers(_by_output(sample(self._pilot_paths(alike), True)))
                feed(partial(_condense, _thresholds(markers)))
                quantiles = self._interpolated_quantiles(markers)
            variance = self.squares / (self.n_paths - 1)
        return (
            self.mean.reshape(self.shape)[()],
            variance.reshape(self.shape)[()],
            quantiles.reshape((*self.probabilities.shape, *self.shape)),
        )

    def add(self, part: Part) -> None:
        with self.lock, np.errstate(all="ignore"):
            self.parts += part
            while self.n_merged in self.parts.moments:
                self._merge(*self.parts.moments.pop(self.n_merged))

    def _merge(self, n: int, mean: Array, squares: Array) -> None:
        if self.n_merged:
            shift = mean - self.mean
            share = n / (self.n_merged + n)
            # Where a mean is infinite the sum keeps it so, and the update would give NaN.
            mean = np.where(np.isfinite(shift), self.mean + shift * share, self.mean + mean)
            squares = self.squares + squares + shift**2 * (self.n_merged * share)
        self.n_merged += n
        self.mean = mean
        self.squares = squares

    def _exact_quantiles(self, states: Array) -> Array:
        linear = np.quantile(states, self.q, axis=1)
        # A straight line to an infinite state gives NaN.
        nearest = np.quantile(states, self.q, axis=1, method="nearest")
        return np.where(np.isnan(linear), nearest, linear)

    def _pilot_paths(self, alike: bool) -> Index:
        if alike:
            return np.arange(self.n_pilot)
        return np.random.default_rng(0).choice(self.n_paths, self.n_pilot, replace=False)

    def _markers(self, pilot: Array) -> Array:
        """Return a row of order statistics of the pilot for each output."""
        q = self.q
        reach = _STANDARD_ERRORS * np.sqrt(q * (1 - q) / self.n_pilot)
        near = q + reach * np.linspace(-1, 1, _MARKERS_PER_QUANTILE)[:, None]
        levels = np.append(np.clip(near, 0, 1), np.linspace(0, 1, _EVEN_MARKERS))
        ranks = np.unique(np.rint(levels * (self.n_pilot - 1)).astype(int))
        kept = np.unique(np.linspace(0, ranks.size - 1, _MOST_MARKERS).astype(int))
        pilot.sort(axis=1)
        return pilot[:, ranks[kept]]

    def _interpolated_quantiles(self, markers: Array) -> Array:
        last_rank = self.n_merged - 1
        quantiles = np.empty((self.q.size, self.mean.size))
        for k in range(self.mean.size):
            distinct, first = np.unique(markers[k], return_index=True)
            # A marker is the order statistic of every rank from its first to its last.
            spans = self.parts.below[k].reshape(-1, 2)[first] - [0, 1]
            # No double follows inf, so its ties were not counted.
            spans[distinct == np.inf, 1] = last_rank
            ranks = np.concatenate([[0], spans.ravel(), [last_rank]])
            least = self.parts.least[k]
            most = self.parts.most[k]
            values = np.concatenate([[least], np.repeat(distinct, 2), [most]])
            quantiles[:, k] = np.interp(self.q * last_rank, ranks, values)
        return quantiles
