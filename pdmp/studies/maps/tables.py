"""The theorems' verdicts on the examples, and the examples' numbers by two routes."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ...laws import as_law
from ...reporting.report import Cell, Measured, Table
from .. import comparison
from ..comparison import Comparison, mean
from .cases import CONTEST, OFTEN, SCRAMBLE, SELDOM, SHARED_START, STABLE, UNSTABLE, Laws

_WORDS = {True: "yes", False: "no", None: "not decided"}


def theorems() -> Table:
    examples = {
        "8.1, b ~ N(3, 1)": STABLE,
        "8.1, b ~ N(0, 1)": UNSTABLE,
        "8.2, p0 = 0.2": SELDOM,
        "8.2, p0 = 0.8": OFTEN,
    }
    rows: list[list[Cell]] = []
    for name, model in examples.items():
        found = model.stability()
        answers = [_WORDS[found.stationary], _WORDS[found.geometric]]
        rows.append([name, model.kind, found.criterion, *answers])
    return Table(
        "stability",
        "What the theorems decide",
        "The criterion is (6.2) for a contest model, and p0 r from (6.9) for a scramble model. "
        "Below 1 it proves that there is an invariant law. The conditions are only sufficient, so "
        "above 1 nothing is decided.",
        ("example", "kind", "criterion", "invariant law", "geometric convergence"),
        rows,
    )


def values(laws: Laws, n_paths: int, rng: np.random.Generator) -> Table:
    # After 100 generations a population has forgotten its start.
    hassell = STABLE.simulate(0.5, 100, n_paths=n_paths, rng=rng).x
    ricker = SELDOM.simulate(0.5, 100, n_paths=n_paths, rng=rng).x
    rows = [
        *_criteria(10 * n_paths, rng),
        Comparison(
            "Example 8.1",
            "stationary E[ln(1 + N)]",
            printed=None,
            formula=laws.hassell.expect(np.log1p),
            simulation=mean(np.log1p(hassell)),
        ),
        Comparison(
            "Example 8.2",
            "stationary E[N], p0 = 0.2",
            printed=None,
            formula=laws.ricker.mean(),
            simulation=mean(ricker),
        ),
        Comparison(
            "Example 8.2",
            "stationary P(N <= 0.2), p0 = 0.2",
            printed=None,
            formula=laws.ricker.cdf(0.2),
            simulation=mean(ricker <= 0.2),
        ),
    ]
    exact = [np.log(2) / as_law(model.b).mean() for model in (STABLE, SELDOM)]
    return comparison.table(
        rows,
        "Below the criteria, the column for the formula holds the solver's answer. Stationarity of "
        f"ln N requires E[ln f(N)] = ln r / E[b], which gives {exact[0]:.6f} and {exact[1]:.6f} "
        "for the two means.",
    )


def _criteria(n_draws: int, rng: np.random.Generator) -> Iterator[Comparison]:
    """The criterion (6.2), which for these models is the mean of max(1 - b, 0)."""
    for name, model, printed, rounding in (
        ("N(3, 1)", STABLE, 0.0084, 5e-5),
        ("N(0, 1)", UNSTABLE, 1.083, 5e-4),
    ):
        b = as_law(model.b).rvs(n_draws, rng=rng)
        yield Comparison(
            "Example 8.1",
            f"criterion, b ~ {name}",
            printed=printed,
            formula=model.stability().criterion,
            simulation=mean(np.maximum(1 - b, 0)),
            rounding=rounding,
        )


def chaos(n_steps: int) -> Table:
    rows: list[list[Cell]] = []
    models = [("Hassell", CONTEST), ("Ricker", SCRAMBLE), ("Ricker", SCRAMBLE.replace(r=23))]
    for name, model in models:
        equilibrium = model.equilibrium()
        exponent = model.lyapunov_exponent(SHARED_START, n_steps, rng=0)
        # On a stable cycle the error is only rounding, and is not shown.
        shown = (
            Measured(exponent.value, exponent.error) if exponent.error > 1e-9 else float(exponent)
        )
        theorem = [model.chaos_certificate(), model.chaos_bounds().r]
        rows.append([name, model.r, float(equilibrium), equilibrium.multiplier, shown, *theorem])
    return Table(
        "chaos",
        "The deterministic maps of Example 8.3",
        "The paper gives 0.59915 for both equilibria. Both maps have a positive Lyapunov exponent. "
        "Neither has a point q that satisfies (4.1), and both are far below the r at which Theorem "
        "4.1 guarantees one. The map in the last row has one, although nearly all its orbits end "
        "on a stable cycle of period 3.",
        (
            "model",
            "r",
            "equilibrium",
            "multiplier",
            "Lyapunov exponent",
            "point q of (4.1)",
            "r of Theorem 4.1",
        ),
        rows,
    )
