"""The table that sets a paper's printed values beside pdmp's formulas and a simulation."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ..process import PDMP
from ..reporting.report import WRONG, Measured, Table, verdict

# A study has dozens of rows and is run with any seed. At 5, chance fails about one run in 50,000.
MOST_ERRORS = 5


def confirms(simulation: Measured, formula: float) -> bool:
    """Tell whether a simulation agrees with a formula. Nothing NaN or infinite agrees."""
    return abs(simulation.value - formula) <= MOST_ERRORS * simulation.error < math.inf


@dataclass(frozen=True)
class Comparison:
    """One quantity by three routes.

    `printed` is the paper's number, or its formula evaluated as it stands, or None if it gives
    neither. `rounding` is how far the paper's rounding may have moved it.
    """

    where: str
    quantity: str
    printed: float | None
    formula: float
    simulation: Measured
    rounding: float = 0.0

    @property
    def confirmed(self) -> bool:
        """Whether the simulation agrees with the formula."""
        return confirms(self.simulation, self.formula)

    @property
    def verdict(self) -> str:
        """Whether the paper agrees with the formula."""
        if self.printed is None:
            return "absent"
        same = math.isclose(self.printed, self.formula, rel_tol=1e-6, abs_tol=self.rounding)
        return "holds" if same else WRONG


def table(comparisons: Iterable[Comparison], caption: str) -> Table:
    """Return the comparisons as a table, whose caption goes on to explain the columns."""
    found = list(comparisons)
    rows = [
        (c.where, c.quantity, c.printed, c.formula, c.simulation, verdict(c.confirmed), c.verdict)
        for c in found
    ]
    return Table(
        "comparison",
        "Printed value, formula and simulation",
        f"{caption} The check is ok when the simulation lies within {MOST_ERRORS} standard errors "
        "of pdmp's formula. The last column compares the printed value with that formula.",
        ("where", "quantity", "printed value", "formula", "simulation", "check", "paper"),
        rows,
        [f"{c.where}, {c.quantity}" for c in found if not c.confirmed],
    )


def mean(sample: ArrayLike) -> Measured:
    """Return the mean of independent values."""
    x = np.asarray(sample, dtype=float)
    return Measured(float(x.mean()), float(x.std(ddof=1) / math.sqrt(x.size)))


def variance(sample: ArrayLike) -> Measured:
    """Return the variance of independent values."""
    x = np.asarray(sample, dtype=float)
    return mean((x - x.mean()) ** 2 * (x.size / (x.size - 1)))


def ratio(above: ArrayLike, below: ArrayLike) -> Measured:
    """Return the ratio of the means of paired values, with its error by the delta method."""
    x = np.asarray(above, dtype=float)
    y = np.asarray(below, dtype=float)
    value = float(x.mean() / y.mean())
    residuals = (x - value * y) / y.mean()
    return Measured(value, mean(residuals).error)


def growth_rate(
    model: PDMP, x0: float, t: float, n_paths: int, rng: np.random.Generator
) -> Measured:
    """Return the mean growth rate of ln x up to time t. From a tiny x0, it is the drift near 0."""
    sizes = model.simulate(x0, t, n_paths=n_paths, rng=rng).x
    return mean(np.log(sizes / x0) / t)
