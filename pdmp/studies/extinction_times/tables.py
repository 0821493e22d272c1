"""The paper's quadratures against the solver and simulation, and its asymptotic forms against the quadratures."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence

from ...estimate import Estimate
from ...models import HansonTuckwellA
from ...reporting.report import Cell, Measured, Table
from ..comparison import MOST_ERRORS, Comparison
from . import printed
from .cases import CASES, LARGE_A, LARGE_B, MODEL_A, RATIOS, Case, Simulated


def routes(found: dict[Case, Simulated], n_paths: int, ratios: Sequence[float]) -> Table:
    rows: list[list[Cell]] = []
    failures = []
    for case in CASES:
        for q in ratios:
            exact, solved = (case.time(q, case.starts, method).value for method in ("formula", "numeric"))
            for k, x in enumerate(case.starts):
                difference = solved[k] / exact[k] - 1
                wrong = [] if abs(difference) <= case.tolerance else ["solver"]
                simulated = Measured(found[case][q].value[k], found[case][q].error[k]) if case.simulated else None
                if simulated and not Comparison("", "", None, exact[k], simulated).confirmed:
                    wrong.append("simulation")
                failures += [f"Model {case.letter}, K = {case.K:g}, q = {q:g}, x = {x:g} ({route})" for route in wrong]
                check = "FAILED" if wrong else "ok"
                rows.append([case.letter, case.K, q, x, exact[k], solved[k], _rounded(difference), simulated, check])
    return Table(
        "routes",
        "λT by quadrature, solver and simulation",
        "The quadratures are (3.6), (3.15) and (3.21). The solver is pdmp's general one, which sees only the flow and "
        "the jumps, and the difference is its relative distance from the quadrature. Each simulation has "
        f"{n_paths:,} paths; at K = {LARGE_A.K:g} no path would end. The check is ok when the simulation lies within "
        f"{MOST_ERRORS} standard errors of the quadrature and the difference is below {MODEL_A.tolerance:g}, or "
        f"{LARGE_A.tolerance:g} at K = {LARGE_A.K:g}.",
        ("model", "K", "q", "x", "quadrature", "solver", "difference", "simulation", "check"),
        rows,
        failures,
    )


def asymptotic_forms() -> Table:
    rows: list[list[Cell]] = [
        [where, case.letter, case.K, q, x, form, exact, _rounded(100 * math.expm1(form - exact))]
        for where, case, q, x, form in _forms()
        for exact in [case.time(q, x).log_value]
    ]
    return Table(
        "asymptotic-forms",
        "The asymptotic forms against the quadratures",
        "Times are given as ln λT, because at K = 1000 they are beyond the range of a double. (3.8) and (3.9) are for "
        "large K/m, (3.10) for small x/m and (3.17) for large K/Δ. For q ≥ 1, (3.10) leaves out a term that grows like "
        "exp(K/m), so x must be far smaller than m. For q < 1, the paper prints (3.17) without a factor.",
        ("form", "model", "K", "q", "x", "ln λT, form", "ln λT, quadrature", "error in T, %"),
        rows,
    )


def _forms() -> Iterator[tuple[str, Case, float, float, float]]:
    """Yield each form's name, where it is evaluated, and its ln λT there."""

    def log(time: Estimate) -> float:
        return float(time.log_value)

    def model_a(K: float, q: float) -> HansonTuckwellA:
        return HansonTuckwellA(r=1 / q, K=K, rate=1.0, m=1.0)

    for q in RATIOS:
        yield "(3.8)", LARGE_A, q, 1.0, log(LARGE_A.time(q, 1.0, "asymptotic"))
    for K in (10, 1000):
        for q in RATIOS:
            yield "(3.9)", Case("A", K, ()), q, K, log(model_a(K, q).established_extinction_time())
    for q in RATIOS:
        yield "(3.10)", MODEL_A, q, 0.01, log(model_a(MODEL_A.K, q).colonizer_extinction_time(0.01))
    (x,) = LARGE_B.starts
    for q in RATIOS:
        if q < 1:
            yield "(3.17) as printed", LARGE_B, q, x, math.log(printed.low_level(x, q, LARGE_B.K, LARGE_B.level))
        yield "(3.17)" + " corrected" * (q < 1), LARGE_B, q, x, log(LARGE_B.time(q, x, "asymptotic"))


def _rounded(difference: float) -> float:
    return float(f"{difference:.2g}")
