"""Quasi-stationary laws by simulation, with the particle system of Fleming and Viot."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ...characteristics import Characteristics
from ...checks import Array
from ...errors import AccuracyWarning, MethodNotApplicable, NoInvariantLaw, SimulationError, warn
from ...laws import Law
from ...laws.empirical import JointLaw, of_sample
from ...tracing.system import Level, System
from ..budget import Budget, cost_of_a_jump
from ..job import prepare
from ..paths import batches, typical_wait
from ..runner import run
from ..starts import Starts
from . import chains, timescales
from .dispersal import disperse
from .mixing import alike, have_mixed

_DEFAULT_PATHS = 20_000
_MOST_WAITS = 4096
_DEPTH = 256
# The most work, in the cheapest jumps, and the most stages, that are spent on waiting for a slow channel.
_BUDGET, _MOST_STAGES = 2e9, 4000
# Copies of one path are alike for a while, which about doubles the variance.
_INFLATION = 2.0
# Fewer paths than this cannot show whether the law rests on its tail.
_FEWEST_PATHS = 5000
# It does if over this share of the crowd descends from its outermost hundredth. Models without that trouble show 0.06
# at most, and keep about half as many lines of descent as they would if death struck all paths alike.
_MOST_FROM_THE_EDGE = 0.1
_FEWEST_LINES = 0.15


class _Crowd:
    """Paths that run in short stages. After each, copies of survivors replace those that died."""

    def __init__(self, system: System, starts: Starts, level: Any, wait: float, budget: Budget) -> None:
        self.system = system
        self.starts = starts
        self.level = level
        self.wait = wait
        self.budget = budget
        self.stage = wait
        self.elapsed = 0.0
        self.alive = starts.states
        #: The length and the number of deaths of each stage in the last call of `advance`.
        self.history: list[tuple[float, int]] = []
        #: The states at the start of that call, and the one among them from which each path descends.
        self.origins = starts.states
        self.ancestors = np.arange(starts.n_paths)

    def try_stage(self) -> tuple[Array, Any]:
        """Return the states after one stage, and which paths survived it."""
        model, n, budget = self.system.model, self.starts.n_paths, self.budget
        job = prepare(
            model,
            self.starts,
            budget.rng,
            budget.options,
            times=np.array([self.stage]),
            horizon=self.stage,
            level=self.level,
            quiet=True,
        )
        states, hits = np.empty((n, 1, model.dimension)), np.full(n, np.inf)
        run(job, batches(job, states=states, hit_times=hits), quiet=True)
        return states[:, 0], np.flatnonzero(np.isinf(hits))

    def advance(self, until: float) -> None:
        n = self.starts.n_paths
        self.history = []
        self.origins = self.starts.states
        self.ancestors = np.arange(n)
        while self.elapsed < until:
            states, survivors = self.try_stage()
            if not survivors.size:
                raise NoInvariantLaw("there is no quasi-stationary law that simulation can find: every path died")
            self.history.append((self.stage, n - survivors.size))
            self.elapsed += self.stage
            self.alive = states[survivors]
            parents = np.concatenate([survivors, self.budget.rng.choice(survivors, n - survivors.size)])
            self.starts = chains.from_states(states[parents])
            self.ancestors = self.ancestors[parents]
            self._adapt(survivors.size / n)

    def _adapt(self, share_alive: float) -> None:
        factor = 0.5 if share_alive < 0.4 else 2 if share_alive > 0.8 else 1
        # A map's stage stays a whole number of steps, since it is only ever halved or doubled.
        shortest = self.wait if self.system.period else self.wait / 16
        longest = max(4 * self.wait, self.elapsed / 16)
        if shortest <= factor * self.stage <= longest:
            self.stage *= factor

    def decay_rate(self, stages: slice = slice(None)) -> tuple[float, float]:
        """Return the rate of deaths in the last call of `advance`, and its standard error."""
        n = self.starts.n_paths
        lengths, dead = np.array(self.history[stages]).T
        time = n * lengths.sum()
        variance = _INFLATION * (dead / (1 - dead / n)).sum()
        # With no death at all, the error is the 95% bound of a Poisson count.
        return float(-n * np.log1p(-dead / n).sum() / time), float(np.sqrt(variance or 9) / time)

    def rests_on_its_tail(self) -> bool:
        """Tell whether the paths descend from a few extreme ones, of which a larger crowd would have had more."""
        low, high = np.quantile(self.origins, [0.01, 0.99], axis=0)
        ancestors = self.origins[self.ancestors]
        from_the_edge = max((ancestors < low).mean(axis=0).max(), (ancestors > high).mean(axis=0).max())
        lines = np.unique(self.ancestors).size
        # If death strikes all alike, a line of descent outlasts g generations with the chance 1 / (1 + g).
        n = self.starts.n_paths
        generations = sum(dead / (n - dead) for _, dead in self.history)
        has_few_lines = lines < max(_FEWEST_LINES * n / (1 + generations), 3)
        return bool(has_few_lines or from_the_edge > _MOST_FROM_THE_EDGE + 5 / lines)


def quasi_stationary(model: Characteristics, starts: Starts, level: Any, budget: Budget) -> Law | JointLaw:
    system = System(model, starts.examples())
    period = system.period
    if period is None and not system.is_homogeneous:
        raise MethodNotApplicable(
            "a quasi-stationary law needs a future that depends on the state alone, and this model keeps a calendar: "
            "a hook reads t, or a channel has `every` or `waiting`"
        )
    wanted = budget.for_a_law(_DEFAULT_PATHS)
    n = max(wanted, _FEWEST_PATHS * system.compiled)
    wait = period or typical_wait(model, starts, budget)
    crowd = _Crowd(system, replace(starts, n_paths=n), level, wait, budget)
    if not period and crowd.try_stage()[1].size < 0.02 * n:
        # The start is too near the level to last until a jump, and the long run does not depend on it.
        crowd.starts = chains.from_states(chains.at_jumps(model, crowd.starts, 1, True, True, budget, True))
    crowd.advance((16 if period else 32) * wait)
    doubt = _settle(crowd) or _compare_with_dispersed(crowd)

    sample = crowd.alive if n == wanted else budget.rng.permutation(crowd.alive)[:wanted]
    law = of_sample(sample, model.components, 0.5 * np.sqrt(_INFLATION / len(sample)))
    law.decay_rate, law.decay_rate_error = crowd.decay_rate()
    if doubt:
        warn(f"the simulated quasi-stationary law may be off by more than its error: {doubt}", AccuracyWarning)
    budget.check(law.error / np.sqrt(_INFLATION))
    return law


def _settle(crowd: _Crowd) -> str:
    """Run for twice as long, and again, until the law and its rate of deaths stop changing. Say why if they cannot."""
    limit = max(_MOST_WAITS * crowd.wait, 4 * crowd.elapsed)
    rate, error = crowd.decay_rate(slice(len(crowd.history) // 2, None))
    # Once may be the passing effect of x0.
    times_on_its_tail = 0
    while True:
        crowd.advance(2 * crowd.elapsed)
        earlier_rate, earlier_error = rate, error
        rate, error = crowd.decay_rate()
        on_its_tail = crowd.rests_on_its_tail()
        times_on_its_tail += on_its_tail
        is_last = crowd.elapsed > limit
        law_is_steady = alike(crowd.origins, crowd.starts.states, 1.5)
        rate_is_steady = abs(rate - earlier_rate) <= 3 * np.hypot(error, earlier_error)
        if law_is_steady and rate_is_steady and not on_its_tail:
            return ""
        # Where survivors escape, deaths become ever rarer, and there is no such law to warn about.
        if times_on_its_tail >= 2 and rate > 0.8 * earlier_rate > 0:
            return (
                "the survivors descend from a few paths that had wandered far, as in a queue, so it rests on a tail "
                "that is barely sampled. decay_rate is then too high, often by 10% or more"
            )
        if is_last and law_is_steady:
            return "its decay_rate was still changing when the run ended"
        if is_last:
            raise NoInvariantLaw("the law of the simulated survivors did not settle, so there may be no such law")


def _compare_with_dispersed(crowd: _Crowd) -> str:
    """Run a second crowd from dispersed states, and the first for longer if need be. Say why if they stay apart."""
    system, wait, budget = crowd.system, crowd.wait, crowd.budget
    rates = timescales.mean_rates(system, crowd.alive, np.zeros(len(crowd.alive)))
    is_alive = partial(_is_alive, system, crowd.level)
    groups = disperse(system, crowd.alive, rates, wait, crowd.elapsed, _DEPTH, budget, is_alive)
    if not groups:
        return ""
    dispersed = np.vstack([group.states for group in groups])
    other = _Crowd(system, chains.from_states(dispersed), crowd.level, wait, budget)
    floor = 1e-9 * np.abs(dispersed).max(axis=0)

    def agree() -> bool:
        return have_mixed(other.alive, crowd.alive, floor, _INFLATION)

    try:
        while other.elapsed < max(_MOST_WAITS * wait, 4 * crowd.elapsed):
            other.advance(max(2 * other.elapsed, crowd.elapsed))
            if agree():
                return ""
        slowest = max((1 / rate for rate in rates.values() if rate > 0), default=0.0)
        needed = max(6 * slowest, other.elapsed)
        work = crowd.starts.n_paths * cost_of_a_jump(system) * max(sum(rates.values()), 1 / wait) * needed
        if work <= _BUDGET and needed * crowd.decay_rate()[0] <= _MOST_STAGES:
            crowd.advance(needed / 2)
            doubt = _settle(crowd)
            other.advance(max(needed, other.elapsed + wait))
            if agree():
                return doubt
    except (SimulationError, NoInvariantLaw):
        return "paths from other states that the model can reach could not be followed to the same law"
    return (
        "paths from other states that the model can reach settle to another law, so the model has a slow component "
        "or more than one well. Compare the answers from other x0="
    )


def _is_alive(system: System, level: Any, states: Array) -> Any:
    if isinstance(level, Level):
        return (level.low < states[:, 0]) & (states[:, 0] < level.high)
    return system.of_state("level", level, signed=True).evaluate(*states.T)[0] > 0
