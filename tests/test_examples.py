"""Each example is run, and what it prints is checked against an answer worked out here."""

import re
import runpy
from pathlib import Path

import numpy as np
import pytest
from scipy import integrate

EXAMPLES = Path(__file__).parents[1] / "examples"


def under_a_rising_rate(integral, end=15.0, r=0.3, loss=2 / 17):
    """E[K/N] by variation of constants, given the integral of the rate."""

    def carried(s):
        return np.exp(loss * (integral(end) - integral(s)) - r * (end - s))

    return carried(0) + r * integrate.quad(carried, 0, end)[0]


def under_a_growing_capacity(t, net=1 - 0.5 * 2 / 7):
    """E[K/N] in closed form: 1/K(t) is a constant plus an exponential."""
    fading = np.exp(-net * t)
    reciprocal = fading / 10 + 0.001 * (1 - fading) / net + 0.009 * (np.exp(-0.2 * t) - fading) / (net - 0.2)
    return reciprocal / (0.001 + 0.009 * np.exp(-0.2 * t))


def under_spells(speeds=(0.7, -0.3), rate=0.5):
    """The risk ever, from the decaying solution of the backward equations, which is 1 at the level in a bad spell."""
    exponents, vectors = np.linalg.eig(np.diag(1 / np.array(speeds)) @ (rate * np.array([[1, -1], [-1, 1]])))
    k = exponents.argmin()
    return (vectors[:, k] / vectors[1, k]).mean() * 2 ** exponents[k]


PREY = 0.8 + np.log(1.25)
ANSWERS = {
    "switching_gene": [1 / 20, 1 / 300, 1 / 4000],
    "switching_environment": [under_spells()],
    "hawkes": [133.2222],
    "neuron": [(3**0.8 - 1) / 0.8],
    "predator_prey": [PREY, 2 - 0.6 * PREY],
    "rising_rate": [
        under_a_rising_rate(lambda t: t**1.5 / 1.5),
        under_a_rising_rate(lambda t: (1 + t) * np.log1p(t) - t),
    ],
    "growing_capacity": [under_a_growing_capacity(t) for t in (5, 15, 30)],
}


@pytest.mark.parametrize("name", ANSWERS)
def test_an_example_prints_the_right_answer(name, capsys):
    runpy.run_path(str(EXAMPLES / f"{name}.py"), run_name="__main__")
    printed = re.findall(r"(\S+) \+/- (\S+), exact (\S+)", capsys.readouterr().out)
    for (value, error, exact), answer in zip(np.array(printed, dtype=float), ANSWERS[name], strict=True):
        assert exact == pytest.approx(answer, rel=1e-4)
        assert abs(value - answer) <= 4 * error <= 0.015 * answer


def test_every_example_is_checked_and_under_50_lines():
    lengths = {path.stem: len(path.read_text(encoding="utf-8").splitlines()) for path in EXAMPLES.glob("*.py")}
    assert lengths.keys() == ANSWERS.keys()
    assert max(lengths.values()) < 50
