"""Recognise years, seasons and dates, and read a column of one kind as decimal years."""

import re
import statistics
from collections.abc import Sequence
from itertools import pairwise

from .cells import Cell, Row
from .dates import DATE, EARLIEST_YEAR, LATEST_YEAR, in_century, no_century, read_dates
from .messages import Unreadable, quoted
from .numbers import is_number, read_numbers

_YEAR = re.compile(r"\d{4}([.,]\d+)?")  # 1998 or 1998.5
_SEASON = re.compile(r"(\d{4}) ?[-–/] ?(\d\d|\d{4})")  # 1998/99 or 1998-1999
_COMPACT_DATE = re.compile(r"(1[6-9]\d\d|2[01]\d\d)(0[1-9]|1[0-2])([0-3]\d)")  # 19980614


def is_date(text: str) -> bool:
    """Tell whether a text looks like a date or a season. 1998.06 is a number instead."""
    return bool(DATE.fullmatch(text.lower()) or _SEASON.fullmatch(text)) and not is_number(text)


def is_time(text: str) -> bool:
    """Tell whether a text looks like a calendar year or a date."""
    if _YEAR.fullmatch(text):
        return EARLIEST_YEAR <= int(text[:4]) <= LATEST_YEAR
    return is_date(text)


def is_value(text: str) -> bool:
    """Tell whether a text could be a count or a time, rather than a name or a remark."""
    return is_number(text) or is_date(text)


def holds_data(row: Row) -> bool:
    """Tell whether a row has values enough for a time and a count."""
    return sum(is_value(cell.text) for cell in row.cells) >= 2


def read_times(
    cells: Sequence[Cell],
    decimal: str | None,
    order: str | None,
    since: int | None,
    notes: list[str],
) -> list[float]:
    """Read a column that is all plain numbers, all seasons or all dates."""
    if all(_COMPACT_DATE.fullmatch(cell.text) for cell in cells):
        cells = [Cell(_COMPACT_DATE.sub(r"\1-\2-\3", cell.text), cell.line) for cell in cells]
    _check_values(cells)

    numbers = [cell for cell in cells if is_number(cell.text)]
    if len(numbers) == len(cells):
        years = read_numbers(cells, decimal, "time", notes)
        years = _with_centuries(cells, years, since, notes)
        _check_years(cells, years, notes)
        return years
    if numbers:
        date = next(cell for cell in cells if is_date(cell.text))
        raise Unreadable(
            f"{quoted(date.text)} is a date, but {quoted(numbers[0].text)} on line "
            f"{numbers[0].line} is a plain number. Write the times the same way.",
            date.line,
        )
    if all(_is_season(cell.text) for cell in cells):
        notes.append(f"Each season, such as {quoted(cells[0].text)}, was read as its first year.")
        return [float(cell.text[:4]) for cell in cells]
    return read_dates(cells, order, since, notes)


def _check_values(cells: Sequence[Cell]) -> None:
    for cell in cells:
        if not is_value(cell.text):
            cause = f"the time {quoted(cell.text)} is neither a year nor a date. Correct it."
            raise Unreadable(cause, cell.line)


def _is_season(text: str) -> bool:
    """Tell whether a text is a year and the next one. 1998-06 is a month instead."""
    season = _SEASON.fullmatch(text)
    if not season:
        return False
    next_year = int(season[1]) + 1
    return str(next_year).endswith(season[2])


def _with_centuries(
    cells: Sequence[Cell], years: list[float], since: int | None, notes: list[str]
) -> list[float]:
    """Complete years of two digits. Without `since` they stay, unless they cross a century."""
    if since is not None and any(0 <= year < 100 for year in years):
        notes.append(f"Years of two digits were placed in {since}–{since + 99}.")
        years = [in_century(year, since) if 0 <= year < 100 else year for year in years]
    if 0 <= min(years) <= max(years) < 100:
        # Sorting 98, 99, 00, 01 would put the end of the series first. The sign of it is a leap
        # of over half a century, in a column that is not in order.
        steps = [later - earlier for earlier, later in pairwise(years)]
        for cell, step in zip(cells[1:], steps, strict=True):
            if abs(step) > 50 and min(steps) < 0 < max(steps):
                raise no_century(cell)
    return years


def _check_years(cells: Sequence[Cell], years: list[float], notes: list[str]) -> None:
    """Allow calendar years, or years from another origin, but not a mixture."""
    is_calendar = statistics.median_high(years) >= EARLIEST_YEAR
    for cell, year in zip(cells, years, strict=True):
        if year > LATEST_YEAR or (is_calendar and year < EARLIEST_YEAR):
            raise Unreadable(
                f"the time {quoted(cell.text)} is not a year from {EARLIEST_YEAR} to "
                f"{LATEST_YEAR}. Correct it, or, if it is a spreadsheet's day number, "
                "format the column as dates.",
                cell.line,
            )
    if not is_calendar:
        notes.append("The times are not calendar years. They were taken to be in years.")
