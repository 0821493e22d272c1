"""Some paths of a job, and the arrays that their results go into."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ..checks import Array
from .job import Job

#: Fewer paths than this are not worth a thread of their own.
FEWEST_PATHS_FOR_A_THREAD = 16
_MOST_PATHS = 2**16
# An executor gathers batches into tasks of its own size, so its true capacity is not needed here.
_WORKERS_OF_AN_EXECUTOR = 16


@dataclass(frozen=True)
class Record:
    """Room for jumps: those of the path at position k go from `offsets[k]` up to `offsets[k + 1]`.

    The batches of a job share the arrays, and each has its own slice of `offsets`.
    """

    offsets: NDArray[np.int64]
    t: Array
    before: Array
    after: Array
    channel: NDArray[np.int32]
    stops_when_full: bool

    @classmethod
    def empty(cls, offsets: NDArray[np.int64], dimension: int, stops_when_full: bool) -> Record:
        """Every entry starts as that of a jump that never comes."""
        size = int(offsets[-1])
        t = np.full(size, np.inf)
        before, after = np.full((2, size, dimension), np.nan)
        channel = np.full(size, -1, np.int32)
        return cls(offsets, t, before, after, channel, stops_when_full)

    def fill(self, source: Record) -> None:
        """Take these paths' jumps from a record that holds no others."""
        own = slice(self.offsets[0], self.offsets[-1])
        self.t[own] = source.t
        self.before[own] = source.before
        self.after[own] = source.after
        self.channel[own] = source.channel


@dataclass(frozen=True)
class Batch:
    """The numbers of some `paths`, and arrays with a row for each."""

    paths: NDArray[np.int64]
    states: Array
    n_jumps: NDArray[np.int64]
    hit_times: Array
    record: Record | None = None
    #: Called when the arrays are filled.
    done: Callable[[], None] | None = None
    #: Takes the rows that the program keeps at an extinction.
    stops: Array | None = None
    #: The starts, in a process whose copy of the job has none.
    x0: Array | None = None

    @classmethod
    def empty(cls, job: Job, paths: NDArray[np.int64]) -> Batch:
        n = len(paths)
        n_kept = len(job.program.kept)
        states = np.empty((n, job.times.size, job.system.dimension))
        stops = np.empty((n, n_kept)) if n_kept else None
        return cls(paths, states, np.empty(n, np.int64), np.full(n, np.inf), stops=stops)

    def starts(self, job: Job) -> Array:
        """Return one row that all these paths start from, or a row for each."""
        if self.x0 is not None:
            return self.x0
        states = job.starts.states
        return states if len(states) == 1 else states[self.paths]

    @property
    def n_values(self) -> int:
        """About how many numbers the results take."""
        n_jumps = self.record.offsets[-1] - self.record.offsets[0] if self.record else 0
        values_per_jump = 2 * (self.states.shape[2] + 1)
        return int(self.states.size + 2 * self.paths.size + n_jumps * values_per_jump)

    def fill(self, source: Batch) -> None:
        """Take the results from a copy of this batch that ran elsewhere."""
        self.states[...] = source.states
        self.n_jumps[...] = source.n_jumps
        self.hit_times[...] = source.hit_times
        if self.stops is not None:
            self.stops[...] = source.stops
        if self.record is not None:
            assert source.record is not None
            self.record.fill(source.record)
        if self.done is not None:
            self.done()


def cuts(job: Job, n: int) -> Iterator[slice]:
    """Cut n paths into batches, by guided self-scheduling: each takes a share of what is left.

    The long ones come first, and keep the lanes full. The short ones even out the threads.
    """
    workers = job.workers if job.executor is None else _WORKERS_OF_AN_EXECUTOR
    even_share = -(-n // workers)
    least = min(max(even_share, FEWEST_PATHS_FOR_A_THREAD), 4 * job.program.width)
    first = 0
    while first < n:
        share = n if workers == 1 else max((n - first) // (2 * workers), least)
        size = min(share, _MOST_PATHS)
        yield slice(first, min(first + size, n))
        first += size
