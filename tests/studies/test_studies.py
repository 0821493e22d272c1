"""The studies, each run once through the command, and the parts that every study shares."""

import base64
import contextlib
import csv
import io
import re
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from matplotlib import image

from pdmp import Estimate, cli
from pdmp.reporting.report import Measured
from pdmp.studies import comparison
from pdmp.studies.comparison import Comparison
from pdmp.studies.extinction_times import cases, tables


def run(name, folder):
    with contextlib.redirect_stdout(io.StringIO()) as output:
        status = cli.main(["study", name, "--quick", "--seed", "1", "--out", str(folder)])
    return SimpleNamespace(folder=folder, status=status, output=output.getvalue())


def rows(folder, name):
    return list(csv.DictReader((folder / f"{name}.csv").read_text(encoding="utf-8").splitlines()))


# One test, because tests may be spread over processes, each of which would run the study again.
def test_the_thresholds_study(tmp_path):
    study = run("thresholds", tmp_path)
    assert study.status == 0
    assert "pdmp study thresholds --seed 1 --quick" in study.output
    assert all(f"  {path.name}\n" in study.output for path in study.folder.iterdir())
    check_claims(rows(study.folder, "comparison"))
    check_tables(rows(study.folder, "distances"), rows(study.folder, "table-1-regimes"))
    check_figures(study.folder)


def check_claims(claims):
    for row in claims:
        assert abs(float(row["simulation"]) - float(row["formula"])) < 4 * float(row["simulation error"]), row
    wrong = [row for row in claims if row["paper"] == "wrong"]
    assert {row["where"] for row in wrong} == {
        *("Fig. 3, left", "Fig. 3, right", "Fig. 4"),
        *("(49), (57)", "(50)", "(51)", "below (51)", "(55), (56)"),
    }
    for row in wrong:
        assert abs(float(row["simulation"]) - float(row["printed value"])) > 10 * float(row["simulation error"]), row
    by_place = {row["where"]: row for row in claims}
    assert {by_place[where]["paper"] for where in ("(19)", "(23)", "(35)", "(46)", "(65)")} == {"holds"}
    factor = by_place["below (51)"]
    assert (float(factor["printed value"]), float(factor["formula"])) == pytest.approx((0.75, 0.5))


def check_tables(distances, regimes):
    assert [float(row["I = r − r2"]) for row in distances] == pytest.approx([29 / 24, 5 / 8, 1 / 24, 0, -1 / 4])
    assert [row["fate"] for row in distances] == ["persists"] * 3 + ["critical", "dies out"]
    assert [row["interval"] for row in regimes] == ["r < r1", "r1 < r < r2", "r2 < r < r3", "r3 < r"]
    assert ["invariant" in row["logistic"] for row in regimes] == [False, False, True, True]


def test_the_extinction_times_study(tmp_path):
    assert run("extinction-times", tmp_path).status == 0
    check_figures(tmp_path)
    reference = {
        tuple(row[name] for name in ("model", "q", "K", "x0")): float(row["lambda_T"] or "inf")
        for row in rows(Path(__file__).parents[1] / "data", "hanson_tuckwell")
    }
    routes = rows(tmp_path, "routes")
    assert {row["model"] for row in routes} == set("ABC")
    for row in routes:
        exact, large = reference[row["model"], row["q"], row["K"], row["x"]], row["K"] == "50"
        assert float(row["quadrature"]) == pytest.approx(exact, rel=1e-8), row
        assert float(row["solver"]) == pytest.approx(exact, rel=1e-3 if large else 1e-6), row
        assert large or abs(float(row["simulation"]) - exact) < 4 * float(row["simulation error"]), row
    errors = {
        (row["form"], row["K"], row["q"]): float(row["error in T, %"]) for row in rows(tmp_path, "asymptotic-forms")
    }
    assert errors["(3.17) as printed", "100000", "0.5"] == pytest.approx(100 * (2 / np.pi - 1), abs=1)
    assert abs(errors["(3.17) corrected", "100000", "0.5"]) < 0.01
    assert abs(errors["(3.9)", "1000", "1"]) < 1e-4


@pytest.mark.parametrize(("route", "method", "factor"), [("solver", "numeric", 1.00001), ("simulation", "", 1.06)])
def test_a_route_that_is_off_fails_the_extinction_times_table(monkeypatch, route, method, factor):
    case, exact = cases.LARGE_B, cases.Case.time

    def time(self, q, x0, asked="formula"):
        return Estimate(exact(self, q, x0).value * (factor if (asked, q) == (method, 2) else 1))

    monkeypatch.setattr(cases.Case, "time", time)
    monkeypatch.setattr(tables, "CASES", [case])
    found = {q: Estimate(value := time(case, q, case.starts, "").value, 0.01 * value) for q in cases.RATIOS}
    table = tables.routes({case: found}, 100, cases.RATIOS)
    assert list(table.failures) == [f"Model B, K = 100000, q = 2, x = 5 ({route})"]
    assert [row[-1] for row in table.rows] == ["ok", "ok", "FAILED"]


def check_figures(folder):
    pictures = sorted(folder.glob("*.png"))
    assert [path.name[7] for path in pictures if path.name.startswith("figure-")] == list("12345")
    assert all(image.imread(path)[::4, ::4, :3].std() > 0.05 for path in pictures)
    html = (folder / "index.html").read_text(encoding="utf-8")
    sources = [source.removeprefix("data:image/png;base64,") for source in re.findall(r'(?:src|href)="(.*?)"', html)]
    assert sorted(map(base64.b64decode, sources)) == sorted(path.read_bytes() for path in pictures)


@pytest.mark.parametrize(
    ("value", "error", "confirmed"),
    [(1.04, 0.01, True), (1.06, 0.01, False), (np.nan, 0.01, False), (1.0, np.nan, False), (1.0, np.inf, False)],
)
def test_a_formula_is_confirmed_within_five_finite_errors(value, error, confirmed):
    table = comparison.table([Comparison("(1)", "mean", None, 1.0, Measured(value, error))], "")
    assert list(table.failures) == ([] if confirmed else ["(1), mean"])


@pytest.mark.parametrize(
    ("printed", "rounding", "verdict"),
    [(None, 0, "absent"), (1 / 3, 0, "holds"), (0.33, 0, "wrong"), (0.33, 0.005, "holds")],
)
def test_the_verdict_on_a_printed_value(printed, rounding, verdict):
    assert Comparison("", "", printed, 1 / 3, Measured(0, 1), rounding).verdict == verdict


@pytest.mark.parametrize(
    ("estimate", "exact"),
    [
        (lambda x, y: comparison.mean(x), 1),
        (lambda x, y: comparison.variance(x), 1),
        (lambda x, y: comparison.ratio(x, x + y), 0.5),
    ],
)
def test_standard_errors_match_the_scatter_of_repeats(estimate, exact):
    found = [estimate(x, y) for x, y in np.random.default_rng(1).exponential(size=(1000, 2, 1000))]
    values, errors = np.array([(each.value, each.error) for each in found]).T
    assert abs(values.mean() - exact) < 4 * values.std() / np.sqrt(values.size)
    assert errors.mean() == pytest.approx(values.std(), rel=0.1)
