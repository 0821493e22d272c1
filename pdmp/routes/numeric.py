"""The route by the solver. If `checked`, the answer is put to `selfcheck`, and says the verdict."""

from __future__ import annotations

from collections.abc import Callable
from typing import TypeVar

import numpy as np

from .. import solvers
from ..errors import MethodNotApplicable
from ..estimate import Estimate
from ..laws import Law
from ..laws.mapped import LOG_OF_ZERO
from ..solvers import Dynamics, Solution, Start
from ..tracing.system import System
from . import selfcheck
from .questions import Distribution, Invariant, QuasiStationary, Question, Risk, TimeMoment, bounds

Solved = TypeVar("Solved", Estimate, Law)
AnyQuestion = TypeVar("AnyQuestion", bound=Question)

# The errors to aim for, where the call gives no `rtol`.
_TRANSIENT_LAW_RTOL = 1e-4
_LONG_RUN_LAW_RTOL = 1e-5
_RISK_RTOL = 1e-5
_MOMENT_RTOL = 1e-6


def distribution(question: Distribution, checked: bool) -> Law:
    rtol = question.budget.rtol or _TRANSIENT_LAW_RTOL

    def solve(dynamics: Dynamics, start: Start) -> Solution[Law]:
        return solvers.distribution(dynamics, start, question.t, rtol)

    return _answer(question, solve, selfcheck.distribution if checked else None)


def invariant(question: Invariant, checked: bool) -> Law:
    rtol = question.budget.rtol or _LONG_RUN_LAW_RTOL

    def solve(dynamics: Dynamics, start: Start) -> Solution[Law]:
        return solvers.invariant(dynamics, start, question.guessed, question.at, rtol)

    return _answer(question, solve, selfcheck.invariant if checked else None)


def quasi_stationary(question: QuasiStationary, checked: bool) -> Law:
    low, _ = bounds(question.level)
    rtol = question.budget.rtol or _LONG_RUN_LAW_RTOL

    def solve(dynamics: Dynamics, start: Start) -> Solution[Law]:
        return solvers.quasi_stationary(dynamics, start, question.guessed, low, rtol)

    return _answer(question, solve, selfcheck.quasi_stationary if checked else None)


def time_moment(question: TimeMoment, checked: bool) -> Estimate:
    low, high = bounds(question.level)
    rtol = question.budget.rtol or _MOMENT_RTOL

    def solve(dynamics: Dynamics, start: Start) -> Solution[Estimate]:
        return solvers.time_moment(dynamics, start, low, high, question.variance, rtol)

    return _answer(question, solve, selfcheck.time_moment if checked else None)


def risk(question: Risk, checked: bool) -> Estimate:
    """The risk by a finite time and the risk ever are two problems, whose columns are joined."""
    low, _ = bounds(question.level)
    rtol = question.budget.rtol or _RISK_RTOL
    finite_times = question.finite_times
    n_infinite = question.times.size - finite_times.size

    def solve_by(dynamics: Dynamics, start: Start) -> Solution[Estimate]:
        return solvers.risk_by(dynamics, start, low, finite_times, rtol)

    def solve_ever(dynamics: Dynamics, start: Start) -> Solution[Estimate]:
        return solvers.risk_ever(dynamics, start, low, rtol)

    parts = []
    if finite_times.size:
        parts.append(_answer(question, solve_by, selfcheck.risk_by if checked else None))
    if n_infinite:
        ever = _answer(question, solve_ever, selfcheck.risk_ever if checked else None)
        parts += [ever[:, None]] * n_infinite

    value = np.hstack([part.value for part in parts])
    error = np.hstack([part.error for part in parts])
    distinct_verdicts = dict.fromkeys(part.checked for part in parts)
    answer = Estimate(value, error, "numeric")
    answer.checked = "; at t = inf, ".join(distinct_verdicts)
    return answer


def _answer(
    question: AnyQuestion,
    solve: Callable[[Dynamics, Start], Solution[Solved]],
    check: selfcheck.Check[AnyQuestion] | None,
) -> Solved:
    """Put the model and the starts into the solver's terms, solve, and run the check if any."""
    model = question.model
    starts = question.starts
    system = System(model, starts.examples())
    # The solver evaluates hooks far beyond where paths go, and deals with inf and NaN itself.
    with np.errstate(all="ignore"):
        dynamics = Dynamics(system)
        if model.logarithmic and (starts.states == LOG_OF_ZERO).any():
            raise MethodNotApplicable("the solver works in ln x for this model, so it needs x0 > 0")
        system.warn_if_slow()
        start = Start.of(starts.laws[0] or starts.states[:, 0])
        solution = solve(dynamics, start)
        if check is not None:
            solution.answer.checked = selfcheck.verdict(solution, question, check)
        return solution.answer
