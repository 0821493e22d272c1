"""Answers without sampling, from one discretisation of the generator."""

from .discretisation.adapt import Solution
from .discretisation.chain import Start
from .domain.dynamics import Dynamics
from .questions.extinction import risk_by, risk_ever, time_moment
from .questions.generator import generator
from .questions.stationary import invariant, quasi_stationary
from .questions.transient import distribution

__all__ = [
    "Dynamics",
    "Solution",
    "Start",
    "distribution",
    "generator",
    "invariant",
    "quasi_stationary",
    "risk_by",
    "risk_ever",
    "time_moment",
]
