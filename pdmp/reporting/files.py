"""Write a report to a folder: a PNG for each figure, a CSV for each table, and one page with them all."""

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
    """Return the table with each simulated column split in two, so that every number reads as one."""
    split = [table.holds(k, Measured) for k in range(len(table.columns))]
    buffer = io.StringIO()
    writer = csv.writer(buffer, lineterminator="\n")
    names = ([name, f"{name} error"][: 1 + two] for name, two in zip(table.columns, split, strict=True))
    writer.writerow(name for pair in names for name in pair)
    for row in table.rows:
        writer.writerow(field for cell, two in zip(row, split, strict=True) for field in _fields(cell)[: 1 + two])
    return buffer.getvalue()


def _fields(cell: Cell) -> list[str]:
    if isinstance(cell, Measured):
        return [f"{cell.value:.10g}", f"{cell.error:.10g}"]
    return ["" if cell is None else cell if isinstance(cell, str) else f"{cell:.10g}", ""]
