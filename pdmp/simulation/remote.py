"""Runs a job's batches on an executor.

A worker compiles the model itself, and path i is the same wherever it runs.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import closing
from dataclasses import dataclass, field, replace
from functools import partial, reduce
from operator import add
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .. import executors
from ..checks import Array
from ..vm._vm import available_instruction_sets, instruction_set
from .batch import Batch, Record
from .job import Compiled, Job
from .progress import Progress
from .threads import run_here

Condense = Callable[[Batch], Any]

_SHARES_FOR_EACH_WORKER = 4
_TASKS_UNDER_WAY_FOR_EACH_WORKER = 3
# The limits of one task: the paths that it runs, and the numbers that it sends back.
_MOST_PATHS = 2**22
_MOST_VALUES = 2**22


@dataclass(frozen=True)
class _BatchSpec:
    """What a worker needs to make its own copy of a batch, without the empty arrays."""

    paths: range | NDArray[np.int64]
    x0: Array
    offsets: NDArray[np.int64] | None = None
    stops_when_full: bool = False

    @classmethod
    def of(cls, job: Job, batch: Batch) -> _BatchSpec:
        first = batch.paths[0]
        last = batch.paths[-1]
        consecutive = last - first == batch.paths.size - 1 and (np.diff(batch.paths) == 1).all()
        paths = range(first, last + 1) if consecutive else batch.paths
        record = batch.record
        if record is None:
            return cls(paths, batch.starts(job))
        offsets = record.offsets - record.offsets[0]
        return cls(paths, batch.starts(job), offsets, record.stops_when_full)

    def batch(self, job: Job) -> Batch:
        paths = self.paths
        if isinstance(paths, range):
            paths = np.arange(paths.start, paths.stop)
        record = None
        if self.offsets is not None:
            record = Record.empty(self.offsets, job.system.dimension, self.stops_when_full)
        return replace(Batch.empty(job, paths), record=record, x0=self.x0)


@dataclass
class _Group:
    """The batches of one task. `to_fill` is empty if the worker condenses them."""

    specs: list[_BatchSpec] = field(default_factory=list)
    to_fill: list[Batch] = field(default_factory=list)
    n_paths: int = 0
    n_values: int = 0


def run_there(
    job: Job,
    batches: Iterator[Batch],
    n_paths: int,
    condense: Condense | None,
    collect: Callable[[Any], None] | None,
) -> set[int]:
    """Run every batch, and return some paths that left the range of doubles. See `runner.run`."""
    n_workers = executors.capacity(job.executor)
    compiled = executors.Parcel(job.compiled.recipe, job.executor)
    work = partial(_work, compiled, _to_send(job), n_paths, condense)
    groups = _groups(job, batches, n_paths, n_workers, are_filled=condense is None)
    tasks = ((group, partial(work, group.specs)) for group in groups)
    finished = executors.results(job.executor, tasks, _TASKS_UNDER_WAY_FOR_EACH_WORKER * n_workers)

    progress = Progress(n_paths, job.progress)
    n_done = 0
    out_of_range: set[int] = set()
    with closing(progress), closing(finished):
        progress.show(0)
        for group, (results, flagged) in finished:
            if collect is not None:
                collect(results)
            if group.to_fill:
                for batch, filled in zip(group.to_fill, results, strict=True):
                    batch.fill(filled)
            out_of_range |= flagged
            n_done += group.n_paths
            progress.show(n_done)
    return out_of_range


def _to_send(job: Job) -> Job:
    """Return the job without the parts that cannot be pickled, or that travel by themselves."""
    absent: Any = None
    # The executor shares out the cores, unless the user asked for threads as well.
    threads = job.workers if job.eager else 1
    return replace(
        job, compiled=absent, starts=absent, executor=None, progress=False, workers=threads
    )


def _groups(
    job: Job, batches: Iterator[Batch], n_paths: int, n_workers: int, are_filled: bool
) -> Iterator[_Group]:
    """Groups shrink as the end nears, so that there are few and none holds up the finish."""
    n_left = n_paths
    while True:
        size = min(n_left // (_SHARES_FOR_EACH_WORKER * n_workers), _MOST_PATHS)
        group = _Group()
        for batch in batches:
            group.specs.append(_BatchSpec.of(job, batch))
            group.n_paths += batch.paths.size
            if are_filled:
                group.to_fill.append(batch)
                group.n_values += batch.n_values
            if group.n_paths >= size or group.n_values >= _MOST_VALUES:
                break
        if not group.specs:
            return
        n_left -= group.n_paths
        yield group


def _work(
    compiled: executors.Parcel[Compiled],
    sent: Job,
    n_paths: int,
    condense: Condense | None,
    specs: list[_BatchSpec],
) -> tuple[Any, set[int]]:
    """Run on a worker. Return the filled batches or their sum, and the paths out of range."""
    instructions = sent.instructions
    if instructions not in available_instruction_sets():
        instructions = instruction_set()
    job = replace(sent, compiled=compiled.open(), instructions=instructions)
    results: dict[int, Any] = {}

    def keep(k: int, batch: Batch) -> None:
        if condense is not None:
            results[k] = condense(batch)
        else:
            # The caller has the paths' numbers and starts already.
            results[k] = replace(batch, paths=batch.paths[:0], x0=None)

    def batches() -> Iterator[Batch]:
        for k, spec in enumerate(specs):
            batch = spec.batch(job)
            yield replace(batch, done=partial(keep, k, batch))

    out_of_range = run_here(job, batches(), n_paths)
    in_order = [results[k] for k in range(len(specs))]
    if condense is not None:
        return reduce(add, in_order), out_of_range
    return in_order, out_of_range
