"""Models and assertions that several test files share."""

import numpy as np
from scipy import stats

import pdmp


class Reservoir(pdmp.PDMP):
    """Shot noise, whose stationary law is Gamma(2, scale 0.3)."""

    rate = 2.0
    marks = stats.expon(scale=0.3)
    support = (0, np.inf)

    def flow(self, t, x):
        return x * np.exp(-t)

    def jump(self, x, mark):
        return x + mark


def count(x, mark):
    return x + 1


def keep(x, mark):
    return x


def take_mark(x, mark):
    return mark


def assert_mean(sample, expected, power=0.01):
    """The mean is within four standard errors, and those are small enough to show a bias of `power`."""
    sample = np.asarray(sample, dtype=float)
    error = sample.std() / np.sqrt(sample.size)
    assert abs(sample.mean() - expected) <= 4 * error, f"{sample.mean()} ± {error}, expected {expected}"
    assert 4 * error <= power * (abs(expected) or 1), f"± {error} is too coarse a test of {expected}"


def assert_law(sample, cdf):
    assert stats.kstest(np.ravel(sample), cdf).pvalue > 1e-3


def assert_poisson(counts, mean):
    assert_mean(counts, mean)
    assert_mean((counts - mean) ** 2, mean, power=0.03)


def draw(law, n, rng=1):
    """Draw from a law through the engine."""
    return pdmp.PDMP(rate=1.0, marks=law, jump=take_mark).jump_chain(0.0, 100, n_paths=n // 100, rng=rng).after.ravel()


def add(x, mark):
    return x + mark


def multiply(x, mark):
    return x * mark


def queue(rate):
    """The work in an M/M/1 queue with service rate 1."""
    return pdmp.PDMP(flow=lambda t, x: np.maximum(x - t, 0), rate=rate, marks=stats.expon(), jump=add)


def birth_death(immigration, birth, death):
    up = pdmp.Channel(count, rate=lambda t, x: immigration + birth * x)
    return pdmp.PDMP(channels=[up, pdmp.Channel(lambda x, mark: x - 1, rate=lambda t, x: death * x)])


def autoregression(every=1.0):
    return pdmp.PDMP(channels=[pdmp.Channel(lambda x, mark: 0.8 * x + mark, stats.norm(), every=every)])


def assert_agree(a, b, power=0.02):
    """Two estimates are within four joint errors, and those are small enough to show a bias of `power`."""
    error = np.hypot(a.error, b.error)
    assert (abs(a.value - b.value) <= 4 * error).all(), f"{a} against {b}"
    assert 4 * np.min(error / abs(a.value)) <= power, f"{b} is too coarse a test of {a}"
