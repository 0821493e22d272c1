"""The questions and routes of a PDMP, for the Brownian diffusions, which are not PDMPs.

They have a simulation of their own, and borrow the reading of `x0` and the route by formula.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from ..characteristics import Characteristics
from ..estimate import Estimate
from ..laws import Law
from ..laws.empirical import JointLaw
from ..simulation import Budget, Starts
from . import choice, questions
from .formulas import CallHook


@dataclass(frozen=True)
class QuestionAdapter:
    """Reads a call's arguments into a question about `model`, and answers it by `method`."""

    model: Characteristics
    call_hook: CallHook
    method: str
    budget: Budget

    def starts(self, x0: Any) -> tuple[Starts, tuple[int, ...]]:
        return questions.read_each_start(self.model, x0)

    def one_start(self, x0: Any) -> Starts:
        return questions.read_one_start(self.model, x0)

    def distribution(self, x0: Any, t: Any) -> Law | JointLaw:
        question = questions.Distribution.read(self.model, self.budget, x0, t)
        return choice.distribution(question, self.method, self.call_hook)

    def time_moment(self, x0: Any, level: Any, upper: Any, variance: bool) -> Estimate:
        question = questions.TimeMoment.read(self.model, self.budget, x0, level, upper, variance)
        return choice.time_moment(question, self.method, self.call_hook)

    def probability(self, x0: Any, level: Any, t: Any, score: Any) -> Estimate:
        question = questions.Risk.read(self.model, self.budget, x0, level, t, score)
        return choice.risk(question, self.method, self.call_hook)
