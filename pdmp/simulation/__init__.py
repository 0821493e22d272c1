"""Runs programs over many paths: batches, threads, and what is kept or estimated from the paths.

Start at `paths.py`. A call reads its `starts` and `level`, and `job.prepare` compiles the model.
`runner.run` then hands the job's batches to `threads`, or to an executor through `remote`.
`summary` keeps statistics instead of paths, and `estimators` answer questions within a `budget`.
"""

from .budget import AnswerOptions, Budget, read_budget
from .estimators.extinction import probability, time_moment
from .estimators.invariant import invariant
from .estimators.quasi_stationary import quasi_stationary
from .estimators.splitting import probability as probability_by_splitting
from .job import Options
from .level import read_level
from .paths import extinction_times, jump_chain, simulate, states_at, tidy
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
