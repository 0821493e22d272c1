"""The paper's claims as printed, by pdmp's formulas and by exact simulation."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from ...reporting.report import Measured, Table
from .. import comparison
from ..comparison import Comparison, mean, ratio, variance
from .cases import FAR, C, exact_mean, near, settled_near
from .convergence import Sweep

_H, _SQUARE = FAR.marks.mean(), FAR.marks.moment(2)
_PRESSURE, _NOISE = FAR.rate * _H, FAR.rate * _SQUARE


def table(fast: Sweep, n_paths: int, quick: bool, rng: np.random.Generator) -> Table:
    epsilon, n_slow = (0.05, n_paths // 4) if quick else (0.02, n_paths // 5)
    return comparison.table(
        [*_gaussian(fast, n_paths, rng), *_gamma(epsilon, n_slow, rng), *_threshold(n_paths, rng)],
        f"The Gaussian rows have ε = {FAR.epsilon:g}. The Gamma rows have ε = {epsilon:g} and {n_slow:,} paths, and "
        "fit the law by its moments. The formulas of both are limits, whose bias here is below one standard error. "
        "The rows marked exact hold for any ε, and those for the drift have ε = 0.5.",
    )


def _gaussian(fast: Sweep, n_paths: int, rng: np.random.Generator) -> Iterator[Comparison]:
    law, x = FAR.gaussian_approximation(), fast.samples[FAR.epsilon]
    chain = FAR.jump_chain(FAR.K, 1, n_paths=n_paths, rng=rng)
    losses = (1 - chain.after / chain.before).ravel() / FAR.epsilon
    yield Comparison("below (4)", "variance of ξ", _H, FAR.marks.var(), variance(losses))

    growth, lag = FAR.a - _PRESSURE, 0.5
    later = FAR.simulate(x[:n_paths], lag, rng=rng).x
    before, after = x[:n_paths] - x[:n_paths].mean(), later - later.mean()
    kept = ratio(before * after, before**2)
    relaxation = Measured(-math.log(kept.value) / lag, kept.error / kept.value / lag)
    yield Comparison("(14)", "relaxation rate", 1 - _PRESSURE / FAR.a, growth, relaxation)
    printed = FAR.epsilon * FAR.K**2 * growth * _NOISE / (2 * FAR.a)
    yield Comparison("below (15)", "Var[x] at equilibrium", printed, law.var(), variance(x))
    yield Comparison("exact", "E[x] at equilibrium", None, exact_mean(FAR), mean(x))


def _gamma(epsilon: float, n_paths: int, rng: np.random.Generator) -> Iterator[Comparison]:
    law, x = near(epsilon).diffusion_limit(scaled=True).invariant(), settled_near(epsilon, n_paths, rng)
    m, squares = x.mean(), (x - x.mean()) ** 2
    # By the delta method, the error of m² / var is that of the ratio of its linear parts.
    shape, scale = ratio(m * (2 * x - m), squares), ratio(squares, x)
    k, theta = law.mean() ** 2 / law.var(), law.var() / law.mean()
    yield Comparison("abstract, above (31)", "Gamma shape", 2 * C / _NOISE, k, shape)
    yield Comparison("(31)", "Gamma shape", 2 * C / _NOISE - 1, k, shape)
    yield Comparison("abstract", "Gamma scale", _NOISE / (2 * C), theta, scale)
    yield Comparison("above (31)", "Gamma scale", _SQUARE / (2 * _H), theta, scale)


def _threshold(n_paths: int, rng: np.random.Generator) -> Iterator[Comparison]:
    rare, t = 1e-100, 100.0
    for c in (0.2, 0.35, 0.5):
        model = near(0.5, c)
        growth = np.log(model.simulate(rare, t, n_paths=n_paths, rng=rng).x / rare) / t
        side = ">" if model.diffusion_limit().persistent else "<"
        quantity = f"drift of ln x near 0, c = {c:g} (2c {side} σ²)"
        yield Comparison("exact", quantity, None, model.thresholds().distance, mean(growth))
