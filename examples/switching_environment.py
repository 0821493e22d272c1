"""An autocorrelated environment (Ginzburg et al. 1982, Section 3.1): good and bad spells of random length."""

import numpy as np

import pdmp


class Spells(pdmp.PDMP):
    components = ("log_size", "good")  # `good` is 1 or -1, with autocorrelation exp(-2 * rate * lag).
    r, swing, rate = 0.2, 0.5, 0.5

    def flow(self, t, x):
        log_size, good = x
        return log_size + (self.r + self.swing * good) * t, good

    def jump(self, x, mark):
        log_size, good = x
        return log_size, -good


spells = Spells()
r, swing, rate = spells.r, spells.swing, spells.rate
white = pdmp.NoisyExponential(r, sigma=swing / rate**0.5)  # ln N gains the same variance in the long run.

# The risk of halving, from a spell that is good or bad with even odds.
t = [1, 3, 10, 200]
start = (np.log(2), pdmp.mixture([(0.5, 1), (0.5, -1)]))
risk = spells.extinction_probability(start, lambda x: x[0], t, n_paths=150_000, rng=1)
for time, slow, fast in zip(t, risk, white.extinction_probability(2, 1, t), strict=True):
    print(f"risk by t = {time:3}: {slow:.3f} with spells, {fast:.3f} with white noise")

# Spells lower the risk most in the short run, but some of the difference stays for ever.
ever = swing / (swing + r) * 2 ** (-2 * rate * r / (swing**2 - r**2))
print(f"risk ever = {risk.value[-1]:.5g} +/- {risk.error[-1]:.2g}, exact {ever:.5g}")
