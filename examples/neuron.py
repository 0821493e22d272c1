"""A leaky integrate-and-fire neuron. It spikes at a threshold, and random inhibition sends it back to rest."""

from dataclasses import dataclass

import numpy as np

import pdmp


@dataclass
class Neuron(pdmp.PDMP):
    current: float = 1.5
    threshold: float = 1.0
    inhibition: float = 0.8

    def drift(self, t, v):
        return self.current - v

    def reset(self, v, mark):
        return 0.0

    def channels(self):
        return [
            pdmp.Channel(self.reset, when=lambda t, v: v - self.threshold, name="spike"),
            pdmp.Channel(self.reset, rate=self.inhibition, name="inhibition"),
        ]


model = Neuron()
jumps = model.jump_chain(0.0, 100_000, rng=1)
intervals = np.diff(jumps.t[jumps.channel_name == "spike"])

# A spike needs a gap in the inhibition as long as the climb from rest to the threshold.
climb = np.log(model.current / (model.current - model.threshold))
exact = np.expm1(model.inhibition * climb) / model.inhibition
error = intervals.std() / intervals.size**0.5
print(f"mean time between spikes: {intervals.mean():.4f} +/- {error:.4f}, exact {exact:.4f}")
print(f"shortest: {intervals.min():.6f}, exact {climb:.6f}")
