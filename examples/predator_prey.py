"""Predator and prey. Epidemics strike the prey more often when it is crowded; predators are harvested yearly."""

import numpy as np
from scipy import stats

import pdmp


class PredatorPrey(pdmp.PDMP):
    components = ("prey", "predator")
    growth, capacity, death = 2.0, 4.0, 0.8
    epidemics, survival = 0.3, stats.beta(3, 1)
    harvest = 0.2

    def drift(self, t, x):
        prey, predator = x
        return prey * (self.growth * (1 - prey / self.capacity) - predator), predator * (prey - self.death)

    def channels(self):
        return [
            pdmp.Channel(lambda x, d: (d * x[0], x[1]), self.survival, rate=lambda t, x: self.epidemics * x[0]),
            pdmp.Channel(lambda x, _: (x[0], (1 - self.harvest) * x[1]), every=1.0),
        ]


model = PredatorPrey()
t = np.arange(30.025, 130, 0.05)
averages = model.simulate([1.0, 1.0], t, n_paths=400, rng=1, rtol=1e-6).x.mean(axis=1)

# In the long run neither logarithm drifts, which fixes both averages over time.
prey = model.death - np.log(1 - model.harvest)
predator = model.growth * (1 - prey / model.capacity) + model.epidemics * prey * model.survival.expect(np.log)
for name, sample, exact in zip(model.components, averages.T, (prey, predator), strict=True):
    error = sample.std() / sample.size**0.5
    print(f"average {name}: {sample.mean():.5f} +/- {error:.5f}, exact {exact:.5f}")
