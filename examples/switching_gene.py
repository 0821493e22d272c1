"""A gene switches on and off at random. Its protein is made while it is on, and decays all the time."""

import pdmp


class Gene(pdmp.PDMP):
    components = ("protein", "on")
    rate = 10.0
    decay = 10.0

    def drift(self, t, x):
        protein, on = x
        return on - self.decay * protein, 0  # A discrete mode is a component with no drift.

    def jump(self, x, mark):
        protein, on = x
        return protein, 1 - on


protein = Gene().simulate([0, 0], 2.0, n_paths=200_000, rng=1).x[:, 0]

# With these rates the stationary law is uniform on (0, 1/10).
for k in (1, 2, 3):
    power = protein**k
    error = power.std() / power.size**0.5
    print(f"E[protein^{k}] = {power.mean():.5g} +/- {error:.2g}, exact {0.1**k / (k + 1):.5g}")
