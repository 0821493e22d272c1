"""read_census: each way of saving a series gives the series, or a message with the line and the cure."""

import datetime
import inspect
import os
import re
import sys
import zipfile
from pathlib import Path

import numpy as np
import pytest

import pdmp

YEARS, COUNTS = [1998, 1999, 2000, 2002], [1510, 217, 326.5, 88]
CLEAN = "year,count\n1998,1510\n1999,217\n2000,326.5\n2002,88\n"
BODY = CLEAN.partition("\n")[2]
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")
REAL = Path(os.environ.get("PDMP_CENSUS_DATA", Path(__file__).parents[4] / "shared" / "census"))


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        file = tmp_path / "counts.csv"
        file.write_bytes(content if isinstance(content, bytes) else content.encode())
        return pdmp.read_census(file, **options)

    return read


@pytest.fixture
def workbook(tmp_path):
    openpyxl = pytest.importorskip("openpyxl")

    def workbook(**sheets):
        book = openpyxl.Workbook()
        for name, rows in sheets.items():
            sheet = book.create_sheet(name)
            for row in rows:
                sheet.append(row)
        book.save(tmp_path / "counts.xlsx")
        return tmp_path / "counts.xlsx"

    return workbook


def series(census):
    return census.t.tolist(), census.count.tolist()


def with_column(name, value):
    return f"year,count,{name}\n" + BODY.replace("\n", f",{value}\n")


SAME = {
    "clean": CLEAN,
    **{f"separator {mark!r}": CLEAN.replace(",", mark) for mark in (";", "\t", " ", "|", "   ", ", ", " ; ")},
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")},
    **{f"line end {end!r}": CLEAN.replace("\n", end) for end in ("\r\n", "\r", "\r\r\n", "\n\n", ",,\n")},
    **{f"missing {text!r}": CLEAN + f"2001,{text}\n" for text in ("NA", "N/A", "NULL", "", "#N/A")},
    **{f"thousands {text}": CLEAN.replace("1510", text) for text in ('"1,510"', "1 510", "1\u202f510", "1'510")},
    "decimal commas": EUROPEAN,
    "decimal commas and points for thousands": EUROPEAN.replace("1510", "1.510"),
    "decimal commas between spaces": EUROPEAN.replace(";", " "),
    "Excel's hint": "sep=;\n" + EUROPEAN,
    "upper case": CLEAN.upper(),
    "other names": "Saison,Vögel\n" + BODY,
    "no header": BODY,
    "a header in a comment": "# bears\n# year count\n" + BODY.replace(",", " "),
    "titles": 'Bears, by year\nPeriod,1998,2002\n# "open quote\n\n' + CLEAN,
    "a title between spaces": "Bears by year from 1998 to 2002\n" + CLEAN.replace(",", " "),
    "units": "year,count\n(AD),(adults)\n" + BODY,
    "footer": CLEAN + "Total,2141.5\nSource: a survey of 2003\n",
    "a comment and a second header": CLEAN.replace("2000,", "# 2001,5\nyear,count\n2000,"),
    "unsorted": "year,count\n2000,326.5\n1998,1510\n2002,88\n1999,217\n",
    "count first": "n,yr\n1510,1998\n217,1999\n326.5,2000\n88,2002\n",
    "a covariate": with_column("rain", "3.5"),
    "an error column": with_column("count_se", "3.5"),
    "a remark of two lines": with_column("remark", '"wet,\nand cold"'),
    "row numbers": '"i" "yr" "bears"\n1 1998 1510\n2 1999 217\n3 2000 326.5\n4 2002 88\n',
    "R's row names": '"yr" "N"\n"1" 1998 1510\n"2" 1999 217\n"3" 2000 326.5\n"4" 2002 88\n',
    "lined up": "Census year   Adult females\n" + BODY.replace(",", "     "),
    "seasons": "winter,count\n1998/99,1510\n1999/00,217\n2000/01,326.5\n2002/03,88\n",
    "across": "year,1998,1999,2000,2001,2002\ncount,1510,217,326.5,,88\n",
    "across, bare": "1998,1999,2000,2002\n1510,217,326.5,88\n",
    "across, from R": "Bears\nsite,X2002,X1998,X1999,X2000,Total\nnorth,88,1510,217,326.5,2141.5\n",
}


@pytest.mark.parametrize("name", SAME)
def test_a_file_gives_the_clean_result(read, name):
    assert series(read(SAME[name])) == (YEARS, COUNTS)


@pytest.mark.parametrize(("name", "page"), [("Bären", "cp1252"), ("Численность медведей", "cp1251")])
def test_a_code_page_is_guessed_and_noted(read, name, page):
    census = read(CLEAN.replace("count", name).encode(page))
    assert (census.count_name, series(census)) == (name, (YEARS, COUNTS))
    assert "guess" in census.notes[0]


def test_a_code_page_can_be_named(read):
    assert read(CLEAN.replace("count", "počet").encode("cp1250"), encoding="cp1250").count_name == "počet"


@pytest.mark.parametrize(
    "form", ["%Y-%m-%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%d %b %Y", '"%B %d, %Y"', "%Y%m%d", "%Y-%m-%dT00:00:00Z"]
)
def test_dates_become_decimal_years(read, form):
    days = datetime.date(1999, 3, 15), datetime.date(2000, 7, 2)
    census = read("Date,N\n" + "".join(f"{day:{form}},5\n" for day in days))
    assert census.t == pytest.approx([1999.2, 2000.5], abs=1e-9)


@pytest.mark.parametrize(
    ("text", "line", "options", "expected"),
    [
        ("year;n\n2000;9\n2001;1,234\n", 3, {"decimal": "."}, ([2000, 2001], [9, 1234])),
        ("year;n\n2000;9\n2001;1,234\n", 3, {"decimal": ","}, ([2000, 2001], [9, 1.234])),
        ("year,n\n2000,9\n2001,1.234\n", 3, {"decimal": ","}, ([2000, 2001], [9, 1234])),
        ("year,males,females\n2000,4,5\n", 1, {"count": "Females"}, ([2000], [5])),
        ("year,count,count2\n2000,4,5\n", 1, {"count": "count2"}, ([2000], [5])),
        ("year,count,count\n2000,4,5\n", 1, {"count": "3"}, ([2000], [5])),
        ("year,bears,rain\n2000,~4,5\n", 1, {"count": "rain"}, ([2000], [5])),
        ("year,1,2,3\n2000,4,5,6\n2001,7,8,9\n", 1, {"count": "2"}, ([2000, 2001], [5, 8])),
        ("site,2000,2001,2002\nA,1,2,3\nB,4,5,6\n", 1, {"count": "B"}, ([2000, 2001, 2002], [4, 5, 6])),
        ("2000,1500\n2001,1600\n", 1, {"time": "1"}, ([2000, 2001], [1500, 1600])),
        ("year,n\n2000,4\n2000,6\n", 3, {"repeated": "mean"}, ([2000], [5])),
        ("year,n\n2000,4\n2000,6\n", 3, {"repeated": "last"}, ([2000], [6])),
        ("date,n\n02/07/2000,4\n", 2, {"dates": "dmy"}, ([2000.5], [4])),
        ("date,n\n07/02/2000,4\n", 2, {"dates": "mdy"}, ([2000.5], [4])),
        ("date,n\n15/03/59,4\n", 2, {"since": "1950"}, ([1959.2], [4])),
        ("year,n\n98,4\n99,5\n00,6\n", 4, {"since": "1950"}, ([1998, 1999, 2000], [4, 5, 6])),
        ("year,n\n2000,4\n2001,-999\n", 3, {"missing": "-999"}, ([2000], [4])),
        ("year\tn\n2000\t\t4\n", 2, {"separator": "space"}, ([2000], [4])),
    ],
)
def test_an_ambiguity_names_its_line_and_the_option_that_settles_it(read, text, line, options, expected):
    [name] = options
    with pytest.raises(ValueError, match=rf"counts.csv, line {line}: .*{name}=.*\(--{name}"):
        read(text)
    assert series(read(text, **options)) == expected


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (CLEAN.replace("217", "-3"), "line 3: .* negative"),
        (CLEAN.replace("217", "21²"), "line 3: .* not a number"),
        (CLEAN.replace("217", "1e999"), "line 3: .* not a number"),
        (CLEAN.replace("217", '"21,7"'), "line 3: .* decimal comma"),
        (CLEAN.replace("1510", "1,510"), "line 2: there are 3 cells"),
        (with_column("remark", "").replace("1510", "1,510"), "line 2: there are 4 cells"),
        ("year,count,\n1998,1,510\n1999,217,\n", "line 2: there are 3 cells"),
        ("year n rain\n1998 5 3\n1999 4\n", "line 3: there are 2 cells"),
        (CLEAN.replace("1998", "l998"), "line 2: .* neither a year nor a date"),
        (CLEAN.replace("2002,", "2002;"), "line 5: .* neither a year nor a date"),
        (CLEAN.replace("1999", "199"), "line 3: .* not a year"),
        (CLEAN.replace("217", "21\n7"), "line 4: .* not a year"),
        (CLEAN.replace("1999", ""), "line 3: .* has no time"),
        (CLEAN.replace("1999", "1999-06-01"), "line 3: .* is a date"),
        (CLEAN + "year,wolves\n2003,4\n", "line 6"),
        (with_column("remark", "").replace("217,", '217,"wet'), "line 3: a quotation mark"),
        ("date,n\n2001-02-30,4\n", "line 2: .* not a valid date"),
        ("date,n\n35960,4\n", "line 2: .* day number"),
        ("time (days),n\n1,4\n2,5\n", "not in years"),
        ("year,count\n", "no counts"),
        ("", "empty"),
        (b"\xd0\xcf\x11\xe0", r"old \.xls"),
        (b"PK\x03\x04 cut short", "not a readable"),
    ],
)
def test_a_fault_is_refused(read, text, message):
    with pytest.raises(ValueError, match=message):
        read(text)


def test_the_notes_tell_all_that_was_done(read):
    census = read("Bears\nYear;N;Site\n2003;0;a\n2000;4,5;a\n2001;NA;a\n")
    assert series(census) == ([2000, 2003], [4.5, 0])
    assert (census.source, census.time_name, census.count_name) == ("counts.csv", "Year", "N")
    facts = "UTF-8", "semicolons", "'Site'", "line 1.", "line 5.", "comma", "sorted", "2001–2002", "zero in 2003"
    assert [fact for fact in facts if fact not in " ".join(census.notes)] == []


@pytest.mark.parametrize("name", list(inspect.signature(pdmp.read_census).parameters)[1:])
def test_a_wrong_option_is_refused(read, name):
    with pytest.raises(ValueError, match=name):
        read(CLEAN.replace("217", "lost"), **{name: "nonsense"})


def test_a_workbook_keeps_its_numbers_and_dates(workbook):
    rows = [["Bears"], [], [None, "Date", "N"], [None, datetime.date(2000, 7, 2), 1.234], [None, "2001-01-01", "7"]]
    assert series(pdmp.read_census(workbook(about=[["Read me"]], bears=rows))) == ([2000.5, 2001], [1.234, 7])


def test_a_sheet_must_be_chosen_among_several(workbook):
    file = workbook(north=[[2000, 4], [2001, 5]], south=[[2000, 6], [2001, 7]])
    with pytest.raises(ValueError, match=r"'north' and 'south'.*--sheet"):
        pdmp.read_census(file)
    assert series(pdmp.read_census(file, sheet="south")) == ([2000, 2001], [6, 7])


def test_a_formula_without_a_value_is_not_a_missing_count(workbook):
    with pytest.raises(ValueError, match="line 4: the formula"):
        pdmp.read_census(workbook(a=[["year", "n"], [2000, 4], [2001, 5], [2002, "=B2+B3"]]))


def test_without_openpyxl_the_message_names_the_extra(workbook, monkeypatch):
    file = workbook()
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    with pytest.raises(ImportError, match=re.escape("pdmp[xlsx]")):
        pdmp.read_census(file)


def test_the_limits_on_size(read, workbook):
    with pytest.raises(ValueError, match="limit of 5 MB"):
        read(CLEAN + " " * 5_000_000)
    with pytest.raises(ValueError, match="100,000 lines"):
        read("1,1\n" * 100_001)
    with pytest.raises(ValueError, match="20,000 columns"):
        read("1," * 20_001)
    with pytest.raises(ValueError, match="1,000,000 cells"):
        pdmp.read_census(workbook(a=[{"XFD": 1}] * 70))
    file = workbook(a=[[2000, 4], [2001, 5]])
    with zipfile.ZipFile(file, "a", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("padding", bytes(20_000_000))
    with pytest.raises(ValueError, match=r"unpacks .* 20 MB"):
        pdmp.read_census(file)


@pytest.mark.parametrize(
    ("t", "count", "message"),
    [
        ([1, 2], [3], "same length"),
        ([2, 1], [3, 4], "sorted"),
        ([1, 1], [3, 4], "repeated"),
        ([1, 2], [3, np.nan], "finite"),
        ([1, 2], [3, -1], "negative"),
        ([], [], "at least one"),
    ],
)
def test_a_census_is_checked(t, count, message):
    with pytest.raises(ValueError, match=message):
        pdmp.Census(t, count)


@pytest.mark.skipif(not REAL.is_dir(), reason="the real series are not distributed; set PDMP_CENSUS_DATA")
def test_real_files_agree_with_numpy():
    files = {file: {"delimiter": ",", "skip_header": 1} for file in REAL.glob("*.csv")}
    files.pop(REAL / "hindcast.csv", None)  # many populations in one table, so not a census
    files[REAL / "raw/parus.csv"] = {"delimiter": ";", "skip_header": 15}
    files[REAL / "raw/moskus.txt"] = {"usecols": (0, 1), "skip_header": 1}
    files[REAL / "raw/grizzly.txt"] = {"usecols": (1, 2), "skip_header": 1}
    for file, layout in files.items():
        table = np.genfromtxt(file, **layout)
        assert list(series(pdmp.read_census(file))) == table[~np.isnan(table[:, 1])].T.tolist(), file.name
