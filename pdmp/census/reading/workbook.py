"""Read one sheet of an .xlsx workbook as rows of cells."""

import io
import zipfile
from contextlib import closing
from typing import Any

from ...errors import ignoring
from .cells import Cell, Row, tidy
from .files import MAX_CELLS, MAX_LINES, MAX_UNPACKED, SAVE_AS, too_large
from .messages import Unreadable, listing, option, quoted

_LAST_EXCEL_ROW = 2**20


def workbook_rows(data: bytes, sheet: str | None, notes: list[str]) -> list[Row]:
    """Return the rows that are not blank, of the sheet named or of the only one with a table."""
    try:
        _check_archive(data)
        with ignoring(UserWarning):  # about styles and extensions, which hold no counts
            with _open(data, stored_values=True) as book:
                name, rows = _choose_sheet(book, sheet)
            with _open(data, stored_values=False) as book:
                rows = _with_uncalculated_formulas(rows, _rows(book[name]))
    except (Unreadable, ImportError):
        raise
    except Exception as error:
        # A damaged workbook fails in zipfile, zlib, the XML parser or openpyxl.
        raise Unreadable(f"this is not a readable .xlsx workbook ({error}). {SAVE_AS}") from None
    notes.append(
        f"The sheet {quoted(name)} of the workbook was read; its rows are called lines here."
    )
    return rows


def _check_archive(data: bytes) -> None:
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        unpacked = sum(member.file_size for member in archive.infolist())
        if unpacked > MAX_UNPACKED:
            raise too_large("the workbook unpacks to more than", f"{MAX_UNPACKED / 1e6:g} MB")
        if archive.testzip():
            raise zipfile.BadZipFile("a checksum is wrong")


def _open(data: bytes, *, stored_values: bool) -> closing[Any]:
    """Open a workbook, in which a formula reads as its stored value or as its own text."""
    try:
        from openpyxl import load_workbook
    except ImportError:
        raise ImportError(
            "reading .xlsx needs openpyxl: pip install 'pdmp[xlsx]', or save the sheet as .csv"
        ) from None
    return closing(load_workbook(io.BytesIO(data), read_only=True, data_only=stored_values))


def _choose_sheet(book: Any, wanted: str | None) -> tuple[str, list[Row]]:
    """Return the name and the rows of the one sheet that could be meant."""
    if wanted is None:
        pages = [page for page in book.worksheets if page.sheet_state == "visible"]
    else:
        pages = [page for page in book.worksheets if page.title.casefold() == wanted.casefold()]
    sheets = {page.title: _rows(page) for page in pages}
    if wanted is None:
        with_tables = {name: rows for name, rows in sheets.items() if _holds_table(rows)}
        sheets = with_tables or sheets
    if len(sheets) == 1:
        return sheets.popitem()

    if sheets:
        cause = "several sheets could hold the counts:"
        names = list(sheets)
    else:
        cause = f"no sheet is called {wanted!r}; there are"
        names = book.sheetnames
    cure = f"Choose one, as in {option('sheet', names[0])}"
    raise Unreadable(f"{cause} {listing(map(quoted, names))}. {cure}.")


def _holds_table(rows: list[Row]) -> bool:
    """Tell whether at least two rows have at least two figures each."""
    figures_by_row = (sum(cell.text[:1].isdigit() for cell in row.cells) for row in rows)
    return sum(figures >= 2 for figures in figures_by_row) >= 2


def _with_uncalculated_formulas(stored: list[Row], written: list[Row]) -> list[Row]:
    """Put the text of a formula where it has no stored value, so that it is refused later.

    A formula that no spreadsheet has calculated would otherwise pass for an empty cell.
    """
    by_line = {row.line: row for row in stored}
    for row in written:
        target = by_line.get(row.line) or Row(row.line, [Cell("", row.line)] * len(row.cells))
        for column, cell in enumerate(row.cells):
            # A formula such as =IF(A1, B1, "") may rightly have come out empty.
            if cell.text and not target.at(column).text and '""' not in cell.text:
                target.cells[column : column + 1] = [cell]
                by_line[row.line] = target
    return [by_line[line] for line in sorted(by_line)]


def _rows(page: Any) -> list[Row]:
    page.reset_dimensions()  # the stated extent can be far too large, or too small
    rows: list[Row] = []
    n_cells = 0
    for line, values in enumerate(page.iter_rows(values_only=True), 1):
        n_cells += len(values)
        if n_cells > MAX_CELLS or line > _LAST_EXCEL_ROW or len(rows) >= MAX_LINES:
            limit = f"{MAX_LINES:,} rows or {MAX_CELLS:,} cells"
            raise too_large(f"the sheet {quoted(page.title)} is over", limit)
        cells = [_cell(value, line) for value in values]
        if any(cell.text for cell in cells):
            rows.append(Row(line, cells, comment=cells[0].text.startswith("# ")))
    return rows


def _cell(value: object, line: int) -> Cell:
    if value is None:
        return Cell("", line)
    is_number = type(value) in (int, float)  # not isinstance, by which True is an int
    return Cell(tidy(str(value)), line, is_number)
