"""Runs a job's batches on an executor. A worker compiles the model itself, and path i is the same wherever it runs."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import closing
from dataclasses import dataclass, replace
from functools import partial, reduce
from operator import add
from typing import Any

import numpy as np

from .. import executors
from ..checks import Array
from ..vm._vm import available_instruction_sets, instruction_set
from .batch import Batch, Record
from .job import Compiled, Job
from .progress import Progress
from .threads import run_here

_SHARES_FOR_EACH_WORKER = 4
_MOST_PATHS, _MOST_VALUES = 2**22, 2**22


@dataclass(frozen=True)
class _Order:
    """What a worker needs to make its own copy of a batch."""

    paths: Any
    x0: Array
    offsets: Any
    stops_when_full: bool

    @classmethod
    def of(cls, job: Job, batch: Batch) -> _Order:
        paths, record = batch.paths, batch.record
        consecutive = paths[-1] - paths[0] == paths.size - 1 and (np.diff(paths) == 1).all()
        return cls(
            range(paths[0], paths[-1] + 1) if consecutive else paths,
            batch.starts(job),
            record and record.offsets - record.offsets[0],
            bool(record and record.stops_when_full),
        )

    def batch(self, job: Job) -> Batch:
        paths = np.arange(self.paths.start, self.paths.stop) if isinstance(self.paths, range) else self.paths
        record = (
            None if self.offsets is None else Record.empty(self.offsets, job.system.dimension, self.stops_when_full)
        )
        return replace(Batch.empty(job, paths), record=record, x0=self.x0)


def _work(
    compiled: executors.Parcel[Compiled], shell: Job, n_paths: int, orders: list[_Order], condense: Any
) -> tuple[Any, set[int]]:
    own = shell.instructions if shell.instructions in available_instruction_sets() else instruction_set()
    job, found = replace(shell, compiled=compiled.open(), instructions=own), dict[int, Any]()

    def keep(k: int, batch: Batch) -> None:
        found[k] = condense(batch) if condense else replace(batch, paths=batch.paths[:0], x0=None)

    made = ((k, order.batch(job)) for k, order in enumerate(orders))
    out_of_range = run_here(job, (replace(batch, done=partial(keep, k, batch)) for k, batch in made), n_paths)
    ordered = [found[k] for k in range(len(orders))]
    return reduce(add, ordered) if condense else ordered, out_of_range


def run_there(
    job: Job, batches: Iterator[Batch], n_paths: int, condense: Any, collect: Callable[[Any], None] | None
) -> set[int]:
    n_workers = executors.capacity(job.executor)
    parcel = executors.Parcel(job.compiled.recipe, job.executor)
    empty: Any = None
    threads = job.workers if job.eager else 1
    shell = replace(job, compiled=empty, starts=empty, executor=None, progress=False, workers=threads)

    def tasks() -> Iterator[tuple[tuple[list[Batch], int], Callable[[], Any]]]:
        left = n_paths
        while True:
            # Tasks shrink as the end nears, so that few are needed and no worker waits long for the last.
            size = min(left // (_SHARES_FOR_EACH_WORKER * n_workers), _MOST_PATHS)
            group, orders, n, values = [], [], 0, 0
            for batch in batches:
                orders.append(_Order.of(job, batch))
                n += batch.paths.size
                if condense is None:
                    group.append(batch)
                    values += batch.n_values
                if n >= size or values >= _MOST_VALUES:
                    break
            if not orders:
                return
            left -= n
            yield (group, n), partial(_work, parcel, shell, n_paths, orders, condense)

    progress, done, out_of_range = Progress(n_paths, job.progress), 0, set()
    with closing(progress), closing(executors.results(job.executor, tasks(), 3 * n_workers)) as finished:
        progress.show(0)
        for (group, n), (found, flagged) in finished:
            if collect is not None:
                collect(found)
            for batch, filled in zip(group, found if group else (), strict=True):
                batch.fill(filled)
            out_of_range |= flagged
            progress.show(done := done + n)
    return out_of_range
