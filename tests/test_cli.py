"""The `pdmp` command, with a stand-in for the study. test_studies.py runs the real one."""

import os
import re
import subprocess
import sys
from types import SimpleNamespace

import numpy as np
import pytest

import pdmp
from pdmp.cli import main
from pdmp.reporting.report import Measured, Report, Table
from pdmp.studies import STUDIES


@pytest.fixture(autouse=True)
def toy(monkeypatch, tmp_path):
    def run(seed, quick):
        study.calls.append((seed, quick))
        return Report("Toy", "", [Table("values", "Values", "", ("λ",), [(1.25,)], study.failures)])

    study = SimpleNamespace(summary="A stand-in", run=run, calls=[], failures=[])
    monkeypatch.setitem(STUDIES, "toy", study)
    monkeypatch.chdir(tmp_path)
    return study


def test_python_m_pdmp_gives_the_version():
    done = subprocess.run([sys.executable, "-m", "pdmp", "--version"], capture_output=True, text=True)
    assert (done.returncode, done.stdout) == (0, f"pdmp {pdmp.__version__}\n")


def test_no_command_prints_help(capsys):
    assert main([]) == 0
    assert "reproduce and check a paper" in capsys.readouterr().out


def test_list_names_every_study_and_writes_nothing(capsys):
    assert main(["study", "--list"]) == 0
    assert [line.split()[0] for line in capsys.readouterr().out.splitlines()] == list(STUDIES)
    assert not os.listdir()


@pytest.mark.parametrize(
    ("options", "call", "folder"),
    [([], (0, False), "pdmp-results/toy"), (["--seed", "7", "--quick", "--out", "a/b"], (7, True), "a/b")],
)
def test_a_study_prints_its_tables_and_says_where_its_files_are(toy, tmp_path, capsys, options, call, folder):
    assert main(["study", "toy", *options]) == 0
    assert toy.calls == [call]
    assert (tmp_path / folder / "values.csv").read_text(encoding="utf-8") == "λ\n1.25\n"
    output = capsys.readouterr().out
    assert "1.25" in output
    assert str(tmp_path / folder / "index.html") in output


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["study"], "name a study; choose from: thresholds"),
        (["study", "threshold"], "there is no study 'threshold'"),
        (["study", "toy", "--seed", "-1"], "whole number >= 0, got '-1'"),
        (["study", "toy", "--out", ""], "--out must name a folder"),
        (["study", "toy", "--out", "file"], "it is a file"),
        (["study", "toy", "--out", "file/below"], "give --out a writable folder"),
        (["study", "all", "--out", "file"], "it is a file"),
        (["simulate"], "invalid choice"),
    ],
)
def test_bad_arguments_get_one_line_before_any_work(toy, tmp_path, capsys, arguments, message):
    (tmp_path / "file").touch()
    assert main(arguments) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line
    assert not toy.calls


def test_a_failed_check_fails_the_command_and_keeps_the_files(toy, tmp_path, capsys):
    toy.failures.append("(1), the mean")
    assert main(["study", "toy"]) == 1
    assert "disagree on: (1), the mean" in capsys.readouterr().err
    assert (tmp_path / "pdmp-results/toy/index.html").exists()


def test_a_file_that_cannot_be_written_is_named(tmp_path, capsys):
    (tmp_path / "values.csv").mkdir()
    assert main(["study", "toy", "--out", "."]) == 1
    assert "cannot write 'values.csv'" in capsys.readouterr().err


def test_ctrl_c_leaves_no_traceback(toy, capsys):
    def interrupted(seed, quick):
        raise KeyboardInterrupt

    toy.run = interrupted
    assert main(["study", "toy"]) == 130
    assert capsys.readouterr().err == "pdmp: interrupted\n"


@pytest.fixture
def last(toy, monkeypatch):
    """Leave two studies: the toy, and then this one."""
    two = {"toy": toy, "last": SimpleNamespace(summary="<Last>", run=lambda *_: Report("Last", "", []))}
    for module in ("pdmp.cli", "pdmp.studies.batch"):
        monkeypatch.setattr(f"{module}.STUDIES", two)


def index(folder):
    html = (folder / "index.html").read_text(encoding="utf-8")
    links = re.findall(r'href="(.*?)"', html)
    assert all((folder / link).exists() for link in links)
    return html, links


@pytest.mark.parametrize(
    ("options", "call", "folder"),
    [([], (0, False), "pdmp-results"), (["--seed", "7", "--quick", "--out", "a"], (7, True), "a")],
)
def test_all_runs_every_study_under_one_index(toy, last, tmp_path, capsys, options, call, folder):
    assert main(["study", "all", *options]) == 0
    assert toy.calls == [call]
    html, links = index(tmp_path / folder)
    assert links == ["toy/index.html", "last/index.html"]
    assert "&lt;Last&gt;" in html
    assert "FAILED" not in html
    assert str(tmp_path / folder / "index.html") in capsys.readouterr().out


def test_all_reports_a_failed_check_and_keeps_every_study(toy, last, tmp_path, capsys):
    toy.failures.append("(1), the mean")
    assert main(["study", "all", "--out", "."]) == 1
    html, links = index(tmp_path)
    assert len(links) == 2
    assert "FAILED<br>(1), the mean" in html
    output = capsys.readouterr()
    assert [line.split()[:2] for line in output.out.splitlines()[:2]] == [["toy", "FAILED"], ["last", "ok"]]
    assert "toy: the routes disagree on: (1), the mean" in output.err


def test_all_goes_on_after_a_study_that_raises(toy, last, tmp_path, capsys):
    toy.run = lambda seed, quick: 1 / 0
    assert main(["study", "all", "--out", "."]) == 1
    assert index(tmp_path)[1] == ["last/index.html"]
    assert "toy: stopped by: ZeroDivisionError" in capsys.readouterr().err


def test_all_checks_every_folder_before_any_work(toy, last, tmp_path, capsys):
    (tmp_path / "last").touch()
    assert main(["study", "all", "--out", "."]) == 2
    assert "cannot write to 'last'" in capsys.readouterr().err
    assert not toy.calls


def test_an_interrupted_run_of_all_leaves_no_stale_index(toy, last, tmp_path):
    def interrupted(seed, quick):
        raise KeyboardInterrupt

    assert main(["study", "all", "--out", "."]) == 0
    toy.run = interrupted
    assert main(["study", "all", "--out", "."]) == 130
    assert not (tmp_path / "index.html").exists()


def test_a_table_may_hold_numpy_measurements(toy, capsys):
    table = Table("values", "Values", "", ("x",), [(Measured(*np.array([0.5, 0.012])),), (Measured(*np.zeros(2)),)])
    toy.run = lambda seed, quick: Report("Toy", "", [table])
    assert main(["study", "toy"]) == 0
    assert re.search("0.500 ± 0.012\n +0 ± 0\n", capsys.readouterr().out)
