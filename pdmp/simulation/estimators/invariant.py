"""Invariant laws by simulation.

1. Paths from x0 run for twice as long, and again, until their law stops changing. They start at a length that
   covers the model's calendar.
2. Groups of them are driven to dispersed states (`dispersal.py`), and run until they have mixed with the rest. That
   shows a slow channel or a second well, which the first step cannot.
3. The sample is drawn from x0, at a length that both steps allow.
"""

from __future__ import annotations

import contextlib
from dataclasses import replace

import numpy as np

from ...characteristics import Characteristics
from ...checks import Array
from ...errors import AccuracyWarning, NoInvariantLaw, SimulationError, TooManyJumps, warn
from ...laws import Law
from ...laws.empirical import JointLaw, of_sample
from ...tracing.system import System
from ..budget import Budget, cost_of_a_jump
from ..paths import tidy, typical_wait
from ..starts import Starts
from . import chains, timescales
from .dispersal import GROUP_SIZE, Group, disperse
from .mixing import alike, have_mixed

_PILOT_PATHS = 8192
_FEWEST_PATHS = 512
_LARGEST_TEST = 200_000
# Lengths, in jumps or in usual waits: the first, and the last for a model that shows no slow time scale.
_SHORTEST = 8
_LONGEST = 4096
# Dispersed paths get at least this many jumps to come back.
_LONGEST_RETURN = 16_384
_MOST_JUMPS = 20_000
_BURST = 64
# Work is counted in the cheapest jumps. A sample whose size the user has set may take the most.
_PATH_BUDGET = 2e7
_PILOT_BUDGET = 2e8
_BUDGET = 2e9
_MOST_WORK = 2e10
# After this many mean waits of a channel, the share of paths in which it has never fired is 0.25%.
_WAITS_TO_FORGET = 6


def invariant(model: Characteristics, starts: Starts, at: str, budget: Budget) -> Law | JointLaw:
    runs = _Runs(model, starts, at, budget)
    length, settled = runs.settle()
    # What the pilot cannot see at one length is gone, if it decays geometrically, at four times that.
    final = 2 * length
    needed = runs.length_to_forget(length, settled)
    if needed > final:
        final = needed
        settled = runs.from_x0(runs.pilot_size(final // 2), final // 2)
    while True:
        earlier, found = runs.final_sample(final, settled)
        if runs.doubts or have_mixed(found[:_LARGEST_TEST], earlier[:_LARGEST_TEST]):
            break
        if final >= 4 * max(runs.longest, needed):
            raise _unsettled(runs.jumps(final))
        settled = found
        final *= 2
    law = of_sample(tidy(model, found), model.components)
    if runs.doubts:
        warn(
            f"this may not be the invariant law, but only the law after about {runs.jumps(final):,.0f} jumps from x0: "
            f"{runs.doubts[0]}. Compare the answers from other x0=, or raise max_jumps= to run for longer",
            AccuracyWarning,
        )
    elif len(found) < (budget.n_paths or 0):
        warn(f"the paths must be so long that only {len(found):,} were run, and `error` is theirs", AccuracyWarning)
    budget.check(law.error)
    return law


class _Runs:
    """Samples of one model at any length, which counts jumps for a law at a jump, and else usual waits."""

    def __init__(self, model: Characteristics, starts: Starts, at: str, budget: Budget) -> None:
        self.model = model
        self.starts = starts
        self.at = at
        self.budget = budget
        self.system = system = System(model, starts.examples())
        self.spread = system.reads_clock or len(system.by_rate) < len(system.channels)
        #: Reasons why the law may not have settled.
        self.doubts: list[str] = []
        self.error = 0.5 / np.sqrt(budget.for_a_law())
        wait = typical_wait(model, starts, budget)
        states, pace = self._scout(wait)
        #: The time, and the number of jumps, in one unit of length.
        self.unit = wait if at == "time" else 1 / pace
        self._jumps_per_unit = max(pace * self.unit, 1.0) * (2 if self.spread or at != "time" else 1)
        self._cost = cost_of_a_jump(system) * (1 if at == "time" else 4)
        most_jumps = budget.options.get("max_jumps") or max(_PATH_BUDGET / self._cost, _MOST_JUMPS)
        self.affordable = min(most_jumps, 1e12) / self._jumps_per_unit

        few = np.unique(np.vstack([system.probes[[0, 4]], np.unique(states, axis=0)[[0, -1]]]), axis=0)
        calendar = timescales.calendar(system, few, wait, self.error)
        relaxation = timescales.relaxation_times(system, states, wait)
        if any(starts.laws) and relaxation and not self._jumps_move_all():
            # The spread of x0 can hide a slow motion from a comparison of laws.
            calendar = max(calendar, timescales.Scale(max(relaxation), "a component that moves slowly"))
        self.shortest = self._cover(calendar)
        rates = timescales.mean_rates(system, states, np.linspace(0, self.shortest * self.unit, len(states)))
        # From a quiet start, the usual wait can be far longer than the waits that follow.
        self._has_bursts = at == "time" and sum(rates.values()) * self.unit > _BURST
        if self._has_bursts:
            self._jumps_per_unit = max(self._jumps_per_unit, sum(rates.values()) * self.unit)
            self.affordable = min(most_jumps, 1e12) / self._jumps_per_unit
        # A motion without noise takes 21 relaxation times to settle to nine digits, and doubling can overshoot that.
        slow = [64 * time / self.unit for time in relaxation]
        slow += [32 / (rate * self.unit) for rate in rates.values() if rate > 0]
        within_reach = [min(length, self.affordable) for length in slow if length < 8 * self.affordable]
        usual = min(_LONGEST, max(8 * _SHORTEST, _LONGEST * _BURST / self._jumps_per_unit))
        self.longest = max(usual, min(64 * self.shortest, self.affordable), *within_reach)

    def _scout(self, wait: float) -> tuple[Array, float]:
        """Return some states that paths pass early on, and their jumps per unit time."""
        n_paths, n_jumps = 16, 64
        few = replace(self.starts, n_paths=n_paths)
        with contextlib.suppress(SimulationError):
            record = chains.first_jumps(self.model, few, n_jumps, 1e4 * wait, self.budget)
            states = record.after[np.isfinite(record.after).all(axis=1)]
            time = float(np.median(record.t[n_jumps - 1 :: n_jumps]))
            if len(states):
                return states, n_jumps / time if 0 < time < np.inf else 1 / wait
        return self.starts.examples(), 1 / wait

    def _jumps_move_all(self) -> bool:
        """Tell whether every component that moves is also changed by some jump."""
        jumps = [channel.jump for channel in self.system.channels]
        moving = np.flatnonzero(self.system.moving)
        return all(any(jump.results[i] is not jump.inputs[i] for jump in jumps) for i in moving)

    def _cover(self, calendar: timescales.Scale) -> int:
        """Return the first length, and stretch the unit so that it and its doubles are whole cycles."""
        length = calendar.time / self.unit
        if 4 * length > self.affordable:
            self.doubts.append(f"paths cannot be run for as long as is needed to average over {calendar.cause}")
            return _SHORTEST
        if self.at == "time" and length > 0:
            cycles = np.ceil(_SHORTEST / length)
            whole = round(cycles * length)
            self.unit = cycles * calendar.time / whole
            return int(whole)
        return max(_SHORTEST, int(np.ceil(length)))

    def jumps(self, length: int) -> float:
        return length * self._jumps_per_unit

    def pilot_size(self, length: int) -> int:
        if length <= _LONGEST and self.shortest <= 2 * _SHORTEST and not self._has_bursts:
            return _PILOT_PATHS
        affordable = _PILOT_BUDGET / (self._cost * self.jumps(length))
        return int(np.clip(min(affordable, self.budget.for_a_law() / 4), _FEWEST_PATHS, _PILOT_PATHS))

    def sample_size(self, length: int) -> int:
        wanted = self.budget.for_a_law()
        if self.jumps(length) <= _LONGEST or self.budget.options.get("max_jumps"):
            return wanted
        most_work = _MOST_WORK if self.budget.n_paths or self.budget.rtol else _BUDGET
        return min(wanted, max(int(most_work / (self._cost * self.jumps(length))), 2 * _FEWEST_PATHS))

    def sample(self, starts: Starts, length: int, most_jumps: float | None) -> Array:
        """Return one state from each path. A run with `most_jumps` is a pilot, and gives no warnings."""
        budget, quiet = self.budget, most_jumps is not None
        if self.at != "time":
            after = self.at == "after_jump"
            return chains.at_jumps(self.model, starts, length, after, self.system.is_homogeneous, budget, quiet)
        if most_jumps is not None:
            budget = replace(budget, options={"max_jumps": most_jumps, **budget.options})
        return chains.at_times(self.model, starts, length * self.unit, self.spread, budget, quiet)

    def final_sample(self, length: int, earlier: Array) -> tuple[Array, Array]:
        """Return a sample at half the length, which is `earlier` unless a larger one comes free, and the full one."""
        starts = replace(self.starts, n_paths=self.sample_size(length))
        if self.at != "time" or self.spread:
            return earlier, self.sample(starts, length, None)
        return chains.halfway_and_at(self.model, starts, length * self.unit, self.budget)

    def from_x0(self, n: int, length: int) -> Array:
        # Paths that jump ever faster must be stopped soon, unless the model shows why the run is long.
        is_slow = self._has_bursts or self.longest > _LONGEST or length > _LONGEST
        most_jumps = max(_MOST_JUMPS, 32 * self.jumps(length) * is_slow)
        try:
            return self.sample(replace(self.starts, n_paths=n), length, most_jumps)
        except TooManyJumps:
            raise _unsettled(self.budget.options.get("max_jumps") or most_jumps) from None

    def settle(self) -> tuple[int, Array]:
        """Double the length until the law from x0 stops changing. Return that length and its sample."""
        length = self.shortest
        last = self.from_x0(self.pilot_size(length), length)
        while length < self.longest:
            length *= 2
            earlier, last = last, self.from_x0(self.pilot_size(length), length)
            if (np.abs(self.model.outward(last)) < 1e-290).all() or np.isinf(last).mean() > 0.5:
                where = "infinity" if np.isinf(last).any() else "0, and the point mass there is the only invariant law"
                raise NoInvariantLaw(f"there is no invariant law: simulated paths tend to {where}")
            if alike(earlier, last):
                return length, last
        raise _unsettled(self.jumps(length))

    def length_to_forget(self, length: int, settled: Array) -> int:
        """Return a length at which dispersed paths show that x0 is forgotten. It is `length` if that is enough."""
        duration = 2 * length * self.unit
        rates = timescales.mean_rates(self.system, settled, duration * self.budget.rng.random(len(settled)))
        waits = [1 / (rate * self.unit) for rate in rates.values() if rate > 0]
        if not self._can_restart(length, settled):
            needed = _WAITS_TO_FORGET * max(waits, default=0.0)
            return length if needed <= 2 * length else self._afford(needed, length, "a channel seldom fires")

        depth = 1024 if cost_of_a_jump(self.system) == 1 else 256
        groups = disperse(self.system, settled, rates, self.unit, duration, depth, self.budget)
        slow = [_WAITS_TO_FORGET * wait for wait in waits if _WAITS_TO_FORGET * wait <= self.affordable]
        usual = max(_LONGEST_RETURN / self._jumps_per_unit, 64 * length, *slow)
        patience = self.affordable if self.budget.options.get("max_jumps") else usual
        returns = self._returns(groups, length, settled, max(min(patience, self.affordable), 4 * length))

        needed = 0.0
        for group, memory in returns:
            # The share of paths on which a rare channel has left its mark is about its rate times that mark's life.
            share = (group.rate or 0.0) * memory * self.unit
            if memory > length and share > self.error / 2:
                is_own_wait = share > 1 / 8
                needed = max(needed, 4 * memory, _WAITS_TO_FORGET * memory / share * is_own_wait)
        memory = max((memory for _, memory in returns), default=0)
        if not self.doubts and memory > 2 * length and 2 * memory > needed:
            # A group may be slow only because it started far away. If so, paths from x0 are no different that late.
            n = int(np.clip(self.budget.for_a_law() * length / memory, _FEWEST_PATHS, _PILOT_PATHS))
            if not have_mixed(self.from_x0(n, 2 * memory), settled):
                needed = 6 * memory
        return length if needed <= 2 * length or self.doubts else self._afford(needed, length, "paths mix slowly")

    def _afford(self, needed: float, length: int, cause: str) -> int:
        if needed > 2 * self.affordable:
            self.doubts.append(f"{cause}, and it would take about {self.jumps(int(needed)):,.0f} jumps to forget x0")
            return length
        return 2 * length * int(np.ceil(needed / (2 * length)))

    def _can_restart(self, length: int, settled: Array) -> bool:
        """Tell whether paths keep their law when the calendar is set back to 0 under them."""
        if self.system.is_homogeneous or self.system.period:
            return True
        starts = chains.from_states(settled[: 2 * GROUP_SIZE])
        with contextlib.suppress(SimulationError, NoInvariantLaw):
            return have_mixed(self.sample(starts, length, 32 * self.jumps(length) + _MOST_JUMPS), settled)
        return False

    def _returns(self, groups: list[Group], length: int, settled: Array, patience: float) -> list[tuple[Group, int]]:
        """Run each group until it has mixed with the paths from x0. Return each with the length that this took."""
        returns = []
        first = length
        while groups:
            control = None
            apart = []
            for group, states in self._run_groups(groups, length):
                floor = 1e-9 * np.abs(group.states).max(axis=0)
                mixed = have_mixed(states, settled, floor)
                if not mixed and length >= 16 * first:
                    # By now the paths from x0 may have moved on too.
                    control = self.from_x0(2 * GROUP_SIZE, length) if control is None else control
                    mixed = have_mixed(states, control, floor)
                if mixed:
                    returns.append((group, length))
                else:
                    apart.append(group)
            if apart and length >= patience:
                self.doubts.append(
                    f"after {apart[0].cause}, paths stay apart from the others for over {self.jumps(length):,.0f} "
                    "jumps, so the model has a slow component or more than one well"
                )
                break
            groups = apart
            length *= 2
        return returns

    def _run_groups(self, groups: list[Group], length: int) -> list[tuple[Group, Array]]:
        starts = chains.from_states(np.vstack([group.states for group in groups]))
        try:
            states = self.sample(starts, length, 10 * _MOST_JUMPS + 64 * self.jumps(length))
        except (SimulationError, NoInvariantLaw) as error:
            if len(groups) > 1:
                return [pair for group in groups for pair in self._run_groups([group], length)]
            if isinstance(error, (TooManyJumps, NoInvariantLaw)):
                change = "jump far more often than the others" if isinstance(error, TooManyJumps) else "stop jumping"
                self.doubts.append(f"after {groups[0].cause}, paths {change}")
            return []
        return list(zip(groups, np.split(states, len(groups)), strict=True))


def _unsettled(n_jumps: float) -> NoInvariantLaw:
    return NoInvariantLaw(
        f"the simulated law was still changing after about {n_jumps:,.0f} jumps of each path, so there is no invariant "
        "law, or it takes longer than that to settle. Give an x0= that is nearer to where paths settle, or ask "
        "distribution(x0, t) for the law at a time that you choose"
    )
