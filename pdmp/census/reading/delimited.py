"""Split text into rows of cells."""

import csv
import re
from collections import Counter

from .cells import Cell, Row, tidy
from .dates import is_value
from .files import MAX_CELLS, MAX_COLUMNS, MAX_LINES, too_large
from .messages import Unreadable

# In order of preference: a file with semicolons may well have commas and spaces inside its cells.
SEPARATORS = {"tab": "\t", "semicolon": ";", "bar": "|", "comma": ",", "space": " "}
_COMMENT = re.compile(r"\s*(?:#(?!N/A|[A-Z/0]+[!?])|//|%)[#%\s]*?(?=[^#% ]|$)")
_SAMPLE = 500


def n_values(row: Row) -> int:
    return sum(is_value(cell.text) for cell in row.cells)


def text_rows(text: str, separator: str | None, notes: list[str]) -> tuple[list[Row], str]:
    """Return the rows that are not blank, and the separator."""
    lines = re.split(r"\r*\n|\r", text.rstrip("\r\n"), maxsplit=MAX_LINES)
    if len(lines) > MAX_LINES or max(map(text.count, "\t;|,")) > MAX_CELLS or len(text.split()) > MAX_CELLS:
        raise too_large("the file is over", f"{MAX_LINES:,} lines or {MAX_CELLS:,} cells")
    if hint := re.fullmatch(r'"?sep=([\t;|, ])"?\W*', lines[0], re.IGNORECASE):  # Excel's own convention
        separator, lines[0] = separator or hint[1], ""
    separator = separator or _detect(lines)
    rows = _split(lines, separator)
    if separator == " ":
        rows = _keep_spaced_names(rows, lines)
    name = next(name for name, mark in SEPARATORS.items() if mark == separator)
    notes.append(f"Columns are separated by {name}s.")
    return rows, separator


def _detect(lines: list[str]) -> str:
    sample = [line[:2000] for line in lines if re.search(r"\d", line) and not _COMMENT.match(line)]
    sample = sample[:: len(sample) // _SAMPLE + 1]
    scores = {mark: sum(_holds_data(line, mark) for line in sample) for mark in SEPARATORS.values()}
    return next((mark for mark, score in scores.items() if score > max(scores.values()) / 2), ",")


def _holds_data(line: str, separator: str) -> bool:
    texts = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    return sum(is_value(tidy(text)) for text in texts) >= 2


def _split(lines: list[str], separator: str) -> list[Row]:
    comments = {k for k, line in enumerate(lines, 1) if _COMMENT.match(line)}
    # A comment is split too, since it may be the header, but its quotes must not reach into the next line.
    plain = (_COMMENT.sub("", x, 1).replace('"', "") if k in comments else x for k, x in enumerate(lines, 1))
    if separator == " ":
        plain = (line.replace("\t", " ").strip() for line in plain)
    reader = csv.reader((line + "\n" for line in plain), delimiter=separator, skipinitialspace=True)
    rows, line = [], 1
    try:
        for texts in reader:
            if len(texts) > MAX_COLUMNS:
                raise too_large("the table is over", f"{MAX_COLUMNS:,} columns")
            if any(_holds_data(inner[:2000], separator) for inner in lines[line : reader.line_num]):
                raise Unreadable("a quotation mark is not closed, and hides the lines below. Close it.", line)
            cells = [Cell(tidy(text), line) for text in texts]
            if line in comments or any(cell.text for cell in cells):
                rows.append(Row(line, cells, line in comments))
            line = reader.line_num + 1
    except csv.Error as error:
        raise Unreadable(f"this is not a row of a table ({error}).", line) from None
    return rows


def _keep_spaced_names(rows: list[Row], lines: list[str]) -> list[Row]:
    """In columns that are lined up with spaces, keep a name of several words in one cell."""
    widths = Counter(len(row.cells) for row in rows[:_SAMPLE] if not row.comment and n_values(row) >= 2)
    for width, _ in widths.most_common(1):
        for k, row in enumerate(rows):
            if len(row.cells) > width and not row.comment:
                texts = re.split(r"\s{2,}|\t", lines[row.line - 1].strip())
                if len(texts) == width:
                    rows[k] = Row(row.line, [Cell(tidy(text), row.line) for text in texts])
    return rows
