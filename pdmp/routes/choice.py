"""Each question that a model answers: check the arguments, then try formula, solver and simulation in turn."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, TypeVar, cast

import numpy as np

from .. import checks, simulation, solvers
from ..characteristics import Characteristics
from ..checks import Array, show
from ..errors import AccuracyWarning, MethodNotApplicable, NoInvariantLaw, OutOfReach, SimulationError, ignoring, warn
from ..estimate import Estimate
from ..laws import Law, as_law
from ..laws.empirical import JointLaw, of_sample
from ..laws.mapped import LOG_OF_ZERO, FromLog, logarithm
from ..simulation import Budget, Starts
from ..tracing.system import Level, System
from . import selfcheck

Answer = TypeVar("Answer")
Solved = TypeVar("Solved", Estimate, Law)

_AUTOMATIC = ("formula", "numeric", "simulation")


def choose(method: str, routes: Mapping[str, Callable[[], Answer]]) -> Answer:
    """Take the named route, or for "auto" the first that applies."""
    if checks.choice("method", method, ("auto", *routes)) != "auto":
        return routes[method]()
    reasons, unseen = [], None
    for name in (name for name in _AUTOMATIC if name in routes):
        try:
            answer = routes[name]()
        except MethodNotApplicable as refusal:
            reasons.append(f"{name}: {refusal}")
            unseen = refusal if isinstance(refusal, OutOfReach) else unseen
        except (NoInvariantLaw, SimulationError) as error:
            if name == "simulation":
                error.add_note(f"pdmp: this was simulated, because no other method applies. {reasons[-1]}")
            raise
        else:
            if unseen is not None:
                warn(f"this was simulated, and may miss rare paths that decide the answer: {unseen}", AccuracyWarning)
            return answer
    raise MethodNotApplicable("no method applies.\n  " + "\n  ".join(reasons))


@dataclass(frozen=True)
class Asked:
    """One call. `formula(name, *arguments)` calls a hook of the model, and raises if that gives nothing."""

    model: Characteristics
    formula: Callable[..., Any]
    method: str
    budget: Budget

    def invariant(self, at: str, x0: Any) -> Law | JointLaw:
        checks.choice("at", at, ("time", "after_jump", "before_jump"))
        starts = self._guess(-np.inf) if x0 is None else self.one_start(x0)

        def formula() -> Law:
            return as_law(self.formula("invariant_formula", at), "the result of invariant_formula")

        def numeric() -> Law:
            return self._solve(solvers.invariant, partial(selfcheck.invariant, at=at), starts, 1e-5, x0 is None, at)

        def simulated() -> Law | JointLaw:
            return simulation.invariant(self.model, starts, at, self.budget)

        return self._law(formula, numeric, simulated)

    def quasi_stationary(self, level: Any, x0: Any) -> Law | JointLaw:
        limit = simulation.read_level(self.model, level)
        starts = self._guess(getattr(limit, "low", -np.inf)) if x0 is None else self.one_start(x0)
        if isinstance(limit, Level) and starts.examples().max() <= limit.low:
            raise ValueError(f"x0, and the support, must reach above the level {level:g}")

        def formula() -> Law:
            raise MethodNotApplicable("there is no formula for a quasi-stationary law")

        def numeric() -> Law:
            low = _bounds(limit)[0]
            return self._solve(solvers.quasi_stationary, selfcheck.quasi_stationary, starts, 1e-5, x0 is None, low)

        def simulated() -> Law | JointLaw:
            return simulation.quasi_stationary(self.model, starts, limit, self.budget)

        return self._law(formula, numeric, simulated)

    def distribution(self, x0: Any, t: Any) -> Law | JointLaw:
        starts, time = self.one_start(x0), checks.number("t", t, at_least=0)

        def formula() -> Law:
            found = self.formula("distribution_formula", self._numbers(starts)[0], time)
            return as_law(found, "the result of distribution_formula")

        def numeric() -> Law:
            return self._solve(solvers.distribution, partial(selfcheck.distribution, t=time), starts, 1e-4, time)

        def simulated() -> Law | JointLaw:
            budget = self.budget
            x = simulation.states_at(self.model, replace(starts, n_paths=budget.for_a_law()), time, budget)
            law = of_sample(simulation.tidy(self.model, x), self.model.components)
            budget.check(law.error)
            return law

        return self._law(formula, numeric, simulated)

    def time_moment(self, x0: Any, level: Any, upper: Any, variance: bool) -> Estimate:
        (starts, shape), limit = self.starts(x0), simulation.read_level(self.model, level, upper)

        def by_hook(name: str, method: str) -> Estimate:
            x, (low, high) = self._numbers(starts), self.model.outward(_bounds(limit))
            return _fill(x, (low < x) & (x < high), 0.0, (), method, lambda x: self.formula(name, x, low, high))

        def numeric() -> Estimate:
            check = partial(selfcheck.time_moment, variance=variance)
            return self._solve(solvers.time_moment, check, starts, 1e-6, *_bounds(limit), variance)

        question = "extinction_time_variance" if variance else "mean_extinction_time"
        routes = {
            "formula": lambda: by_hook(f"{question}_formula", "formula"),
            "numeric": numeric,
            "simulation": lambda: simulation.time_moment(self.model, starts, limit, variance, self.budget),
        }
        if not variance:
            routes["asymptotic"] = lambda: by_hook(f"{question}_asymptotic", "asymptotic")
        return choose(self.method, routes).reshape(shape)

    def probability(self, x0: Any, level: Any, t: Any, score: Any) -> Estimate:
        (starts, shape), limit = self.starts(x0), simulation.read_level(self.model, level)
        times = checks.horizons("t", t)
        if score is not None and self.method != "splitting":
            raise TypeError(f'score= guides method="splitting", got method={self.method!r}')
        flat = times.ravel()

        def formula() -> Estimate:
            x, low = self._numbers(starts), self.model.outward(_bounds(limit)[0])
            hook = "extinction_probability_formula"
            return _fill(x, x > low, 1.0, flat.shape, "formula", lambda x: self.formula(hook, x[:, None], low, flat))

        routes = {
            "formula": formula,
            "numeric": lambda: self._solve_risk(starts, _bounds(limit)[0], flat),
            "simulation": lambda: simulation.probability(self.model, starts, limit, flat, self.budget),
            "splitting": lambda: simulation.probability_by_splitting(
                self.model, starts, limit, flat, score, self.budget
            ),
        }
        return choose(self.method, routes).reshape(shape + times.shape)

    def _law(
        self, formula: Callable[[], Law], numeric: Callable[[], Law], simulated: Callable[[], Any]
    ) -> Law | JointLaw:
        routes = {"formula": formula, "numeric": numeric, "simulation": simulated}
        if self.model.logarithmic:
            routes["formula"] = lambda: logarithm(formula())
        law: Any = choose(self.method, routes)
        return FromLog(law) if self.model.logarithmic else cast(Law, law)

    def _numbers(self, starts: Starts) -> Array:
        if any(starts.laws) or starts.states.shape[1] > 1:
            raise MethodNotApplicable("formulas are for a scalar state, and an x0 that is a number and not a law")
        return np.asarray(self.model.outward(starts.states[:, 0]))

    def _solve_risk(self, starts: Starts, level: float, t: Array) -> Estimate:
        finite, parts = t[np.isfinite(t)], []
        if finite.size:
            check = partial(selfcheck.risk_by, t=finite)
            parts.append(self._solve(solvers.risk_by, check, starts, 1e-5, level, finite))
        if finite.size < t.size:
            ever = self._solve(solvers.risk_ever, selfcheck.risk_ever, starts, 1e-5, level)
            parts += [ever[:, None]] * (t.size - finite.size)
        risk = Estimate(np.hstack([part.value for part in parts]), np.hstack([part.error for part in parts]), "numeric")
        risk.checked = "; at t = inf, ".join(dict.fromkeys(part.checked for part in parts))
        return risk

    def _solve(
        self,
        solver: Callable[..., solvers.Solution[Solved]],
        check: selfcheck.Check,
        starts: Starts,
        rtol: float,
        *arguments: Any,
    ) -> Solved:
        system = System(self.model, starts.examples())
        with np.errstate(all="ignore"):
            dynamics = solvers.Dynamics(system)
            if self.model.logarithmic and (starts.states == LOG_OF_ZERO).any():
                raise MethodNotApplicable("the solver works in ln x for this model, so it needs x0 > 0")
            system.warn_if_slow()
            start = solvers.Start.of(starts.laws[0] or starts.states[:, 0])
            solution = solver(dynamics, start, *arguments, self.budget.rtol or rtol)
            if self.method == "auto":
                solution.answer.checked = selfcheck.verdict(solution, starts, check)
            return solution.answer

    def starts(self, x0: Any) -> tuple[Starts, tuple[int, ...]]:
        """Return the states of x0, which may be an array of any shape, and the shape of the answer."""
        shape: tuple[int, ...] = ()
        if not simulation.holds_laws(x0):
            states, size = checks.floats("x0", x0), len(self.model.state_shape)
            if states.shape[states.ndim - size :] == self.model.state_shape:
                shape, x0 = states.shape[: states.ndim - size], states.reshape(-1, *self.model.state_shape)
        return simulation.read_starts(self.model, x0, None), shape

    def one_start(self, x0: Any) -> Starts:
        starts, shape = self.starts(x0)
        if shape:
            raise ValueError(
                f"x0 must be one state or a law, got {show(x0)}. To draw from these values, pass "
                "pdmp.mixture([(1, values)])"
            )
        return starts

    def _guess(self, level: float) -> Starts:
        """Return a start for a question about the long run: 1, or else a state in range."""
        low, high = self.model.outward((max(level, self.model.support[0]), self.model.support[1]))
        tries = (1.0, np.floor(low) + 1, 2 * low, np.ceil(high) - 1, low / 2 + high / 2)
        x = next((x for x in tries if low < x < high), high)
        starts = self.one_start(np.full(self.model.state_shape, x))
        try:
            if self.model.flow is not None:
                with ignoring(UserWarning):
                    System(self.model, starts.examples())
        except ValueError as error:
            raise ValueError(f"{error}. This call tried the start {x:g}; if that is not a state, give x0=") from error
        return starts


def _bounds(limit: Any) -> tuple[float, float]:
    if not isinstance(limit, Level):
        raise MethodNotApplicable("this method needs a scalar state, and a level that is a number and not a function")
    return -np.inf if limit.low == LOG_OF_ZERO else limit.low, limit.high


def _fill(
    x: Array, alive: Any, otherwise: float, shape: tuple[int, ...], method: str, hook: Callable[[Array], Any]
) -> Estimate:
    """Call a formula on the starts that are alive."""
    whole = Estimate(np.full((x.size, *shape), otherwise), 0.0, method)
    if alive.any():
        found = hook(x[alive])
        found = found if isinstance(found, Estimate) else Estimate(checks.floats("a formula's result", found))
        if np.isnan(found.value).any():
            raise ValueError(f"the model's {method} gave NaN for x0 = {show(x[alive])}")
        whole.value[alive], whole.error[alive], whole.log_value[alive] = found.value, found.error, found.log_value
    return whole
