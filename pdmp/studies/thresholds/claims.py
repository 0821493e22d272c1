"""The paper's quantitative claims, each as printed, by pdmp's formula and by simulation."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np
from numpy.random import Generator
from scipy import special, stats

from ...checks import Array
from ...models import Exponential, Gompertz, Logistic, Richards
from ...reporting.report import Table
from .. import comparison
from ..comparison import Comparison, growth_rate, mean, ratio, variance
from . import printed
from .cases import (
    CAPTIONS,
    CRITICAL_RATE,
    PAPER,
    UNIFORM,
    UNIT_THRESHOLDS,
    Settled,
    at_late_jump,
    at_late_time,
)

Rows = Iterator[Comparison]


def table(fractions: Array, settled: Settled, n_paths: int, rng: Generator) -> Table:
    rows = [
        *_captions(fractions, n_paths, rng),
        *_logistic_laws(settled),
        *_conversion(n_paths, rng),
        *_exponential(n_paths, rng),
        *_reciprocal(n_paths, rng),
        *_gompertz(n_paths, rng),
    ]
    return comparison.table(
        rows,
        f"Each simulation has {n_paths:,} paths; p = λ/r. The rows for figures use the model of "
        "Figure 3. The others have K = 1 and uniform D, except that exponential growth has r = 1, "
        "λ = 2, D ~ Beta(3, 1) and N_0 = 1, and (35) has p = 1/4 and D ~ Beta(8, 2).",
    )


def _captions(fractions: Array, n_paths: int, rng: Generator) -> Rows:
    """The numbers in the captions of Figures 3 to 5."""
    for rate, (where, distance) in CAPTIONS.items():
        model = PAPER.replace(rate=rate)
        # I is the mean growth rate of ln N while N is far below K.
        growth = growth_rate(model, x0=1e-50, t=20.0, n_paths=n_paths, rng=rng)
        formula = model.thresholds().distance
        yield Comparison(where, f"distance I at λ = {rate:g}", distance, formula, growth)

    losses = -np.log(fractions)
    critical_rate = ratio(np.full_like(losses, PAPER.r), losses)
    yield Comparison("Fig. 4", "critical λ", 1.5, CRITICAL_RATE, critical_rate)
    yield Comparison("Fig. 5", "η = E[−ln D]", None, UNIT_THRESHOLDS.almost_sure, mean(losses))
    yield Comparison("Fig. 5", "E[D]", 3 / 5, 1 - UNIT_THRESHOLDS.mean, mean(fractions))
    yield Comparison("Fig. 5", "E[1/D]", 2.0, 1 + UNIT_THRESHOLDS.reciprocal, mean(1 / fractions))


def _logistic_laws(sample: Settled) -> Rows:
    """The two invariant laws of logistic growth with uniform D."""
    p = UNIFORM.rate / UNIFORM.r
    time = UNIFORM.invariant()
    after = UNIFORM.invariant("after_jump")
    name = f"logistic, p = {p:g}"
    yield Comparison(
        "(46)",
        f"{name}: P(N ≤ 0.6) after a jump",
        printed=stats.beta.cdf(0.6, 1 - p, 1 + p),
        formula=after.cdf(0.6),
        simulation=mean(sample.after <= 0.6),
    )
    yield Comparison(
        "(47)",
        f"{name}: E[N] after a jump",
        printed=(1 - p) / 2,
        formula=after.mean(),
        simulation=mean(sample.after),
    )
    yield Comparison(
        "(48)",
        f"{name}: Var[N] after a jump",
        printed=(1 - p**2) / 12,
        formula=after.var(),
        simulation=variance(sample.after),
    )
    yield Comparison(
        "(49), (57)",
        f"{name}: P(N ≤ 0.6) over time",
        printed=printed.law_over_time(p).cdf(0.6),
        formula=time.cdf(0.6),
        simulation=mean(sample.time <= 0.6),
    )
    yield Comparison(
        "(50)",
        f"{name}: E[N] over time",
        printed=(1 - p) / (2 - p),
        formula=time.mean(),
        simulation=mean(sample.time),
    )
    yield Comparison(
        "(51)",
        f"{name}: Var[N] over time",
        printed=(1 - p) / ((2 - p) ** 2 * (3 - p)),
        formula=time.var(),
        simulation=variance(sample.time),
    )
    # At a constant rate, the state just before a jump has the law over time.
    yield Comparison(
        "below (51)",
        f"{name}: (47) divided by (50)",
        printed=(2 - p) / 2,
        formula=after.mean() / time.mean(),
        simulation=ratio(sample.after, sample.before),
    )


def _conversion(n_paths: int, rng: Generator) -> Rows:
    """The law over time, from that after a jump."""
    p = 0.25
    x = 0.6
    for name, alpha in (("logistic", 1.0), ("Richards, α = 2.5", 2.5)):
        model = Richards(r=1.0, K=1.0, alpha=alpha, rate=p, survival=stats.uniform())
        after = model.invariant("after_jump")
        yield Comparison(
            "(55), (56)",
            f"{name}, p = {p:g}: P(N ≤ {x:g}) over time",
            printed=printed.cdf_over_time(after, x, p, alpha),
            formula=model.convert_invariant(after, to="time").cdf(x),
            simulation=mean(at_late_time(model, n_paths, rng) <= x),
        )


def _exponential(n_paths: int, rng: Generator) -> Rows:
    """Exponential growth with D ~ Beta(a, 1), after n jumps and at time t."""
    r = 1.0
    rate = 2.0
    a = 3.0
    n = 3
    t = 2.0
    p = rate / r
    mean_survival = a / (a + 1)
    mean_square_survival = a / (a + 2)
    model = Exponential(r, rate, stats.beta(a, 1))
    # N_n has a finite variance only for p > 2, and a standard error needs a few moments more.
    often = model.replace(rate=8 * r)

    after_jumps = model.jump_chain(1.0, n, n_paths=n_paths, rng=rng).after[:, -1]
    at_time = model.simulate(1.0, t, n_paths=n_paths, rng=rng).x
    after_frequent_jumps = often.jump_chain(1.0, n, n_paths=n_paths, rng=rng).after[:, -1]
    law = model.chain_distribution(1.0, n)

    yield Comparison(
        "Thm 4.1",
        "exponential: growth of ln N_n per jump",
        printed=1 / p - 1 / a,
        formula=model.thresholds().distance / rate,
        simulation=mean(np.log(after_jumps) / n),
    )
    yield Comparison(
        "Thm 4.2",
        f"exponential: E[N_{n}] at λ = {often.rate:g}",
        printed=(mean_survival * 8 / 7) ** n,
        formula=often.chain_moment(1.0, n),
        simulation=mean(after_frequent_jumps),
    )
    # The printed densities are of ln N_n, and are negligible beyond ±50.
    yield Comparison(
        "(19)",
        f"exponential: P(N_{n} ≤ 1)",
        printed=printed.mass(printed.bessel_density, -50, 0, n, p, a),
        formula=law.cdf(1.0),
        simulation=mean(after_jumps <= 1),
    )
    yield Comparison(
        "(23)",
        f"exponential: P(N_{n} > 5)",
        printed=printed.mass(printed.elementary_density, math.log(5), 50, n, p, a),
        formula=law.sf(5.0),
        simulation=mean(after_jumps > 5),
    )
    yield Comparison(
        "Thm 4.3",
        f"exponential: E[N({t:g})]",
        printed=math.exp(t * (r - rate * (1 - mean_survival))),
        formula=model.moment(1.0, t),
        simulation=mean(at_time),
    )
    yield Comparison(
        "Thm 4.3",
        f"exponential: E[N({t:g})²]",
        printed=math.exp(t * (2 * r - rate * (1 - mean_square_survival))),
        formula=model.moment(1.0, t, 2),
        simulation=mean(at_time**2),
    )


def _reciprocal(n_paths: int, rng: Generator) -> Rows:
    """The limit of E[1/N_n], with D ~ Beta(a, b)."""
    p = 0.25
    # With the Beta(3, 2) of the figures, 1/N has too heavy a tail to trust a standard error.
    a = 8
    b = 2
    mean_reciprocal = (a + b - 1) / (a - 1)  # E[1/D]
    model = Logistic(r=1.0, K=1.0, rate=p, survival=stats.beta(a, b))
    _, after = at_late_jump(model, n_paths, rng, n_jumps=20)
    yield Comparison(
        "(35)",
        "logistic: limit of E[1/N_n]",
        printed=mean_reciprocal / (1 - p * (mean_reciprocal - 1)),
        formula=model.reciprocal_mean(),
        simulation=mean(1 / after),
    )


def _gompertz(n_paths: int, rng: Generator) -> Rows:
    """The law after a jump, for Gompertz growth with uniform D."""
    p = 2.0  # A logistic population would die out at this p.
    x = 0.1
    model = Gompertz(r=1.0, K=1.0, rate=p, survival=stats.uniform())
    law = model.invariant("after_jump")
    _, after = at_late_jump(model, n_paths, rng, n_jumps=35)
    name = f"Gompertz, p = {p:g}"
    yield Comparison(
        "(64)",
        f"{name}: P(N ≤ {x:g}) after a jump",
        printed=special.gammaincc(1 + p, -math.log(x)),
        formula=law.cdf(x),
        simulation=mean(after <= x),
    )
    yield Comparison(
        "(65)",
        f"{name}: E[N] after a jump",
        printed=2 ** -(1 + p),
        formula=law.mean(),
        simulation=mean(after),
    )
