"""Disturbances that grow more frequent: an open problem of Peckham, Waymire and De Leenheer (2016)."""

import numpy as np
from scipy import integrate, stats

import pdmp

RATES = {"t^0.5": lambda t, x: t**0.5, "ln(1+t)": lambda t, x: np.log1p(t)}
steady = pdmp.Logistic(r=0.3, K=1000, rate=1.0, survival=stats.beta(18, 2))
unit, end = steady.thresholds(), 15.0
print(f"a constant rate above {steady.r / unit.almost_sure:.3f} would be fatal")


def slope(t, m, rate):
    """The mean m of K/N solves a linear equation, whatever the rate does in time."""
    return steady.r * (1 - m) + rate(t, None) * unit.reciprocal * m


for name, rate in RATES.items():
    model = steady.replace(rate=rate)
    ratio = model.K / model.simulate(model.K, end, n_paths=50_000, rng=1).x
    exact = integrate.solve_ivp(slope, (0, end), [1.0], args=(rate,), rtol=1e-9).y[0, -1]
    error = ratio.std() / ratio.size**0.5
    print(f"rate {name}: E[K/N] at t = {end:g} is {ratio.mean():.3f} +/- {error:.3f}, exact {exact:.3f}")

    times = model.extinction_times(model.K, level=1, t_max=1000, n_paths=2000, rng=2)
    print(f"rate {name}: half the populations have fallen to N = 1 by t = {np.median(times):.0f}")
