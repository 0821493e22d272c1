"""The generator of a function, against hand calculations."""

import math

import numpy as np
import pytest
from helpers import Reservoir
from scipy import special, stats

import pdmp

X = np.array([0.3, 1.0, 4.0])


@pytest.mark.parametrize(
    ("f", "exact"),
    [
        (lambda x: x, -X + 0.6),
        (lambda x: x**2, -2 * X**2 + 2 * (0.6 * X + 0.18)),
        (lambda x: np.exp(-x), np.exp(-X) * (X + 2 * (1 / 1.3 - 1))),
        (lambda x: np.cos(30 * x), 30 * X * np.sin(30 * X) + 2 * (np.exp(30j * X) * (1 / (1 - 9j) - 1)).real),
        (lambda x: x > 2, np.where(X > 2, 0, 2 * np.exp((X - 2) / 0.3))),
    ],
)
def test_shot_noise(f, exact):
    assert Reservoir().generator(f)(X) == pytest.approx(exact, rel=1e-9, abs=1e-10)


def test_the_derivative_is_exact_where_differences_would_lose_it():
    drifting = pdmp.PDMP(drift=lambda t, x: 1.0)
    assert drifting.generator(lambda x: 1e12 + np.sin(x))(X) == pytest.approx(np.cos(X), rel=1e-15)


def test_a_kink_takes_the_slope_that_the_flow_meets():
    assert pdmp.PDMP(drift=lambda t, x: -1.0).generator(np.abs)(0.0) == 1


def test_a_function_that_cannot_be_traced():
    found = Reservoir().generator(lambda x: math.exp(-x))(X)
    assert found == pytest.approx(np.exp(-X) * (X + 2 * (1 / 1.3 - 1)), rel=1e-7)


def test_the_logarithm_under_a_survival_law_with_a_heavy_end():
    model = pdmp.Logistic(r=1.5, K=10, rate=0.5, survival=stats.beta(0.3, 0.4))
    severity = special.digamma(0.7) - special.digamma(0.3)
    assert model.generator(np.log)(X) == pytest.approx(1.5 * (1 - X / 10) - 0.5 * severity, rel=1e-9)


def test_components_channels_and_the_clock():
    model = pdmp.PDMP(
        components=("a", "b"),
        drift=lambda t, x: (x[1], -t * x[0]),
        channels=[
            pdmp.Channel(lambda x, z: (x[0] * z[0], x[1] + z[1]), (stats.uniform(), stats.expon()), rate=2.0),
            pdmp.Channel(lambda x, z: (x[0] + z, x[1]), [1, 3], rate=lambda t, x: x[0] + t),
        ],
    )
    x = np.random.default_rng(1).random((2, 3, 2))
    a = x[..., 0]
    b = x[..., 1]
    exact = b * b - 5 * a * a + 2 * (a * (b + 1) / 2 - a * b) + (a + 5) * 2 * b
    assert model.generator(lambda x: x[0] * x[1])(x, t=5) == pytest.approx(exact, rel=1e-7)
    with pytest.raises(ValueError, match="2 components"):
        model.generator(lambda x: x[0])([1.0, 2.0, 3.0])


def test_a_map_gives_the_mean_change_in_one_step():
    model = pdmp.PDMP(channels=[pdmp.Channel(lambda x, z: 0.5 * x + z, stats.norm(), every=2.0)])
    assert model.generator(lambda x: x**2)(X) == pytest.approx(1 - 0.75 * X**2)


def test_an_infinite_mean_warns():
    with pytest.warns(pdmp.AccuracyWarning, match="may be infinite"):
        Reservoir(marks=stats.pareto(0.9)).generator(lambda x: x)(1.0)


def test_scheduled_jumps_are_not_left_out_in_silence():
    model = pdmp.PDMP(drift=lambda t, x: x, channels=[pdmp.Channel(lambda x, z: x / 2, every=1.0)])
    with pytest.raises(pdmp.MethodNotApplicable, match="every"):
        model.generator(np.log)(1.0)
