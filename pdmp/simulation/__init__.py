"""Runs programs over many paths: batches, threads and what is kept of the paths."""

from .job import Options
from .paths import extinction_times, jump_chain, simulate
from .summary import summarize

__all__ = ["Options", "extinction_times", "jump_chain", "simulate", "summarize"]
