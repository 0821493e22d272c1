"""Read a column of dates as decimal years, with one order of day, month and year for all."""

import calendar
import re
from collections.abc import Sequence
from datetime import datetime, timedelta

from .cells import Cell
from .messages import Unreadable, option, quoted

# A number outside these years is more likely a slip, a count or a spreadsheet's day number.
EARLIEST_YEAR = 1000
LATEST_YEAR = 2200

# calendar.month_name and strptime follow the locale, and a file should read the same everywhere.
_MONTH_NAMES = (
    "january february march april may june july august september october november december"
)
_MONTHS = {
    spelling: number
    for number, name in enumerate(_MONTH_NAMES.split(), 1)
    for spelling in (name[:3], name[:4], name)
}

_WEEKDAY = r"(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? "
_PART = rf"(\d{{1,4}}|{'|'.join(_MONTHS)})(?:st|nd|rd|th)?"  # a day, a month or a year
_GAP = r"(?:[-/ ]|[.,] ?)"
_ZONE = r"z|utc|gmt|[+-]\d\d:?\d\d"
_CLOCK = rf"(?:t|,? )(\d\d?):(\d\d)(?::(\d\d)(?:\.\d+)?)? ?([ap]m)? ?(?:{_ZONE})?"
# For text in lower case. The groups are the three parts, the hour, minute and second, and am or pm.
DATE = re.compile(rf"(?:{_WEEKDAY})?{_PART}{_GAP}{_PART}(?:{_GAP}{_PART})?(?:{_CLOCK})?")


def in_century(year: float, since: int) -> float:
    """Return the first year from `since` on that ends in the two digits of `year`."""
    return since + (year - since) % 100


def no_century(cell: Cell) -> Unreadable:
    return Unreadable(
        f"the year in {quoted(cell.text)} has no century. "
        f"Give the earliest year that it could be, as in {option('since', '1950')}.",
        cell.line,
    )


def read_dates(
    cells: Sequence[Cell], order: str | None, since: int | None, notes: list[str]
) -> list[float]:
    """Read dates in the order given or, without one, in every order that suits them all."""
    readings = _readings_by_order(cells, order, since)
    for cell, *choices in zip(cells, *readings.values(), strict=True):
        if len(set(choices)) > 1:
            cures = ", or ".join(
                f"{option('dates', each)} for {date:%Y-%m-%d}"
                for each, date in zip(readings, choices, strict=True)
            )
            raise Unreadable(f"the date {quoted(cell.text)} is ambiguous. Give {cures}.", cell.line)

    dates = next(iter(readings.values()))  # the readings all agree
    years = [_decimal_year(date) for date in dates]
    example = f"{quoted(cells[0].text)} is {dates[0]:%Y-%m-%d}, or {years[0]:.3f}"
    notes.append(f"Dates became decimal years: {example}.")
    return years


def _readings_by_order(
    cells: Sequence[Cell], order: str | None, since: int | None
) -> dict[str, list[datetime]]:
    """Return the dates under each order that makes all of them valid. There is at least one."""
    if order:
        orders = [order]
    elif all(re.search(r"\d{4}", cell.text) for cell in cells):
        orders = ["dmy", "mdy"]  # a year of four digits is known wherever it stands
    else:
        orders = ["dmy", "mdy", "ymd"]

    readings = {}
    first_failures = []
    for each in orders:
        dates = [_parse(cell, each, since) for cell in cells]
        if None in dates:
            first_failures.append(dates.index(None))
        else:
            readings[each] = [date for date in dates if date]
    if not readings:
        # The order that got furthest is most likely the one that was meant.
        cell = cells[max(first_failures)]
        how = f"under {option('dates', order)}" if order else "in the same form as the others"
        raise Unreadable(f"{quoted(cell.text)} is not a valid date {how}.", cell.line)
    return readings


def _parse(cell: Cell, order: str, since: int | None) -> datetime | None:
    """Return the date in a cell, or None if it is not a valid one in this order."""
    found = DATE.fullmatch(cell.text.lower())
    if not found:
        return None
    first, second, third, hour, minute, seconds, am_or_pm = found.groups()
    parts = _year_month_day(first, second, third, order)
    if parts is None:
        return None
    year, month, day = parts
    if year.isdigit() and len(year) == 2:
        if since is None:
            raise no_century(cell)
        year = str(in_century(int(year), since))

    hours = int(hour or 0)
    if am_or_pm:
        hours = hours % 12 + (12 if am_or_pm == "pm" else 0)
    month_number = _MONTHS.get(month) or int(month)
    try:
        # int() fails on a month's name that stands in the place of the day or the year.
        date = datetime(
            int(year), month_number, int(day), hours, int(minute or 0), int(seconds or 0)
        )
    except ValueError:
        return None
    return date if EARLIEST_YEAR <= date.year <= LATEST_YEAR else None


def _year_month_day(
    first: str, second: str, third: str | None, order: str
) -> tuple[str, str, str] | None:
    """Sort the parts of a date. A month's name or a year of four digits overrules `order`."""
    if third is None:  # a month stands for its first day
        if first.isdigit() and len(first) == 4:
            return first, second, "1"
        if second.isdigit() and len(second) == 4:
            return second, first, "1"
        return None  # in Jun-05, the 05 may be a day or a year
    if first in _MONTHS:
        return third, first, second
    if len(first) == 4 or (order == "ymd" and len(third) < 4):
        return first, second, third
    if second in _MONTHS or order == "dmy":
        return third, second, first
    return third, first, second


def _decimal_year(date: datetime) -> float:
    elapsed = date - datetime(date.year, 1, 1)
    whole_year = timedelta(days=366 if calendar.isleap(date.year) else 365)
    return date.year + elapsed / whole_year
