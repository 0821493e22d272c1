"""Ginzburg, Slobodkin, Johnson and Bindman (1982). Figures and equations have its numbers.

Start at `run` below, which lists the figures and tables. `cases.py` has their models.
"""

from __future__ import annotations

import numpy as np

from ...reporting.report import Report
from . import figures, tables
from .cases import simulate


def run(rng: np.random.Generator, quick: bool) -> Report:
    """Return the paper's figures and table, and the check of its formulas."""
    n_paths = 1_000 if quick else 10_000
    n_paths_for_claims = 20_000 if quick else 100_000
    found = simulate(n_paths, rng)
    return Report(
        "Quasi-extinction as a measure of impact",
        "After Ginzburg, Slobodkin, Johnson and Bindman (1982). A population grows logistically, "
        "at a rate with mean r and white noise of amplitude σ. It starts at half its carrying "
        "capacity K, and P is the probability that it falls to a critical level, K/10 unless "
        "stated, at least once by time T. Time is in years. The simulations are exact: they count "
        "every crossing of the level, however brief.",
        [
            *figures.against_growth(found),
            figures.against_level(n_paths, rng),
            tables.times(),
            tables.claims(n_paths_for_claims, rng),
        ],
    )
