"""The routes to each answer about a diffusion."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NoReturn

import numpy as np

from .... import checks
from ....checks import Array
from ....errors import MethodNotApplicable, NoInvariantLaw
from ....estimate import Estimate
from ....laws import Law
from ....laws.empirical import Empirical
from ....routes.adapter import QuestionAdapter
from ....routes.choice import Answer, choose
from ....simulation import Budget
from . import estimates, laws, passage
from .motion import Motion
from .noise import Noise
from .paths import Walk


@dataclass(frozen=True)
class _Formulas:
    """The formula hooks of `PDMP`, called by name."""

    motion: Motion

    def __call__(self, name: str, *arguments: Any) -> Any:
        return getattr(self, name)(*arguments)

    def distribution_formula(self, x0: float, t: float) -> Law:
        return laws.transition(self.motion, x0, t)

    def extinction_probability_formula(self, x0: Array, level: float, t: Array) -> Estimate:
        return Estimate.from_log(passage.log_risk(self.motion.rise(level, x0), self.motion.r, self.motion.sigma, t))

    def mean_extinction_time_formula(self, x0: Array, level: float, upper: float, variance: bool = False) -> Estimate:
        below, above = self.motion.rise(level, x0), self.motion.rise(x0, upper)
        return Estimate.from_log(passage.log_moment(below, above, self.motion.r, self.motion.sigma, variance))

    def extinction_time_variance_formula(self, x0: Array, level: float, upper: float) -> Estimate:
        return self.mean_extinction_time_formula(x0, level, upper, variance=True)


class Questions:
    """One call. `QuestionAdapter` reads the starts and takes the formula route, exactly as for a PDMP."""

    def __init__(self, motion: Motion, method: str, budget: Budget) -> None:
        self.motion, self.method, self.budget = motion, method, budget
        self.exact = QuestionAdapter(motion.space, _Formulas(motion), "formula", budget)

    def probability(self, x0: Any, level: Any, t: Any, score: Any) -> Estimate:
        (starts, shape), limit = self.exact.starts(x0), self.motion.level(level)
        times = checks.horizons("t", t)
        if self.method == "splitting":
            raise MethodNotApplicable('splitting is for a PDMP; method="formula" gives a diffusion\'s smallest risks')
        if score is not None:
            raise TypeError(f'score= guides method="splitting", got method={self.method!r}')
        return self._choose(
            lambda: self.exact.probability(x0, level, t, None),
            lambda: estimates.probability(self.motion, starts, limit, times.ravel(), self.budget),
        ).reshape(shape + times.shape)

    def time_moment(self, x0: Any, level: Any, upper: Any, variance: bool) -> Estimate:
        (starts, shape), limit = self.exact.starts(x0), self.motion.level(level, upper)
        if self.method == "asymptotic" and not variance:
            raise MethodNotApplicable("a diffusion has no asymptotic form for the mean time: its formula is exact")
        return self._choose(
            lambda: self.exact.time_moment(x0, level, upper, variance),
            lambda: estimates.time_moment(self.motion, starts, limit, variance, self.budget),
        ).reshape(shape)

    def distribution(self, x0: Any, t: Any) -> Any:
        starts, time, budget = self.exact.one_start(x0), checks.number("t", t, at_least=0), self.budget

        def simulated() -> Law:
            noise = Noise(replace(starts, n_paths=budget.for_a_law()), budget.rng, budget.options)
            law = Empirical(Walk(self.motion, noise, np.array([time])).states()[:, 0])
            budget.check(law.error)
            return law

        return self._choose(lambda: self.exact.distribution(x0, t), simulated)

    def invariant(self, at: str, x0: Any) -> Law:
        checks.choice("at", at, ("time", "after_jump", "before_jump"))
        if x0 is not None:
            self.exact.one_start(x0)
        r, K = self.motion.r, self.motion.K
        ends, top = ("mass at 0", "infinity") if np.isinf(K) else ("masses at 0 and K", "K")
        fate = f"tends to {top if r > 0 else 0}" if r else f"swings ever closer to 0 and to {top}"

        def formula() -> Law:
            raise NoInvariantLaw(f"there is no invariant law but the point {ends}: with r = {r:g}, a path {fate}")

        return self._choose(formula, _no_long_run)

    def quasi_stationary(self, level: Any, x0: Any) -> Law:
        low = self.motion.level(level).low
        if x0 is not None:
            examples = self.exact.one_start(x0).examples()
            if not ((low < examples) & (examples < self.motion.K)).any():
                raise ValueError(f"x0 must reach above the level {low:g}, and lie below {self.motion.K:g}")

        def formula() -> Law:
            if low <= 0 or self.motion.r >= 0:
                reason = "no path reaches the level" if low <= 0 else "with r >= 0 the survivors move ever further off"
                raise NoInvariantLaw(f"there is no quasi-stationary law: {reason}")
            return laws.survivors(self.motion, low)

        return self._choose(formula, _no_long_run)

    def _choose(self, formula: Callable[[], Answer], simulation: Callable[[], Answer]) -> Answer:
        return choose(self.method, {"formula": formula, "numeric": _no_solver, "simulation": simulation})


def _no_solver() -> NoReturn:
    raise MethodNotApplicable("the solver is for a PDMP, and has no diffusion term")


def _no_long_run() -> NoReturn:
    raise MethodNotApplicable("the long-run laws of a diffusion are given by formula only")
