"""`pdmp.assess` and its command."""

import inspect
import json
import re
from pathlib import Path

import numpy as np
import pytest

import pdmp
from pdmp.cli import main

COUNTS = [90, 84, 95, 71, 76]  # too few for any model but the diffusion, which is quick
CRASH = [52, 55, 51, 56, 53, 9, 14, 21, 30, 37, 45, 47, 54, 50, 55, 52]


@pytest.fixture(autouse=True)
def counts(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    Path("counts.csv").write_text("year,count\n" + "".join(f"{2000 + k},{n}\n" for k, n in enumerate(COUNTS)))


def test_the_command_prints_a_summary_and_writes_one_page_that_needs_nothing_else(capsys):
    assert main(["assess", "counts.csv", "--level", "20", "--years", "30"]) == 0
    risk = pdmp.fit(pdmp.read_census("counts.csv")).model.extinction_probability(76, 20, 30)
    out = " ".join(capsys.readouterr().out.split())
    assert f"20 or fewer within 30 years of the last count is estimated at {risk.value:.0%}" in out
    assert "cannot tell catastrophes" in out
    (page,) = Path("pdmp-results/counts").iterdir()
    html = page.read_text(encoding="utf-8")
    assert set(re.findall(r'(?:src|href)="(.{5})', html)) == {"data:"}
    assert {"reading", "counts", "models", "time", "level", "iucn", "assumptions"} < set(re.findall(r'id="(\w+)', html))


def test_json_is_strict_and_names_the_catastrophe(capsys):
    Path("crash.csv").write_text("year,a,b\n" + "".join(f"{2000 + k},{n},{k}\n" for k, n in enumerate(CRASH)))
    assert main(["assess", "crash.csv", "--level", "20", "--years", "10", "--count", "a", "--json", "--out", "x"]) == 0
    found = json.loads(capsys.readouterr().out, parse_constant=pytest.fail)
    assert (found["format_version"], found["model"]) == (1, "ricker+catastrophes")
    assert np.compress(np.array(found["catastrophes"]["probability"]) > 0.5, found["catastrophes"]["t"]) == [2005]
    assert found["distance"]["value"] == pytest.approx(
        found["params"]["r"] - found["params"]["rate"] / found["params"]["a"]
    )
    at_level = found["risk_by_level"]["level"].index(20)
    assert found["risk"]["value"] == found["risk_by_level"]["value"][at_level] == found["comparison"][0]["risk"]
    assert "2005 (53 to 9)" in Path(found["report"]).read_text(encoding="utf-8")


def test_an_infinite_capacity_is_null_in_json():
    census = pdmp.Census(range(8), [10, 11, 12, 15, 18, 25, 34, 55])
    found = pdmp.assess(census, 5, years=5, model="ricker")
    assert found.fit.params["K"] == np.inf
    assert json.loads(json.dumps(found.to_dict(), allow_nan=False))["params"]["K"] is None


@pytest.mark.parametrize(
    ("generation", "spans"), [(None, [10, 20, 100]), (3.5, [10.5, 20, 100]), (25, [75, 100, 100]), (40, [100] * 3)]
)
def test_the_spans_of_criterion_e(generation, spans):
    found = pdmp.assess("counts.csv", 20, years=5, generation_time=generation)
    rows, risks = found.to_dict()["iucn_criterion_e"], found.fit.model.extinction_probability(76, 20, spans).value
    assert [row["years"] for row in rows] == spans
    assert [row["risk"]["value"] for row in rows] == pytest.approx(risks)
    assert [row["met"] for row in rows] == list(risks >= [0.5, 0.2, 0.1])


def test_text_from_the_file_stays_text():
    text = "<script>$\\frac$&\x1b[2J\udcff"
    census = pdmp.Census(range(5), COUNTS, source=text, time_name=text, count_name=text, notes=[text])
    found = pdmp.assess(census, 20)
    html = found.write("out").read_text(encoding="utf-8")
    assert html.count("&lt;script&gt;$\\frac$&amp;") == 6
    assert "<script" not in html
    assert "\x1b" not in html + str(found)


def test_a_bar_shows_progress(capsys):
    pdmp.assess("counts.csv", 20, progress=True)
    assert "Assessing: 100%" in capsys.readouterr().err


def test_every_option_of_the_reader_has_a_flag(capsys):
    assert main(["assess", "--help"]) == 0
    flags = set(re.findall(r"--(\w+)", capsys.readouterr().out))
    assert set(list(inspect.signature(pdmp.read_census).parameters)[1:]) < flags


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("counts.csv --level 76", "already at or below the level"),
        ("counts.csv --level nan", "level must be"),
        ("counts.csv --level 20 --years 0", "years must be"),
        ("counts.csv --level 20 --years 5000", "at most 1000"),
        ("counts.csv --level 20 --generation-time -1", "generation time must be"),
        ("counts.csv --level 20 --model logistic", "must be one of"),
        ("counts.csv --level 20 --model ricker", "at least 6 counts"),
        ("counts.csv --level 20 --out counts.csv", "it is a file"),
        ("zero.csv --level 20", "count is 0 in 2005"),
        ("absent.csv --level 20", "absent.csv"),
    ],
)
def test_bad_input_gets_one_line_and_no_files(arguments, message, capsys):
    Path("zero.csv").write_text(Path("counts.csv").read_text() + "2005,0\n")
    assert main(["assess", *arguments.split()]) == 2
    out, err = capsys.readouterr()
    assert (out, err.count("\n"), message in err) == ("", 1, True)
    assert not Path("pdmp-results").exists()
