"""A solved law's pdf follows the true density, however loose the tolerance of its cdf."""

import numpy as np
import pytest
from helpers import Reservoir, add
from scipy import signal, stats

import pdmp


def peaks(density):
    return signal.find_peaks(density, prominence=0.002 * density.max())[0].size


@pytest.mark.parametrize("x0", [0.5, 1.0])
def test_two_steps_of_a_map(x0):
    x = np.linspace(1e-3, 0.8, 800)
    b = np.linspace(-3, 9, 20_001)
    first = (2 * x0 / (1 + x0) ** b)[:, None]
    second = stats.norm.pdf(np.log(2 * first / x), 3 * np.log1p(first), np.log1p(first)) / x
    exact = stats.norm.pdf(b, 3, 1) @ second * (b[1] - b[0])
    density = pdmp.Hassell(2, stats.norm(3, 1)).distribution(x0, 2, rtol=1e-2).pdf(x)
    assert np.abs(density - exact).max() < 0.005 * exact.max()
    assert peaks(density) == peaks(exact) == 1


@pytest.mark.parametrize("rtol", [2e-2, 1e-5])
@pytest.mark.parametrize("rate", [1.5, 40, 900])
def test_a_gamma_law(rate, rtol):
    exact = stats.gamma(rate, scale=0.3)
    x = np.linspace(0, 2 * exact.isf(1e-6), 5000)
    density = Reservoir(rate=rate).invariant(rtol=rtol).pdf(x)
    assert np.abs(density - exact.pdf(x)).max() < 0.005 * exact.pdf(x).max()
    assert peaks(density) == 1


def test_a_step_does_not_overshoot():
    step = pdmp.PDMP(channels=[pdmp.Channel(add, stats.uniform(0.31, 1.37), every=1.0)])
    density = step.distribution(0.2, 1, rtol=1e-2).pdf(np.linspace(0, 3, 30_001))
    assert density.max() == pytest.approx(1 / 1.37, rel=0.01)


def test_the_densities_of_overlapping_parts_add():
    """Halving or quartering a Gamma variable, at random."""
    marks = [0.25, 0.5]
    model = pdmp.PDMP(flow=lambda t, x: x + t, rate=1.0, marks=marks, jump=lambda x, mark: x * mark)
    before = model.invariant("before_jump")
    after = model.invariant("after_jump")
    x = np.linspace(0.1, 2, 20)
    assert after.pdf(x) == pytest.approx(sum(before.pdf(x / mark) / mark for mark in marks) / 2, rel=1e-3)
