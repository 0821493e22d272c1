"""Answers without sampling, from one discretisation of the generator."""

from .chain import Start
from .dynamics import Dynamics
from .extinction import probability, time_moment
from .generator import generator
from .stationary import invariant, quasi_stationary
from .transient import distribution

__all__ = [
    "Dynamics",
    "Start",
    "distribution",
    "generator",
    "invariant",
    "probability",
    "quasi_stationary",
    "time_moment",
]
