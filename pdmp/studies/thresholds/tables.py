"""The tables that need no simulation."""

from __future__ import annotations

from ...models import Exponential, Gompertz, Logistic
from ...reporting.report import Cell, Table
from .cases import CAPTIONS, CRITICAL_RATE, FATAL_RATE, PAPER

_FATES = {"invariant": "persists", "critical": "critical", "zero": "dies out"}


def fate(model: Logistic) -> str:
    return _FATES[model.regime().size]


def distances() -> Table:
    rows: list[list[Cell]] = []
    for rate in (*CAPTIONS, CRITICAL_RATE, FATAL_RATE):
        model = PAPER.replace(rate=rate)
        found, (where, printed) = model.thresholds(), CAPTIONS.get(rate, ("added", None))
        thresholds = found.mean, found.almost_sure, found.reciprocal
        differences = (round(value, 12) + 0.0 for value in (model.r - found.reciprocal, found.distance))
        rows.append([where, rate, *thresholds, printed, *differences, fate(model)])
    return Table(
        "distances",
        "Distances from the threshold in Figures 3 and 4",
        "Logistic growth with r = 1.5, K = 1500 and D ~ Beta(3, 2). The thresholds are r1 = λ(1 − E[D]), r2 = λη and "
        "r3 = λ(E[1/D] − 1). The captions print r − r3 as the distance I, which is r − r2. All three of the paper's "
        "populations persist: the threshold is at λ = 18/7.",
        ("where", "λ", "r1", "r2", "r3", "printed I", "r − r3", "I = r − r2", "fate"),
        rows,
    )


def regimes() -> Table:
    found, rate, survival = PAPER.thresholds(), PAPER.rate, PAPER.survival
    r1, r2, r3 = found.mean, found.almost_sure, found.reciprocal
    rows: list[list[Cell]] = []
    for middle in (r1 / 2, (r1 + r2) / 2, (r2 + r3) / 2, 2 * r3):
        r = round(middle, 2)
        models = Exponential(r, rate, survival), Logistic(r, 1.0, rate, survival), Gompertz(r, 1.0, rate, survival)
        cells = [model.regime() for model in models]
        limits = (str(cell).removeprefix(f"{cell.interval}: ").replace("; ", "\n") for cell in cells)
        rows.append([cells[0].interval, r, *limits])
    return Table(
        "table-1-regimes",
        "Table 1. Long-run regimes",
        f"What the size N_n after the n-th disturbance tends to. Each cell is the answer of regime() at the r shown, "
        f"with λ = {rate:g} and D ~ Beta(3, 2), for which r1 = {r1:.3g}, r2 = {r2:.3g} and r3 = {r3:.3g}.",
        ("interval", "r", "exponential", "logistic", "Gompertz"),
        rows,
    )
