"""Split text into rows of cells."""

import csv
import re
from collections import Counter
from collections.abc import Iterator

from .cells import Cell, Row, tidy
from .files import MAX_CELLS, MAX_COLUMNS, MAX_LINES, too_large
from .messages import Unreadable
from .times import holds_data, is_value

# In order of preference: a file with semicolons may well have commas and spaces inside its cells.
SEPARATORS = {"tab": "\t", "semicolon": ";", "bar": "|", "comma": ",", "space": " "}
_SEPARATOR_NAMES = {mark: name for name, mark in SEPARATORS.items()}

# The marks that open a comment: #, // or %. A spreadsheet's #N/A or #DIV/0! is not one.
_COMMENT = re.compile(r"\s*(?:#(?!N/A|[A-Z/0]+[!?])|//|%)[#%\s]*?(?=[^#% ]|$)")
# Excel's way to name the separator, on the first line.
_SEPARATOR_HINT = re.compile(r'"?sep=([\t;|, ])"?\W*', re.IGNORECASE)
# So much of a file is enough to tell how it is split.
_SAMPLE_LINES = 500
_SAMPLE_CHARACTERS = 2000  # of each line


def text_rows(text: str, separator: str | None, notes: list[str]) -> tuple[list[Row], str]:
    """Return the rows that are not blank, and the separator."""
    lines = _lines(text)
    if hint := _SEPARATOR_HINT.fullmatch(lines[0]):
        separator = separator or hint[1]
        lines[0] = ""  # not removed, so that the other lines keep their numbers
    separator = separator or _detect_separator(lines)
    rows = _split(lines, separator)
    if separator == " ":
        rows = _keep_spaced_names(rows, lines)
    notes.append(f"Columns are separated by {_SEPARATOR_NAMES[separator]}s.")
    return rows, separator


def _lines(text: str) -> list[str]:
    """Split at any style of line end, and refuse a text that is too large to parse."""
    lines = re.split(r"\r*\n|\r", text.rstrip("\r\n"), maxsplit=MAX_LINES)
    n_separators = max(map(text.count, "\t;|,"))
    if len(lines) > MAX_LINES or n_separators > MAX_CELLS or len(text.split()) > MAX_CELLS:
        raise too_large("the file is over", f"{MAX_LINES:,} lines or {MAX_CELLS:,} cells")
    return lines


def _detect_separator(lines: list[str]) -> str:
    """Return the first separator that finds data in over half as many lines as the best does."""
    candidates = [line for line in lines if re.search(r"\d", line) and not _COMMENT.match(line)]
    stride = len(candidates) // _SAMPLE_LINES + 1
    sample = candidates[::stride]
    scores = {
        mark: sum(_splits_into_data(line, mark) for line in sample) for mark in SEPARATORS.values()
    }
    enough = max(scores.values()) / 2
    return next((mark for mark, score in scores.items() if score > enough), ",")


def _splits_into_data(line: str, separator: str) -> bool:
    """Tell whether a line, on its own, has values enough for a time and a count."""
    reader = csv.reader([line[:_SAMPLE_CHARACTERS]], delimiter=separator, skipinitialspace=True)
    return sum(is_value(tidy(text)) for text in next(reader, [])) >= 2


def _split(lines: list[str], separator: str) -> list[Row]:
    comments = {number for number, text in enumerate(lines, 1) if _COMMENT.match(text)}
    prepared = _prepared(lines, comments, separator)
    reader = csv.reader(prepared, delimiter=separator, skipinitialspace=True)
    rows = []
    line = 1  # where the next row starts; a quoted cell can carry it over several lines
    try:
        for texts in reader:
            if len(texts) > MAX_COLUMNS:
                raise too_large("the table is over", f"{MAX_COLUMNS:,} columns")
            continuation = lines[line : reader.line_num]
            if any(_splits_into_data(text, separator) for text in continuation):
                cause = "a quotation mark is not closed, and hides the lines below. Close it."
                raise Unreadable(cause, line)
            cells = [Cell(tidy(text), line) for text in texts]
            is_comment = line in comments
            if is_comment or any(cell.text for cell in cells):
                rows.append(Row(line, cells, is_comment))
            line = reader.line_num + 1
    except csv.Error as error:
        raise Unreadable(f"this is not a row of a table ({error}).", line) from None
    return rows


def _prepared(lines: list[str], comments: set[int], separator: str) -> Iterator[str]:
    """Yield each line as the CSV reader should see it."""
    for number, text in enumerate(lines, 1):
        if number in comments:
            # A comment is split too, since it may be the header. But its quotes must not reach
            # into the next line.
            text = _COMMENT.sub("", text, count=1).replace('"', "")
        if separator == " ":
            text = text.replace("\t", " ").strip()
        yield text + "\n"


def _keep_spaced_names(rows: list[Row], lines: list[str]) -> list[Row]:
    """In columns that are lined up with spaces, keep a name of several words in one cell."""
    data = [row for row in rows[:_SAMPLE_LINES] if not row.comment and holds_data(row)]
    if not data:
        return rows
    [(usual_width, _)] = Counter(len(row.cells) for row in data).most_common(1)
    for k, row in enumerate(rows):
        if len(row.cells) > usual_width and not row.comment:
            between_wide_gaps = re.split(r"\s{2,}|\t", lines[row.line - 1].strip())
            if len(between_wide_gaps) == usual_width:
                rows[k] = Row(row.line, [Cell(tidy(text), row.line) for text in between_wide_gaps])
    return rows
