"""From a question to its answer, by a formula, the solver or simulation.

Start at `questions.py`, which checks a call's arguments once, into a record. `choice.py` hands that
record to a route: `formulas.py`, `numeric.py` or `simulated.py`. `selfcheck.py` checks an answer of
the solver, and `crosscheck.py` compares the answers of all routes.
"""
