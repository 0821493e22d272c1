"""Cells, rows and columns of text, which remember the lines that they came from."""

import re
import unicodedata
from typing import NamedTuple

_MISSING_WORDS = {"na", "n/a", "n.a.", "#n/a", "<na>", "nan", "null", "nd", "n.d."}
_MISSING_SIGNS = {"", ".", "-", "--", "–", "—", "?"}
_MISSING = _MISSING_WORDS | _MISSING_SIGNS
# A byte-order mark, a space of no width, and the two marks of the direction of writing.
_INVISIBLE = re.compile("[\ufeff\u200b\u200e\u200f]")
# Spreadsheets keep a number as text by writing ="12", '12' or '12.
_KEPT_AS_TEXT = re.compile(r"""="(.*)"|'(.*)'|'(\d.*)""")
_SAMPLE_SIZE = 200  # cells, which are enough to tell what a column holds


class Cell(NamedTuple):
    text: str
    line: int
    typed: bool = False  # a workbook's number, whose text Python wrote


class Row(NamedTuple):
    line: int
    cells: list[Cell]
    comment: bool = False

    def at(self, column: int) -> Cell:
        """Return a cell, which is empty if the row stops short of it."""
        return self.cells[column] if column < len(self.cells) else Cell("", self.line)


class Column(NamedTuple):
    """A named series of cells. Where the years run across, it comes from a row of the file."""

    name: str
    cells: list[Cell]

    def sample(self) -> list[str]:
        """Return the texts of the first cells that are not missing."""
        return [cell.text for cell in self.cells if not is_missing(cell.text)][:_SAMPLE_SIZE]


def tidy(text: str) -> str:
    """Trim a cell, and make its spaces and signs plain."""
    if not text.isascii():
        text = _INVISIBLE.sub("", text)
        # Not NFKC, which would turn a footnote's ² into a digit.
        text = unicodedata.normalize("NFC", text)
        text = text.replace("\N{MINUS SIGN}", "-")
    text = " ".join(text.split())
    if text.startswith(("=", "'")) and (wrapped := _KEPT_AS_TEXT.fullmatch(text)):
        return wrapped[wrapped.lastindex or 0]
    return text


def is_missing(text: str) -> bool:
    return text.casefold() in _MISSING
