"""A short simulation with a fixed seed and budget, to check another route's answer against."""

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
_FEWEST_PATHS = 240
_PILOT_PATHS = 12
_MOST_JUMPS = 256
_OPTIONS: Options = {
    "workers": 1,
    "progress": False,
    "rtol": 1e-6,
    "max_steps": 2000,
    "max_jumps": np.inf,
}
# The jumps that take about a millisecond.
_SPEED_DRAWN = 15_000  # With times that are drawn outright.
_SPEED_STEPPED = 600  # With times that are found by steps.
_SPEED_IN_PYTHON = 100  # With a hook that is not compiled.
_JUMPS_PER_PATH = 10  # What starting a path and observing it cost.


@dataclass(frozen=True)
class Trial:
    """The paths of a short run. Path k began at start number k modulo their count.

    Each stopped at `time`, in `state`: when it went extinct, at the last of `times`, or at its last
    jump. `observed` has its state at each of `times` before it stopped. `last_jump` has its states
    before and after the last jump that it was allowed, or NaN if it made fewer.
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
        """Return the last of `times` within `reach`, and the states of the paths alive then."""
        k = max(int(np.searchsorted(self.times, self.reach, side="right")) - 1, 0)
        alive = ~self.extinct | (self.time > self.times[k])
        return float(self.times[k]), self.observed[alive, k]


@in_context(None)
def short_run(
    model: Characteristics,
    starts: Starts,
    level: Level | None,
    horizon: float,
    work: float,
    n_jumps: int | None = None,
) -> Trial:
    """Run as many paths as fit into `work`, which is about milliseconds but is counted in jumps.

    Each path is allowed `n_jumps`, by default as many as a pilot run suggests. The caller's random
    numbers and a sweep's are left alone.
    """
    try:
        with ignoring(UserWarning):
            # Paths may run out of jumps at any time, so they are observed on every scale.
            times = np.append(0.0, horizon * 8.0 ** np.arange(-8, 1))
            some = replace(starts, n_paths=_PILOT_PATHS)
            job = prepare(
                model,
                some,
                SEED,
                _OPTIONS,
                times=times,
                horizon=horizon,
                level=level,
                record=True,
                quiet=True,
            )
        return _run_within(job, starts, _speed(job) * work, n_jumps)
    except SimulationError as error:
        raise MethodNotApplicable(f"a short simulation failed ({error.args[0]})") from error


def _speed(job: Job) -> int:
    if not job.system.compiled:
        return _SPEED_IN_PYTHON
    return _SPEED_DRAWN if job.algorithm.cost == 1 else _SPEED_STEPPED


def _run_within(job: Job, starts: Starts, total_jumps: float, n_jumps: int | None) -> Trial:
    """Share `total_jumps` among as many paths as a pilot run shows that they will serve."""
    most_jumps = int(np.clip(total_jumps / _FEWEST_PATHS, 8, _MOST_JUMPS))
    _, jumps_made = _run(job, starts, _PILOT_PATHS, n_jumps or most_jumps)
    length = n_jumps or min(2 * int(jumps_made.max()) + 16, most_jumps)
    # Room in the record has a cost even where no jump fills it.
    cost_of_a_path = max(jumps_made.mean() + _JUMPS_PER_PATH, length / 4)
    n_paths = int(np.clip(total_jumps / cost_of_a_path, _FEWEST_PATHS, MOST_PATHS))
    trial, _ = _run(job, starts, n_paths, length)
    return trial


def _run(job: Job, starts: Starts, n: int, length: int) -> tuple[Trial, Array]:
    """Run n paths of at most `length` jumps. Return them, and how many jumps each made."""
    states = starts.states[np.arange(n) % len(starts.states)]
    job = replace(job, starts=Starts(states, starts.laws, n))
    record = make_room(job.system.model, np.arange(n + 1) * length, stops_when_full=True)
    observed = np.full((n, job.times.size, 1), np.nan)
    hit_times = np.full(n, np.inf)
    n_jumps = np.zeros(n, np.int64)
    if run_here(job, batches(job, observed, n_jumps, hit_times, record), n):
        raise MethodNotApplicable("simulated paths leave the range of doubles")

    last = np.arange(1, n + 1) * length - 1
    ran_out = np.isfinite(record.t[last])
    time = np.minimum(np.where(ran_out, record.t[last], job.times[-1]), hit_times)
    state = np.where(ran_out, record.after[last, 0], observed[:, -1, 0])
    level = job.request.level or Level()
    extinct = np.isfinite(hit_times) | (state <= level.low) | (state >= level.high)
    last_jump = np.column_stack([record.before[last, 0], record.after[last, 0]])
    trial = Trial(time, state, extinct, job.times, observed[:, :, 0], last_jump)
    return trial, n_jumps.astype(float)
