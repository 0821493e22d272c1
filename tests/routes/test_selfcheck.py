"""An answer that "auto" takes from the solver is checked, and the check catches faults that are planted in it."""

import numpy as np
import pytest
from helpers import Reservoir, add, autoregression, birth_death, count, multiply, queue
from scipy import stats

import pdmp
from pdmp import PDMP, Channel
from pdmp.solvers.discretisation import layout
from pdmp.solvers.domain import wells
from pdmp.solvers.questions import fronts, readout, transient

FALL = Channel(lambda x, _: x - 1, rate=1.0)
MIXED = PDMP(channels=[FALL, Channel(multiply, stats.beta(9, 1), rate=0.1)])
WINDOW = PDMP(flow=lambda t, x: x + t, rate=1.0, jump=lambda x, _: x / 2)
ALLEE = PDMP(
    channels=[
        Channel(count, rate=lambda t, n: 3 * n**2 / (n + 100)),
        Channel(lambda x, _: x - 1, rate=lambda t, n: n * (1 + n / 350)),
    ]
)


def lose_exact_landings(monkeypatch):
    monkeypatch.setattr(layout, "_resting", lambda survey: np.empty(0))


def lose_far_wells(monkeypatch):
    monkeypatch.setattr(wells.Wells, "matter_beyond", lambda self, edge, side: False)


def strand_a_start_at_the_end(monkeypatch):
    monkeypatch.setattr(fronts.FlowTable, "_out_of_boundary_cells", lambda self, x, cell: x)

    def without_the_check_of_mass(*arguments):
        law = readout.read_law(*arguments)
        law.error = 0.0
        return law

    monkeypatch.setattr(transient, "read_law", without_the_check_of_mass)


@pytest.mark.parametrize(
    ("plant", "ask", "route"),
    [
        (lose_exact_landings, lambda **how: MIXED.mean_extinction_time(3, 0, rtol=1e-3, **how), "simulated paths"),
        (lose_exact_landings, lambda **how: MIXED.extinction_probability(3, 0, 2, rtol=1e-3, **how), "simulated paths"),
        (lose_far_wells, lambda **how: ALLEE.mean_extinction_time(2, 0, **how), "wider range"),
        (strand_a_start_at_the_end, lambda **how: WINDOW.distribution(0, 1.5, rtol=1e-2, **how), "simulated paths"),
    ],
)
def test_a_planted_fault_is_caught(monkeypatch, plant, ask, route):
    assert ask().checked.startswith("checked by")
    plant(monkeypatch)
    assert ask(method="numeric").checked == "", "the fault is silent without the check"
    with pytest.warns(pdmp.AccuracyWarning, match=rf"it gives [-\d.]+.*, against [-\d.]+.* by .*{route}"):
        assert ask().checked.startswith("CONTRADICTED")


@pytest.mark.parametrize(
    ("ask", "how"),
    [
        (lambda: queue(0.5).mean_extinction_time([0, 1, 2, 3], 0), "simulated paths and the solver on a wider range"),
        (lambda: queue(0.5).extinction_time_variance(stats.uniform(1, 1), 0), "simulated paths"),
        (lambda: Reservoir(rate=30).mean_extinction_time(9, 1), "Dynkin's identity"),
        (lambda: Reservoir(rate=30).extinction_probability(9, 1, [1e6, 1e12]), "up to t ="),
        (lambda: queue(1.5).extinction_probability(1, 0, [0, np.inf]), "at t = inf, checked by Dynkin's"),
        (lambda: autoregression(0.5).mean_extinction_time(1, -1), "simulated paths"),
        (lambda: birth_death(5, 0, 1).distribution(0, 1e4), "up to t ="),
        (lambda: Reservoir().distribution(1, 1e9), "up to t ="),
        (lambda: Reservoir().invariant("before_jump"), "simulated from this law"),
        (lambda: Reservoir().quasi_stationary(0.2), "simulated from this law"),
        (lambda: pdmp.Hassell(2, stats.norm(3, 1)).invariant(), "simulated from this law"),
    ],
)
def test_an_answer_says_how_it_was_checked(ask, how):
    checked = ask().checked
    assert checked.startswith("checked by")
    assert how in checked


def test_an_answer_that_cannot_be_checked_says_so():
    assert repr(PDMP(rate=1.0, jump=lambda x, _: x).mean_extinction_time(1, 0)) == (
        "<Estimate inf by numeric; not checked: no simulation can confirm that a moment is infinite>"
    )


def test_the_check_is_deterministic_and_leaves_the_users_numbers_alone():
    rng, model = np.random.default_rng(5), PDMP(rate=1.0, marks=stats.norm(-0.5), jump=add)
    first, second = (model.mean_extinction_time(2, 0, rng=rng) for _ in range(2))
    assert (first.value, first.checked) == (second.value, second.checked)
    assert first.value == model.mean_extinction_time(2, 0, method="numeric").value
    assert rng.random() == np.random.default_rng(5).random()


def test_the_check_does_not_make_a_sensitivity_a_simulated_one():
    found = pdmp.sensitivity(queue(0.5), lambda model: model.mean_extinction_time(1, 0), "rate")
    assert found.derivatives["rate"].method == "numeric"
    assert found.derivatives["rate"].value == pytest.approx(4, rel=1e-4)
