"""Runs programs over many paths: batches, threads, and what is kept or estimated from the paths."""

from .budget import AnswerOptions, Budget, read_budget
from .estimators.extinction import probability, time_moment
from .estimators.invariant import invariant
from .estimators.quasi_stationary import quasi_stationary
from .estimators.splitting import probability as probability_by_splitting
from .job import Options
from .paths import extinction_times, jump_chain, read_level, simulate, states_at, tidy
from .starts import Starts, holds_laws, read_starts
from .summary import summarize

__all__ = [
    "AnswerOptions",
    "Budget",
    "Options",
    "Starts",
    "extinction_times",
    "holds_laws",
    "invariant",
    "jump_chain",
    "probability",
    "probability_by_splitting",
    "quasi_stationary",
    "read_budget",
    "read_level",
    "read_starts",
    "simulate",
    "states_at",
    "summarize",
    "tidy",
    "time_moment",
]
