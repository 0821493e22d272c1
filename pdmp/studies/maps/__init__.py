"""Vellekoop and Högnäs (1997). Examples, figures and equations have that paper's numbers.

Start at `run` below, which lists the figures and tables. `cases.py` has their models.
"""

from __future__ import annotations

import numpy as np

from ...reporting.report import Report
from . import figures, tables
from .cases import solve


def run(rng: np.random.Generator, quick: bool) -> Report:
    """Return the paper's figures, and the check of its examples."""
    laws = solve(rtol=1e-2 if quick else 1e-4)
    return Report(
        "Chaos and stochastic stability in density-dependent maps",
        "After Vellekoop and Högnäs (1997). Each generation, a population N becomes r N / f(N)^b. "
        "Hassell's model has f(x) = 1 + ax and is a contest model. Ricker's has f(x) = exp(x) and "
        "is a scramble model. In Examples 8.1 and 8.2, r = 2 and b is drawn anew each generation. "
        "The densities come from pdmp's solver.",
        [
            figures.settling(laws),
            figures.spreading(laws, 1000 if quick else 10_000, rng),
            figures.ricker(laws),
            figures.twins(),
            figures.bifurcations(150 if quick else 900),
            tables.theorems(),
            tables.values(laws, 10_000 if quick else 200_000, rng),
            tables.chaos(20_000 if quick else 2_000_000),
        ],
    )
