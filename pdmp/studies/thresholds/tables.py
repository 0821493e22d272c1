"""The tables that need no simulation."""

from __future__ import annotations

from ...models import Exponential, Gompertz, Logistic
from ...reporting.report import Cell, Table
from .cases import CAPTIONS, CRITICAL_RATE, FATAL_RATE, PAPER

_FATES = {"invariant": "persists", "critical": "critical", "zero": "dies out"}


def fate(model: Logistic) -> str:
    """Return what becomes of the population, in words."""
    return _FATES[model.regime().size]


def rounded(distance: float, digits: int) -> float:
    """Round a distance so that one at the threshold reads 0. Adding 0.0 turns -0.0 into 0.0."""
    return round(distance, digits) + 0.0


def distances() -> Table:
    """Return the thresholds at each rate in the figures, beside the distance in the caption."""
    rows: list[list[Cell]] = []
    for rate in (*CAPTIONS, CRITICAL_RATE, FATAL_RATE):
        model = PAPER.replace(rate=rate)
        found = model.thresholds()
        where, printed = CAPTIONS.get(rate, ("added", None))
        thresholds = [found.mean, found.almost_sure, found.reciprocal]
        differences = [rounded(model.r - found.reciprocal, 12), rounded(found.distance, 12)]
        rows.append([where, rate, *thresholds, printed, *differences, fate(model)])
    return Table(
        "distances",
        "Distances from the threshold in Figures 3 and 4",
        "Logistic growth with r = 1.5, K = 1500 and D ~ Beta(3, 2). The thresholds are r1 = λ(1 − "
        "E[D]), r2 = λη and r3 = λ(E[1/D] − 1). The captions print r − r3 as the distance I, which "
        "is r − r2. All three of the paper's populations persist: the threshold is at λ = 18/7.",
        ("where", "λ", "r1", "r2", "r3", "printed I", "r − r3", "I = r − r2", "fate"),
        rows,
    )


def regimes() -> Table:
    """Return Table 1, with one value of r in each interval between the thresholds."""
    rate = PAPER.rate
    survival = PAPER.survival
    found = PAPER.thresholds()
    r1 = found.mean
    r2 = found.almost_sure
    r3 = found.reciprocal
    rows: list[list[Cell]] = []
    for middle in (r1 / 2, (r1 + r2) / 2, (r2 + r3) / 2, 2 * r3):
        r = round(middle, 2)
        by_growth = [
            Exponential(r, rate, survival).regime(),
            Logistic(r, 1.0, rate, survival).regime(),
            Gompertz(r, 1.0, rate, survival).regime(),
        ]
        # The interval has a column of its own, and each statement gets a line.
        statements = [str(regime).removeprefix(f"{regime.interval}: ") for regime in by_growth]
        limits = [statement.replace("; ", "\n") for statement in statements]
        rows.append([by_growth[0].interval, r, *limits])
    return Table(
        "table-1-regimes",
        "Table 1. Long-run regimes",
        "What the size N_n after the n-th disturbance tends to. Each cell is the answer of "
        f"regime() at the r shown, with λ = {rate:g} and D ~ Beta(3, 2), for which r1 = {r1:.3g}, "
        f"r2 = {r2:.3g} and r3 = {r3:.3g}.",
        ("interval", "r", "exponential", "logistic", "Gompertz"),
        rows,
    )
