"""Take the cells of the times and of the counts out of a table."""

import re
from typing import NamedTuple

from . import names
from .cells import Column, Row, is_missing
from .layout import Layout
from .messages import Unreadable, lines, listing, option, quoted
from .numbers import is_number
from .times import is_value

_SUMMARY = re.compile(r"(grand )?(totals?|sum|mean|average|median|min|max)\W*", re.IGNORECASE)
_MEANT_AS_TIME = re.compile(r"\W{0,2}\d")  # 1998, but also (1998) and ~1998


class Table(NamedTuple):
    """The cells of the times and of their counts, in pairs."""

    times: Column
    counts: Column


def extract_table(
    layout: Layout, separator: str | None, time: str | None, count: str | None, notes: list[str]
) -> Table:
    """Return the series named by `time` and `count`, or the only ones that could be meant.

    `separator` is None for a workbook.
    """
    extract = _years_across if layout.years_across else _years_down
    table, not_data = extract(layout, separator, time, count, notes)
    if skipped := layout.skipped + not_data:
        notes.append(f"Skipped as titles, comments or totals: {lines(skipped)}.")
    return table


def _years_down(
    layout: Layout, separator: str | None, time: str | None, count: str | None, notes: list[str]
) -> tuple[Table, list[int]]:
    """Return the table that has a row for each time, and the lines in its body that are no data."""
    header = layout.heading
    data = [row for row in layout.body if any(is_value(cell.text) for cell in row.cells)]
    titles = _titles(header, data)
    columns = [_column(title or f"column {k + 1}", data, k) for k, title in enumerate(titles)]
    time_at, count_at = _choose_columns(columns, time, count, (header or layout.body[0]).line)
    time_name = columns[time_at].name
    count_name = columns[count_at].name

    body = _Body(layout, titles, separator, time_at, count_at)
    kept = []
    skipped = []
    for row in layout.body:
        if body.is_aside(row):
            skipped.append(row.line)
        else:
            body.check_width(row)
            kept.append(row)

    notes.append(f"The times are in {quoted(time_name)} and the counts in {quoted(count_name)}.")
    if header is None:
        notes.append("The file has no header.")
    _note_unused(columns, (time_at, count_at), notes)
    return Table(_column(time_name, kept, time_at), _column(count_name, kept, count_at)), skipped


def _titles(header: Row | None, data: list[Row]) -> list[str]:
    """Return the title of each column, or "" for none."""
    if header is None:
        return [""] * len(data[0].cells)
    titles = [cell.text for cell in header.cells]
    # R numbers its rows in a first column that has no cell in the header.
    one_wider = all(len(row.cells) == len(titles) + 1 and row.cells[-1].text for row in data)
    if one_wider and all(row.cells[0].text == str(k) for k, row in enumerate(data, 1)):
        return ["", *titles]
    return titles


def _column(name: str, rows: list[Row], index: int) -> Column:
    return Column(name, [row.at(index) for row in rows])


def _choose_columns(
    columns: list[Column], time: str | None, count: str | None, line: int
) -> tuple[int, int]:
    """Return the index of the times and that of the counts."""
    # Counts that the user named are set aside first, since they may look like years.
    count_at = None if count is None else names.named(columns, count, "count", line)
    time_at = names.time_column(columns, time, count_at, line)
    if count_at is None:
        count_at = names.count_column(columns, time_at, line)
    if count_at == time_at:
        raise _same_series(columns[time_at], line)
    return time_at, count_at


def _note_unused(columns: list[Column], used: tuple[int, int], notes: list[str]) -> None:
    others = [column for k, column in enumerate(columns) if k not in used]
    if unused := [quoted(column.name) for column in others if column.sample()]:
        notes.append(f"Columns not used: {listing(unused)}.")


class _Body:
    """The rules for a row in the body of a table whose years run down."""

    def __init__(
        self, layout: Layout, titles: list[str], separator: str | None, time_at: int, count_at: int
    ) -> None:
        self._separator = separator
        self._time_at = time_at
        self._count_at = count_at
        self._width = len(titles)
        self._header_texts = [title for title in titles if title] if layout.heading else None
        self._untitled_after_count = bool(layout.heading) and not any(titles[count_at + 1 :])
        # The lines strictly between the first time and the last.
        timed = [row.line for row in layout.body if is_value(row.at(time_at).text)]
        self._inner_lines = range(timed[0] + 1, timed[-1]) if timed else range(0)

    def is_aside(self, row: Row) -> bool:
        """Tell whether a row is a remark, a total or the header again.

        A doubtful row is kept, so that a mistyped time is refused rather than dropped.
        """
        time = row.at(self._time_at).text
        texts = [cell.text for cell in row.cells if cell.text]
        at_edge = row.line not in self._inner_lines
        is_prose = not _MEANT_AS_TIME.match(time) and not self._has_count(row)
        if is_prose and (at_edge or len(texts) == 1 or is_missing(time)):
            return True
        if at_edge and not is_value(time) and _SUMMARY.fullmatch(texts[0]):
            return True
        return texts == self._header_texts

    def _has_count(self, row: Row) -> bool:
        # Split at its spaces, a sentence may have a number in the column of counts by chance.
        is_sentence = self._separator == " " and len(row.cells) != self._width
        return not is_sentence and is_number(row.at(self._count_at).text)

    def check_width(self, row: Row) -> None:
        """Refuse a row that has slipped, as one does when a count of 1,234 splits at its comma."""
        width = self._width
        next_at = self._count_at + 1
        if self._separator == "," and row.at(next_at).text.isdigit():
            if self._untitled_after_count:
                # Under a header that ends in commas, the 234 has a column to fall into.
                width = next_at
            if len(row.cells) > width:
                raise _wrong_width(row, width, self._separator)
        _check_width(row, width, self._separator)


def _years_across(
    layout: Layout, separator: str | None, time: str | None, count: str | None, notes: list[str]
) -> tuple[Table, list[int]]:
    """Return the table that has a column for each time, and the lines that hold no series."""
    years = layout.heading
    assert years is not None
    span = _span_of_years(years)
    count_rows = []
    skipped = []
    for row in layout.body:
        if _has_figures(row, span):
            count_rows.append(row)
        else:
            skipped.append(row.line)

    # Each row is treated as a column, with its label for a name. The years come first.
    series = [_series_of_years(years, span, time), *(_series(row, span) for row in count_rows)]
    count_at = _choose_series(series, time, count, years.line)
    chosen = count_rows[count_at - 1]

    trailing = [k for k in range(span.stop, len(years.cells)) if years.cells[k].text]
    width = max(trailing, default=span[-1]) + 1
    _check_width(chosen, width, separator)

    notes.append(
        f"The years run across line {years.line}, and the counts across line {chosen.line}."
    )
    if unused := [row.line for row in count_rows if row is not chosen]:
        notes.append(f"Series not used: {lines(unused)}.")
    if trailing:
        notes.append(f"Columns not used: {listing(quoted(years.cells[k].text) for k in trailing)}.")
    return Table(series[0], series[count_at]), skipped


def _span_of_years(years: Row) -> range:
    """Return the columns from the first year to the last, where a faulty 1998a counts as one."""
    texts = [cell.text for cell in years.cells]
    found = [k for k, text in enumerate(texts) if is_value(text) or text[:4].isdigit()]
    return range(found[0], found[-1] + 1)


def _has_figures(row: Row, span: range) -> bool:
    texts = (row.at(k).text for k in span)
    return any(text[:1].isdigit() or is_number(text) for text in texts)


def _series_of_years(years: Row, span: range, time: str | None) -> Column:
    labels = [cell.text for cell in years.cells[: span.start]]
    name = next((label for label in labels if names.names_time(label, time)), "year")
    return Column(name, years.cells[span.start : span.stop])


def _series(row: Row, span: range) -> Column:
    label = " ".join(cell.text for cell in row.cells[: span.start] if cell.text)
    return Column(label or f"line {row.line}", [row.at(k) for k in span])


def _choose_series(series: list[Column], time: str | None, count: str | None, line: int) -> int:
    """Return the index of the counts. That of the years is 0."""
    if time is not None and names.named(series, time, "time", line) != 0:
        cause = f"the years run across this line, so leave out {option('time', time)}."
        raise Unreadable(cause, line)
    if count is None:
        return names.count_column(series, 0, line)
    count_at = names.named(series, count, "count", line)
    if count_at == 0:
        raise _same_series(series[0], line)
    return count_at


def _check_width(row: Row, width: int, separator: str | None) -> None:
    """Refuse a row whose cells may have slipped out of their columns. A workbook's cannot."""
    if separator is None:
        return
    too_long = any(cell.text for cell in row.cells[width:])
    # Between spaces an empty cell leaves no trace, and the later ones move left.
    too_short = separator == " " and 1 < len(row.cells) < width
    if too_long or too_short:
        raise _wrong_width(row, width, separator)


def _wrong_width(row: Row, width: int, separator: str) -> Unreadable:
    if separator == ",":
        cure = "Put quotes round a number that has a comma in it"
    elif separator == " ":
        cure = "Write NA in an empty cell, and put quotes round one that has a space in it"
    else:
        cure = (
            f"Correct it, or give {option('separator', 'space')} if the columns are only lined up"
        )
    cause = f"there are {len(row.cells)} cells, but the table has {width} columns"
    return Unreadable(f"{cause}. {cure}.", row.line)


def _same_series(column: Column, line: int) -> Unreadable:
    return Unreadable(f"the times and the counts cannot both be {quoted(column.name)}.", line)
