"""Read a file of counts."""

import os
import statistics
from collections.abc import Callable
from itertools import chain
from pathlib import Path

from ... import checks
from . import files
from .cells import Cell, Row, is_missing, tidy
from .delimited import SEPARATORS, text_rows
from .encoding import decode
from .layout import find_layout
from .messages import Unreadable, lines, option, quoted, runs
from .numbers import read_numbers
from .series import Census
from .tables import Table, extract_table
from .times import read_times
from .workbook import workbook_rows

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

    The options are needed only where a file can be read in two ways, and the error then names the
    one to give.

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
        The counts in order of time. Its `notes` say how the file was read and what was left
        out.

    Raises
    ------
    ValueError
        If the file is faulty, ambiguous or too large. The message gives the line, the cause and
        the cure.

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
    # A column's number, a year or a code such as -999 may well be given as a number.
    time = _as_text(time)
    count = _as_text(count)
    sheet = _as_text(sheet)
    since = _as_text(since)
    missing = _as_text(missing)
    separator = _separator_mark(separator)
    _check_choice("decimal", decimal, (".", ","))
    _check_choice("dates", dates, ("dmy", "mdy", "ymd"))
    _check_choice("repeated", repeated, tuple(_MERGES))
    earliest_year = _earliest_year(since)

    file = Path(path)
    notes: list[str] = []
    try:
        rows, separator = _read_rows(file, sheet, encoding, separator, notes)
        layout = find_layout(rows, time)
        table = extract_table(layout, separator, time, count, notes)
        time_cells, count_cells = _counted(table, missing, notes)

        # Times without a count are read too: they can settle the order of a date, or show that a
        # line is broken.
        stated = [cell for cell in table.times.cells if not is_missing(cell.text)]
        years = read_times(stated, decimal, dates, earliest_year, notes)
        year_of = dict(zip(stated, years, strict=True))
        t = [year_of[cell] for cell in time_cells]

        counts = _read_counts(count_cells, decimal, notes)
        series = _in_order(time_cells, t, counts, repeated, notes)
    except Unreadable as error:
        joint = ", " if str(error).startswith("line ") else ": "
        raise ValueError(f"{file.name}{joint}{error}") from None
    _note_gaps_and_zeros(series, notes)
    return Census(
        list(series),
        list(series.values()),
        source=file.name,
        time_name=table.times.name,
        count_name=table.counts.name,
        notes=notes,
    )


def _as_text(value: object) -> str | None:
    return None if value is None else str(value)


def _separator_mark(separator: str | None) -> str | None:
    """Return the separator itself, given it or its name."""
    if separator is None or separator in SEPARATORS.values():
        return separator
    return SEPARATORS[checks.choice("separator", separator, tuple(SEPARATORS))]


def _check_choice(name: str, value: str | None, choices: tuple[str, ...]) -> None:
    if value is not None:
        checks.choice(name, value, choices)


def _earliest_year(since: str | None) -> int | None:
    if since is None:
        return None
    if not (since.isdecimal() and len(since) == 4):
        raise ValueError(f"since must be a year of four digits, got {since!r}")
    return int(since)


def _read_rows(
    file: Path, sheet: str | None, encoding: str | None, separator: str | None, notes: list[str]
) -> tuple[list[Row], str | None]:
    """Return the rows that are not blank, and the separator, which is None for a workbook."""
    data = files.load(file)
    if files.is_workbook(data):
        rows = workbook_rows(data, sheet, notes)
        separator = None
    elif sheet is not None:
        raise Unreadable(f"this is not a workbook, so leave out {option('sheet', sheet)}.")
    else:
        text = decode(data, encoding, notes)
        rows, separator = text_rows(text, separator, notes)
    if not rows:
        raise Unreadable("the file is empty.")
    return rows, separator


def _counted(table: Table, missing: str | None, notes: list[str]) -> tuple[list[Cell], list[Cell]]:
    """Return the cells of the times that have a count, and of those counts."""
    marker = tidy(missing or "").casefold()
    times = []
    counts = []
    absent_lines = []
    for time, count in zip(table.times.cells, table.counts.cells, strict=True):
        if is_missing(count.text) or count.text.casefold() == marker:
            absent_lines.append(count.line)
        elif is_missing(time.text):
            cause = f"the count {quoted(count.text)} has no time. Add it, or remove the count."
            raise Unreadable(cause, count.line)
        else:
            times.append(time)
            counts.append(count)
    if not counts:
        raise Unreadable(f"there are no counts in {quoted(table.counts.name)}.")
    if absent_lines:
        marked = f" or {quoted(marker)}" if marker else ""
        notes.append(f"Counts that are missing{marked} were left out: {lines(absent_lines)}.")
    return times, counts


def _read_counts(cells: list[Cell], decimal: str | None, notes: list[str]) -> list[float]:
    for cell in cells:
        if cell.text.startswith("="):
            raise Unreadable(
                f"the formula {quoted(cell.text)} has no stored value. "
                "Open the file in a spreadsheet and save it.",
                cell.line,
            )
    counts = read_numbers(cells, decimal, "count", notes)
    for cell, value in zip(cells, counts, strict=True):
        if value < 0:
            raise Unreadable(
                f"the count {quoted(cell.text)} is negative. Correct it, "
                f"or give {option('missing', cell.text)} if it means no count.",
                cell.line,
            )
    return counts


def _in_order(
    time_cells: list[Cell],
    t: list[float],
    counts: list[float],
    repeated: str | None,
    notes: list[str],
) -> dict[float, float]:
    """Return one count for each time, in order of time."""
    positions = _positions_by_time(time_cells, t, allow_repeats=repeated is not None)
    shared = [year for year in positions if len(positions[year]) > 1]
    if shared:
        notes.append(
            f"Counts that share a time were merged by taking the {repeated}: {runs(shared)}."
        )
        # A zero may stand for no count, and would vanish in a mean or a sum.
        merged = chain.from_iterable(positions[year] for year in shared)
        if zero_lines := [time_cells[k].line for k in merged if counts[k] == 0]:
            notes.append(f"The merged counts include zero: {lines(zero_lines)}.")
    if t != sorted(t):
        notes.append("The counts were not in order of time, and were sorted.")
    merge = _MERGES[repeated or "first"]
    return {year: merge([counts[k] for k in positions[year]]) for year in sorted(positions)}


def _positions_by_time(
    time_cells: list[Cell], t: list[float], *, allow_repeats: bool
) -> dict[float, list[int]]:
    positions: dict[float, list[int]] = {}
    for k, year in enumerate(t):
        if year in positions and not allow_repeats:
            first = time_cells[positions[year][0]]
            again = time_cells[k]
            raise Unreadable(
                f"the time {quoted(again.text)} is repeated from line {first.line}. "
                f"Remove one, or merge their counts with {option('repeated', 'mean')}, "
                "or 'sum', 'max', 'first' or 'last'.",
                again.line,
            )
        positions.setdefault(year, []).append(k)
    return positions


def _note_gaps_and_zeros(series: dict[float, float], notes: list[str]) -> None:
    years = {int(year) for year in series if year >= 0}
    gaps = set(range(min(years), max(years))) - years if years else set()
    if gaps:
        notes.append(f"Years without a count: {runs(gaps)}.")
    if zeros := [year for year, count in series.items() if count == 0]:
        notes.append(f"The count is zero in {runs(zeros)}. Zeros were kept as they are.")
