"""SciPy's distributions, and users' subclasses of them, as laws whose formulas have been checked.

Start at `continuous.py` or `discrete.py`.
"""
