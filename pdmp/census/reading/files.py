"""Open a text file or a workbook, within the limits on size."""

import codecs
import io
import zipfile
from contextlib import closing
from pathlib import Path
from typing import Any

from ...errors import ignoring
from .cells import Cell, Row, tidy
from .messages import Unreadable, listing, option, quoted

MAX_BYTES = 5_000_000
MAX_UNPACKED = 20_000_000
MAX_LINES = 100_000
MAX_COLUMNS = 20_000
MAX_CELLS = 1_000_000

# UTF-32's little-endian mark starts with UTF-16's, so it comes first.
_BOMS = ("utf-8", "utf-32-le", "utf-32-be", "utf-16-le", "utf-16-be")
_CODE_PAGES = [f"cp{page}" for page in (1252, 1250, 1251, 1253, 1254, 1255, 1256, 1257, 1258, 874, 932, 936, 949, 950)]
_SAVE_AS = "Save the table as .xlsx or .csv."


def too_large(what: str, limit: str) -> Unreadable:
    return Unreadable(f"{what} the limit of {limit}. Save the times and counts alone in a new file.")


def load(path: Path) -> bytes:
    with path.open("rb") as file:
        data = file.read(MAX_BYTES + 1)
    if len(data) > MAX_BYTES:
        raise too_large("the file is over", f"{MAX_BYTES / 1e6:g} MB")
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise Unreadable(f"this is an old .xls workbook, or one with a password. {_SAVE_AS}")
    if data.startswith((b"%PDF", b"\x1f\x8b", b"\x89PNG", b"\xff\xd8\xff")):
        raise Unreadable(f"this is a PDF, an image or a compressed file, not a table. {_SAVE_AS}")
    return data


def is_workbook(data: bytes) -> bool:
    return data.startswith(b"PK\x03\x04")


def decode(data: bytes, encoding: str | None, notes: list[str]) -> str:
    how = ""
    if encoding is None:
        encoding, how = _detect(data)
    try:
        text = data.decode(encoding)
    except LookupError:
        raise Unreadable(f"{option('encoding', encoding)} is not a known text encoding; one is 'cp1252'.") from None
    except UnicodeDecodeError as error:
        line = data[: error.start].decode(encoding, "replace").count("\n") + 1
        raise Unreadable(
            f"the text is not {encoding}. Name its encoding, as in {option('encoding', 'cp1252')}.", line
        ) from None
    text = text.lstrip("\ufeff").rstrip("\x1a\0")
    if "\0" in text:
        raise Unreadable(
            "there is a zero byte, so the file is damaged, is not text, or needs its encoding named, "
            f"as in {option('encoding', 'utf-16')}.",
            text.count("\n", 0, text.index("\0")) + 1,
        )
    notes.append(f"The file was read as {encoding.upper()} text{how}.")
    return text


def _detect(data: bytes) -> tuple[str, str]:
    for encoding in _BOMS:
        if data.startswith("\ufeff".encode(encoding)):
            return encoding, " with a byte-order mark"
    if data.count(0) > len(data) / 4:  # digits in UTF-16 are half zero bytes
        return ("utf-16-le" if data[1::2].count(0) > data[::2].count(0) else "utf-16-be"), ""
    try:
        data.decode("utf-8")
    except UnicodeDecodeError:
        from charset_normalizer import from_bytes

        # Digits say nothing about a code page, so only the lines with other letters are shown to the detector.
        sample = b"\n".join(line for line in data.splitlines() if not line.isascii())
        matches = from_bytes(sample, cp_isolation=[codecs.lookup(page).name for page in _CODE_PAGES])
        best = matches.best()
        western = best is None or any("cp1252" in match.could_be_from_charset for match in matches)
        guess = "cp1252" if western or best is None else best.encoding
        return guess, ", which is a guess; if names look wrong, set the option 'encoding'"
    return "utf-8", ""


def workbook_rows(data: bytes, sheet: str | None, notes: list[str]) -> list[Row]:
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            if sum(member.file_size for member in archive.infolist()) > MAX_UNPACKED:
                raise too_large("the workbook unpacks to more than", f"{MAX_UNPACKED / 1e6:g} MB")
            if archive.testzip():
                raise zipfile.BadZipFile("a checksum is wrong")
        with ignoring(UserWarning):  # about styles and extensions, which hold no counts
            return _sheet_rows(data, sheet, notes)
    except (Unreadable, ImportError):
        raise
    except Exception as error:  # a damaged workbook fails in zipfile, zlib, the XML parser or openpyxl
        raise Unreadable(f"this is not a readable .xlsx workbook ({error}). {_SAVE_AS}") from None


def _sheet_rows(data: bytes, sheet: str | None, notes: list[str]) -> list[Row]:
    try:
        from openpyxl import load_workbook
    except ImportError:
        raise ImportError("reading .xlsx needs openpyxl: pip install 'pdmp[xlsx]', or save the sheet as .csv") from None

    with closing(load_workbook(io.BytesIO(data), read_only=True, data_only=True)) as book:
        if sheet is None:
            tables = {page.title: _rows(page) for page in book.worksheets if page.sheet_state == "visible"}
            tables = {name: rows for name, rows in tables.items() if sum(map(_has_figures, rows)) >= 2} or tables
        else:
            tables = {page.title: _rows(page) for page in book.worksheets if page.title.casefold() == sheet.casefold()}
        if len(tables) != 1:
            names = list(tables) or book.sheetnames
            cause = "several sheets could hold the counts:" if tables else f"no sheet is called {sheet!r}; there are"
            raise Unreadable(f"{cause} {listing(map(quoted, names))}. Choose one, as in {option('sheet', names[0])}.")
    [(name, rows)] = tables.items()
    # A formula that no spreadsheet has calculated has no stored value, and would pass for an empty cell.
    with closing(load_workbook(io.BytesIO(data), read_only=True)) as book:
        values = {row.line: row for row in rows}
        for row in _rows(book[name]):
            for column, cell in enumerate(row.cells):
                stored = values.get(row.line, Row(row.line, [])).at(column).text
                if cell.text and not stored and '""' not in cell.text:
                    cells = values.setdefault(row.line, Row(row.line, [Cell("", row.line)] * len(row.cells))).cells
                    cells[column : column + 1] = [cell]
    notes.append(f"The sheet {quoted(name)} of the workbook was read; its rows are called lines here.")
    return [values[line] for line in sorted(values)]


def _has_figures(row: Row) -> bool:
    return sum(cell.text[:1].isdigit() for cell in row.cells) >= 2


def _rows(page: Any) -> list[Row]:
    page.reset_dimensions()  # the stated extent can be far too large, or too small
    rows: list[Row] = []
    n_cells = 0
    for line, values in enumerate(page.iter_rows(values_only=True), 1):
        n_cells += len(values)
        if n_cells > MAX_CELLS or line > 2**20 or len(rows) >= MAX_LINES:
            raise too_large(f"the sheet {quoted(page.title)} is over", f"{MAX_LINES:,} rows or {MAX_CELLS:,} cells")
        cells = [Cell("" if v is None else tidy(str(v)), line, type(v) in (int, float)) for v in values]
        if any(cell.text for cell in cells):
            rows.append(Row(line, cells, cells[0].text.startswith("# ")))
    return rows
