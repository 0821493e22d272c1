"""The index of impact, by every route, and the study of the paper that defines it."""

import csv

import numpy as np
import pytest
from helpers import assert_agree
from scipy import stats

import pdmp
from pdmp import cli, impact

BEFORE = pdmp.NoisyLogistic(0.02, 1000, 0.2)
AFTER = BEFORE.replace(r=0)
RUIN = pdmp.Exponential(1, 1, stats.beta(2, 1))


def test_the_reference_impact():
    exact = impact(BEFORE, AFTER, 500, 100, 50)
    assert (exact.method, float(exact)) == ("formula", pytest.approx(2.5418010, abs=1e-7))
    assert exact.log_value == pytest.approx(np.log(2.5418010))
    assert_agree(exact, impact(BEFORE, AFTER, 500, 100, 50, method="simulation", n_paths=1_200_000, rng=1), power=0.03)


def test_equation_2_6_where_both_risks_underflow():
    before = pdmp.NoisyExponential(0.5, 0.01)
    assert before.extinction_probability(100, 1, np.inf).value == 0
    assert float(impact(before, before.replace(r=0.4999), 100, 1, np.inf)) == pytest.approx(100**2 - 1)
    assert impact(before, before.replace(r=0.4), 100, 1, np.inf).log_value == pytest.approx(2000 * np.log(100))
    assert float(impact(before, before.replace(r=0.6), 100, 1, np.inf)) == -1


@pytest.mark.parametrize(("before", "x0", "t"), [(BEFORE, 150, 50), (RUIN, 150, 3)], ids=["diffusion", "pdmp"])
def test_the_paired_error_is_honest_and_small(before, x0, t):
    after = before.replace(r=0.9 * before.r)
    runs = [impact(before, after, x0, 100, t, method="simulation", n_paths=4000, rng=seed) for seed in range(100)]
    values, error = np.array([run.value for run in runs]), np.mean([run.error for run in runs])
    assert values.std() == pytest.approx(error, rel=4 / 200**0.5)
    assert abs(values.mean() - impact(before, after, x0, 100, t)) < 4 * error / 10
    risk = float(before.extinction_probability(x0, 100, t))
    assert error < 0.4 * np.sqrt(2 * (1 - risk) / (risk * 4000))


def test_the_impact_between_a_pdmp_and_a_diffusion():
    noisy, arguments = pdmp.NoisyExponential(0.1, 0.7), ([2, 4], 1, [1, 5])
    ratio = noisy.extinction_probability(*arguments) / RUIN.extinction_probability(*arguments)
    found = impact(RUIN, noisy, *arguments)
    assert found.value == pytest.approx(ratio - 1)
    assert_agree(found, impact(RUIN, noisy, *arguments, method="simulation", rng=1), power=0.05)
    with pytest.raises(pdmp.MethodNotApplicable):
        impact(RUIN, noisy, *arguments, method="numeric")


def test_the_impact_with_components_and_a_tolerance():
    def deaths(rate):
        return pdmp.PDMP(components=("n", "other"), rate=rate, jump=lambda x, mark: (x[0] - 1, x[1]))

    found = impact(deaths(1.0), deaths(1.5), [[1, 0], [2, 0]], lambda x: x[0], 1.0, rtol=0.004, rng=1)
    assert found.method == "simulation"
    assert (found.error <= 0.004 * found.value).all()
    assert_agree(pdmp.Estimate(stats.poisson.sf([0, 1], 1.5) / stats.poisson.sf([0, 1], 1.0) - 1), found)


def test_a_baseline_risk_of_zero_is_never_silent():
    with pytest.warns(pdmp.AccuracyWarning, match="baseline risk is 0 in 1 of the 2"):
        assert np.isnan(impact(BEFORE, AFTER, 500, 100, [0, 50]).value).tolist() == [True, False]
    with pytest.warns(pdmp.AccuracyWarning, match="baseline risk is 0"):
        assert float(impact(BEFORE, AFTER.replace(K=2000), 1000, 100, 50)) == np.inf
    with pytest.warns(pdmp.AccuracyWarning, match="no baseline path"):
        assert np.isnan(impact(BEFORE.replace(r=2), AFTER, 500, 100, 50, method="simulation", n_paths=500, rng=1))
    with pytest.warns(pdmp.AccuracyWarning, match="relative error"):
        impact(BEFORE, AFTER, 500, 100, 50, method="simulation", n_paths=150, rng=1)


def test_bad_input_to_impact():
    with pytest.raises(TypeError, match="impacted must be a model"):
        impact(BEFORE, 0.1, 500, 100, 50)
    with pytest.raises(ValueError, match="same components"):
        impact(BEFORE, pdmp.PDMP(components=("a", "b"), flow=lambda t, x: x), 500, 100, 50)
    with pytest.raises(ValueError, match="level must be below K"):
        impact(BEFORE, AFTER, 500, 1000, 50)
    with pytest.raises(TypeError, match="unexpected keyword"):
        impact(BEFORE, AFTER, 500, 100, 50, paths=3)
    with pytest.raises(pdmp.MethodNotApplicable, match="finite t"):
        impact(RUIN, RUIN, 4, 1, np.inf, method="simulation")


def test_the_quasi_extinction_study(tmp_path):
    assert cli.main(["study", "quasi-extinction", "--quick", "--seed", "1", "--out", str(tmp_path)]) == 0
    assert sorted(path.name[:8] for path in tmp_path.glob("*.png")) == [f"figure-{k}" for k in range(1, 6)]
    rows = list(csv.DictReader((tmp_path / "comparison.csv").read_text(encoding="utf-8").splitlines()))
    assert {row["where"] for row in rows if row["paper"] == "wrong"} == {"(2.7)", "(4.3)", "(4.4)", "(A.10)"}
    assert [row["where"] for row in rows if row["paper"] == "holds"] == ["Table I"] * 6 + ["(2.4)", "(2.6)"]
    calm, noisy = (float(row["formula"]) for row in rows if row["where"] == "Figure 2")
    assert calm > noisy


def test_rare_risks_by_splitting():
    before = pdmp.Exponential(1.0, 1.0, stats.beta(2, 1))
    models = before, before.replace(r=0.9)
    found = pdmp.impact(*models, 1000, 1, 30, method="splitting", n_paths=30_000, rng=1)
    assert abs(found - pdmp.impact(*models, 1000, 1, 30)) < 3 * found.error < 0.4 * found.value


def test_a_harvest_against_its_diffusion_limit():
    model = pdmp.ImpulseHarvest(1.2, 10, 2.0, stats.uniform(), 0.1)
    models = model, model.diffusion_limit()
    found = pdmp.impact(*models, 1.5, 0.8, 10, n_paths=20_000, rng=1)
    before, after = (each.extinction_probability(1.5, 0.8, 10, method="simulation", rng=2) for each in models)
    assert abs(found - (after / before - 1)) < 5 * found.error < 0.08
