"""A short simulation with a fixed seed and a fixed budget, against which another route's answer is checked."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ...ambient import in_context
from ...characteristics import Characteristics
from ...checks import Array, Mask
from ...errors import MethodNotApplicable, SimulationError, ignoring
from ...tracing.system import Level
from ..job import Job, Options, prepare
from ..paths import batches, make_room
from ..starts import Starts
from ..threads import run_here

SEED = 20_160_607
MOST_PATHS = 6144
_FEWEST_PATHS, _PILOT_PATHS = 240, 12
_MOST_JUMPS = 256
_OPTIONS: Options = {"workers": 1, "progress": False, "rtol": 1e-6, "max_steps": 2000, "max_jumps": np.inf}
# The jumps that take about a millisecond: drawn outright, found by steps, and with a hook that runs in Python.
_DRAWN, _STEPPED, _IN_PYTHON = 15_000, 600, 100
_JUMPS_PER_PATH = 10  # What starting a path and observing it cost.


@dataclass(frozen=True)
class Trial:
    """Each path stopped at `time`, in `state`: when it went extinct, at the last of `times`, or at its last jump.

    Path k began at start number k modulo their count. `observed` has its state at each of `times` before it stopped.
    `last_jump` has its states before and after the last jump that it was allowed, or NaN if it made fewer.
    """

    time: Array
    state: Array
    extinct: Mask
    times: Array
    observed: Array
    last_jump: Array

    @property
    def reach(self) -> float:
        """The time up to which every path was followed."""
        return float(self.time[~self.extinct].min(initial=self.times[-1]))

    def latest(self) -> tuple[float, Array]:
        """Return the last time to which every path was followed, and the states then of those that were alive."""
        k = max(int(np.searchsorted(self.times, self.reach, side="right")) - 1, 0)
        return float(self.times[k]), self.observed[~self.extinct | (self.time > self.times[k]), k]


@in_context(None)
def short_run(
    model: Characteristics, starts: Starts, level: Level | None, horizon: float, work: float, n_jumps: int | None = None
) -> Trial:
    """Run as many paths as fit into `work`, which is about milliseconds but is counted in jumps.

    Each path is allowed `n_jumps`, by default as many as a pilot run suggests. The caller's random numbers and a
    sweep's are left alone.
    """
    try:
        with ignoring(UserWarning):
            times = np.append(0.0, horizon * 8.0 ** np.arange(-8, 1))
            some = replace(starts, n_paths=_PILOT_PATHS)
            job = prepare(
                model, some, SEED, _OPTIONS, times=times, horizon=horizon, level=level, record=True, quiet=True
            )
        speed = _IN_PYTHON if not job.system.compiled else _DRAWN if job.program.drawing else _STEPPED
        budget = speed * work
        most = int(np.clip(budget / _FEWEST_PATHS, 8, _MOST_JUMPS))
        needed = _run(job, starts, _PILOT_PATHS, n_jumps or most)[1]
        length = n_jumps or min(2 * int(needed.max()) + 16, most)
        n_paths = int(np.clip(budget / max(needed.mean() + _JUMPS_PER_PATH, length / 4), _FEWEST_PATHS, MOST_PATHS))
        return _run(job, starts, n_paths, length)[0]
    except SimulationError as error:
        raise MethodNotApplicable(f"a short simulation failed ({error.args[0]})") from error


def _run(job: Job, starts: Starts, n: int, length: int) -> tuple[Trial, Array]:
    states = starts.states[np.arange(n) % len(starts.states)]
    job = replace(job, starts=Starts(states, starts.laws, n))
    record = make_room(job.system.model, np.arange(n + 1) * length, stops_when_full=True)
    observed, hits, n_jumps = np.full((n, job.times.size, 1), np.nan), np.full(n, np.inf), np.zeros(n, np.int64)
    if run_here(job, batches(job, observed, n_jumps, hits, record), n):
        raise MethodNotApplicable("simulated paths leave the range of doubles")

    last = np.arange(1, n + 1) * length - 1
    ran_out = np.isfinite(record.t[last])
    time = np.minimum(np.where(ran_out, record.t[last], job.times[-1]), hits)
    state = np.where(ran_out, record.after[last, 0], observed[:, -1, 0])
    level = job.request.level or Level()
    extinct = np.isfinite(hits) | (state <= level.low) | (state >= level.high)
    jumps = np.column_stack([record.before[last, 0], record.after[last, 0]])
    return Trial(time, state, extinct, job.times, observed[:, :, 0], jumps), n_jumps.astype(float)
