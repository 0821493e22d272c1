"""SciPy's distributions, and users' subclasses of them, as laws whose formulas have been checked.

Start at `continuous.py` or `discrete.py`. Both build on `wrapped`, the plain wrapper, and on
`formulas`, which finds the functions that a distribution defines for itself.

- Continuous: `audit` compares the formulas, and `tails` joins the `segments` on which each holds.
- Discrete: `lattice` lists the probabilities, and `series` sums over them.
"""
