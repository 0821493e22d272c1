"""`summarize`: runs a model's paths into a tally."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from .. import checks
from ..characteristics import Characteristics
from ..checks import Array, Index
from ..laws.mapped import from_log
from ..results import Summary
from .batch import Batch, cuts
from .job import Options, prepare
from .runner import run
from .starts import read_starts
from .tally import Part, Tally


def summarize(
    model: Characteristics,
    x0: Any,
    t: Any,
    n_paths: int | None,
    quantiles: Any,
    rng: Any,
    options: Options,
) -> Summary:
    times = checks.times("t", t)
    starts = read_starts(model, x0, n_paths)
    n = starts.n_paths
    tally = Tally(n, (*times.shape, *model.state_shape), quantiles)
    if n_paths is None and n == 1:
        raise TypeError("summarize needs n_paths=, the number of paths to average over")
    job = prepare(model, starts, rng, options, times=times, horizon=times.max(initial=0.0))

    def sample(paths: Index, is_pilot: bool) -> Array:
        whole = Batch.empty(job, paths)
        parts = (
            Batch(paths[cut], whole.states[cut], whole.n_jumps[cut], whole.hit_times[cut])
            for cut in cuts(job, len(paths))
        )
        # The pilot's paths run again later, so it leaves no bar behind and gives no warnings.
        this_job = replace(job, progress=None) if is_pilot and job.progress else job
        run(this_job, parts, len(paths), quiet=is_pilot)
        return np.asarray(model.outward(whole.states))

    def feed(condense: Callable[[int, Array], Part]) -> None:
        # The size does not depend on the workers, so neither does the rounding of the sums.
        size = tally.batch_size
        groups = (np.arange(first, min(first + size, n)) for first in range(0, n, size))
        batches = (Batch.empty(job, paths) for paths in groups)
        condense_batch = partial(_of_batch, condense, model.logarithmic)
        run(job, batches, condense=condense_batch, collect=tally.add)

    statistics = tally.run(sample, feed, alike=len(starts.states) == 1)
    return Summary(
        times[()],
        *statistics,
        probabilities=tally.probabilities,
        n_paths=n,
        compiled=job.system.compiled,
        components=model.components,
        algorithm=job.program.algorithm,
    )


def _of_batch(condense: Callable[[int, Array], Part], logarithmic: bool, batch: Batch) -> Part:
    x = from_log(batch.states) if logarithmic else batch.states
    return condense(int(batch.paths[0]), x)
