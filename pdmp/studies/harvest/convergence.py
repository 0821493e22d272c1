"""The error of each approximation against exact simulation as ε shrinks, and its order."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...checks import Array
from ...reporting.report import Measured, Table, verdict
from ..comparison import MOST_ERRORS, mean
from .cases import FAR, SETTLED, near, settled_near

_FAR_EPSILONS = (0.16, 0.08, 0.04, 0.02, FAR.epsilon)
_NEAR_EPSILONS = (0.2, 0.14, 0.1, 0.07, 0.05)
# How far terms of higher order may move a slope that is fitted at these ε.
_CURVATURE = 0.1


@dataclass(frozen=True)
class Series:
    """One error at each ε. `order` is its power of ε in theory, and `printed` the paper's."""

    approximation: str
    quantity: str
    order: float
    epsilons: Sequence[float]
    errors: Sequence[Measured]
    printed: float | None = None

    def magnitudes(self) -> tuple[Array, Array]:
        """Return the size of the error at each ε, and the standard error of that."""
        sizes = np.array([abs(each.value) for each in self.errors])
        return sizes, np.array([each.error for each in self.errors])

    def slope(self) -> Measured:
        """Return the weighted least-squares slope of ln error against ln ε."""
        size, error = self.magnitudes()
        # The standard error of a logarithm is the relative one.
        line, covariance = np.polyfit(
            np.log(self.epsilons), np.log(size), 1, w=size / error, cov="unscaled"
        )
        return Measured(float(line[0]), float(np.sqrt(covariance[0, 0])))

    @property
    def confirmed(self) -> bool:
        slope = self.slope()
        return abs(slope.value - self.order) <= _CURVATURE + MOST_ERRORS * slope.error


@dataclass(frozen=True)
class Convergence:
    """An approximation's errors, and the long-run sample at each ε."""

    series: Sequence[Series]
    samples: dict[float, Array]


def averaging(n_paths: int, rng: np.random.Generator) -> Convergence:
    """Measure the averaged equation and the Gaussian law, far from the threshold."""
    t = np.linspace(0, SETTLED, 31)
    centre = FAR.gaussian_approximation().mean()
    samples = {}
    largest = []
    for epsilon in _FAR_EPSILONS:
        x = FAR.replace(epsilon=epsilon).simulate(centre, t, n_paths=n_paths, rng=rng).x
        samples[epsilon] = x[:, -1].copy()
        largest.append(mean(abs(x / centre - 1).max(axis=1)))
    bias = [mean(1 - x / centre) for x in samples.values()]
    skew = [mean((x <= centre) - 0.5) for x in samples.values()]
    series = [
        Series("averaged (9), (10)", "E max |x/x* − 1|", 0.5, _FAR_EPSILONS, largest, printed=1.0),
        Series("averaged (9)", "1 − E[x]/x*", 1.0, _FAR_EPSILONS, bias),
        Series("Gaussian (15)", "P(x ≤ x*) − 1/2", 0.5, _FAR_EPSILONS, skew),
    ]
    return Convergence(series, samples)


def diffusion(n_paths: int, rng: np.random.Generator) -> Convergence:
    """Measure the Gamma law of the diffusion limit, near the threshold."""
    samples = {epsilon: settled_near(epsilon, n_paths, rng) for epsilon in _NEAR_EPSILONS}
    law = near(_NEAR_EPSILONS[0]).diffusion_limit(scaled=True).invariant()
    bias = [mean(1 - x / law.mean()) for x in samples.values()]
    shift = [mean((x <= law.median()) - 0.5) for x in samples.values()]
    series = [
        Series("Gamma (31)", "1 − E[X]/mean", 1.0, _NEAR_EPSILONS, bias),
        Series("Gamma (31)", "P(X ≤ median) − 1/2", 1.0, _NEAR_EPSILONS, shift),
    ]
    return Convergence(series, samples)


def errors(series: Sequence[Series]) -> Table:
    rows = []
    for each in series:
        for epsilon, error in zip(each.epsilons, each.errors, strict=True):
            rows.append((each.approximation, each.quantity, epsilon, error))
    return Table(
        "errors",
        "The error of each approximation as ε shrinks",
        "Each row compares exact simulation with an approximation in the long run. The averaged "
        f"equation has the equilibrium x*, and the maximum is over 31 times up to t = {SETTLED:g}, "
        "from x*. The mean and the median are those of the Gamma law.",
        ("approximation", "quantity", "ε", "simulation"),
        rows,
    )


def orders(series: Sequence[Series]) -> Table:
    return Table(
        "orders",
        "Orders of convergence",
        "The measured order is the slope of ln error against ln ε. The check is ok when it is "
        f"within {MOST_ERRORS} standard errors of the theory, plus {_CURVATURE:g} for terms of "
        "higher order. The paper's (10) bounds the largest deviation by a multiple of ε, but that "
        "is of order √ε, as (11) implies.",
        ("approximation", "quantity", "printed order", "theory", "measured order", "check"),
        [
            (s.approximation, s.quantity, s.printed, s.order, s.slope(), verdict(s.confirmed))
            for s in series
        ],
        [f"the order of {s.quantity}" for s in series if not s.confirmed],
    )
