"""Invariant and quasi-stationary laws by simulation: run for twice as long until the law stops changing."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from scipy import stats

from ..characteristics import Characteristics
from ..checks import Array
from ..engine.system import System
from ..errors import MethodNotApplicable, NoInvariantLaw, TooManyJumps
from ..laws import Law
from ..laws.empirical import JointLaw, of_sample
from .batch import Batch
from .effort import Effort
from .job import prepare
from .paths import batches, make_room, tidy, typical_wait
from .runner import run
from .starts import Starts

_PILOT_PATHS = 8192
_MOST_DOUBLINGS, _MOST_JUMPS = 9, 20_000
_PHASES = 512  # Paths that are run together, each observed at a time of its own.


def _alike(first: Array, second: Array, inflation: float = 1.0) -> bool:
    """Tell whether two samples of states pass for one law. Differences that only rounding makes do not count."""
    for a, b in zip(first.T, second.T, strict=True):
        if not np.isfinite([a, b]).all():
            return False
        a, b = (np.ldexp(mantissa.round(9), power) for mantissa, power in map(np.frexp, (a, b)))
        if stats.ks_2samp(a, b, method="asymp").statistic > inflation * 1.95 * np.sqrt(1 / a.size + 1 / b.size):
            return False
    return True


def invariant(model: Characteristics, starts: Starts, at: str, effort: Effort) -> Law | JointLaw:
    wait = typical_wait(model, starts, effort) if at == "time" else 1.0
    pilot = replace(effort, options={"max_jumps": _MOST_JUMPS, **effort.options})

    def sample(n: int, length: int, quiet: bool) -> Array:
        some = replace(starts, n_paths=n)
        if at != "time":
            return _at_jumps(model, some, length, at == "after_jump", effort, quiet)
        try:
            return _at_times(model, some, length * wait, pilot if quiet else effort, quiet)
        except TooManyJumps:
            raise _unsettled(pilot.options["max_jumps"]) from None

    last = sample(_PILOT_PATHS, 8, True)
    for length in (16 << k for k in range(_MOST_DOUBLINGS)):
        last, earlier = sample(_PILOT_PATHS, length, True), last
        if (np.abs(model.outward(last)) < 1e-290).all() or np.isinf(last).mean() > 0.5:
            where = "infinity" if np.isinf(last).any() else "0, and the point mass there is the only invariant law"
            raise NoInvariantLaw(f"there is no invariant law: simulated paths tend to {where}")
        if _alike(earlier, last):
            # What the pilot cannot see at one length is gone, if it decays geometrically, at four times that.
            found = sample(effort.for_a_law(), 2 * length, False)
            if _alike(found[: len(last)], last[: len(found)], 1.5):
                law = of_sample(tidy(model, found), model.components)
                effort.check(law.error)
                return law
    raise _unsettled(length)


def _unsettled(n_jumps: float) -> NoInvariantLaw:
    return NoInvariantLaw(
        f"the simulated law was still changing after about {n_jumps:,.0f} jumps of each path, so there is no invariant "
        "law, or it takes longer than that to settle. Give an x0= that is nearer to where paths settle, or ask "
        "distribution(x0, t) for the law at a time that you choose"
    )


def _at_times(model: Characteristics, starts: Starts, t: float, effort: Effort, quiet: bool) -> Array:
    """Return one state from each path. If the model keeps a calendar, its time is spread over (t, 2t)."""
    system = System(model, starts.examples())
    spread = system.reads_clock or len(system.by_rate) < len(system.channels)
    job = prepare(model, starts, effort.rng, effort.options, horizon=t * (1 + spread), quiet=quiet)
    found, size = np.empty((starts.n_paths, model.dimension)), _PHASES if spread else starts.n_paths
    for first in range(0, starts.n_paths, size):
        n = min(size, starts.n_paths - first)
        times = t * (1 + np.sort(effort.rng.random(n))) if spread else np.array([t])
        part = replace(job, times=times, starts=replace(starts, n_paths=n))
        states = np.empty((n, times.size, model.dimension))
        run(part, batches(part, states=states, offset=first), quiet=quiet)
        found[first : first + n] = states[np.arange(n), np.arange(n) % times.size]
    return found


def _at_jumps(model: Characteristics, starts: Starts, length: int, after: bool, effort: Effort, quiet: bool) -> Array:
    """Return the state at one jump of each path, picked from the last half of them in case channels take turns."""
    job = prepare(model, starts, effort.rng, effort.options, record=True, quiet=quiet)
    found, picks = np.empty((starts.n_paths, model.dimension)), effort.rng.integers(length, 2 * length, starts.n_paths)

    def keep(paths: Any, states: Array) -> None:
        found[paths] = states[np.arange(paths.size) * 2 * length + picks[paths]]

    def all_batches() -> Iterator[Batch]:
        size = int(np.clip(2**18 // length, 64, 4096))
        for first in range(0, starts.n_paths, size):
            paths = np.arange(first, min(first + size, starts.n_paths))
            record = make_room(model, np.arange(paths.size + 1) * 2 * length, stops_when_full=True)
            done = partial(keep, paths, record.after if after else record.before)
            empty = np.empty((paths.size, 0, model.dimension))
            yield Batch(paths, empty, paths.copy(), np.empty(paths.size), record, done)

    run(job, all_batches(), quiet=quiet)
    if np.isnan(found).any():
        raise NoInvariantLaw("some paths stop jumping, so there is no law at a jump")
    return found


def quasi_stationary(model: Characteristics, starts: Starts, level: Any, effort: Effort) -> Law | JointLaw:
    """Run a crowd of paths in short stages, and replace those that die with copies of survivors."""
    system = System(model, starts.examples())
    period = system.period
    if period is None and not system.is_homogeneous:
        raise MethodNotApplicable(
            "a quasi-stationary law needs a future that depends on the state alone, and this model keeps a calendar: "
            "a hook reads t, or a channel has `every` or `waiting`"
        )
    n, wait = effort.for_a_law(20_000), period or typical_wait(model, starts, effort)

    def survivors(crowd: Starts, stage: float) -> Array:
        times = np.array([stage])
        job = prepare(model, crowd, effort.rng, effort.options, times=times, horizon=stage, level=level, quiet=True)
        states, hits = np.empty((n, 1, model.dimension)), np.full(n, np.inf)
        run(job, batches(job, states=states, hit_times=hits), quiet=True)
        return np.asarray(states[np.isinf(hits), 0])

    crowd, stage, no_laws = replace(starts, n_paths=n), wait, (None,) * model.dimension
    if not period and len(survivors(crowd, stage)) < 0.02 * n:
        # The start is too near the level to last until a jump, and the long run does not depend on it.
        crowd = Starts(_at_jumps(model, crowd, 1, True, effort, True), no_laws, n)
    history: list[tuple[float, int]] = []
    elapsed, next_check, checked = 0.0, (16 if period else 32) * wait, None
    while True:
        alive = survivors(crowd, stage)
        if not len(alive):
            raise NoInvariantLaw("there is no quasi-stationary law that simulation can find: every path died")
        history.append((stage, n - len(alive)))
        crowd = Starts(np.vstack([alive, alive[effort.rng.choice(len(alive), n - len(alive))]]), no_laws, n)
        if (elapsed := elapsed + stage) >= next_check:
            if checked is not None and _alike(checked, crowd.states, 1.5):
                break
            if elapsed > 8 * 2**_MOST_DOUBLINGS * wait:
                raise NoInvariantLaw("the law of the simulated survivors did not settle, so there may be no such law")
            checked, next_check = crowd.states, 2 * elapsed
        if not period:
            stage = float(
                np.clip(
                    stage * (0.5 if len(alive) < 0.4 * n else 2 if len(alive) > 0.8 * n else 1), wait / 16, 4 * wait
                )
            )
    # Copies of one path are alike for a while, which about doubles the variance.
    law = of_sample(alive, model.components, 0.5 * np.sqrt(2 / len(alive)))
    lengths, dead = np.array(history[len(history) // 2 :]).T
    time = n * lengths.sum()
    law.decay_rate = float(-n * np.log1p(-dead / n).sum() / time)
    law.decay_rate_error = float(np.sqrt(2 * (dead / (1 - dead / n)).sum() or 9) / time)
    effort.check(law.error / np.sqrt(2))
    return law
