"""From a question to its answer: check the arguments, then take a formula, the solver or simulation.

Start at `questions.py`. `selfcheck.py` checks an answer of the solver, and `crosscheck.py` compares all routes.
"""
