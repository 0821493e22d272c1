"""Find the table among a file's rows, whether its years run down a column or across a row."""

import re
from typing import NamedTuple

from . import names
from .cells import Row, is_missing, is_number
from .dates import is_time, is_value
from .delimited import n_values
from .files import MAX_CELLS, too_large
from .messages import Unreadable, lines, listing, option, quoted
from .names import Column

_TOP = 500  # rows among which a row of years is looked for
_SUMMARY = re.compile(r"(grand )?(totals?|sum|mean|average|median|min|max)\W*", re.IGNORECASE)
_YEAR_PREFIX = re.compile(r"^(?:x|y|yr|year)[ _.]?(?=\d{4}$)", re.IGNORECASE)  # R writes X1959


class Table(NamedTuple):
    times: Column
    counts: Column


def find_table(rows: list[Row], separator: str | None, time: str | None, count: str | None, notes: list[str]) -> Table:
    live = [row for row in rows if not row.comment]
    header = _named_header(live, time)
    years = _row_of_years(live, header, time)
    if years is None and header is None:
        header, start = _unnamed_header(rows, live)
    else:
        start = min(row.line for row in [years or header] if row) + 1
    body = [row for row in live if row.line >= start]
    if not body:
        raise Unreadable("there is no row of counts below the years.", start - 1)
    if len(body) * max(len(row.cells) for row in [*body, years or header] if row) > 2 * MAX_CELLS:
        raise too_large("the table is over", f"{MAX_CELLS:,} cells")
    top = years or header
    skipped = [row.line for row in rows if (row.comment or row.line < start) and row is not top]
    if years:
        table = _across(years, body, separator, time, count, skipped, notes)
    else:
        table = _down(header, body, separator, time, count, skipped, notes)
    if skipped:
        notes.append(f"Skipped as titles, comments or totals: {lines(skipped)}.")
    return table


def _named_header(rows: list[Row], time: str | None) -> Row | None:
    """Return the last row that names a time before the values under that name begin."""
    header, column = None, 0
    for row in rows:
        if header and is_value(row.at(column).text):
            return header
        found = [k for k, cell in enumerate(row.cells) if names.names_time(cell.text, time)]
        if header and not found and n_values(row) >= 2:
            return header
        if found and sum(bool(cell.text) for cell in row.cells) >= 2 and not any(is_time(c.text) for c in row.cells):
            header, column = row, found[0]
    return None


def _row_of_years(rows: list[Row], header: Row | None, time: str | None) -> Row | None:
    rows = rows[:_TOP]
    for k, row in enumerate(rows):
        if header and row.line > header.line:
            break
        cells = [cell._replace(text=_YEAR_PREFIX.sub("", cell.text)) for cell in row.cells]
        values = [j for j, cell in enumerate(cells) if is_value(cell.text)]
        labelled = bool(values) and values[0] > 0 and names.names_time(cells[values[0] - 1].text, time)
        if labelled and k + 1 < len(rows) and is_time(rows[k + 1].at(values[0] - 1).text):
            return None  # the years run down, beside columns that have numbers for names
        if len(values) >= 3 and (labelled or sum(is_time(cells[j].text) for j in values) > 0.8 * len(values)):
            below = [other.at(values[0]).text for other in rows[k + 1 :]]
            if labelled or not below or not all(map(is_time, below)) or len(values) > len(below) + 1:
                row.cells[:] = cells
                return row
        if not header and len(values) >= 2 and values[0] == 0:
            break
    return None


def _unnamed_header(rows: list[Row], live: list[Row]) -> tuple[Row | None, int]:
    """Return the header, if there is one, and the line on which the values start."""
    data = [k for k, row in enumerate(live) if n_values(row) >= 2]
    if not data:
        raise Unreadable(
            "there are no counts: no line holds both a time and a count. If one does, name what is between them, "
            f"as in {option('separator', 'semicolon')}."
        )
    filled = [j for j, cell in enumerate(live[data[len(data) // 2]].cells) if is_value(cell.text)]
    first = next(k for k in data if all(is_value(t := live[k].at(j).text) or is_missing(t) for j in filled[:2]))
    while first and any(is_value(live[first - 1].at(j).text) for j in filled):
        first -= 1
    start = live[first]
    for above in [*live[:first][-1:], *[row for row in rows if row.line < start.line][-1:]]:
        fits = len(above.cells) == len(start.cells) and all(above.at(j).text for j in filled[1:])
        if fits and (not above.comment or any(names.names_time(cell.text, None) for cell in above.cells)):
            return above, start.line
    return None, start.line


def _check_width(row: Row, width: int, separator: str | None, after_count: int | None = None) -> None:
    """Refuse a row whose cells may have slipped out of their columns."""
    spilled = any(cell.text for cell in row.cells[width:])
    if separator == "," and after_count is not None and len(row.cells) > width:
        spilled = spilled or row.at(after_count).text.isdigit()
    if separator and (spilled or (separator == " " and 1 < len(row.cells) < width)):
        cure = {
            ",": "Put quotes round a number that has a comma in it",
            " ": "Write NA in an empty cell, and put quotes round one that has a space in it",
        }.get(separator, f"Correct it, or give {option('separator', 'space')} if the columns are only lined up")
        raise Unreadable(f"there are {len(row.cells)} cells, but the table has {width} columns. {cure}.", row.line)


def _down(
    header: Row | None,
    body: list[Row],
    separator: str | None,
    time: str | None,
    count: str | None,
    skipped: list[int],
    notes: list[str],
) -> Table:
    data = [row for row in body if any(is_value(cell.text) for cell in row.cells)]
    titles = [cell.text for cell in header.cells] if header else [""] * len(data[0].cells)
    if header and all(len(r.cells) == len(titles) + 1 and r.cells[-1].text for r in data) and _numbered(data):
        titles.insert(0, "")  # R leaves its row names without a heading
    line = (header or body[0]).line
    columns = [Column(title or f"column {k + 1}", [row.at(k) for row in data]) for k, title in enumerate(titles)]
    chosen = None if count is None else names.named(columns, count, "count", line)
    t = names.time_column(columns, time, chosen, line)
    n = names.count_column(columns, t, line) if chosen is None else chosen
    if n == t:
        raise Unreadable(f"the times and the counts cannot both be {quoted(columns[t].name)}.", line)

    timed = [row.line for row in body if is_value(row.at(t).text)] or [0]
    kept = []
    for row in body:
        when, texts = row.at(t).text, [cell.text for cell in row.cells if cell.text]
        outside = not timed[0] < row.line < timed[-1]
        has_count = is_number(row.at(n).text) and not (separator == " " and len(row.cells) != len(titles))
        prose = not re.match(r"\W{0,2}\d", when) and not has_count
        aside = prose and (outside or len(texts) == 1 or is_missing(when))
        total = outside and not is_value(when) and _SUMMARY.fullmatch(texts[0])
        if aside or total or (header and texts == [title for title in titles if title]):
            skipped.append(row.line)
            continue
        # Under a heading that ends in commas, the second half of 1,234 has a column to fall into.
        unnamed = header and separator == "," and not any(titles[n + 1 :]) and row.at(n + 1).text.isdigit()
        _check_width(row, n + 1 if unnamed else len(titles), separator, n + 1)
        kept.append(row)

    notes.append(f"The times are in {quoted(columns[t].name)} and the counts in {quoted(columns[n].name)}.")
    if header is None:
        notes.append("The file has no header.")
    if unused := [quoted(c.name) for k, c in enumerate(columns) if k not in (t, n) and c.texts()]:
        notes.append(f"Columns not used: {listing(unused)}.")
    return Table(*(Column(columns[k].name, [row.at(k) for row in kept]) for k in (t, n)))


def _numbered(rows: list[Row]) -> bool:
    return all(row.cells[0].text == str(k) for k, row in enumerate(rows, 1))


def _across(
    years: Row,
    body: list[Row],
    separator: str | None,
    time: str | None,
    count: str | None,
    skipped: list[int],
    notes: list[str],
) -> Table:
    filled = [k for k, cell in enumerate(years.cells) if is_value(cell.text) or cell.text[:4].isdigit()]
    span = range(filled[0], filled[-1] + 1)
    labels = [cell.text for cell in years.cells[: span[0]]]
    columns = [
        Column(
            next((text for text in labels if names.names_time(text, time)), "year"), years.cells[span[0] : span.stop]
        )
    ]
    sources = [years]
    for row in body:
        if not any(row.at(k).text[:1].isdigit() or is_number(row.at(k).text) for k in span):
            skipped.append(row.line)
            continue
        label = " ".join(cell.text for cell in row.cells[: span[0]] if cell.text)
        columns.append(Column(label or f"line {row.line}", [row.at(k) for k in span]))
        sources.append(row)
    if time is not None and names.named(columns, time, "time", years.line):
        raise Unreadable(f"the years run across this line, so leave out {option('time', time)}.", years.line)
    n = (
        names.count_column(columns, 0, years.line)
        if count is None
        else names.named(columns, count, "count", years.line)
    )
    if n == 0:
        raise Unreadable(f"the times and the counts cannot both be {quoted(columns[0].name)}.", years.line)
    beyond = [k for k in range(span.stop, len(years.cells)) if years.cells[k].text]
    _check_width(sources[n], max(beyond, default=span[-1]) + 1, separator)
    notes.append(f"The years run across line {years.line}, and the counts across line {sources[n].line}.")
    if unused := [row.line for row in sources[1:] if row is not sources[n]]:
        notes.append(f"Series not used: {lines(unused)}.")
    if beyond:
        notes.append(f"Columns not used: {listing(quoted(years.cells[k].text) for k in beyond)}.")
    return Table(columns[0], columns[n])
