"""Exact states at the output times, kept or summarised."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from .... import checks
from ....checks import Array, Index
from ....errors import RangeWarning, warn
from ....results import Summary
from ....simulation.tally import Part, Tally
from .motion import Motion
from .noise import Noise

_CHUNK_VALUES = 2**20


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
    tally = Tally(walk.n_paths, times.shape, quantiles)

    def feed(condense: Callable[[int, Array], Part]) -> None:
        for paths in walk.noise.chunks(0, walk.n_paths, walk.size):
            tally.add(condense(int(paths[0]), walk.of(paths)))

    found = tally.run(lambda paths, is_pilot: walk.of(paths) if is_pilot else walk.states(), feed, alike=False)
    return Summary(times[()], *found, tally.probabilities, walk.n_paths, True, None)
