"""Sweeps, their checkpoints, and sensitivities."""

import json
import shutil
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest
from helpers import add
from matplotlib.figure import Figure
from scipy import stats

import pdmp
from pdmp.algorithms.selection import choose

MODEL = pdmp.Logistic(1.5, 100, 0.5, stats.beta(3, 2))
GRIDS = {"r": [1.0, 1.5, 2.0], "rate": [0.5, 1.0]}


def distance(model):
    return model.thresholds().distance


def sampled(model):
    return model.extinction_probability(10, 8, [1, 5], method="simulation", n_paths=500)


def test_a_labelled_array():
    found = pdmp.sweep(MODEL, distance, **GRIDS)
    assert found.values == pytest.approx(np.subtract.outer(GRIDS["r"], np.multiply(GRIDS["rate"], 7 / 12)))
    assert np.isnan(found.errors).all()
    assert found.to_xarray().sel(r=2.0, rate=1.0) == pytest.approx(2 - 7 / 12)
    laws = pdmp.sweep(MODEL, distance, survival=[stats.uniform(), 0.5]).to_xarray()
    assert laws.sel(survival="uniform()") == pytest.approx(1)


def test_each_point_is_the_call_itself():
    def question(model):
        return model.extinction_probability(10, 8, [1, 5], method="simulation", n_paths=500, rng=7)

    found, alone = pdmp.sweep(MODEL, question, **GRIDS), question(MODEL.replace(r=2.0, rate=1.0))
    assert found.dims == ("r", "rate", "answer")
    assert np.array_equal([found.values[2, 1], found.errors[2, 1]], [alone.value, alone.error])


def test_one_seed_serves_every_point_whatever_the_threads():
    one, two = (pdmp.sweep(MODEL, sampled, rng=1, workers=workers, r=[1, 1, 2]).values for workers in (1, 2))
    assert np.array_equal(one, two)
    assert np.array_equal(one[0], one[1])
    assert not np.array_equal(one, pdmp.sweep(MODEL, sampled, rng=2, r=[1, 1, 2]).values)


def test_a_failing_point_is_named_and_spares_the_rest():
    with pytest.warns(pdmp.SweepWarning, match=r"K=-1: ValueError: K must be"):
        found = pdmp.sweep(MODEL, distance, K=[10, -1, 20])
    assert np.isnan(found.values).tolist() == [False, True, False]
    assert found.failures[0][0] == {"K": -1}
    with pytest.raises(ZeroDivisionError):
        pdmp.sweep(MODEL, lambda model: 1 / 0, K=[10, 20])


def test_warnings_are_summed_up():
    with pytest.warns(pdmp.AccuracyWarning, match="at rate=0 and 1 more points: no path") as caught:
        pdmp.sweep(MODEL, sampled, rate=[0, 0, 1])
    assert len(caught) == 1


@pytest.mark.parametrize(
    ("call", "error", "words"),
    [
        (lambda: pdmp.sweep(MODEL, distance, k=[1]), TypeError, "no parameter 'k'; it has r, K, rate, survival"),
        (lambda: pdmp.sweep(MODEL, distance, r=1.5), TypeError, "sequence"),
        (lambda: pdmp.sweep(MODEL, distance, r=[]), ValueError, "at least one"),
        (lambda: pdmp.sweep(MODEL, distance), TypeError, "at least one parameter"),
        (lambda: pdmp.sweep(MODEL, 3, r=[1]), TypeError, "question must be a function"),
        (lambda: pdmp.sweep(MODEL, lambda m: m.thresholds(), r=[1]), TypeError, "must return a number"),
        (lambda: pdmp.sweep(MODEL, distance, r=[1], executor=2), TypeError, "executor must be"),
        (lambda: pdmp.sensitivity(MODEL, distance, "k"), TypeError, "no parameter 'k'"),
        (lambda: pdmp.sensitivity(MODEL, distance, "survival"), TypeError, "must be a number"),
    ],
)
def test_bad_input(call, error, words):
    with pytest.raises(error, match=words):
        call()


KILLED = """
import os, signal, sys
from scipy import stats
import pdmp

def question(model):
    if model.r == 2.0:
        os.kill(os.getpid(), signal.SIGKILL)
    return model.extinction_probability(10, 8, [1, 5], method="simulation", n_paths=500)

model = pdmp.Logistic(1.5, 100, 0.5, stats.beta(3, 2))
pdmp.sweep(model, question, checkpoint=sys.argv[1], rng=3, workers=1, r=[1.0, 1.5, 2.0], rate=[0.5, 1.0])
"""


def test_a_killed_sweep_resumes_with_nothing_lost(tmp_path):
    assert subprocess.run([sys.executable, "-c", KILLED, tmp_path], check=False).returncode == -9
    answers = tmp_path / "answers.jsonl"
    assert len(answers.read_text().splitlines()) == 4
    with answers.open("a") as file:
        file.write('[123, [4, [2], ["0.')
    resumed, whole = (
        pdmp.sweep(MODEL, sampled, checkpoint=tmp_path, **GRIDS),
        pdmp.sweep(MODEL, sampled, rng=3, **GRIDS),
    )
    assert np.array_equal([resumed.values, resumed.errors], [whole.values, whole.errors])
    assert len(answers.read_text().splitlines()) == 7


def test_only_missing_and_damaged_answers_are_asked_again(tmp_path):
    asked = []

    def question(model):
        asked.append(model.r)
        return [model.r, np.inf, np.nan]

    pdmp.sweep(MODEL, question, checkpoint=tmp_path, workers=1, r=[1.25, 2.5])
    answers = tmp_path / "answers.jsonl"
    answers.write_text(answers.read_text().replace('"2.5"', '"2.6"'))
    found = pdmp.sweep(MODEL, question, checkpoint=tmp_path, r=[1.25, 2.5])
    assert asked == [1.25, 2.5, 2.5]
    assert np.array_equal(found.values, [[1.25, np.inf, np.nan], [2.5, np.inf, np.nan]], equal_nan=True)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"model": MODEL.replace(K=100.00001)}, "another model"),
        ({"model": MODEL.replace(survival=stats.beta(3, 2.00001))}, "another model"),
        ({"model": pdmp.Gompertz(1.5, 100, 0.5, stats.beta(3, 2))}, "another model"),
        ({"r": [1.0, 1.5, 2.1]}, "another grid"),
        ({"question": lambda model: model.thresholds().mean}, "another model or question"),
        ({"rng": 2}, "another rng"),
    ],
)
def test_a_checkpoint_of_something_else_is_refused(tmp_path, change, words):
    call = {"model": MODEL, "question": distance, "rng": 1, **GRIDS}

    def run(model, question, **rest):
        return pdmp.sweep(model, question, checkpoint=tmp_path, **rest)

    run(**call)
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    with pytest.raises(ValueError, match=words):
        run(**call | change)
    assert before == {path: path.read_bytes() for path in tmp_path.iterdir()}


def test_a_changed_hook_is_another_model(tmp_path):
    def run(decay):
        model = pdmp.PDMP(flow=lambda t, x: x * np.exp(-decay * t), rate=1.0, marks=1.0, jump=add)
        return pdmp.sweep(model, lambda m: m.simulate(1, 1).x, checkpoint=tmp_path, rate=[1, 2])

    assert np.array_equal(run(1.0).values, run(1.0).values)
    with pytest.raises(ValueError, match="another model"):
        run(2.0)


@pytest.mark.parametrize(("text", "words"), [('{"format": 2}', "later version"), ("[", "damaged"), ("{}", "damaged")])
def test_a_header_that_cannot_be_read(tmp_path, text, words):
    (tmp_path / "sweep.json").write_text(text)
    with pytest.raises(ValueError, match=words):
        pdmp.sweep(MODEL, distance, checkpoint=tmp_path, **GRIDS)


def test_a_checkpoint_of_format_1_opens(tmp_path):
    folder = shutil.copytree(Path(__file__).parents[1] / "data" / "checkpoint-1", tmp_path / "kept")
    assert json.loads((folder / "sweep.json").read_text())["format"] == 1
    found = pdmp.sweep(MODEL, distance, checkpoint=folder, **GRIDS)
    assert np.array_equal(found.values, pdmp.sweep(MODEL, distance, **GRIDS).values)
    assert len((folder / "answers.jsonl").read_text().splitlines()) == 6


@dataclass
class Shots(pdmp.PDMP):
    """Its mean at t = 1 from 0 is rate * size * (1 - exp(-decay)) / decay."""

    rate: float
    size: float
    decay: float
    marks = stats.expon()

    def flow(self, t, x):
        return x * np.exp(-self.decay * t)

    def jump(self, x, mark):
        return x + self.size * mark


def test_sensitivity_of_an_exact_answer():
    found = pdmp.sensitivity(MODEL.replace(rate=0), lambda model: model.r**3 * np.exp(model.rate))
    for name, exact in {"r": 6.75, "K": 0, "rate": 3.375}.items():
        assert abs(found.derivatives[name] - exact) <= min(found.derivatives[name].error + 1e-12, 1e-4)
    assert float(found.elasticities["r"]) == pytest.approx(3)


@pytest.mark.parametrize("rng", [None, 5, np.random.default_rng(5)])
def test_sensitivity_has_common_random_numbers(rng):
    found = pdmp.sensitivity(Shots(2, 0.3, 1), lambda model: model.simulate(0, 1, n_paths=20_000, rng=rng).x.mean())
    for name, exact in {"rate": 1, "size": 1, "decay": 1 / np.expm1(1) - 1}.items():
        assert abs(found.elasticities[name] - exact) < 4 * found.elasticities[name].error + 1e-9
    # Independent runs would leave an error of 0.03.
    assert found.elasticities["decay"].error < 0.002
    assert found.value.error > 0


def test_plots():
    lines = pdmp.plot.sweep(found := pdmp.sweep(MODEL, distance, **GRIDS), Figure().add_subplot())
    assert np.array_equal([line.get_ydata() for line in lines.lines], found.values.T)
    assert (lines.get_xlabel(), lines.lines[1].get_label()) == ("r", "rate = 1")
    image = pdmp.plot.sweep(found := pdmp.sweep(MODEL, distance, r=[1, 2], rate=range(7)), Figure().add_subplot())
    assert np.array_equal(image.collections[0].get_array(), found.values.T)
    bars = pdmp.plot.sensitivity(pdmp.sensitivity(MODEL, distance), Figure().add_subplot())
    assert [bar.get_width() for bar in bars.patches] == pytest.approx([0, -7 / 29, 36 / 29])


@pytest.mark.parametrize(
    "model",
    [
        MODEL,
        Shots(2, 0.3, 1),
        pdmp.PDMP(rate=1.0, marks=stats.expon(), jump=add, flow=lambda t, x: x + 2 * t),
        pdmp.Hassell(2.0, stats.norm(3, 1)),
    ],
    ids=lambda model: type(model).__name__,
)
def test_a_program_filled_from_a_template_is_the_one_that_building_gives(model, monkeypatch):
    name = "a" if isinstance(model, pdmp.Hassell) else "rate"
    values = [*np.random.default_rng(1).uniform(0.3, 3, 8), 1.0, 2.0, 0.3, 1.5]

    def question(model):
        return np.append(
            model.simulate(5, 3, n_paths=9, rng=1).x, model.extinction_times(5, 4, t_max=3, n_paths=9, rng=1)
        )

    filled = pdmp.sweep(model, question, **{name: values}).values
    monkeypatch.setattr("pdmp.simulation.job.compile_program", lambda *asked: choose(*asked[:2]).build(*asked[:2]))
    assert np.array_equal(filled, [question(model.replace(**{name: value})) for value in values])
