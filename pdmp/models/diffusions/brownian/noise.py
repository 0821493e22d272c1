"""Each path's own sequence of standard normal numbers, drawn by the engine."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import stats

from ....characteristics import Channel, Characteristics, check_channel
from ....checks import Array, Index
from ....simulation import Options, Starts
from ....simulation.batch import Batch, cuts
from ....simulation.job import check_options, prepare, read_rng
from ....simulation.progress import Progress
from ....simulation.runner import run


def _take(x: Any, mark: Any) -> Any:
    return mark


class Noise:
    """Entry 0 of a path's sequence is its start. The seed and the path's number fix every entry."""

    def __init__(self, starts: Starts, rng: Any, options: Options) -> None:
        check_options(options)
        self.starts, self.seed, self.progress = starts, read_rng(rng).integers(2**63, size=3), options.get("progress")
        # The draws are not jumps of the model, and their runs are too short for a bar each.
        self.options: Options = {**options, "progress": False, "max_jumps": np.inf}
        self.source = Characteristics(
            None, None, (check_channel(Channel(_take, stats.norm(), every=1.0), ""),), None, (-np.inf, np.inf)
        )

    def draw(self, paths: Index, first: int, last: int) -> Array:
        """Return the entries from `first` up to `last`, with a row for each path."""
        ticks, n = np.arange(first, last, dtype=float), len(paths)
        job = prepare(self.source, self.starts, self.seed, self.options, times=ticks, horizon=last - 1.0)
        numbers, found = paths.astype(np.int64), np.empty((n, ticks.size, 1))
        counts, hits = np.empty(n, np.int64), np.empty(n)
        run(job, (Batch(numbers[k], found[k], counts[k], hits[k]) for k in cuts(job, n)), n, quiet=True)
        return found[..., 0]

    def chunks(self, first: int, last: int, size: int) -> Iterator[Index]:
        """Yield the numbers of the paths from `first` up to `last`, under one progress bar."""
        bar = Progress(last - first, self.progress)
        try:
            for begin in range(first, last, size):
                yield np.arange(begin, min(begin + size, last))
                bar.show(begin + size - first)
        finally:
            bar.close()

    def from_each(self) -> Iterator[Noise]:
        """Yield the same random numbers, from each start in turn."""
        for state in self.starts.states:
            one = Noise(replace(self.starts, states=state[None]), 0, self.options)
            one.seed, one.progress = self.seed, self.progress
            yield one
