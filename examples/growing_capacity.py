"""A carrying capacity that grows logistically: an open problem of Peckham, Waymire and De Leenheer (2016)."""

import numpy as np
from scipy import integrate, stats

import pdmp


class GrowingCapacity(pdmp.PDMP):
    r, rate, marks = 1.0, 0.5, stats.beta(8, 2)
    first, last, pace = 100.0, 1000.0, 0.2

    def capacity(self, t):
        return self.last / (1 + (self.last / self.first - 1) * np.exp(-self.pace * t))

    def drift(self, t, x):
        return self.r * x * (1 - x / self.capacity(t))

    def jump(self, x, mark):
        return x * mark


model, start, times = GrowingCapacity(), 10.0, [5.0, 15.0, 30.0]
sizes = model.simulate(start, times, n_paths=20_000, rng=1).x

# The mean m of 1/N solves a linear equation, whatever the capacity does in time.
loss = model.rate * model.marks.expect(lambda d: 1 / d - 1)
solved = integrate.solve_ivp(
    lambda t, m: model.r * (1 / model.capacity(t) - m) + loss * m, (0, 30), [1 / start], t_eval=times, rtol=1e-9, atol=0
)
for t, size, m in zip(times, sizes.T, solved.y[0], strict=True):
    ratio, exact = model.capacity(t) / size, model.capacity(t) * m
    error = ratio.std() / ratio.size**0.5
    print(f"t = {t:g}: E[N] = {size.mean():.0f}, E[K/N] = {ratio.mean():.4f} +/- {error:.4f}, exact {exact:.4f}")
