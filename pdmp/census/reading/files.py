"""Load a file's bytes, and the limits on the size of what is read."""

from pathlib import Path

from .messages import Unreadable

MAX_BYTES = 5_000_000
MAX_UNPACKED = 20_000_000  # bytes, of a workbook
MAX_LINES = 100_000
MAX_COLUMNS = 20_000
MAX_CELLS = 1_000_000

SAVE_AS = "Save the table as .xlsx or .csv."

# A file's kind is told by its first bytes, since its suffix is often wrong.
_ZIP = b"PK\x03\x04"
_OLE2 = b"\xd0\xcf\x11\xe0"
_PDF_GZIP_PNG_JPEG = (b"%PDF", b"\x1f\x8b", b"\x89PNG", b"\xff\xd8\xff")


def too_large(what: str, limit: str) -> Unreadable:
    return Unreadable(
        f"{what} the limit of {limit}. Save the times and counts alone in a new file."
    )


def load(path: Path) -> bytes:
    """Return the bytes of a file that could be text or an .xlsx workbook."""
    with path.open("rb") as file:
        data = file.read(MAX_BYTES + 1)
    if len(data) > MAX_BYTES:
        raise too_large("the file is over", f"{MAX_BYTES / 1e6:g} MB")
    if data.startswith(_OLE2):
        raise Unreadable(f"this is an old .xls workbook, or one with a password. {SAVE_AS}")
    if data.startswith(_PDF_GZIP_PNG_JPEG):
        raise Unreadable(f"this is a PDF, an image or a compressed file, not a table. {SAVE_AS}")
    return data


def is_workbook(data: bytes) -> bool:
    return data.startswith(_ZIP)
