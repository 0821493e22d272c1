"""A report as text, as a page and as files, and the style of its figures."""

import base64
import csv
import io

import matplotlib
import numpy as np
import pytest
from matplotlib import image

from pdmp.reporting import files, page, style, text
from pdmp.reporting.report import Measured, Outcome, Picture, Points, Report, Table, verdict

TABLE = Table(
    "numbers",
    "A <table>",
    "λ → ∞",
    ("what", "exact", "simulated"),
    [("a long description, which a narrow terminal has to wrap", 1 / 3, Measured(0.33349, 0.0012)), ("η", None, None)],
)
REPORT = Report("Title", "Words & more.", [TABLE], "the command")


def rows(folder, name):
    return list(csv.DictReader((folder / f"{name}.csv").read_text(encoding="utf-8").splitlines()))


def report_of(columns, *cells):
    return Report("Title", "Words.", [Table("name", "Table", "Caption.", columns, cells)], "origin")


def table_lines(report, width):
    return text.render(report, width, "utf-8").split("\n\n")[-1].splitlines()


@pytest.mark.parametrize(
    ("value", "error", "shown"), [(0.33349, 0.0012, "0.3335 ± 0.0012"), (1234.5, 21, "1234 ± 21"), (2, 0, "2 ± 0")]
)
def test_a_measurement_shows_two_digits_of_its_error(value, error, shown):
    assert str(Measured(value, error)) == shown


def test_text_fits_a_narrow_ascii_terminal_and_keeps_numbers_whole():
    shown = text.render(REPORT, 50, "ascii")
    assert shown.isascii()
    assert max(map(len, shown.splitlines())) <= 50
    assert "lambda -> inf" in shown
    assert "0.33333  0.3335 +/- 0.0012" in shown


def test_the_page_escapes_its_text():
    html = page.render(REPORT, {})
    assert "A &lt;table&gt;" in html
    assert "Words &amp; more." in html


def test_a_csv_gives_each_error_a_column(tmp_path):
    assert [path.name for path in files.write(REPORT, tmp_path)] == ["numbers.csv", "index.html"]
    first, second = rows(tmp_path, "numbers")
    assert first == {
        "what": TABLE.rows[0][0],
        "exact": "0.3333333333",
        "simulated": "0.33349",
        "simulated error": "0.0012",
    }
    assert list(second.values()) == ["η", "", "", ""]


def test_text_aligns_numbers_right_and_gives_each_line_of_a_cell_its_own():
    report = report_of(("name", "size"), ("one\ntwo", 1.5), ("three", None))
    assert table_lines(report, 80) == ["name   size", "-----  ----", "one     1.5", "two", "three     —"]


def test_only_the_widest_column_of_text_is_narrowed():
    report = report_of(("short", "long"), ("fifteen letters", "a remark that is much too long to fit"))
    assert table_lines(report, 37)[1:] == [
        "---------------  --------------------",
        "fifteen letters  a remark that is",
        "                  much too long to",
        "                  fit",
    ]


def test_a_table_of_numbers_overflows_rather_than_wraps():
    report = report_of(("a", "b"), (Measured(123456.789, 0.012), 0.25))
    assert table_lines(report, 10)[2:] == ["123456.789 ± 0.012  0.25"]


@pytest.mark.parametrize(
    ("encoding", "spelled"),
    [("utf-8", "Δ σ ä ≤ √"), ("latin-1", "Delta sigma ä <= ?"), ("ascii", "Delta sigma a <= ?")],
)
def test_text_spells_only_what_the_encoding_lacks(encoding, spelled):
    assert text.paragraph("Δ σ ä ≤ √", 80, encoding) == spelled


def test_the_page_marks_numbers_and_failed_checks():
    html = page.render(report_of(("x", "check"), (1, verdict(True)), (2, verdict(False))), {})
    assert '<tr><td class="number">1</td><td>ok</td></tr>' in html
    assert '<tr><td class="number">2</td><td class="alert">FAILED</td></tr>' in html


def test_remarks_are_only_on_the_page():
    report = Report("Title", "Words.", [Points("notes", "Notes", "Caption.", ["a < b"])])
    assert "<ul><li>a &lt; b</li></ul>" in page.render(report, {})
    assert "Notes" not in text.render(report, 80, "utf-8")


def test_the_index_links_only_to_pages_that_were_written():
    outcomes = [Outcome("good", "", 1.0), Outcome("broken", "", 1.0, ["<error>"], finished=False)]
    html = page.index(outcomes, "index.html", "origin")
    assert '<a href="good/index.html">good</a>' in html
    assert '<td>broken</td><td></td><td class="alert">FAILED<br>&lt;error&gt;</td>' in html


def test_a_figure_is_written_and_embedded_whatever_the_users_settings(tmp_path):
    figure, _ = style.figure(1, 1, height=0.5, width=1.0)
    with matplotlib.rc_context({"savefig.dpi": 10}):
        files.write(Report("Title", "Words.", [Picture("plot", "Plot", "Caption.", figure)]), tmp_path)
        assert matplotlib.rcParams["savefig.dpi"] == 10
    png = (tmp_path / "plot.png").read_bytes()
    assert image.imread(io.BytesIO(png)).shape[:2] == (150, 300)
    assert base64.b64encode(png) in (tmp_path / files.PAGE).read_bytes()


def test_simulated_points_have_bars_of_two_standard_errors():
    _, ax = style.single_panel()
    style.simulated_points(ax, [1.0], [5.0], np.array([0.25]), fmt="o")
    (bars,) = ax.collections
    assert bars.get_segments()[0].tolist() == [[1.0, 4.5], [1.0, 5.5]]


def test_a_folder_is_made_but_a_file_is_refused(tmp_path):
    files.prepare(tmp_path / "a" / "b")
    assert list((tmp_path / "a" / "b").iterdir()) == []
    (tmp_path / "file").touch()
    with pytest.raises(NotADirectoryError, match="it is a file"):
        files.prepare(tmp_path / "file")
