"""Quasi-stationary laws by simulation, with the Fleming-Viot particle system.

Particles move as independent paths, and one that dies is replaced by a copy of a survivor. Their
law tends to that of a path given that it is alive, and their rate of deaths to its decay rate
(Burdzy, Hołyst and March, 2000). Here the replacements are made together, after each short stage.

The run is doubled until the law and the rate stop changing, and then compared with a second system
that starts from overdispersed states.
"""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ...characteristics import Characteristics
from ...checks import Array, Index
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
_MOST_WAITS = 4096  # The length of a run, in typical waits, by which the law should have settled.
_DISPERSAL_DEPTH = 256
# The most work, in the cheapest jumps, and the most stages, spent on waiting for a slow channel.
_MOST_WORK = 2e9
_MOST_STAGES = 4000
# Copies of one path are alike for a while, which about doubles the variance.
_INFLATION = 2.0
# Fewer paths than this cannot show whether the law rests on its tail.
_FEWEST_PATHS = 5000
# It does if over this share of the particles descend from the outermost hundredth. Models without
# that trouble show 0.06 at most.
_MOST_FROM_THE_EDGE = 0.1
# It does too if they keep under this share of the lineages that they would if death struck all
# paths alike. Models without the trouble keep about half.
_FEWEST_LINEAGES = 0.15


class _FlemingViot:
    """Particles that run in short stages. After each, copies of survivors replace those that died.

    Between stages, `starts` has every particle and `alive` only the survivors of the last stage.
    """

    def __init__(
        self, system: System, starts: Starts, level: Any, wait: float, budget: Budget
    ) -> None:
        self.system = system
        self.starts = starts
        self.level = level
        self.wait = wait
        self.budget = budget
        self.stage_length = wait
        self.elapsed = 0.0
        self.alive = starts.states
        #: The length and the number of deaths of each stage in the last call of `advance`.
        self.history: list[tuple[float, int]] = []
        #: The states at the start of that call, and the one from which each particle descends.
        self.origins = starts.states
        self.ancestors = np.arange(starts.n_paths)

    def try_stage(self) -> tuple[Array, Index]:
        """Return the states after one stage, and which particles survived it."""
        model = self.system.model
        job = prepare(
            model,
            self.starts,
            self.budget.rng,
            self.budget.options,
            times=np.array([self.stage_length]),
            horizon=self.stage_length,
            level=self.level,
            quiet=True,
        )
        states = np.empty((self.starts.n_paths, 1, model.dimension))
        hit_times = np.full(self.starts.n_paths, np.inf)
        run(job, batches(job, states=states, hit_times=hit_times), quiet=True)
        return states[:, 0], np.flatnonzero(np.isinf(hit_times))

    def advance(self, until: float) -> None:
        """Run whole stages until the time `until` is reached."""
        n = self.starts.n_paths
        self.history = []
        self.origins = self.starts.states
        self.ancestors = np.arange(n)
        while self.elapsed < until:
            states, survivors = self.try_stage()
            if not survivors.size:
                raise NoInvariantLaw(
                    "there is no quasi-stationary law that simulation can find: every path died"
                )
            n_dead = n - survivors.size
            self.history.append((self.stage_length, n_dead))
            self.elapsed += self.stage_length
            self.alive = states[survivors]
            parents = np.concatenate([survivors, self.budget.rng.choice(survivors, n_dead)])
            self.starts = chains.from_states(states[parents])
            self.ancestors = self.ancestors[parents]
            self._adapt_stage_length(survivors.size / n)

    def _adapt_stage_length(self, share_alive: float) -> None:
        """Aim at stages that 40% to 80% of the particles survive."""
        if 0.4 <= share_alive <= 0.8:
            return
        # A map's stage stays a whole number of steps, since it is only ever halved or doubled.
        length = self.stage_length * (0.5 if share_alive < 0.4 else 2)
        shortest = self.wait if self.system.period else self.wait / 16
        longest = max(4 * self.wait, self.elapsed / 16)
        if shortest <= length <= longest:
            self.stage_length = length

    def decay_rate(self, stages: slice = slice(None)) -> tuple[float, float]:
        """Return the rate of deaths in the last call of `advance`, and its standard error.

        Survival over these stages is estimated as by Kaplan and Meier (1958), and the variance of
        its logarithm by Greenwood's formula.
        """
        n = self.starts.n_paths
        lengths, dead = np.array(self.history[stages]).T
        exposure = n * lengths.sum()
        log_survival = np.log1p(-dead / n).sum()
        variance = _INFLATION * (dead / (1 - dead / n)).sum()
        # With no death at all, the error is 3 deaths: the 95% bound of a Poisson count.
        return float(-n * log_survival / exposure), float(np.sqrt(variance or 9) / exposure)

    def rests_on_its_tail(self) -> bool:
        """Tell whether the particles descend from a few extreme ones.

        A larger system would have had more extreme ones still, and so another law.
        """
        low, high = np.quantile(self.origins, [0.01, 0.99], axis=0)
        ancestors = self.origins[self.ancestors]
        from_below = (ancestors < low).mean(axis=0).max()
        from_above = (ancestors > high).mean(axis=0).max()
        n_lineages = np.unique(self.ancestors).size
        # With few lineages, these shares are noisy.
        from_the_edge = max(from_below, from_above) > _MOST_FROM_THE_EDGE + 5 / n_lineages
        # If death strikes all alike, a lineage outlasts g generations with the chance 1 / (1 + g).
        n = self.starts.n_paths
        generations = sum(dead / (n - dead) for _, dead in self.history)
        has_few_lineages = n_lineages < max(_FEWEST_LINEAGES * n / (1 + generations), 3)
        return bool(has_few_lineages or from_the_edge)


def quasi_stationary(
    model: Characteristics, starts: Starts, level: Any, budget: Budget
) -> Law | JointLaw:
    """Return the long-run law of the paths that have not reached `level`, with its decay rate."""
    system = System(model, starts.examples())
    period = system.period
    if period is None and not system.is_homogeneous:
        raise MethodNotApplicable(
            "a quasi-stationary law needs a future that depends on the state alone, and this model "
            "keeps a calendar: a hook reads t, or a channel has `every` or `waiting`"
        )
    wanted = budget.for_a_law(_DEFAULT_PATHS)
    n = max(wanted, _FEWEST_PATHS) if system.compiled else wanted
    wait = period or typical_wait(model, starts, budget)
    particles = _FlemingViot(system, replace(starts, n_paths=n), level, wait, budget)
    if not period and particles.try_stage()[1].size < 0.02 * n:
        # The start is too near the level to last until a jump, and the long run does not depend
        # on it.
        after_a_jump = chains.at_jumps(
            model, particles.starts, 1, after=True, can_restart=True, budget=budget, quiet=True
        )
        particles.starts = chains.from_states(after_a_jump)
    particles.advance((16 if period else 32) * wait)
    doubt = _settle(particles) or _compare_with_dispersed(particles)

    sample = particles.alive if n == wanted else budget.rng.permutation(particles.alive)[:wanted]
    law = of_sample(sample, model.components, 0.5 * np.sqrt(_INFLATION / len(sample)))
    law.decay_rate, law.decay_rate_error = particles.decay_rate()
    if doubt:
        warn(
            f"the simulated quasi-stationary law may be off by more than its error: {doubt}",
            AccuracyWarning,
        )
    budget.check(law.error / np.sqrt(_INFLATION))
    return law


def _settle(particles: _FlemingViot) -> str:
    """Double the run until the law and the decay rate stop changing. Return a doubt, or ""."""
    limit = max(_MOST_WAITS * particles.wait, 4 * particles.elapsed)
    second_half = slice(len(particles.history) // 2, None)
    rate, error = particles.decay_rate(second_half)
    times_on_its_tail = 0  # Once may be the passing effect of x0.
    while True:
        earlier_rate = rate
        earlier_error = error
        particles.advance(2 * particles.elapsed)
        rate, error = particles.decay_rate()
        on_its_tail = particles.rests_on_its_tail()
        times_on_its_tail += on_its_tail
        is_last = particles.elapsed > limit
        law_is_steady = alike(particles.origins, particles.starts.states, inflation=1.5)
        rate_is_steady = abs(rate - earlier_rate) <= 3 * np.hypot(error, earlier_error)
        if law_is_steady and rate_is_steady and not on_its_tail:
            return ""
        # Where survivors escape, deaths become ever rarer, and there is no such law to warn about.
        if times_on_its_tail >= 2 and rate > 0.8 * earlier_rate > 0:
            return (
                "the survivors descend from a few paths that had wandered far, as in a queue, so "
                "it rests on a tail that is barely sampled. decay_rate is then too high, often by "
                "10% or more"
            )
        if is_last and law_is_steady:
            return "its decay_rate was still changing when the run ended"
        if is_last:
            raise NoInvariantLaw(
                "the law of the simulated survivors did not settle, so there may be no such law"
            )


def _compare_with_dispersed(particles: _FlemingViot) -> str:
    """Run a second system from dispersed states until the two agree. Return a doubt, or ""."""
    system = particles.system
    wait = particles.wait
    budget = particles.budget
    rates = timescales.mean_rates(system, particles.alive, np.zeros(len(particles.alive)))
    is_alive = partial(_is_alive, system, particles.level)
    groups = disperse(
        system, particles.alive, rates, wait, particles.elapsed, _DISPERSAL_DEPTH, budget, is_alive
    )
    if not groups:
        return ""
    dispersed = np.vstack([group.states for group in groups])
    others = _FlemingViot(system, chains.from_states(dispersed), particles.level, wait, budget)
    floor = 1e-9 * np.abs(dispersed).max(axis=0)

    def agree() -> bool:
        return have_mixed(others.alive, particles.alive, floor, _INFLATION)

    try:
        while others.elapsed < max(_MOST_WAITS * wait, 4 * particles.elapsed):
            others.advance(max(2 * others.elapsed, particles.elapsed))
            if agree():
                return ""
        # The first system may be the one that has not settled. If it is affordable, give both
        # time for the rarest channel to fire.
        longest_wait = max((1 / rate for rate in rates.values() if rate > 0), default=0.0)
        needed = max(6 * longest_wait, others.elapsed)
        jump_rate = max(sum(rates.values()), 1 / wait)
        work = particles.starts.n_paths * cost_of_a_jump(system) * jump_rate * needed
        if work <= _MOST_WORK and needed * particles.decay_rate()[0] <= _MOST_STAGES:
            particles.advance(needed / 2)
            doubt = _settle(particles)
            others.advance(max(needed, others.elapsed + wait))
            if agree():
                return doubt
    except (SimulationError, NoInvariantLaw):
        return (
            "paths from other states that the model can reach could not be followed to the same law"
        )
    return (
        "paths from other states that the model can reach settle to another law, so the model has "
        "a slow component or more than one well. Compare the answers from other x0="
    )


def _is_alive(system: System, level: Any, states: Array) -> Any:
    if isinstance(level, Level):
        return (level.low < states[:, 0]) & (states[:, 0] < level.high)
    return system.of_state("level", level, signed=True).evaluate(*states.T)[0] > 0
