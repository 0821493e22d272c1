"""One module for each question that the solver answers, and the parts that turn a chain's measure into a law.

Start at `extinction.py`, the simplest. `stationary.py` and `transient.py` return laws.
"""
