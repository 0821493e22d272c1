"""Peckham, Waymire and De Leenheer (2016). Figures, theorems and equations have its numbers.

Start at `run` below, which lists the figures and tables. `cases.py` has their models.
"""

from __future__ import annotations

import numpy as np

from ...reporting.report import Report
from . import claims, figures, tables
from .cases import UNIFORM, settle, surviving_fractions


def run(rng: np.random.Generator, quick: bool) -> Report:
    """Return the paper's figures and table, and the check of its formulas."""
    n_paths = 20_000 if quick else 400_000
    # The sample paths have a stream of their own, so that --quick draws the same ones.
    for_paths, for_samples = rng.spawn(2)
    fractions = surviving_fractions(n_paths, for_samples)
    settled = settle(UNIFORM, n_paths, for_samples)
    return Report(
        "Critical thresholds for extinction under random disturbances",
        "After Peckham, Waymire and De Leenheer (2016 manuscript). A population N grows at rate r, "
        "and disturbances at Poisson rate λ each leave a random fraction D of it. With severity η "
        "= E[−ln D], a logistic population persists when the distance I = r − λη is positive and "
        "dies out when it is negative.",
        [
            figures.growth_curves(),
            figures.threshold_maps(),
            tables.distances(),
            figures.rare_and_frequent(for_paths),
            figures.printed_as_critical(for_paths),
            figures.across_the_threshold(n_paths // 40, for_paths),
            figures.survival_law(fractions),
            tables.regimes(),
            figures.invariant_laws(settled),
            claims.table(fractions, settled, n_paths, for_samples),
        ],
    )
