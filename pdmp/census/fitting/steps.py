"""The data of a fit: the steps in ln N from each count to the next."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...checks import Array


@dataclass(frozen=True)
class Steps:
    """The logarithms `y` of the counts, and their times."""

    t: Array
    y: Array

    @property
    def span(self) -> Array:
        """The length of each step, in years."""
        return np.diff(self.t)

    @property
    def change(self) -> Array:
        """The change of ln N in each step."""
        return np.diff(self.y)

    @property
    def drift(self) -> float:
        """The maximum-likelihood μ of a diffusion."""
        return float((self.y[-1] - self.y[0]) / (self.t[-1] - self.t[0]))

    @property
    def residuals(self) -> Array:
        """The departures from steady growth, scaled to one year."""
        return np.asarray((self.change - self.drift * self.span) / np.sqrt(self.span))

    @property
    def sigma(self) -> float:
        """The maximum-likelihood σ of a diffusion."""
        return float(np.sqrt(np.mean(self.residuals**2)))
