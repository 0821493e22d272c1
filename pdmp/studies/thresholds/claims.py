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
from ..comparison import Comparison, mean, ratio, variance
from . import printed
from .cases import CAPTIONS, CRITICAL_RATE, PAPER, UNIFORM, Settled, at_late_jump, at_late_time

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
        f"Each simulation has {n_paths:,} paths; p = λ/r. The rows for figures use the model of Figure 3. The others "
        "have K = 1 and uniform D, except that exponential growth has r = 1, λ = 2, D ~ Beta(3, 1) and N_0 = 1, and "
        "(35) has p = 1/4 and D ~ Beta(8, 2).",
    )


def _captions(fractions: Array, n_paths: int, rng: Generator) -> Rows:
    # I is the mean growth rate of ln N while N is far below K.
    rare, t = 1e-50, 20.0
    for rate, (where, distance) in CAPTIONS.items():
        model = PAPER.replace(rate=rate)
        growth = np.log(model.simulate(rare, t, n_paths=n_paths, rng=rng).x / rare) / t
        yield Comparison(where, f"distance I at λ = {rate:g}", distance, model.thresholds().distance, mean(growth))
    losses, unit = -np.log(fractions), PAPER.replace(rate=1.0).thresholds()
    yield Comparison("Fig. 4", "critical λ", 1.5, CRITICAL_RATE, ratio(np.full_like(losses, PAPER.r), losses))
    yield Comparison("Fig. 5", "η = E[−ln D]", None, unit.almost_sure, mean(losses))
    yield Comparison("Fig. 5", "E[D]", 3 / 5, 1 - unit.mean, mean(fractions))
    yield Comparison("Fig. 5", "E[1/D]", 2.0, 1 + unit.reciprocal, mean(1 / fractions))


def _logistic_laws(sample: Settled) -> Rows:
    p = UNIFORM.rate / UNIFORM.r
    time, after = UNIFORM.invariant(), UNIFORM.invariant("after_jump")
    for where, quantity, claimed, formula, simulation in [
        (
            "(46)",
            "P(N ≤ 0.6) after a jump",
            stats.beta.cdf(0.6, 1 - p, 1 + p),
            after.cdf(0.6),
            mean(sample.after <= 0.6),
        ),
        ("(47)", "E[N] after a jump", (1 - p) / 2, after.mean(), mean(sample.after)),
        ("(48)", "Var[N] after a jump", (1 - p**2) / 12, after.var(), variance(sample.after)),
        (
            "(49), (57)",
            "P(N ≤ 0.6) over time",
            printed.law_over_time(p).cdf(0.6),
            time.cdf(0.6),
            mean(sample.time <= 0.6),
        ),
        ("(50)", "E[N] over time", (1 - p) / (2 - p), time.mean(), mean(sample.time)),
        ("(51)", "Var[N] over time", (1 - p) / ((2 - p) ** 2 * (3 - p)), time.var(), variance(sample.time)),
        (
            "below (51)",
            "(47) divided by (50)",
            (2 - p) / 2,
            after.mean() / time.mean(),
            ratio(sample.after, sample.before),
        ),
    ]:
        yield Comparison(where, f"logistic, p = {p:g}: {quantity}", claimed, formula, simulation)


def _conversion(n_paths: int, rng: Generator) -> Rows:
    p, x = 0.25, 0.6
    for name, alpha in (("logistic", 1.0), ("Richards, α = 2.5", 2.5)):
        model = Richards(r=1.0, K=1.0, alpha=alpha, rate=p, survival=stats.uniform())
        after = model.invariant("after_jump")
        yield Comparison(
            "(55), (56)",
            f"{name}, p = {p:g}: P(N ≤ {x:g}) over time",
            printed.cdf_over_time(after, x, p, alpha),
            model.convert_invariant(after, to="time").cdf(x),
            mean(at_late_time(model, n_paths, rng) <= x),
        )


def _exponential(n_paths: int, rng: Generator) -> Rows:
    r, rate, a, n, t = 1.0, 2.0, 3.0, 3, 2.0
    p, kept, kept_squared = rate / r, a / (a + 1), a / (a + 2)
    model = Exponential(r, rate, stats.beta(a, 1))
    chain = model.jump_chain(1.0, n, n_paths=n_paths, rng=rng).after[:, -1]
    sizes, law = model.simulate(1.0, t, n_paths=n_paths, rng=rng).x, model.chain_distribution(1.0, n)
    # N_n has a finite variance only for p > 2, and a standard error needs a few moments more than that.
    often = model.replace(rate=8 * r)
    for where, quantity, claimed, formula, simulation in [
        (
            "Thm 4.1",
            "growth of ln N_n per jump",
            1 / p - 1 / a,
            model.thresholds().distance / rate,
            mean(np.log(chain) / n),
        ),
        (
            "Thm 4.2",
            f"E[N_{n}] at λ = {often.rate:g}",
            (kept * 8 / 7) ** n,
            often.chain_moment(1.0, n),
            mean(often.jump_chain(1.0, n, n_paths=n_paths, rng=rng).after[:, -1]),
        ),
        (
            "(19)",
            f"P(N_{n} ≤ 1)",
            printed.mass(printed.bessel_density, -50, 0, n, p, a),
            law.cdf(1.0),
            mean(chain <= 1),
        ),
        (
            "(23)",
            f"P(N_{n} > 5)",
            printed.mass(printed.elementary_density, math.log(5), 50, n, p, a),
            law.sf(5.0),
            mean(chain > 5),
        ),
        ("Thm 4.3", f"E[N({t:g})]", math.exp(t * (r - rate * (1 - kept))), model.moment(1.0, t), mean(sizes)),
        (
            "Thm 4.3",
            f"E[N({t:g})²]",
            math.exp(t * (2 * r - rate * (1 - kept_squared))),
            model.moment(1.0, t, 2),
            mean(sizes**2),
        ),
    ]:
        yield Comparison(where, f"exponential: {quantity}", claimed, formula, simulation)


def _reciprocal(n_paths: int, rng: Generator) -> Rows:
    # With the Beta(3, 2) of the figures, 1/N has too heavy a tail for a standard error to be trusted.
    p, a, b = 0.25, 8, 2
    m = (a + b - 1) / (a - 1)
    model = Logistic(r=1.0, K=1.0, rate=p, survival=stats.beta(a, b))
    _, after = at_late_jump(model, n_paths, rng, n_jumps=20)
    limit = m / (1 - p * (m - 1))
    yield Comparison("(35)", "logistic: limit of E[1/N_n]", limit, model.reciprocal_mean(), mean(1 / after))


def _gompertz(n_paths: int, rng: Generator) -> Rows:
    # A logistic population would die out at this p.
    p, x = 2.0, 0.1
    model = Gompertz(r=1.0, K=1.0, rate=p, survival=stats.uniform())
    law, (_, after) = model.invariant("after_jump"), at_late_jump(model, n_paths, rng, n_jumps=35)
    name, below = f"Gompertz, p = {p:g}", special.gammaincc(1 + p, -math.log(x))
    yield Comparison("(64)", f"{name}: P(N ≤ {x:g}) after a jump", below, law.cdf(x), mean(after <= x))
    yield Comparison("(65)", f"{name}: E[N] after a jump", 2 ** -(1 + p), law.mean(), mean(after))
