"""Hanson and Tuckwell (1997). Numbers of figures and equations are that paper's.

Start at `run` below, which lists the figures and tables. `cases.py` has their models.
"""

from __future__ import annotations

import numpy as np

from ...reporting.report import Report
from . import figures, tables
from .cases import MODEL_A, MODEL_B, MODEL_C, RATIOS, simulate


def run(rng: np.random.Generator, quick: bool) -> Report:
    """Return the paper's figures, and the check of its quadratures and asymptotic forms."""
    n_paths = 1_000 if quick else 10_000
    n_points = 20 if quick else 48
    ratios = RATIOS[:1] if quick else RATIOS
    found = simulate(n_paths, rng)
    return Report(
        "Mean times to extinction under disasters and bonanzas",
        "After Hanson and Tuckwell (1997). Jumps come at Poisson rate λ, and T(x) is the mean time "
        "for a population of size x to die out. Model A has logistic growth at rate r up to K, and "
        "disasters of exponential size with mean m. In Model B each disaster removes a uniform "
        "fraction. Model C decays at rate r, and has bonanzas of exponential size. Extinction is "
        "at 0 in Model A, and at Δ in the others. Here q = λ/r, and λ = m = Δ = 1.",
        [
            figures.model_a(found[MODEL_A], n_points),
            figures.asymptotics_of_a(n_points),
            figures.model_b(found[MODEL_B], n_points),
            figures.asymptotics_of_b(n_points),
            figures.model_c(found[MODEL_C], n_points),
            tables.routes(found, n_paths, ratios),
            tables.asymptotic_forms(),
        ],
    )
