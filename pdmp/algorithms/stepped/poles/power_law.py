"""A rate beside a pole, as a constant plus a power of the time from the pole."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ....tracing.graphs.graph import Node, maximum, minimum
from ....vm.rows import RowVector
from ....vm.tape import Block

# The ratio of the distances at which the rate is sampled.
SPACING = 4.0
# A higher power is not taken to be integrable.
STEEPEST = 1 - 1e-4
# A rate that rises by a smaller share from one sample to the next has no pole.
_FAINTEST = 1e-3
# The formulas divide by the power, and by its difference from 1, so neither may be less than this.
_CLEAR_OF_ZERO = 1e-6

# The last fit for each channel that has a rate.
_EDGE = RowVector("pole: edge")
_SCALE = RowVector("pole: scale")
POWER = RowVector("pole: power")


@dataclass(frozen=True)
class PowerLaw:
    """The rate `edge + scale * (z**-power - 1) / power` at the share z of the radius from a pole.

    This is the Box-Cox form, which tends to a logarithm as the power tends to 0.
    """

    edge: Node
    scale: Node
    power: Node

    @classmethod
    def fit(cls, samples: Sequence[Node]) -> PowerLaw:
        """Pass through the rates at z = 1, 1 / `SPACING` and its square."""
        first_rise = samples[1] - samples[0]
        second_rise = samples[2] - samples[1]
        has_pole = (first_rise > 0) & (second_rise > samples[0] * _FAINTEST)

        # Each rise is SPACING**power times the one before.
        log_spacing = float(np.log(SPACING))
        power = (second_rise / first_rise).apply(np.log) * (1 / log_spacing)
        power = has_pole.select(power, 0.5)
        power = (abs(power) < _CLEAR_OF_ZERO).select(_CLEAR_OF_ZERO, power)
        power = (power > STEEPEST).select(maximum(power, 1 + _CLEAR_OF_ZERO), power)

        scale = first_rise * power / (power * log_spacing).apply(np.expm1)
        return cls(samples[0], has_pole.select(scale, 0.0), power)

    @classmethod
    def load(cls, block: Block, k: int) -> PowerLaw:
        return cls(block[_EDGE[k]], block[_SCALE[k]], block[POWER[k]])

    def save(self, block: Block, k: int) -> None:
        block[_EDGE[k]] = self.edge
        block[_SCALE[k]] = self.scale
        block[POWER[k]] = self.power

    def density(self, log_z: Node) -> Node:
        """Return z times the rate."""
        return self.edge * log_z.apply(np.exp) + self.scale * self._excess(log_z)

    def integral(self, log_z: Node) -> Node:
        """Return an antiderivative of the rate by z."""
        z = log_z.apply(np.exp)
        return self.edge * z + self.scale * (self._excess(log_z) + z) / (1 - self.power)

    def _excess(self, log_z: Node) -> Node:
        """Return z * (z**-power - 1) / power."""
        # The cap keeps a pole that is not integrable finite, but far beyond any exponential draw.
        steep = minimum(log_z * (1 - self.power), 500.0).apply(np.exp)
        return (steep - log_z.apply(np.exp)) / self.power
