"""Every form of law, drawn through the engine."""

import numpy as np
import pytest
from helpers import assert_law, assert_mean, draw
from scipy import special, stats

import pdmp


class Parabola(stats.rv_continuous):
    def _pdf(self, x):
        return 6 * x * (1 - x)


def test_the_log_mean_of_a_u_shaped_beta_keeps_its_tail():
    assert_mean(np.log(draw(stats.beta(0.1, 0.1), 2_000_000)), special.digamma(0.1) - special.digamma(0.2))


def test_the_mean_of_a_lognormal_keeps_its_tail():
    assert_mean(draw(stats.lognorm(1.5), 4_000_000), np.exp(1.5**2 / 2))


@pytest.mark.parametrize(
    ("law", "cdf"),
    [
        (stats.uniform(2, 3), stats.uniform(2, 3).cdf),
        (stats.expon(1, scale=2), stats.expon(1, 2).cdf),
        (stats.Normal(mu=1, sigma=2), stats.norm(1, 2).cdf),
        (stats.exp(stats.Normal()), stats.lognorm(1).cdf),
        (stats.truncnorm(-1, 2), stats.truncnorm(-1, 2).cdf),
        (stats.exponnorm(1.5), stats.exponnorm(1.5).cdf),
        (Parabola(a=0, b=1)(), stats.beta(2, 2).cdf),
        (
            pdmp.mixture([(0.3, stats.norm()), (0.7, stats.expon())]),
            lambda x: 0.3 * special.ndtr(x) + 0.7 * stats.expon.cdf(x),
        ),
        (pdmp.Gompertz(1, 1, 1, stats.uniform()).invariant(), stats.uniform().cdf),
    ],
)
def test_continuous_laws(law, cdf):
    assert_law(draw(law, 200_000), cdf)


@pytest.mark.parametrize(
    ("law", "pmf"),
    [
        (stats.poisson(3), {k: stats.poisson(3).pmf(k) for k in range(9)}),
        (stats.bernoulli(0.3, loc=2), {2: 0.7, 3: 0.3}),
        (stats.zipf(2.5), {k: k**-2.5 / special.zeta(2.5) for k in range(1, 6)}),
        (stats.rv_discrete(values=([0.5, 2.25], [0.2, 0.8])), {0.5: 0.2, 2.25: 0.8}),
        ([0.1, 0.7, 0.1, 0.4], {0.1: 0.5, 0.4: 0.25, 0.7: 0.25}),
        (np.arange(10), dict.fromkeys(range(10), 0.1)),
        (pdmp.mixture([(0.2, 0.0), (0.3, [1, 2]), (0.5, stats.uniform())]), {0: 0.2, 1: 0.15, 2: 0.15}),
        (0.25, {0.25: 1.0}),
    ],
)
def test_laws_with_atoms(law, pmf):
    sample = draw(law, 1_000_000)
    for value, probability in pmf.items():
        assert abs(np.mean(sample == value) - probability) <= 4 * np.sqrt(probability * (1 - probability) / sample.size)


@pytest.mark.skipif(not hasattr(stats, "Binomial"), reason="SciPy has new-style discrete laws from 1.16")
def test_a_new_style_discrete_law():
    sample = draw(stats.Binomial(n=10, p=0.3), 200_000)
    assert set(sample) <= set(range(11))
    assert_mean(sample, 3.0)


def test_a_lattice_too_wide_to_tabulate():
    assert_mean(draw(stats.geom(1e-6), 200_000), 1e6)


def test_a_tuple_gives_independent_marks():
    model = pdmp.PDMP(components=("a", "b"), rate=1, marks=(stats.norm(), stats.norm(5)), jump=lambda x, mark: mark)
    a, b = model.jump_chain([0, 0], 1, n_paths=400_000, rng=1).after[:, 0].T
    assert_law(a, stats.norm().cdf)
    assert_law(b, stats.norm(5).cdf)
    assert_mean(a * (b - 5), 0.0)


def test_without_marks_the_mark_is_none():
    model = pdmp.PDMP(rate=1, jump=lambda x, mark: 1.0 if mark is None else 2.0)
    assert model.jump_chain(0, 1, rng=1).after.tolist() == [[1.0]]


def test_two_scenarios_share_their_random_numbers():
    mild, harsh = draw(stats.beta(3, 2), 1000), draw(stats.beta(2, 3), 1000)
    np.testing.assert_allclose(stats.beta(3, 2).cdf(mild), stats.beta(2, 3).cdf(harsh), atol=1e-9)


def test_a_list_that_changes_is_read_again():
    values = [1.0]
    model = pdmp.PDMP(rate=1, marks=values, jump=lambda x, mark: mark)
    assert model.jump_chain(0, 1).after[0, 0] == 1
    values[0] = 2.0
    assert model.jump_chain(0, 1).after[0, 0] == 2
