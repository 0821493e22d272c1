"""Checkpoints of an earlier release, and questions that have changed since a checkpoint was made."""

import json
import os
import shutil
import sqlite3
import zlib
from concurrent.futures import ProcessPoolExecutor
from contextlib import closing
from functools import partial
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from checkpoint_cases import CASES, LOGISTIC, SETTINGS

import pdmp

KEPT = Path(__file__).parents[1] / "data" / "checkpoints"
GRID = np.linspace(1, 2, 9)
BONUS = {}


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def entries(folder):
    lines = (folder / "answers.jsonl").read_text().splitlines()
    return [json.loads(line)[1] for line in lines if line.endswith("]]")]


def kept_values(folder):
    return np.array([np.array(numbers, float).reshape(3, -1)[0] for _, _, numbers, _ in sorted(entries(folder))])


def reopen(name, folder):
    model, question, grids = CASES[name]
    return pdmp.sweep(model, question, checkpoint=folder, workers=1, **grids)


def copy(name, tmp_path):
    return shutil.copytree(KEPT / name, tmp_path / name)


def change_streams(folder):
    """Under another seed every simulation differs from the one kept, as it may in another release."""
    header = json.loads((folder / "sweep.json").read_text())
    (folder / "sweep.json").write_text(json.dumps(header | {"seed": header["seed"] + 1}))


@pytest.mark.parametrize("other_streams", [False, True])
@pytest.mark.parametrize("name", sorted(CASES.keys() - {"partial"}))
def test_an_old_checkpoint_opens_whole(name, other_streams, tmp_path):
    folder = copy(name, tmp_path)
    if other_streams:
        change_streams(folder)
    before = contents(folder)
    assert np.array_equal(reopen(name, folder).values.ravel(), kept_values(folder).ravel())
    assert contents(folder) == before


def test_an_old_checkpoint_opens_although_the_solver_has_other_digits(tmp_path):
    folder = copy("solver-plain", tmp_path)
    lines = []
    for entry in entries(folder):
        entry[2][0] = repr(float(entry[2][0]) * (1 + 1e-5))
        lines.append(json.dumps([zlib.crc32(json.dumps(entry).encode()), entry]) + "\n")
    (folder / "answers.jsonl").write_text("".join(lines))
    assert np.array_equal(reopen("solver-plain", folder).values, kept_values(folder).ravel())


def test_an_old_partial_checkpoint_resumes(tmp_path):
    folder = copy("partial", tmp_path)
    change_streams(folder)
    kept = kept_values(folder).ravel()
    found = reopen("partial", folder)
    assert np.array_equal(found.values.ravel()[:4], kept)
    exact = LOGISTIC.replace(r=0.8, rate=1.0).extinction_probability(30, 5, 20)
    assert abs(found.values[2, 1] - exact) < 4 * found.errors[2, 1]
    assert len(entries(folder)) == 6


@pytest.mark.parametrize(
    ("name", "change"),
    [
        ("formula", {"extra": {1.125: 1e-6}}),
        ("disasters", {"level": 5.0001}),
        ("solver", {"level": 5.001}),
        ("solver-plain", {"level": 5.02}),
        ("diffusion", {"level": 5.0001}),
        ("partial", {"level": 8.0}),
        ("own-class", {"level": 6.0}),
    ],
)
def test_an_old_checkpoint_of_another_question_is_refused(name, change, tmp_path, monkeypatch):
    folder = copy(name, tmp_path)
    change_streams(folder)
    before = contents(folder)
    for key, value in change.items():
        monkeypatch.setitem(SETTINGS, key, value)
    with pytest.raises(ValueError, match="another model or question"):
        reopen(name, folder)
    assert contents(folder) == before


class Slotted:
    __slots__ = ("_value",)

    def __call__(self):
        return self._value


def setting(kind, tmp_path, monkeypatch):
    """Return a function that reads a setting, and one that sets it."""
    nested, items, array, options, slotted = {"a": {}}, [0], np.zeros(1), SimpleNamespace(), Slotted()

    class Config:
        value = 0

    return {
        "dict": (lambda: nested["a"]["b"], partial(nested["a"].__setitem__, "b")),
        "list": (lambda: items[0], partial(items.__setitem__, 0)),
        "array": (lambda: array[0], array.fill),
        "attribute": (lambda: options.value, partial(setattr, options, "value")),
        "slot": (slotted, partial(setattr, slotted, "_value")),
        "class": (lambda: Config.value, partial(setattr, Config, "value")),
        "global": (partial(BONUS.get, "value"), partial(monkeypatch.setitem, BONUS, "value")),
        "environment": (lambda: float(os.environ["BONUS"]), lambda value: monkeypatch.setenv("BONUS", str(value))),
        "file": (lambda: np.loadtxt(tmp_path / "bonus"), lambda value: np.savetxt(tmp_path / "bonus", [value])),
    }[kind]


@pytest.mark.parametrize(
    "kind", ["dict", "list", "array", "attribute", "slot", "class", "global", "environment", "file"]
)
def test_a_small_change_at_one_point_is_seen(kind, tmp_path, monkeypatch):
    read, write = setting(kind, tmp_path, monkeypatch)

    def question(model):
        return model.r + (model.r == 1.125) * read()

    run = partial(pdmp.sweep, LOGISTIC, question, checkpoint=tmp_path / "kept", r=GRID)
    write(0.0)
    assert np.array_equal(run().values, run().values)
    write(1e-6)
    with pytest.raises(ValueError, match=r"the answer at r=1\.125"):
        run()


def test_a_change_that_cannot_be_seen_is_found_by_asking(tmp_path):
    with closing(sqlite3.connect(":memory:")) as base:

        def question(model):
            return model.r + base.execute("pragma user_version").fetchone()[0]

        run = partial(pdmp.sweep, LOGISTIC, question, checkpoint=tmp_path, workers=1, r=GRID)
        run()
        base.execute("pragma user_version = 1")
        with pytest.raises(ValueError, match="another model or question"):
            run()


def test_workers_that_outlive_a_sweep_do_not_keep_its_lock(tmp_path):
    with ProcessPoolExecutor(1) as pool:
        run = partial(pdmp.sweep, LOGISTIC, lambda m: m.r, checkpoint=tmp_path, executor=pool, r=GRID)
        assert np.array_equal(run().values, run().values)


def test_a_private_attribute_of_the_model_counts(tmp_path):
    model = LOGISTIC.replace()
    model._bonus = 0
    run = partial(pdmp.sweep, model, lambda m: m.r + (m.r == 1.125) * model._bonus, checkpoint=tmp_path, r=GRID)
    run()
    model._bonus = 1
    with pytest.raises(ValueError, match="another model or question"):
        run()


def test_logs_and_stops_do_not_make_another_question(tmp_path):
    asked, limit = [], {"calls": 5}

    def question(model):
        if len(asked) == limit["calls"]:
            raise KeyboardInterrupt
        asked.append(model.r)
        return model.thresholds().distance

    run = partial(pdmp.sweep, LOGISTIC, question, checkpoint=tmp_path, workers=1, r=GRID)
    with pytest.raises(KeyboardInterrupt):
        run()
    limit["calls"] = None
    run()
    assert asked == GRID.tolist()


def test_a_harmless_change_is_checked_once(tmp_path):
    asked, settings = [], {"scale": 2, "title": "draft"}

    def question(model):
        asked.append(model.r)
        return settings["scale"] * model.r

    run = partial(pdmp.sweep, LOGISTIC, question, checkpoint=tmp_path, r=GRID)
    run()
    settings["title"] = "final"
    assert np.array_equal(run().values, run().values)
    assert len(asked) == 2 * len(GRID)


def test_a_question_with_random_numbers_of_its_own_resumes(tmp_path):
    rng = np.random.default_rng(1)
    run = partial(pdmp.sweep, LOGISTIC, lambda m: rng.normal(m.r), checkpoint=tmp_path, workers=1, r=GRID)
    assert np.array_equal(run().values, run().values)
