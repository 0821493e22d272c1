"""Read a file of counts."""

import os
import statistics
from collections.abc import Callable
from itertools import pairwise
from pathlib import Path

from ... import checks
from . import files
from .cells import Cell, is_missing, read_numbers, tidy
from .dates import read_times
from .delimited import SEPARATORS, text_rows
from .layout import Table, find_table
from .messages import Unreadable, lines, option, quoted, runs
from .series import Census

__all__ = ["Census", "read_census"]

_MERGES: dict[str, Callable[[list[float]], float]] = {
    "mean": statistics.fmean,
    "sum": sum,
    "max": max,
    "first": lambda counts: counts[0],
    "last": lambda counts: counts[-1],
}


def read_census(
    path: str | os.PathLike[str],
    *,
    time: str | None = None,
    count: str | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    dates: str | None = None,
    since: str | None = None,
    missing: str | None = None,
    repeated: str | None = None,
) -> Census:
    """Read population counts from a text file or an .xlsx workbook.

    The options are needed only where a file can be read in two ways, and the error then names the one to give.

    Parameters
    ----------
    path : str or path
        A file of at most 5 MB. A workbook may unpack to at most 20 MB.
    time : str, optional
        The column of years or dates, by name or by number from 1.
    count : str, optional
        The column of counts, by name or by number from 1; or their row, if the years run across.
    sheet : str, optional
        The name of a workbook's sheet.
    encoding : str, optional
        The encoding of a text file, such as "cp1250".
    separator : str, optional
        What is between the columns: "comma", "semicolon", "tab", "bar" or "space".
    decimal : str, optional
        The decimal mark, "." or ",". The other one then separates thousands.
    dates : str, optional
        The order of day, month and year: "dmy", "mdy" or "ymd".
    since : str, optional
        The earliest year that a year of two digits can stand for, such as "1950".
    missing : str, optional
        One more text that means no count, such as "-999".
    repeated : str, optional
        How to merge counts that share a time: "mean", "sum", "max", "first" or "last".

    Returns
    -------
    Census
        The counts in order of time. Its `notes` say how the file was read and what was left out.

    Raises
    ------
    ValueError
        If the file is faulty, ambiguous or too large. The message gives the line, the cause and the cure.

    Examples
    --------
    >>> import pathlib, tempfile, pdmp
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     file = pathlib.Path(folder, "counts.csv")
    ...     _ = file.write_text("Year;Count\\n2001;44\\n2002;NA\\n2003;39,5\\n")
    ...     census = pdmp.read_census(file)
    >>> census.t, census.count
    (array([2001., 2003.]), array([44. , 39.5]))
    """
    time, count, sheet, since, missing = (None if x is None else str(x) for x in (time, count, sheet, since, missing))
    if separator is not None and separator not in SEPARATORS.values():
        separator = SEPARATORS[checks.choice("separator", separator, tuple(SEPARATORS))]
    for name, value, choices in (
        ("decimal", decimal, (".", ",")),
        ("dates", dates, ("dmy", "mdy", "ymd")),
        ("repeated", repeated, tuple(_MERGES)),
    ):
        if value is not None:
            checks.choice(name, value, choices)
    if since is not None and not (since.isdecimal() and len(since) == 4):
        raise ValueError(f"since must be a year of four digits, got {since!r}")

    file, notes = Path(path), list[str]()
    try:
        data = files.load(file)
        if files.is_workbook(data):
            rows, separator = files.workbook_rows(data, sheet, notes), None
        elif sheet is not None:
            raise Unreadable(f"this is not a workbook, so leave out {option('sheet', sheet)}.")
        else:
            rows, separator = text_rows(files.decode(data, encoding, notes), separator, notes)
        if not rows:
            raise Unreadable("the file is empty.")
        table = find_table(rows, separator, time, count, notes)
        when, cells = _counted(table, missing, notes)
        # Times without a count are read too: they can settle the order of a date, or show that a line is broken.
        stated = [cell for cell in table.times.cells if not is_missing(cell.text)]
        years = read_times(stated, decimal, dates, None if since is None else int(since), notes)
        year_of = dict(zip(stated, years, strict=True))
        t = [year_of[cell] for cell in when]
        counts = _counts(cells, decimal, notes)
        series = _in_order(when, t, counts, repeated, notes)
    except Unreadable as error:
        raise ValueError(f"{file.name}{', ' if str(error).startswith('line ') else ': '}{error}") from None
    _note_gaps_and_zeros(series, notes)
    return Census(
        list(series),
        list(series.values()),
        source=file.name,
        time_name=table.times.name,
        count_name=table.counts.name,
        notes=notes,
    )


def _counted(table: Table, missing: str | None, notes: list[str]) -> tuple[list[Cell], list[Cell]]:
    """Return the cells of the times that have a count, and of those counts."""
    marker = tidy(missing or "").casefold()
    times, counts, absent = [], [], []
    for when, cell in zip(table.times.cells, table.counts.cells, strict=True):
        if is_missing(cell.text) or cell.text.casefold() == marker:
            absent.append(cell)
        elif is_missing(when.text):
            raise Unreadable(f"the count {quoted(cell.text)} has no time. Add it, or remove the count.", cell.line)
        else:
            times.append(when)
            counts.append(cell)
    if not counts:
        raise Unreadable(f"there are no counts in {quoted(table.counts.name)}.")
    if absent:
        marked = f" or {quoted(marker)}" if marker else ""
        notes.append(f"Counts that are missing{marked} were left out: {lines(cell.line for cell in absent)}.")
    return times, counts


def _counts(cells: list[Cell], decimal: str | None, notes: list[str]) -> list[float]:
    for cell in cells:
        if cell.text.startswith("="):
            raise Unreadable(
                f"the formula {quoted(cell.text)} has no stored value. Open the file in a spreadsheet and save it.",
                cell.line,
            )
    counts = read_numbers(cells, decimal, "count", notes)
    for cell, value in zip(cells, counts, strict=True):
        if value < 0:
            raise Unreadable(
                f"the count {quoted(cell.text)} is negative. Correct it, or give {option('missing', cell.text)} "
                "if it means no count.",
                cell.line,
            )
    return counts


def _in_order(
    when: list[Cell], t: list[float], counts: list[float], repeated: str | None, notes: list[str]
) -> dict[float, float]:
    places: dict[float, list[int]] = {}
    for k, year in enumerate(t):
        if year in places and repeated is None:
            raise Unreadable(
                f"the time {quoted(when[k].text)} is repeated from line {when[places[year][0]].line}. Remove one, or "
                f"merge their counts with {option('repeated', 'mean')}, or 'sum', 'max', 'first' or 'last'.",
                when[k].line,
            )
        places.setdefault(year, []).append(k)
    if merged := [year for year, found in places.items() if len(found) > 1]:
        notes.append(f"Counts that share a time were merged by taking the {repeated}: {runs(merged)}.")
        if zeros := [when[k].line for year in merged for k in places[year] if counts[k] == 0]:
            notes.append(f"The merged counts include zero: {lines(zeros)}.")
    if any(b < a for a, b in pairwise(t)):
        notes.append("The counts were not in order of time, and were sorted.")
    merge = _MERGES[repeated or "first"]
    return {year: merge([counts[k] for k in places[year]]) for year in sorted(places)}


def _note_gaps_and_zeros(series: dict[float, float], notes: list[str]) -> None:
    years = {int(year) for year in series if year >= 0}
    if years and (gaps := set(range(min(years), max(years))) - years):
        notes.append(f"Years without a count: {runs(gaps)}.")
    if zeros := [year for year, count in series.items() if count == 0]:
        notes.append(f"The count is zero in {runs(zeros)}. Zeros were kept as they are.")
