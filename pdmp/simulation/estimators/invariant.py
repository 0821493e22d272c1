"""Invariant laws by simulation: one state from each of many independent paths, after a burn-in.

1. Paths from x0 run for twice as long, and again, until their law stops changing. They start at a
   length that covers the model's calendar.
2. Groups of them are driven to overdispersed states (`dispersal.py`), and run until they have mixed
   with the rest (`mixing.py`). That shows a slow channel or a second well, which step 1 cannot.
3. The sample is drawn from x0, at a length that both steps allow.

Lengths are in the unit of `long_runs.py`.
"""

from __future__ import annotations

import contextlib

import numpy as np

from ...characteristics import Characteristics
from ...checks import Array
from ...errors import AccuracyWarning, NoInvariantLaw, SimulationError, TooManyJumps, warn
from ...laws import Law
from ...laws.empirical import JointLaw, of_sample
from ..budget import Budget, cost_of_a_jump
from ..paths import tidy
from ..starts import Starts
from . import chains, timescales
from .dispersal import GROUP_SIZE, Group, disperse
from .long_runs import FEWEST_PATHS, PILOT_JUMPS, PILOT_PATHS, LongRuns, unsettled
from .mixing import alike, have_mixed

_LARGEST_TEST = 200_000  # The most states that are ranked in a test of mixing.
_LONGEST_RETURN = 16_384  # Dispersed paths get at least this many jumps to come back.
# After this many mean waits of a channel, the share of paths in which it has never fired is 0.25%.
_WAITS_TO_FORGET = 6


def invariant(model: Characteristics, starts: Starts, at: str, budget: Budget) -> Law | JointLaw:
    """Return the long-run law `at` a time, or just before or after a jump."""
    runs = LongRuns(model, starts, at, budget)
    burn_in, settled = _settle(runs)
    # What the pilot cannot see at one length is gone, if it decays geometrically, at four times
    # that. It saw no change from half of `burn_in` on.
    length = 2 * burn_in
    needed = _length_to_forget(runs, burn_in, settled)
    if needed > length:
        length = needed
        settled = runs.pilot(length // 2)

    # The full sample can show a drift that the pilots were too small to see.
    while True:
        earlier, sample = runs.final_sample(length, settled)
        if runs.doubts or have_mixed(sample[:_LARGEST_TEST], earlier[:_LARGEST_TEST]):
            break
        if length >= 4 * max(runs.longest, needed):
            raise unsettled(runs.jumps(length))
        settled = sample
        length *= 2

    law = of_sample(tidy(model, sample), model.components)
    if runs.doubts:
        warn(
            "this may not be the invariant law, but only the law after about "
            f"{runs.jumps(length):,.0f} jumps from x0: {runs.doubts[0]}. Compare the answers from "
            "other x0=, or raise max_jumps= to run for longer",
            AccuracyWarning,
        )
    elif len(sample) < (budget.n_paths or 0):
        warn(
            f"the paths must be so long that only {len(sample):,} were run, and `error` is theirs",
            AccuracyWarning,
        )
    budget.check(law.error)
    return law


def _settle(runs: LongRuns) -> tuple[int, Array]:
    """Double the length until the law from x0 stops changing. Return that length and its sample."""
    length = runs.shortest
    sample = runs.pilot(length)
    while length < runs.longest:
        length *= 2
        earlier = sample
        sample = runs.pilot(length)
        _refuse_degenerate(runs.model, sample)
        if alike(earlier, sample):
            return length, sample
    raise unsettled(runs.jumps(length))


def _refuse_degenerate(model: Characteristics, sample: Array) -> None:
    """Refuse a sample that has underflowed or overflowed, which would pass for a settled one."""
    if (np.abs(model.outward(sample)) < 1e-290).all() or np.isinf(sample).mean() > 0.5:
        zero = "0, and the point mass there is the only invariant law"
        limit = "infinity" if np.isinf(sample).any() else zero
        raise NoInvariantLaw(f"there is no invariant law: simulated paths tend to {limit}")


def _length_to_forget(runs: LongRuns, length: int, settled: Array) -> int:
    """Return a length at which x0 is forgotten. It is `length` if twice that is enough."""
    duration = 2 * length * runs.unit
    times = duration * runs.budget.rng.random(len(settled))
    rates = timescales.mean_rates(runs.system, settled, times)
    waits = [1 / (rate * runs.unit) for rate in rates.values() if rate > 0]
    if not _can_restart(runs, length, settled):
        # Without dispersed starts, all that can be done is to wait for the rarest channel.
        needed = _WAITS_TO_FORGET * max(waits, default=0.0)
        return _afford(runs, needed, length, "a channel seldom fires")

    depth = 1024 if cost_of_a_jump(runs.system) == 1 else 256
    groups = disperse(runs.system, settled, rates, runs.unit, duration, depth, runs.budget)
    longest = _longest_return(runs, length, waits)
    mixing_lengths = _mixing_lengths(runs, groups, length, settled, longest)
    needed = _length_for_rare_channels(runs, mixing_lengths, length)

    slowest = max((mixing for _, mixing in mixing_lengths), default=0)
    if not runs.doubts and slowest > 2 * length and 2 * slowest > needed:
        # A group may be slow only because it started far away. If so, paths from x0 are no
        # different that late.
        n = int(np.clip(runs.budget.for_a_law() * length / slowest, FEWEST_PATHS, PILOT_PATHS))
        if not have_mixed(runs.pilot(2 * slowest, n), settled):
            needed = 6 * slowest
    return length if runs.doubts else _afford(runs, needed, length, "paths mix slowly")


def _longest_return(runs: LongRuns, length: int, waits: list[float]) -> float:
    """Return the length that dispersed paths get to mix. `waits` are the channels' mean waits."""
    longest = runs.affordable
    if not runs.budget.options.get("max_jumps"):
        to_forget = [_WAITS_TO_FORGET * wait for wait in waits]
        within_reach = [each for each in to_forget if each <= runs.affordable]
        usual = max(_LONGEST_RETURN / runs.jumps_per_unit, 64 * length, *within_reach)
        longest = min(usual, longest)
    return max(longest, 4 * length)


def _length_for_rare_channels(
    runs: LongRuns, mixing_lengths: list[tuple[Group, int]], length: int
) -> float:
    """Return the length at which rare jumps with a lasting effect have their due share, or 0."""
    needed = 0.0
    for group, mixing in mixing_lengths:
        # The share of paths that show the effect is about the channel's rate times the effect's
        # life.
        share = (group.rate or 0.0) * mixing * runs.unit
        if mixing > length and share > runs.error / 2:
            needed = max(needed, 4 * mixing)
            if share > 1 / 8:
                # The effect lasts for much of the channel's mean wait, which then sets the pace.
                needed = max(needed, _WAITS_TO_FORGET * mixing / share)
    return needed


def _afford(runs: LongRuns, needed: float, length: int, cause: str) -> int:
    """Round `needed` up to whole cycles. Return `length` if that will do, or must."""
    if needed <= 2 * length:
        return length
    if needed > 2 * runs.affordable:
        n_jumps = runs.jumps(int(needed))
        runs.doubts.append(f"{cause}, and it would take about {n_jumps:,.0f} jumps to forget x0")
        return length
    return 2 * length * int(np.ceil(needed / (2 * length)))


def _can_restart(runs: LongRuns, length: int, settled: Array) -> bool:
    """Tell whether paths keep their law when the calendar is set back to 0 under them."""
    if runs.system.is_homogeneous or runs.system.period:
        return True
    starts = chains.from_states(settled[: 2 * GROUP_SIZE])
    with contextlib.suppress(SimulationError, NoInvariantLaw):
        restarted = runs.sample(starts, length, 32 * runs.jumps(length) + PILOT_JUMPS)
        return have_mixed(restarted, settled)
    return False


def _mixing_lengths(
    runs: LongRuns, groups: list[Group], length: int, settled: Array, longest: float
) -> list[tuple[Group, int]]:
    """Run each group until it has mixed with the paths from x0. Return the length that each took.

    A group that is still apart at the length `longest` is left out, and leaves a doubt.
    """
    found = []
    first_length = length
    while groups:
        control = None
        apart = []
        for group, states in _run_groups(runs, groups, length):
            floor = 1e-9 * np.abs(group.states).max(axis=0)
            mixed = have_mixed(states, settled, floor)
            if not mixed and length >= 16 * first_length:
                # By now the paths from x0 may have moved on too.
                if control is None:
                    control = runs.pilot(length, 2 * GROUP_SIZE)
                mixed = have_mixed(states, control, floor)
            if mixed:
                found.append((group, length))
            else:
                apart.append(group)
        if apart and length >= longest:
            runs.doubts.append(
                f"after {apart[0].cause}, paths stay apart from the others for over "
                f"{runs.jumps(length):,.0f} jumps, so the model has a slow component or more than "
                "one well"
            )
            break
        groups = apart
        length *= 2
    return found


def _run_groups(runs: LongRuns, groups: list[Group], length: int) -> list[tuple[Group, Array]]:
    """Return each group with its states at this length. One whose run fails is left out."""
    starts = chains.from_states(np.vstack([group.states for group in groups]))
    try:
        states = runs.sample(starts, length, 10 * PILOT_JUMPS + 64 * runs.jumps(length))
    except (SimulationError, NoInvariantLaw) as error:
        if len(groups) > 1:
            # Run them one by one, to find which is at fault.
            return [pair for group in groups for pair in _run_groups(runs, [group], length)]
        cause = groups[0].cause
        if isinstance(error, TooManyJumps):
            runs.doubts.append(f"after {cause}, paths jump far more often than the others")
        elif isinstance(error, NoInvariantLaw):
            runs.doubts.append(f"after {cause}, paths stop jumping")
        return []
    return list(zip(groups, np.split(states, len(groups)), strict=True))
