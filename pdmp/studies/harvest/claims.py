"""The paper's claims as printed, by pdmp's formulas and by exact simulation."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from ...checks import Array
from ...reporting.report import Measured, Table
from .. import comparison
from ..comparison import Comparison, growth_rate, mean, ratio, variance
from .cases import FAR, C, exact_mean, near, settled_near
from .convergence import Convergence

_MEAN_LOSS = FAR.marks.mean()  # h
_MEAN_SQUARE_LOSS = FAR.marks.moment(2)  # h² + b²
_PRESSURE = FAR.rate * _MEAN_LOSS  # λh
_NOISE = FAR.rate * _MEAN_SQUARE_LOSS  # σ²


def table(fast: Convergence, n_paths: int, quick: bool, rng: np.random.Generator) -> Table:
    epsilon = 0.05 if quick else 0.02
    n_slow = n_paths // 4 if quick else n_paths // 5
    return comparison.table(
        [*_gaussian(fast, n_paths, rng), *_gamma(epsilon, n_slow, rng), *_threshold(n_paths, rng)],
        f"The Gaussian rows have ε = {FAR.epsilon:g}. The Gamma rows have ε = {epsilon:g} and "
        f"{n_slow:,} paths, and fit the law by its moments. The formulas of both are limits, whose "
        "bias here is below one standard error. The rows marked exact hold for any ε, and those "
        "for the drift have ε = 0.5.",
    )


def _gaussian(fast: Convergence, n_paths: int, rng: np.random.Generator) -> Iterator[Comparison]:
    """The claims about small deviations from the averaged equation."""
    chain = FAR.jump_chain(FAR.K, 1, n_paths=n_paths, rng=rng)
    losses = (1 - chain.after / chain.before).ravel() / FAR.epsilon
    yield Comparison("below (4)", "variance of ξ", _MEAN_LOSS, FAR.marks.var(), variance(losses))

    x = fast.samples[FAR.epsilon]
    growth = FAR.a - _PRESSURE
    relaxation = _relaxation_rate(x[:n_paths], rng)
    yield Comparison("(14)", "relaxation rate", 1 - _PRESSURE / FAR.a, growth, relaxation)

    law = FAR.gaussian_approximation()
    printed = FAR.epsilon * FAR.K**2 * growth * _NOISE / (2 * FAR.a)
    yield Comparison("below (15)", "Var[x] at equilibrium", printed, law.var(), variance(x))
    yield Comparison("exact", "E[x] at equilibrium", None, exact_mean(FAR), mean(x))


def _relaxation_rate(x: Array, rng: np.random.Generator, lag: float = 0.5) -> Measured:
    """Return the rate at which the autocorrelation decays, from stationary states `x`."""
    later = FAR.simulate(x, lag, rng=rng).x
    before = x - x.mean()
    after = later - later.mean()
    correlation = ratio(before * after, before**2)
    rate = -math.log(correlation.value) / lag
    return Measured(rate, correlation.error / correlation.value / lag)


def _gamma(epsilon: float, n_paths: int, rng: np.random.Generator) -> Iterator[Comparison]:
    """The claims about the Gamma law, whose shape is mean² / var and whose scale is var / mean."""
    law = near(epsilon).diffusion_limit(scaled=True).invariant()
    shape = law.mean() ** 2 / law.var()
    scale = law.var() / law.mean()

    x = settled_near(epsilon, n_paths, rng)
    m = x.mean()
    squares = (x - m) ** 2
    # By the delta method, the error of m² / var is that of the ratio of its linear parts.
    fitted_shape = ratio(m * (2 * x - m), squares)
    fitted_scale = ratio(squares, x)

    yield Comparison("abstract, above (31)", "Gamma shape", 2 * C / _NOISE, shape, fitted_shape)
    yield Comparison("(31)", "Gamma shape", 2 * C / _NOISE - 1, shape, fitted_shape)
    yield Comparison("abstract", "Gamma scale", _NOISE / (2 * C), scale, fitted_scale)
    printed_scale = _MEAN_SQUARE_LOSS / (2 * _MEAN_LOSS)
    yield Comparison("above (31)", "Gamma scale", printed_scale, scale, fitted_scale)


def _threshold(n_paths: int, rng: np.random.Generator) -> Iterator[Comparison]:
    """The exact drift of a rare population, on both sides of the diffusion's threshold."""
    for c in (0.2, 0.35, 0.5):
        model = near(0.5, c)
        growth = growth_rate(model, x0=1e-100, t=100.0, n_paths=n_paths, rng=rng)
        side = ">" if model.diffusion_limit().persistent else "<"
        quantity = f"drift of ln x near 0, c = {c:g} (2c {side} σ²)"
        yield Comparison("exact", quantity, None, model.thresholds().distance, growth)
