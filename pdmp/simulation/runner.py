"""Runs a job's batches, on this process's threads or on its executor."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

from ..errors import RangeWarning, warn
from .batch import Batch
from .job import Job
from .remote import run_there
from .threads import run_here


def run(
    job: Job,
    batches: Iterator[Batch],
    n_paths: int | None = None,
    quiet: bool = False,
    condense: Callable[[Batch], Any] | None = None,
    collect: Callable[[Any], None] | None = None,
) -> None:
    """Run every batch. `quiet` holds warnings back.

    `condense` reduces a filled batch where it ran, to something that adds. `collect` then gets the
    sums here.
    """

    def finish(batch: Batch) -> None:
        assert condense is not None
        assert collect is not None
        collect(condense(batch))

    total = n_paths or job.starts.n_paths
    if job.executor is not None:
        out_of_range = run_there(job, batches, total, condense, collect)
    elif condense is None:
        out_of_range = run_here(job, batches, total)
    else:
        condensed = (replace(batch, done=partial(finish, batch)) for batch in batches)
        out_of_range = run_here(job, condensed, total)
    if out_of_range and not quiet:
        warn(
            f"the state overflowed or underflowed (for one, on path {min(out_of_range)}): it "
            "passed 1e308, or fell below 1e-300, and may be wrong from there on. To follow it "
            "further, write the hooks in ln x and set logarithmic = True",
            RangeWarning,
        )
