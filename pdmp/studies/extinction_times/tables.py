"""The paper's quadratures against the solver, simulation and its own asymptotic forms."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Sequence

from ...models import HansonTuckwellA
from ...reporting.report import Cell, Measured, Table, verdict
from ..comparison import MOST_ERRORS, confirms
from . import printed
from .cases import CASES, LARGE_A, LARGE_B, MODEL_A, RATIOS, Case, Simulated


def routes(found: dict[Case, Simulated], n_paths: int, ratios: Sequence[float]) -> Table:
    rows: list[list[Cell]] = []
    failures = []
    for case, q in itertools.product(CASES, ratios):
        exact = case.time(q, case.starts).value
        solved = case.time(q, case.starts, "numeric").value
        for k, x in enumerate(case.starts):
            difference = solved[k] / exact[k] - 1
            wrong = [] if abs(difference) <= case.tolerance else ["solver"]
            simulated = None
            if case.simulated:
                simulated = Measured(found[case][q].value[k], found[case][q].error[k])
                if not confirms(simulated, exact[k]):
                    wrong.append("simulation")
            where = f"Model {case.letter}, K = {case.K:g}, q = {q:g}, x = {x:g}"
            failures += [f"{where} ({route})" for route in wrong]
            results = [exact[k], solved[k], _rounded(difference), simulated]
            rows.append([case.letter, case.K, q, x, *results, verdict(not wrong)])
    return Table(
        "routes",
        "λT by quadrature, solver and simulation",
        "The quadratures are (3.6), (3.15) and (3.21). The solver is pdmp's general one, which "
        "sees only the flow and the jumps, and the difference is its relative distance from the "
        f"quadrature. Each simulation has {n_paths:,} paths; at K = {LARGE_A.K:g} no path would "
        f"end. The check is ok when the simulation lies within {MOST_ERRORS} standard errors of "
        f"the quadrature and the difference is below {MODEL_A.tolerance:g}, or "
        f"{LARGE_A.tolerance:g} at K = {LARGE_A.K:g}.",
        ("model", "K", "q", "x", "quadrature", "solver", "difference", "simulation", "check"),
        rows,
        failures,
    )


def asymptotic_forms() -> Table:
    rows: list[list[Cell]] = []
    for name, case, q, x, log_form in _forms():
        log_exact = case.time(q, x).log_value
        percent = 100 * math.expm1(log_form - log_exact)
        rows.append([name, case.letter, case.K, q, x, log_form, log_exact, _rounded(percent)])
    return Table(
        "asymptotic-forms",
        "The asymptotic forms against the quadratures",
        "Times are given as ln λT, because at K = 1000 they are beyond the range of a double. "
        "(3.8) and (3.9) are for large K/m, (3.10) for small x/m and (3.17) for large K/Δ. For q ≥ "
        "1, (3.10) leaves out a term that grows like exp(K/m), so x must be far smaller than m. "
        "For q < 1, the paper prints (3.17) without a factor.",
        ("form", "model", "K", "q", "x", "ln λT, form", "ln λT, quadrature", "error in T, %"),
        rows,
    )


def _forms() -> Iterator[tuple[str, Case, float, float, float]]:
    """Yield each form's name, where it is evaluated, and its ln λT there."""
    for q in RATIOS:
        yield "(3.8)", LARGE_A, q, 1.0, float(LARGE_A.time(q, 1.0, "asymptotic").log_value)
    for K, q in itertools.product((10, 1000), RATIOS):
        time = _model_a(K, q).established_extinction_time()
        yield "(3.9)", Case("A", K, ()), q, K, float(time.log_value)
    for q in RATIOS:
        time = _model_a(MODEL_A.K, q).colonizer_extinction_time(0.01)
        yield "(3.10)", MODEL_A, q, 0.01, float(time.log_value)
    (x,) = LARGE_B.starts
    for q in RATIOS:
        name = "(3.17)"
        if q < 1:
            as_printed = printed.low_level(x, q, LARGE_B.K, LARGE_B.level)
            yield "(3.17) as printed", LARGE_B, q, x, math.log(as_printed)
            name = "(3.17) corrected"
        yield name, LARGE_B, q, x, float(LARGE_B.time(q, x, "asymptotic").log_value)


def _model_a(K: float, q: float) -> HansonTuckwellA:
    return HansonTuckwellA(r=1 / q, K=K, rate=1.0, m=1.0)


def _rounded(difference: float) -> float:
    """Keep two significant digits."""
    return float(f"{difference:.2g}")
