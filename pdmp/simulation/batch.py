"""Some paths of a job, and the arrays that their results go into."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ..checks import Array
from .job import Job


@dataclass(frozen=True)
class Record:
    """Room for jumps: those of the path at position k go from `offsets[k]` up to `offsets[k + 1]`."""

    offsets: NDArray[np.int64]
    t: Array
    before: Array
    after: Array
    channel: NDArray[np.int32]
    stops_when_full: bool

    @classmethod
    def empty(cls, offsets: NDArray[np.int64], dimension: int, stops_when_full: bool) -> Record:
        size = int(offsets[-1])
        before, after = np.full((2, size, dimension), np.nan)
        return cls(offsets, np.full(size, np.inf), before, after, np.full(size, -1, np.int32), stops_when_full)


@dataclass(frozen=True)
class Batch:
    """`done` is called when the arrays are filled. `stops` takes the rows that the program keeps at an extinction."""

    paths: NDArray[np.int64]
    states: Array
    n_jumps: NDArray[np.int64]
    hit_times: Array
    record: Record | None = None
    done: Callable[[], None] | None = None
    stops: Array | None = None
    x0: Array | None = None

    @classmethod
    def empty(cls, job: Job, paths: NDArray[np.int64]) -> Batch:
        n, kept = len(paths), len(job.program.kept)
        states = np.empty((n, job.times.size, job.system.dimension))
        return cls(
            paths, states, np.empty(n, np.int64), np.full(n, np.inf), stops=np.empty((n, kept)) if kept else None
        )

    def starts(self, job: Job) -> Array:
        if self.x0 is not None:
            return self.x0
        return job.starts.states if len(job.starts.states) == 1 else job.starts.states[self.paths]

    @property
    def n_values(self) -> int:
        n_jumps = self.record.offsets[-1] - self.record.offsets[0] if self.record else 0
        return int(self.states.size + 2 * self.paths.size + n_jumps * 2 * (self.states.shape[2] + 1))

    def fill(self, source: Batch) -> None:
        """Take the results from a copy of this batch that ran elsewhere."""
        for name in ("states", "n_jumps", "hit_times", *["stops"] * (self.stops is not None)):
            getattr(self, name)[...] = getattr(source, name)
        if self.record is not None:
            for name in ("t", "before", "after", "channel"):
                getattr(self.record, name)[self.record.offsets[0] : self.record.offsets[-1]] = getattr(
                    source.record, name
                )
        if self.done is not None:
            self.done()


def cuts(job: Job, n: int) -> Iterator[slice]:
    """Cut n paths into batches: long ones first, which keep lanes full, then short ones to even out the threads."""
    workers, first = job.workers if job.executor is None else 16, 0
    least = min(max(-(-n // workers), 16), 4 * job.program.width)
    while first < n:
        size = min(2**16, n if workers == 1 else max((n - first) // (2 * workers), least))
        yield slice(first, min(first + size, n))
        first += size
