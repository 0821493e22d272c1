"""Find the table among a file's rows, and whether its years run down a column or across a row."""

import re
from typing import NamedTuple

from .cells import Row, is_missing
from .files import MAX_CELLS, too_large
from .messages import Unreadable, option
from .names import names_time
from .times import holds_data, is_time, is_value

_ROWS_SEARCHED = 500  # for a row of years
# Two numbers in a row are more likely a time and a count, or the period in a title.
_FEWEST_YEARS_ACROSS = 3
_LEAST_SHARE_OF_YEARS = 0.8  # among the values of a row of years that has no label
_YEAR_PREFIX = re.compile(r"^(?:x|y|yr|year)[ _.]?(?=\d{4}$)", re.IGNORECASE)  # R writes X1959


class Layout(NamedTuple):
    """Where the table is."""

    heading: Row | None  # the row of years if they run across, and otherwise any header
    years_across: bool
    body: list[Row]  # never empty, and may still hold totals and footers
    skipped: list[int]  # the lines of titles and comments


def find_layout(rows: list[Row], time: str | None) -> Layout:
    """Return the layout. `time` is the user's name for the times, if there is one."""
    uncommented = [row for row in rows if not row.comment]
    header = _named_header(uncommented, time)
    years = _row_of_years(uncommented[:_ROWS_SEARCHED], header, time)
    heading = years or header
    if heading:
        first_line = heading.line + 1
    else:
        columns = _usual_value_columns(uncommented)
        first_row = _first_data_row(uncommented, columns)
        first_line = first_row.line
        heading = _unnamed_header(rows, first_row, columns)

    body = [row for row in uncommented if row.line >= first_line]
    if not body:
        raise Unreadable("there is no row of counts below the years.", first_line - 1)
    _check_size(heading, body)
    skipped = [row.line for row in rows if row.comment or row.line < first_line]
    if heading:
        skipped.remove(heading.line)
    return Layout(heading, years is not None, body, skipped)


def _check_size(heading: Row | None, body: list[Row]) -> None:
    """Refuse a table that would be too large once its short rows are filled out."""
    width = max(len(row.cells) for row in [heading, *body] if row)
    if len(body) * width > 2 * MAX_CELLS:
        raise too_large("the table is over", f"{MAX_CELLS:,} cells")


def _named_header(rows: list[Row], time: str | None) -> Row | None:
    """Return the last row that names a time before the values under that name begin."""
    header = None
    time_column = 0
    for row in rows:
        if header and is_value(row.at(time_column).text):
            return header
        time_names = [k for k, cell in enumerate(row.cells) if names_time(cell.text, time)]
        if header and not time_names and holds_data(row):
            return header
        if time_names and _could_be_header(row):
            header = row
            time_column = time_names[0]
    return None


def _could_be_header(row: Row) -> bool:
    texts = [cell.text for cell in row.cells if cell.text]
    return len(texts) >= 2 and not any(map(is_time, texts))


def _row_of_years(rows: list[Row], header: Row | None, time: str | None) -> Row | None:
    """Return the row across which the years run, if there is one, without prefixes on its years."""
    for k, written in enumerate(rows):
        if header and written.line > header.line:
            return None
        row = _without_year_prefixes(written)
        columns = _value_columns(row)
        if not columns:
            continue
        below = rows[k + 1 :]
        label_column = columns[0] - 1
        labelled = label_column >= 0 and names_time(row.at(label_column).text, time)
        if labelled and _starts_with_time(below, label_column):
            return None  # the years run down, beside columns that have numbers for names
        if len(columns) >= _FEWEST_YEARS_ACROSS and (labelled or _holds_years(row, columns, below)):
            return row
        if not header and len(columns) >= 2 and columns[0] == 0:
            return None  # the data of a table with no header have begun
    return None


def _without_year_prefixes(row: Row) -> Row:
    cells = [cell._replace(text=_YEAR_PREFIX.sub("", cell.text)) for cell in row.cells]
    return row._replace(cells=cells)


def _value_columns(row: Row) -> list[int]:
    return [k for k, cell in enumerate(row.cells) if is_value(cell.text)]


def _starts_with_time(rows: list[Row], column: int) -> bool:
    return bool(rows) and is_time(rows[0].at(column).text)


def _holds_years(row: Row, columns: list[int], below: list[Row]) -> bool:
    """Tell whether the values in these columns of a row with no label are years."""
    n_times = sum(is_time(row.at(k).text) for k in columns)
    if n_times <= _LEAST_SHARE_OF_YEARS * len(columns):
        return False
    # Counts in the thousands look like years too. If years could run both ways, the longer wins.
    could_run_down = all(is_time(other.at(columns[0]).text) for other in below)
    return not could_run_down or len(columns) > len(below) + 1


def _usual_value_columns(rows: list[Row]) -> list[int]:
    """Return the columns with values in the middle row of data, far from titles and footers."""
    data = [row for row in rows if holds_data(row)]
    if not data:
        raise Unreadable(
            "there are no counts: no line holds both a time and a count. If one does, "
            f"name what is between them, as in {option('separator', 'semicolon')}."
        )
    return _value_columns(data[len(data) // 2])


def _first_data_row(rows: list[Row], columns: list[int]) -> Row:
    """Return the row at which the values in these columns begin."""

    def is_sound(row: Row) -> bool:
        texts = [row.at(k).text for k in columns[:2]]
        return holds_data(row) and all(is_value(text) or is_missing(text) for text in texts)

    first = next(k for k, row in enumerate(rows) if is_sound(row))
    # Faulty rows just above belong to the table, so that they are refused rather than skipped.
    while first > 0 and any(is_value(rows[first - 1].at(k).text) for k in columns):
        first -= 1
    return rows[first]


def _unnamed_header(rows: list[Row], first_row: Row, columns: list[int]) -> Row | None:
    """Return a header that has no usual name for the times, or that is in a comment.

    It is the last row above the data, not counting comments, or else the very last one.
    """
    above = [row for row in rows if row.line < first_row.line]
    uncommented = [row for row in above if not row.comment]
    for row in uncommented[-1:] + above[-1:]:
        same_width = len(row.cells) == len(first_row.cells)
        # The first column may go without a name.
        if not (same_width and all(row.at(k).text for k in columns[1:])):
            continue
        if not row.comment or any(names_time(cell.text, None) for cell in row.cells):
            return row
    return None
