"""Runs programs over many paths: batches, threads, and what is kept or estimated from the paths."""

from .effort import AnswerOptions, Effort, read_effort
from .extinction import probability, time_moment
from .job import Options
from .longrun import invariant
from .paths import extinction_times, jump_chain, read_level, simulate, states_at, tidy
from .splitting import probability as probability_by_splitting
from .starts import Starts, holds_laws, read_starts
from .summary import summarize
from .survivors import quasi_stationary

__all__ = [
    "AnswerOptions",
    "Effort",
    "Options",
    "Starts",
    "extinction_times",
    "holds_laws",
    "invariant",
    "jump_chain",
    "probability",
    "probability_by_splitting",
    "quasi_stationary",
    "read_effort",
    "read_level",
    "read_starts",
    "simulate",
    "states_at",
    "summarize",
    "tidy",
    "time_moment",
]
