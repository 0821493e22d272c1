"""Write a report to a folder: a PNG for each figure, a CSV for each table, and a page with all."""

from __future__ import annotations

import csv
import errno
import io
import tempfile
from pathlib import Path

from . import page, style
from .report import Cell, Measured, Report, Table

PAGE = "index.html"


def prepare(folder: Path) -> None:
    """Make the folder, and raise OSError now if files cannot be written in it."""
    if folder.exists() and not folder.is_dir():
        raise NotADirectoryError(errno.ENOTDIR, "it is a file", str(folder))
    folder.mkdir(parents=True, exist_ok=True)
    tempfile.TemporaryFile(dir=folder).close()


def write(report: Report, folder: Path) -> list[Path]:
    """Write the files, replacing any of the same names, and return their paths."""
    # Everything is rendered first, so an interruption does not leave a mix of two runs.
    images = {picture.name: style.png(picture.figure) for picture in report.pictures}
    contents = {f"{name}.png": image for name, image in images.items()}
    contents |= {f"{table.name}.csv": _csv(table).encode() for table in report.tables}
    contents[PAGE] = page.render(report, images).encode()
    for name, content in contents.items():
        (folder / name).write_bytes(content)
    return [folder / name for name in contents]


def _csv(table: Table) -> str:
    """Return the table with each simulated column split in two, so that each number is a field."""
    has_error = table.columns_holding(Measured)
    header = []
    for name, is_split in zip(table.columns, has_error, strict=True):
        header += [name, f"{name} error"] if is_split else [name]

    buffer = io.StringIO()
    writer = csv.writer(buffer, lineterminator="\n")
    writer.writerow(header)
    for row in table.rows:
        fields = []
        for cell, is_split in zip(row, has_error, strict=True):
            value, error = _value_and_error(cell)
            fields += [value, error] if is_split else [value]
        writer.writerow(fields)
    return buffer.getvalue()


def _value_and_error(cell: Cell) -> tuple[str, str]:
    if cell is None:
        return "", ""
    if isinstance(cell, str):
        return cell, ""
    if isinstance(cell, Measured):
        return f"{cell.value:.10g}", f"{cell.error:.10g}"
    return f"{cell:.10g}", ""
