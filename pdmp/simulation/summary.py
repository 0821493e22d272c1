"""Means, variances and quantiles over paths, in memory that does not grow with their number.

A pilot sample of the paths fixes, for each output, a set of marker values packed around each wanted
quantile. Every batch then counts its states below and at each marker. Those counts are exact, so the
only approximation is a straight line between two neighbouring markers, which lies far inside the
sampling error. A run no larger than the pilot gets `numpy.quantile` itself.
"""

from __future__ import annotations

import threading
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .. import checks
from ..characteristics import Characteristics
from ..checks import Array, show
from ..results import Summary
from .job import Job, Options, prepare
from .runner import Batch, cuts, run
from .starts import read_starts

_MARKERS_PER_QUANTILE = 48
_MOST_MARKERS = 1024


def summarize(
    model: Characteristics, x0: Any, t: Any, n_paths: int | None, quantiles: Any, rng: Any, options: Options
) -> Summary:
    times, starts = checks.times("t", t), read_starts(model, x0, n_paths)
    probabilities = checks.floats("quantiles", () if quantiles is None else quantiles)
    q = probabilities.ravel()
    if not ((q >= 0) & (q <= 1)).all():
        raise ValueError(f"quantiles must be probabilities from 0 to 1, got {show(quantiles)}")
    n, n_outputs = starts.n_paths, max(times.size * model.dimension, 1)
    if n_paths is None and n == 1:
        raise TypeError("summarize needs n_paths=, the number of paths to average over")
    tails = np.minimum(q, 1 - q)
    n_pilot = min(n, max(int(np.clip(2**22 // n_outputs, 1024, 2**16)), int(50 / tails[tails > 0].min(initial=1.0))))
    checks.fits_in_memory(
        f"a summary of {n_outputs:,} outputs",
        n_outputs * (2.0 * n_pilot + 6 * _MOST_MARKERS if q.size else 1024.0),
        "Ask summarize for fewer times, or for less extreme quantiles",
    )
    job = prepare(model, starts, rng, options, times=times, horizon=times.max(initial=0.0))

    with np.errstate(all="ignore"):
        if n == n_pilot and q.size:
            sample = _sample(job, np.arange(n))
            mean, squares = _moments(sample)
            found = np.quantile(sample, q, axis=1)
            found = np.where(np.isnan(found), np.quantile(sample, q, axis=1, method="nearest"), found)
        else:
            tally = _Tally(_markers(job, n_pilot, q) if q.size else None)
            run(job, tally.batches(job, int(np.clip(2**19 // n_outputs, 256, 2**15))))
            mean, squares, found = tally.mean, tally.squares, tally.quantiles(q)
        var = squares / (n - 1)
    shape = (*times.shape, *model.state_shape)
    mean, var, found = mean.reshape(shape)[()], var.reshape(shape)[()], found.reshape((*probabilities.shape, *shape))
    return Summary(times[()], mean, var, found, probabilities, n, job.system.compiled, model.components)


def _empty_batch(job: Job, paths: NDArray[np.int64]) -> Batch:
    n = len(paths)
    return Batch(paths, np.empty((n, job.times.size, job.system.dimension)), np.empty(n, np.int64), np.empty(n))


def _by_output(states: Array) -> Array:
    return np.ascontiguousarray(states.reshape(len(states), -1).T)


def _sample(job: Job, paths: NDArray[np.int64], quiet: bool = False) -> Array:
    """Return the states of these paths, with one row for each output."""
    whole = _empty_batch(job, paths)
    parts = cuts(job, len(paths))
    run(job, (Batch(paths[k], whole.states[k], whole.n_jumps[k], whole.hit_times[k]) for k in parts), len(paths), quiet)
    return _by_output(job.system.model.outward(whole.states))


def _moments(sample: Array) -> tuple[Array, Array]:
    """Return each row's mean, and its sum of squares about that."""
    mean = sample.mean(axis=1)
    centred = sample - mean[:, None]
    return mean, np.einsum("ij,ij->i", centred, centred)


def _markers(job: Job, n_pilot: int, q: Array) -> Array:
    # With a start for each path, the first paths need not be like the rest.
    paths = np.arange(n_pilot)
    if len(job.starts.states) > 1:
        paths = np.random.default_rng(0).choice(job.starts.n_paths, n_pilot, replace=False)
    sample = _sample(replace(job, progress=None if job.progress else job.progress), paths, quiet=True)
    sample.sort(axis=1)
    spread = 6 * np.sqrt(q * (1 - q) / n_pilot)
    near = (q + spread * np.linspace(-1, 1, _MARKERS_PER_QUANTILE)[:, None]).ravel()
    ranks = np.unique(np.rint(np.append(np.clip(near, 0, 1), np.linspace(0, 1, 17)) * (n_pilot - 1)).astype(int))
    return sample[:, ranks[np.unique(np.linspace(0, ranks.size - 1, _MOST_MARKERS).astype(int))]]


class _Tally:
    """Running statistics. Batches are merged in order, so the result does not depend on the threads."""

    mean: Array
    squares: Array

    def __init__(self, markers: Array | None) -> None:
        self.markers, self.n = markers, 0
        self.lock = threading.Lock()
        self.waiting: dict[int, tuple[int, Array, Array]] = {}
        if markers is not None:
            # Counting below the next double counts the states at a marker too.
            self.keys = np.stack([markers, np.nextafter(markers, np.inf)], axis=2).reshape(
                len(markers), 2 * markers.shape[1]
            )
            self.below = np.zeros(self.keys.shape, np.int64)
            self.least, self.most = markers[:, 0], markers[:, -1]

    def batches(self, job: Job, size: int) -> Iterator[Batch]:
        n = job.starts.n_paths
        for first in range(0, n, size):
            batch = _empty_batch(job, np.arange(first, min(first + size, n)))
            yield replace(batch, done=partial(self._add, job.system.model, first, batch.states))

    def _add(self, model: Characteristics, first: int, states: Array) -> None:
        with np.errstate(all="ignore"):
            sample = _by_output(model.outward(states))
            moments = _moments(sample)
            if self.markers is not None:
                sample.sort(axis=1)
                below = np.empty_like(self.below)
                for k, keys in enumerate(self.keys):
                    below[k] = sample[k].searchsorted(keys)
            with self.lock:
                if self.markers is not None:
                    self.below += below
                    self.least, self.most = np.minimum(self.least, sample[:, 0]), np.maximum(self.most, sample[:, -1])
                self.waiting[first] = len(states), *moments
                while self.n in self.waiting:
                    self._merge(*self.waiting.pop(self.n))

    def _merge(self, n: int, mean: Array, squares: Array) -> None:
        if self.n:
            shift, share = mean - self.mean, n / (self.n + n)
            mean = np.where(np.isfinite(shift), self.mean + shift * share, self.mean + mean)
            squares = self.squares + squares + shift**2 * (self.n * share)
        self.n, self.mean, self.squares = self.n + n, mean, squares

    def quantiles(self, q: Array) -> Array:
        found = np.empty((q.size, self.mean.size))
        for k in range(self.mean.size if self.markers is not None else 0):
            assert self.markers is not None
            markers, first = np.unique(self.markers[k], return_index=True)
            # A marker is the order statistic of every rank from its first to its last.
            ranks = self.below[k].reshape(-1, 2)[first] - [0, 1]
            ranks[markers == np.inf, 1] = self.n - 1
            values = np.concatenate([self.least[k : k + 1], np.repeat(markers, 2), self.most[k : k + 1]])
            found[:, k] = np.interp(q * (self.n - 1), np.concatenate([[0], ranks.ravel(), [self.n - 1]]), values)
        return found
