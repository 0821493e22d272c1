"""The models of the study, and the simulations that its figures and its table share."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ...estimate import Estimate
from ...models import HansonTuckwellA, HansonTuckwellB, HansonTuckwellC
from ...process import PDMP

# The values of q = rate / r in every figure.
RATIOS = (0.5, 1.0, 2.0)


@dataclass(frozen=True)
class Case:
    """A model at every q, and the starts at which its routes are compared.

    The rate is 1, so T is also λT.
    """

    letter: str
    K: float
    starts: tuple[float, ...]
    # The relative error that the solver is asked for and held to.
    tolerance: float = 1e-6
    # Whether paths end soon enough to simulate.
    simulated: bool = True

    @property
    def level(self) -> float:
        return 0.0 if self.letter == "A" else 1.0

    def model(self, q: float) -> PDMP:
        if self.letter == "B":
            return HansonTuckwellB(r=1 / q, K=self.K, rate=1.0)
        cls = HansonTuckwellA if self.letter == "A" else HansonTuckwellC
        return cls(r=1 / q, K=self.K, rate=1.0, m=1.0)

    def time(self, q: float, x0: ArrayLike, method: str = "formula") -> Estimate:
        model = self.model(q)
        return model.mean_extinction_time(x0, self.level, method=method, rtol=self.tolerance)

    def simulated_time(self, q: float, n_paths: int, rng: np.random.Generator) -> Estimate:
        return self.model(q).mean_extinction_time(
            self.starts, self.level, method="simulation", n_paths=n_paths, rng=rng
        )


MODEL_A = Case("A", 10, (1, 5, 10))
MODEL_B = Case("B", 10, (1.5, 5, 10))
MODEL_C = Case("C", 10, (1.5, 5, 10))
LARGE_A = Case("A", 50, (50,), tolerance=1e-3, simulated=False)
LARGE_B = Case("B", 100_000, (5,))
CASES = MODEL_A, LARGE_A, MODEL_B, LARGE_B, MODEL_C

# For each q, the simulated mean times from a case's starts.
Simulated = dict[float, Estimate]


def simulate(n_paths: int, rng: np.random.Generator) -> dict[Case, Simulated]:
    found = {}
    for case in CASES:
        if case.simulated:
            found[case] = {q: case.simulated_time(q, n_paths, rng) for q in RATIOS}
    return found
