"""Read a column of years, seasons or dates as decimal years."""

import calendar
import re
import statistics
from collections.abc import Sequence
from datetime import datetime, timedelta
from itertools import pairwise

from .cells import Cell, is_number, read_numbers
from .messages import Unreadable, option, quoted

_EARLIEST, _LATEST = 1000, 2200
# calendar.month_name and strptime follow the locale, and a file should read the same everywhere.
_NAMES = "january february march april may june july august september october november december"
_MONTHS = {name[:n]: k for k, name in enumerate(_NAMES.split(), 1) for n in (3, 4, 9)}
_PART = rf"(\d{{1,4}}|{'|'.join(_MONTHS)})(?:st|nd|rd|th)?"
_GAP = r"(?:[-/ ]|[.,] ?)"
_CLOCK = r"(?:(?:t|,? )(\d\d?):(\d\d)(?::(\d\d)(?:\.\d+)?)? ?([ap]m)? ?(?:z|utc|gmt|[+-]\d\d:?\d\d)?)?"
_DATE = re.compile(rf"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?{_PART}{_GAP}{_PART}(?:{_GAP}{_PART})?{_CLOCK}")
_SEASON = re.compile(r"(\d{4}) ?[-–/] ?(\d\d|\d{4})")
_COMPACT = re.compile(r"(1[6-9]\d\d|2[01]\d\d)(0[1-9]|1[0-2])([0-3]\d)")


def is_date(text: str) -> bool:
    return bool(_DATE.fullmatch(text.lower()) or _SEASON.fullmatch(text)) and not is_number(text)


def is_time(text: str) -> bool:
    """Tell whether a cell looks like a calendar year or a date."""
    return _EARLIEST <= int(text[:4]) <= _LATEST if re.fullmatch(r"\d{4}([.,]\d+)?", text) else is_date(text)


def is_value(text: str) -> bool:
    return is_number(text) or is_date(text)


def read_times(
    cells: Sequence[Cell], decimal: str | None, order: str | None, since: int | None, notes: list[str]
) -> list[float]:
    if all(_COMPACT.fullmatch(cell.text) for cell in cells):
        cells = [Cell(_COMPACT.sub(r"\1-\2-\3", cell.text), cell.line) for cell in cells]
    for cell in cells:
        if not is_value(cell.text):
            raise Unreadable(f"the time {quoted(cell.text)} is neither a year nor a date. Correct it.", cell.line)
    plain = [cell for cell in cells if is_number(cell.text)]
    if len(plain) == len(cells):
        return _years(cells, read_numbers(cells, decimal, "time", notes), since, notes)
    if plain:
        date = next(cell for cell in cells if is_date(cell.text))
        raise Unreadable(
            f"{quoted(date.text)} is a date, but {quoted(plain[0].text)} on line {plain[0].line} is a plain number. "
            "Write the times the same way.",
            date.line,
        )
    seasons = [_SEASON.fullmatch(cell.text) for cell in cells]
    if all(season and str(int(season[1]) + 1).endswith(season[2]) for season in seasons):
        notes.append(f"Each season, such as {quoted(cells[0].text)}, was read as its first year.")
        return [float(cell.text[:4]) for cell in cells]
    return _dates(cells, order, since, notes)


def _in_century(year: float, since: int) -> float:
    return since + (year - since) % 100


def _two_digits(cell: Cell) -> Unreadable:
    return Unreadable(
        f"the year in {quoted(cell.text)} has no century. Give the earliest year that it could be, "
        f"as in {option('since', '1950')}.",
        cell.line,
    )


def _years(cells: Sequence[Cell], years: list[float], since: int | None, notes: list[str]) -> list[float]:
    if since is not None and any(0 <= year < 100 for year in years):
        notes.append(f"Years of two digits were placed in {since}–{since + 99}.")
        years = [_in_century(year, since) if 0 <= year < 100 else year for year in years]
    if 0 <= min(years) <= max(years) < 100:
        # Sorting 98, 99, 00, 01 would put the end of the series first.
        steps = [b - a for a, b in pairwise(years)]
        for cell, step in zip(cells[1:], steps, strict=True):
            if abs(step) > 50 and min(steps) < 0 < max(steps):
                raise _two_digits(cell)
    is_calendar = statistics.median_high(years) >= _EARLIEST
    for cell, year in zip(cells, years, strict=True):
        if year > _LATEST or (is_calendar and year < _EARLIEST):
            raise Unreadable(
                f"the time {quoted(cell.text)} is not a year from {_EARLIEST} to {_LATEST}. Correct it, or, if it "
                "is a spreadsheet's day number, format the column as dates.",
                cell.line,
            )
    if not is_calendar:
        notes.append("The times are not calendar years. They were taken to be in years.")
    return years


def _date(cell: Cell, order: str, since: int | None) -> datetime | None:
    found = _DATE.fullmatch(cell.text.lower())
    if not found:
        return None
    *parts, hour, minute, second, half = found.groups()
    if parts[2] is None:
        if not any(part.isdigit() and len(part) == 4 for part in parts[:2]):
            return None  # Jun-05 may be a day or a year
        year, month = parts[:2] if parts[0].isdigit() and len(parts[0]) == 4 else parts[1::-1]
        day = "1"
    elif parts[0] in _MONTHS:
        month, day, year = parts
    elif len(parts[0]) == 4 or (order == "ymd" and len(parts[2]) < 4):
        year, month, day = parts
    elif parts[1] in _MONTHS or order == "dmy":
        day, month, year = parts
    else:
        month, day, year = parts
    if year.isdigit() and len(year) == 2:
        if since is None:
            raise _two_digits(cell)
        year = str(_in_century(int(year), since))
    hours = int(hour) % 12 + 12 * (half == "pm") if half else int(hour or 0)
    try:
        date = datetime(int(year), int(_MONTHS.get(month, month)), int(day), hours, int(minute or 0), int(second or 0))
    except ValueError:
        return None
    return date if _EARLIEST <= date.year <= _LATEST else None


def _dates(cells: Sequence[Cell], order: str | None, since: int | None, notes: list[str]) -> list[float]:
    has_century = all(re.search(r"\d{4}", cell.text) for cell in cells)
    orders = [order] if order else ["dmy", "mdy"] if has_century else ["dmy", "mdy", "ymd"]
    readings = {each: [_date(cell, each, since) for cell in cells] for each in orders}
    whole = {each: [date for date in dates if date] for each, dates in readings.items() if None not in dates}
    if not whole:
        cell = cells[max(dates.index(None) for dates in readings.values())]
        how = f"under {option('dates', order)}" if order else "in the same form as the others"
        raise Unreadable(f"{quoted(cell.text)} is not a valid date {how}.", cell.line)
    for cell, *choices in zip(cells, *whole.values(), strict=True):
        if len(set(choices)) > 1:
            cures = (f"{option('dates', each)} for {d:%Y-%m-%d}" for each, d in zip(whole, choices, strict=True))
            raise Unreadable(f"the date {quoted(cell.text)} is ambiguous. Give {', or '.join(cures)}.", cell.line)
    dates = next(iter(whole.values()))
    years = [d.year + (d - datetime(d.year, 1, 1)) / timedelta(365 + calendar.isleap(d.year)) for d in dates]
    notes.append(f"Dates became decimal years: {quoted(cells[0].text)} is {dates[0]:%Y-%m-%d}, or {years[0]:.3f}.")
    return years
