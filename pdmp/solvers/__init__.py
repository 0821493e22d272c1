"""Answers without sampling, from a discretisation of the generator of a scalar model.

A question goes through three layers. `domain` surveys the model, `discretisation` makes a finite
Markov chain of it and refines that until two chains agree, and `questions` solves the backward or
the forward equation of each chain. Start at `questions/extinction.py`.
"""

from .discretisation.adapt import Solution
from .discretisation.start import Start
from .domain.dynamics import Dynamics
from .questions.extinction import risk_ever, time_moment
from .questions.generator import generator
from .questions.quasi_stationary import quasi_stationary
from .questions.risk_curve import risk_by
from .questions.stationary import invariant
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
