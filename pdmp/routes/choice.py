"""The choice of route: the one that `method` names, or for "auto" the first that applies."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any, TypeVar, cast

from .. import checks
from ..errors import (
    AccuracyWarning,
    MethodNotApplicable,
    NoInvariantLaw,
    OutOfReach,
    SimulationError,
    warn,
)
from ..estimate import Estimate
from ..laws import Law
from ..laws.empirical import JointLaw
from ..laws.mapped import FromLog
from . import formulas, numeric, simulated
from .formulas import CallHook
from .questions import Distribution, Invariant, QuasiStationary, Question, Risk, TimeMoment

Answer = TypeVar("Answer")

#: The routes that "auto" tries, from the most exact to the most general.
AUTOMATIC = ("formula", "numeric", "simulation")


def choose(method: str, routes: Mapping[str, Callable[[], Answer]]) -> Answer:
    """Take the named route, or for "auto" the first that does not raise `MethodNotApplicable`."""
    if checks.choice("method", method, ("auto", *routes)) != "auto":
        return routes[method]()

    reasons = []
    out_of_reach = None
    for name in AUTOMATIC:
        if name not in routes:
            continue
        try:
            answer = routes[name]()
        except MethodNotApplicable as refusal:
            reasons.append(f"{name}: {refusal}")
            if isinstance(refusal, OutOfReach):
                out_of_reach = refusal
            continue
        except (NoInvariantLaw, SimulationError) as error:
            if name == "simulation":
                error.add_note(
                    f"pdmp: this was simulated, because no other method applies. {reasons[-1]}"
                )
            raise
        if out_of_reach is not None:
            warn(
                "this was simulated, and may miss rare paths that decide the answer: "
                f"{out_of_reach}",
                AccuracyWarning,
            )
        return answer
    raise MethodNotApplicable("no method applies.\n  " + "\n  ".join(reasons))


def distribution(question: Distribution, method: str, call_hook: CallHook) -> Law | JointLaw:
    routes = {
        "formula": lambda: formulas.distribution(question, call_hook),
        "numeric": lambda: numeric.distribution(question, checked=method == "auto"),
        "simulation": lambda: simulated.distribution(question),
    }
    return _law_of_x(question, choose(method, routes))


def invariant(question: Invariant, method: str, call_hook: CallHook) -> Law | JointLaw:
    routes = {
        "formula": lambda: formulas.invariant(question, call_hook),
        "numeric": lambda: numeric.invariant(question, checked=method == "auto"),
        "simulation": lambda: simulated.invariant(question),
    }
    return _law_of_x(question, choose(method, routes))


def quasi_stationary(question: QuasiStationary, method: str) -> Law | JointLaw:
    routes = {
        "formula": lambda: formulas.quasi_stationary(question),
        "numeric": lambda: numeric.quasi_stationary(question, checked=method == "auto"),
        "simulation": lambda: simulated.quasi_stationary(question),
    }
    return _law_of_x(question, choose(method, routes))


def time_moment(question: TimeMoment, method: str, call_hook: CallHook) -> Estimate:
    routes = {
        "formula": lambda: formulas.time_moment(question, call_hook, "formula"),
        "numeric": lambda: numeric.time_moment(question, checked=method == "auto"),
        "simulation": lambda: simulated.time_moment(question),
    }
    if not question.variance:
        routes["asymptotic"] = lambda: formulas.time_moment(question, call_hook, "asymptotic")
    return choose(method, routes).reshape(question.shape)


def risk(question: Risk, method: str, call_hook: CallHook) -> Estimate:
    if question.score is not None and method != "splitting":
        raise TypeError(f'score= guides method="splitting", got method={method!r}')
    routes = {
        "formula": lambda: formulas.risk(question, call_hook),
        "numeric": lambda: numeric.risk(question, checked=method == "auto"),
        "simulation": lambda: simulated.risk(question),
        "splitting": lambda: simulated.risk_by_splitting(question),
    }
    return choose(method, routes).reshape(question.shape)


def _law_of_x(question: Question, law: Any) -> Law | JointLaw:
    """Every route gives the law of the state that is carried, which may be ln x."""
    return FromLog(law) if question.model.logarithmic else cast(Law, law)
