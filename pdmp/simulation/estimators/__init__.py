"""Answers from samples of paths, each with its standard error.

Start at `extinction.py`. `splitting.py` serves small risks, and `invariant.py` and `quasi_stationary.py` the long run.
"""
