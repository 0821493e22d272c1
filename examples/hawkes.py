"""A Hawkes process: each event raises the intensity of further events, which then relaxes."""

from dataclasses import dataclass

import numpy as np

import pdmp


@dataclass
class Hawkes(pdmp.PDMP):
    """The state is the intensity."""

    background: float
    relaxation: float
    excitation: float

    def flow(self, t, x):
        return self.background + (x - self.background) * np.exp(-self.relaxation * t)

    def rate(self, t, x):
        return x

    def jump(self, x, mark):
        return x + self.excitation


model, t = Hawkes(background=0.5, relaxation=2.0, excitation=0.5), 200.0
counts = model.simulate(model.background, t, n_paths=5000, rng=1).n_jumps

# The mean intensity relaxes exponentially to `limit`, and the mean count is its integral.
pace = model.relaxation - model.excitation
limit = model.background * model.relaxation / pace
exact = limit * t + (model.background - limit) * (1 - np.exp(-pace * t)) / pace
error = counts.std() / counts.size**0.5
print(f"events by t = {t:g}: {counts.mean():.2f} +/- {error:.2f}, exact {exact:.4f}")
