"""Extinction times and risks by the solver, against exact answers and simulation."""

import csv
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest
from helpers import Reservoir, assert_agree, autoregression, birth_death, multiply, queue
from scipy import stats

import pdmp

NUMERIC = {"method": "numeric"}
SIMULATION = {"method": "simulation", "rng": 1}
with (Path(__file__).parents[1] / "data" / "hanson_tuckwell.csv").open() as file:
    ROWS = [row for row in csv.DictReader(file) if float(row["K"]) in (10, 50, 1e5)]


@dataclass
class A(pdmp.PDMP):
    r: float
    K: float
    rate = 1.0
    marks = stats.expon()

    def drift(self, t, x):
        return self.r * x * (1 - x / self.K)

    def jump(self, x, mark):
        return x - mark


class B(A):
    marks = stats.uniform()

    def jump(self, x, mark):
        return x - x * mark


class C(A):
    def drift(self, t, x):
        return -self.r * x

    def jump(self, x, mark):
        return x + mark if x + mark < self.K else x


RUIN = pdmp.PDMP(flow=lambda t, x: x * np.exp(t), rate=1.0, marks=stats.beta(2, 1), jump=multiply)


@pytest.mark.parametrize("row", ROWS, ids=lambda row: "-".join(row[key] for key in ("model", "q", "K", "x0")))
def test_hanson_and_tuckwell_as_a_users_own_classes(row):
    model = {"A": A, "B": B, "C": C}[row["model"]](1 / float(row["q"]), float(row["K"]))
    found = model.mean_extinction_time(float(row["x0"]), float(row["level"]))
    assert found.method == "numeric"
    assert found.value == pytest.approx(float(row["lambda_T"]), rel=1e-6)
    assert abs(found.value - float(row["lambda_T"])) <= 3 * found.error + 1e-9 * found.value


def test_the_ruin_problem():
    found = RUIN.extinction_probability(4, 1, [0, 1, 5, 20, np.inf], **NUMERIC)
    assert found.value == pytest.approx([0, 0.0494853105, 0.109154075, 0.124695227, 0.125], rel=1e-5)
    assert RUIN.extinction_probability(1e10, 1, 100, **NUMERIC).value == pytest.approx(4.99998e-11, rel=1e-5, abs=0)


def test_a_risk_curve_over_1e18_time_units():
    model = A(1.0, 50)
    mean = pdmp.HansonTuckwellA(1.0, 50, 1.0, 1.0).mean_extinction_time(50, 0).value
    found = model.extinction_probability(50, 0, [1e-6 * mean, mean], rtol=1e-3)
    assert found.value == pytest.approx(-np.expm1([-1e-6, -1]), rel=1e-4)


def test_the_busy_period_of_a_queue():
    x0 = np.array([[0.0, 0.5], [2.0, 7.0]])
    assert queue(0.7).mean_extinction_time(x0, 0, **NUMERIC).value == pytest.approx(x0 / 0.3, rel=1e-6)
    assert queue(0.7).extinction_time_variance(x0, 0, **NUMERIC).value == pytest.approx(1.4 * x0 / 0.027, rel=1e-6)
    assert queue(1.5).extinction_probability(x0, 0, np.inf, **NUMERIC).value == pytest.approx(np.exp(-x0 / 2), rel=1e-5)


@pytest.mark.parametrize(
    ("model", "x0", "level", "ever"),
    [
        (RUIN, 4, 1, 0.125),
        (RUIN.replace(rate=2.0), 4, 1, 1),
        (queue(1.0), 1, 0, 1),
        (Reservoir(), 1, 0, 0),
        (pdmp.Logistic(1.0, 10, 3.0, stats.uniform()), 5, 0, 0),
        (pdmp.Logistic(1.0, 10, 0.0, 0.5), 5, 1, 0),
        (birth_death(0, 2, 1), 1, 0, 0.5),
    ],
)
def test_an_infinite_mean_time(model, x0, level, ever):
    assert model.mean_extinction_time(x0, level, **NUMERIC).value == np.inf
    assert model.extinction_probability(x0, level, np.inf, **NUMERIC).value == pytest.approx(ever, rel=1e-5)


def test_only_some_starts_are_doomed():
    allee = pdmp.PDMP(drift=lambda t, x: x * (x - 2))
    found = allee.mean_extinction_time([0.1, 1.5, 2, 3], 0.5, **NUMERIC)
    assert found.value == pytest.approx([0, np.log(9) / 2, np.inf, np.inf])


def test_paths_that_the_flow_takes_out_make_a_step_in_the_risk():
    found = Reservoir().extinction_probability(1, 0.5, [0.6, 0.8, 2], rtol=1e-3, **NUMERIC)
    assert found.value[0] < 1e-6
    assert_agree(found[1:], Reservoir().extinction_probability(1, 0.5, [0.8, 2], **SIMULATION))
    bare = pdmp.PDMP(drift=lambda t, x: -1.0).extinction_probability(2, 1, [0.999, 1, 1.001], **NUMERIC)
    assert bare.value == pytest.approx([0, 1, 1])


def test_counts():
    assert birth_death(0, 0, 0.1).mean_extinction_time(10, 0, **NUMERIC).value == pytest.approx(29.28968254)
    by_four = (np.exp(4) - 1) / (2 * np.exp(4) - 1)
    assert birth_death(0, 2, 1).extinction_probability([1, 3], 0, 4, **NUMERIC).value == pytest.approx(
        [by_four, by_four**3]
    )


SEVERAL_CHANNELS = pdmp.PDMP(
    drift=lambda t, x: np.sin(x) + 0.2 * (4 - x),
    channels=[
        pdmp.Channel(multiply, stats.beta(0.5, 0.5), rate=lambda t, x: 0.1 * x),
        pdmp.Channel(lambda x, z: x + z, pdmp.mixture([(0.5, stats.gamma(2)), (0.5, [-1.0, 1.5])]), rate=0.7),
    ],
)


@pytest.mark.parametrize(
    ("model", "x0", "level", "upper"),
    [
        (pdmp.Logistic(1.5, 100, 1.5, 0.5), [2, 150], 1, None),
        (pdmp.AdditiveDisasters(1.0, 10, 1.0, 2.0), [1, 5], 0, None),
        (RUIN, 4, 1, 20),
        (Reservoir(), 0.5, -np.inf, 1.5),
        (Reservoir(), stats.uniform(0, 2), 0.5, None),
        (autoregression(every=0.5), 1, -2, None),
        (SEVERAL_CHANNELS, [1, 7], 0.5, None),
    ],
)
@pytest.mark.parametrize("question", ["mean_extinction_time", "extinction_time_variance"])
def test_moments_agree_with_simulation(question, model, x0, level, upper):
    ask = getattr(model, question)
    found = ask(x0, level, upper=upper, rtol=1e-4, **NUMERIC)
    assert_agree(found, ask(x0, level, upper=upper, **SIMULATION), 0.015 if "mean" in question else 0.06)


def test_a_missed_tolerance_warns():
    with pytest.warns(pdmp.AccuracyWarning, match="misses rtol = 1e-14"):
        found = B(1.0, 10).mean_extinction_time(5, 1, rtol=1e-14)
    assert found.value == pytest.approx(pdmp.HansonTuckwellB(1.0, 10, 1.0).mean_extinction_time(5, 1).value, rel=1e-9)


def test_paths_that_leave_the_support_are_not_lost_in_silence():
    leaky = Reservoir(marks=stats.norm())
    with pytest.raises(pdmp.MethodNotApplicable, match="leave the model's support"):
        leaky.mean_extinction_time(1, -np.inf, upper=3, **NUMERIC)
