"""Answers without sampling, from one discretisation of the generator."""

from .adapt import Solution
from .chain import Start
from .dynamics import Dynamics
from .extinction import risk_by, risk_ever, time_moment
from .generator import generator
from .stationary import invariant, quasi_stationary
from .transient import distribution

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
