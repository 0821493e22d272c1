"""Carkovs and Šadurskis (2017). Equations have that paper's numbers. It has no figures.

Start at `run` below, which lists the figures and tables. `cases.py` has their models.
"""

from __future__ import annotations

import numpy as np

from ...reporting.report import Report
from . import claims, convergence, figures


def run(rng: np.random.Generator, quick: bool) -> Report:
    """Return both approximations beside exact simulation, and the order at which each converges."""
    n_paths = 2_000 if quick else 20_000
    fast = convergence.averaging(2 * n_paths, rng)
    slow = convergence.diffusion(n_paths // 2, rng)
    return Report(
        "A logistic population under many small harvests",
        "After Carkovs and Šadurskis (2017). A population x grows logistically at rate a up to K. "
        "Harvests come at Poisson rate λ/ε, and each takes the fraction εξ, where ξ has mean h and "
        "variance b². With σ² = λ(h² + b²), the paper gives two approximations for small ε: "
        "Gaussian deviations from an averaged equation when a > λh, and a diffusion in X = x/(εK) "
        "and the time εt when a − λh = εc. Here K = 10, λ = 2 and ξ is uniform on (0, 1), so λh = "
        "1 and σ² = 2/3. The first has a = 3, and the second c = 1.25.",
        [
            figures.gaussian(fast, n_paths // 2, rng),
            figures.diffusion(slow, n_paths // 4, rng),
            figures.threshold(),
            figures.orders(fast, slow),
            convergence.errors([*fast.series, *slow.series]),
            convergence.orders([*fast.series, *slow.series]),
            claims.table(fast, n_paths, quick, rng),
        ],
    )
