"""The route by formula: call the model's own hook, in the user's units, and check what it gives."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from .. import checks
from ..checks import Array, Mask, show
from ..errors import MethodNotApplicable
from ..estimate import Estimate
from ..laws import Law, as_law
from ..laws.mapped import logarithm
from .questions import Distribution, Invariant, QuasiStationary, Question, Risk, TimeMoment, bounds

#: ``call_hook(name, *arguments)`` calls a formula of the model, or raises `MethodNotApplicable`.
CallHook = Callable[..., Any]


def distribution(question: Distribution, call_hook: CallHook) -> Law:
    x0 = _start_values(question)[0]
    return _law(question, call_hook, "distribution_formula", x0, question.t)


def invariant(question: Invariant, call_hook: CallHook) -> Law:
    return _law(question, call_hook, "invariant_formula", question.at)


def quasi_stationary(question: QuasiStationary) -> Law:
    raise MethodNotApplicable("there is no formula for a quasi-stationary law")


def time_moment(question: TimeMoment, call_hook: CallHook, method: str) -> Estimate:
    """`method` is "formula" or "asymptotic", and ends the name of the hook."""
    x0 = _start_values(question)
    low, high = question.model.outward(bounds(question.level))
    moment = "extinction_time_variance" if question.variance else "mean_extinction_time"

    # A start that is extinct already takes no time, and the hook is not asked about it.
    answer = Estimate(np.zeros(x0.size), 0.0, method)
    alive = (low < x0) & (x0 < high)
    if alive.any():
        found = call_hook(f"{moment}_{method}", x0[alive], low, high)
        _fill_in(answer, x0, alive, found)
    return answer


def risk(question: Risk, call_hook: CallHook) -> Estimate:
    x0 = _start_values(question)
    low = question.model.outward(bounds(question.level)[0])

    # A start that is extinct already has the risk 1, and the hook is not asked about it.
    answer = Estimate(np.ones((x0.size, question.times.size)), 0.0, "formula")
    alive = x0 > low
    if alive.any():
        column = x0[alive][:, None]
        found = call_hook("extinction_probability_formula", column, low, question.times)
        _fill_in(answer, x0, alive, found)
    return answer


def _start_values(question: Question) -> Array:
    starts = question.starts
    if any(starts.laws) or starts.states.shape[1] > 1:
        raise MethodNotApplicable(
            "formulas are for a scalar state, and an x0 that is a number and not a law"
        )
    return np.asarray(question.model.outward(starts.states[:, 0]))


def _law(question: Question, call_hook: CallHook, name: str, *arguments: Any) -> Law:
    """Return a hook's law of x as the law of the state that is carried, as other routes do."""
    law = as_law(call_hook(name, *arguments), f"the result of {name}")
    return logarithm(law) if question.model.logarithmic else law


def _fill_in(answer: Estimate, x0: Array, alive: Mask, found: Any) -> None:
    """Write what a hook `found` into the rows of the starts that are `alive`."""
    if not isinstance(found, Estimate):
        found = Estimate(checks.floats("a formula's result", found))
    if np.isnan(found.value).any():
        raise ValueError(f"the model's {answer.method} gave NaN for x0 = {show(x0[alive])}")
    answer.value[alive] = found.value
    answer.error[alive] = found.error
    answer.log_value[alive] = found.log_value
