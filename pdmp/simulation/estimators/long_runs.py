"""Samples of a model's state after a long run, and how long and how large they can be.

A run's length counts jumps for a law at a jump, and else typical waits between jumps.
"""

from __future__ import annotations

import contextlib
from dataclasses import replace

import numpy as np

from ...characteristics import Characteristics
from ...checks import Array
from ...errors import NoInvariantLaw, SimulationError, TooManyJumps
from ...tracing.system import System
from ..budget import Budget, cost_of_a_jump
from ..paths import typical_wait
from ..starts import Starts
from . import chains, timescales

PILOT_PATHS = 8192
FEWEST_PATHS = 512
#: A path of a pilot run may always make this many jumps.
PILOT_JUMPS = 20_000
# Lengths: the first, and the last for a model that shows no slow time scale.
_SHORTEST = 8
_LONGEST = 4096
_BURST = 64  # More jumps than this in one typical wait are a burst.
# Work is counted in the cheapest jumps. A sample whose size the user has set may take the most.
_PATH_WORK = 2e7
_PILOT_WORK = 2e8
_SAMPLE_WORK = 2e9
_MOST_WORK = 2e10


class LongRuns:
    """Draws samples of one model at any length.

    Attributes
    ----------
    unit : float
        The time in one unit of length.
    jumps_per_unit : float
        About how many jumps a path makes for each unit of length.
    shortest, longest : int, float
        The first length to try, and the one by which the law should have settled.
    affordable : float
        The greatest length that one path may have.
    error : float
        The standard error that the final sample's cdf will have.
    doubts : list of str
        Reasons why the law may not have settled.
    """

    def __init__(self, model: Characteristics, starts: Starts, at: str, budget: Budget) -> None:
        self.model = model
        self.starts = starts
        self.at = at
        self.budget = budget
        self.system = system = System(model, starts.examples())
        self.doubts: list[str] = []
        self.error = 0.5 / np.sqrt(budget.for_a_law())
        # Under a calendar the law at one time is not the long-run law, so the times are spread out.
        self._spread = system.reads_clock or len(system.by_rate) < len(system.channels)
        self._cost = cost_of_a_jump(system) * (1 if at == "time" else 4)

        wait = typical_wait(model, starts, budget)
        states, jump_rate = self._early_states(wait)
        self.unit = wait if at == "time" else 1 / jump_rate
        runs_up_to_twice = self._spread or at != "time"
        self.jumps_per_unit = max(jump_rate * self.unit, 1.0) * (2 if runs_up_to_twice else 1)

        calendar = self._calendar(states, wait)
        relaxation = timescales.relaxation_times(system, states, wait)
        if any(starts.laws) and relaxation and not self._jumps_move_all():
            # The spread of x0 can hide a slow motion from a comparison of laws.
            slowest = timescales.Scale(max(relaxation), "a component that moves slowly")
            calendar = max(calendar, slowest)
        self.shortest = self._cover(calendar)

        times = np.linspace(0, self.shortest * self.unit, len(states))
        rates = list(timescales.mean_rates(system, states, times).values())
        # From a quiet start, the typical wait can be far longer than the waits that follow.
        self._has_bursts = at == "time" and sum(rates) * self.unit > _BURST
        if self._has_bursts:
            self.jumps_per_unit = max(self.jumps_per_unit, sum(rates) * self.unit)
        self.longest = self._longest(relaxation, rates)

    @property
    def affordable(self) -> float:
        by_default = max(_PATH_WORK / self._cost, PILOT_JUMPS)
        most_jumps = self.budget.options.get("max_jumps") or by_default
        return min(most_jumps, 1e12) / self.jumps_per_unit

    def _early_states(self, wait: float) -> tuple[Array, float]:
        """Return some states that paths pass early on, and their jumps per unit time."""
        n_jumps = 64
        few = replace(self.starts, n_paths=16)
        with contextlib.suppress(SimulationError):
            record = chains.first_jumps(self.model, few, n_jumps, 1e4 * wait, self.budget)
            states = record.after[np.isfinite(record.after).all(axis=1)]
            time_of_last = float(np.median(record.t[n_jumps - 1 :: n_jumps]))
            if len(states):
                return states, n_jumps / time_of_last if 0 < time_of_last < np.inf else 1 / wait
        return self.starts.examples(), 1 / wait

    def _calendar(self, states: Array, wait: float) -> timescales.Scale:
        """Return the time scale of the calendar, as the hooks show it in a few states."""
        extremes = np.unique(states, axis=0)[[0, -1]]
        few = np.unique(np.vstack([self.system.probes[[0, 4]], extremes]), axis=0)
        return timescales.calendar(self.system, few, wait, self.error)

    def _jumps_move_all(self) -> bool:
        """Tell whether every component that moves is also changed by some jump."""
        jumps = [channel.jump for channel in self.system.channels]
        moving = np.flatnonzero(self.system.moving)
        return all(any(jump.results[i] is not jump.inputs[i] for jump in jumps) for i in moving)

    def _cover(self, calendar: timescales.Scale) -> int:
        """Return the first length. Stretch the unit so that it and its doubles are whole cycles."""
        length = calendar.time / self.unit
        if 4 * length > self.affordable:
            self.doubts.append(
                f"paths cannot be run for as long as is needed to average over {calendar.cause}"
            )
            return _SHORTEST
        if self.at == "time" and length > 0:
            cycles = np.ceil(_SHORTEST / length)
            whole = round(cycles * length)
            self.unit = cycles * calendar.time / whole
            return int(whole)
        return max(_SHORTEST, int(np.ceil(length)))

    def _longest(self, relaxation: list[float], rates: list[float]) -> float:
        """Return the length by which the law should have settled, given the model's time scales."""
        affordable = self.affordable
        # A motion without noise takes 21 relaxation times to settle to nine digits, and doubling
        # can overshoot that.
        slow = [64 * time / self.unit for time in relaxation]
        slow += [32 / (rate * self.unit) for rate in rates if rate > 0]
        within_reach = [min(length, affordable) for length in slow if length < 8 * affordable]
        usual = min(_LONGEST, max(8 * _SHORTEST, _LONGEST * _BURST / self.jumps_per_unit))
        return max(usual, min(64 * self.shortest, affordable), *within_reach)

    def jumps(self, length: int) -> float:
        """Return about how many jumps a path of this length makes."""
        return length * self.jumps_per_unit

    def _pilot_size(self, length: int) -> int:
        if length <= _LONGEST and self.shortest <= 2 * _SHORTEST and not self._has_bursts:
            return PILOT_PATHS
        affordable = _PILOT_WORK / (self._cost * self.jumps(length))
        useful = self.budget.for_a_law() / 4
        return int(np.clip(min(affordable, useful), FEWEST_PATHS, PILOT_PATHS))

    def _final_size(self, length: int) -> int:
        wanted = self.budget.for_a_law()
        if self.jumps(length) <= _LONGEST or self.budget.options.get("max_jumps"):
            return wanted
        most_work = _MOST_WORK if self.budget.n_paths or self.budget.rtol else _SAMPLE_WORK
        affordable = int(most_work / (self._cost * self.jumps(length)))
        return min(wanted, max(affordable, 2 * FEWEST_PATHS))

    def sample(self, starts: Starts, length: int, most_jumps: float | None) -> Array:
        """Return one state from each path. A run with `most_jumps` is a pilot, and never warns."""
        budget = self.budget
        quiet = most_jumps is not None
        if self.at != "time":
            return chains.at_jumps(
                self.model,
                starts,
                length,
                after=self.at == "after_jump",
                can_restart=self.system.is_homogeneous,
                budget=budget,
                quiet=quiet,
            )
        if most_jumps is not None:
            budget = replace(budget, options={"max_jumps": most_jumps, **budget.options})
        return chains.at_times(self.model, starts, length * self.unit, self._spread, budget, quiet)

    def pilot(self, length: int, n_paths: int | None = None) -> Array:
        """Return a small sample from x0."""
        starts = replace(self.starts, n_paths=n_paths or self._pilot_size(length))
        # Paths that jump ever faster must be stopped soon, unless the model shows why it is slow.
        is_slow = self._has_bursts or self.longest > _LONGEST or length > _LONGEST
        most_jumps = max(PILOT_JUMPS, 32 * self.jumps(length)) if is_slow else PILOT_JUMPS
        try:
            return self.sample(starts, length, most_jumps)
        except TooManyJumps:
            raise unsettled(self.budget.options.get("max_jumps") or most_jumps) from None

    def final_sample(self, length: int, earlier: Array) -> tuple[Array, Array]:
        """Return samples from x0 at half the length, and at the full one.

        The first is `earlier`, unless a larger one comes free.
        """
        starts = replace(self.starts, n_paths=self._final_size(length))
        if self.at != "time" or self._spread:
            return earlier, self.sample(starts, length, None)
        return chains.halfway_and_at(self.model, starts, length * self.unit, self.budget)


def unsettled(n_jumps: float) -> NoInvariantLaw:
    return NoInvariantLaw(
        f"the simulated law was still changing after about {n_jumps:,.0f} jumps of each path, so "
        "there is no invariant law, or it takes longer than that to settle. Give an x0= that is "
        "nearer to where paths settle, or ask distribution(x0, t) for the law at a time that you "
        "choose"
    )
