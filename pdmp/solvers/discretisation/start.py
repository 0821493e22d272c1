"""Where the paths of a question begin."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...checks import Array
from ...laws import Atoms, Law
from ..domain.marks import parts


@dataclass(frozen=True)
class Start:
    """Starting states, each with an answer of its own; or, with `weights`, one law.

    That law has its atoms at `points`, and the `continuous` parts with their probabilities.
    """

    points: Array
    weights: Array | None = None
    continuous: Sequence[tuple[float, Law]] = ()

    @classmethod
    def of(cls, x0: Array | Law) -> Start:
        if not isinstance(x0, Law):
            return cls(x0)
        points = [np.empty(0)]
        weights = [np.empty(0)]
        continuous = []
        for share, law in parts(x0):
            if isinstance(law, Atoms):
                values, masses = law.atoms()
                points.append(values)
                weights.append(masses * share)
            else:
                continuous.append((share, law))
        return cls(np.concatenate(points), np.concatenate(weights), continuous)

    def span(self) -> Array:
        """Return states that cover the range of the start."""
        states = [self.points]
        for _, law in self.continuous:
            states.append(np.append(law._typical((1e-9, 0.25, 0.5, 0.75, 1 - 1e-9)), law.support()))
        x = np.concatenate(states)
        return np.asarray(x[np.isfinite(x)])

    def combine(self, by_point: Array) -> Array:
        """Turn a row for each point into a row for each answer: their mixture, for a law."""
        return by_point if self.weights is None else (self.weights @ by_point)[None]
