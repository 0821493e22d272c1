"""What the text of a cell stands for: nothing, or a number in one of the ways that people write them."""

import math
import re
import unicodedata
from collections.abc import Sequence
from typing import NamedTuple

from .messages import Unreadable, option, quoted

_MISSING = {"", "na", "n/a", "n.a.", "#n/a", "<na>", "nan", "null", "nd", "n.d.", ".", "-", "--", "–", "—", "?"}
_MARKS = {".": "point", ",": "comma"}


def _grammar(decimal: str, thousands: str) -> re.Pattern[str]:
    western = rf"[1-9]\d{{0,2}}(?P<gap>[{thousands} '’])\d{{3}}(?:(?P=gap)\d{{3}})*"
    indian = rf"|[1-9]\d?(?:{thousands}\d\d)+{thousands}\d{{3}}" if thousands == "," else ""
    return re.compile(rf"[+-]?(?:(?:\d+|{western}{indian})(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:[eE][+-]?\d+)?")


_NUMBER = {".": _grammar(".", ","), ",": _grammar(",", ".")}


class Cell(NamedTuple):
    text: str
    line: int
    typed: bool = False  # a workbook's number, whose text Python wrote


class Row(NamedTuple):
    line: int
    cells: list[Cell]
    comment: bool = False

    def at(self, column: int) -> Cell:
        return self.cells[column] if column < len(self.cells) else Cell("", self.line)


def tidy(text: str) -> str:
    """Trim a cell, and make its spaces and signs plain. NFKC would turn a footnote's ² into a digit."""
    if not text.isascii():
        text = unicodedata.normalize("NFC", re.sub("[\ufeff\u200b\u200e\u200f]", "", text)).replace("−", "-")
    text = " ".join(text.split())
    # Spreadsheets keep a number as text by writing ="12" or '12.
    wrapped = re.fullmatch(r"""="(.*)"|'(.*)'|'(\d.*)""", text) if text.startswith(("=", "'")) else None
    return wrapped[wrapped.lastindex or 0] if wrapped else text


def is_missing(text: str) -> bool:
    return text.casefold() in _MISSING


def is_number(text: str) -> bool:
    return any(grammar.fullmatch(text) for grammar in _NUMBER.values())


def _read(cell: Cell, decimal: str) -> float | None:
    if cell.typed:
        return float(cell.text)
    if not _NUMBER[decimal].fullmatch(cell.text):
        return None
    return float(re.sub(rf"[^\d{decimal}eE+-]", "", cell.text).replace(",", "."))


def read_numbers(cells: Sequence[Cell], decimal: str | None, what: str, notes: list[str]) -> list[float]:
    """Read a column with one decimal mark: the one given, or the only one that suits every cell."""
    readings = {mark: [_read(cell, mark) for cell in cells] for mark in _MARKS}
    for cell, point, comma in zip(cells, readings["."], readings[","], strict=True):
        if not any(value is not None and math.isfinite(value) for value in (point, comma)):
            cure = f", or give {option('missing', cell.text[:40])} if it means no count" if what == "count" else ""
            raise Unreadable(f"the {what} {quoted(cell.text)} is not a number. Correct it{cure}.", cell.line)
    misfit = {mark: cells[values.index(None)] for mark, values in readings.items() if None in values}
    if decimal in misfit:
        cell = misfit[decimal]
        raise Unreadable(
            f"the {what} {quoted(cell.text)} is not a number under {option('decimal', decimal)}.", cell.line
        )
    if decimal is None and len(misfit) == 2:
        raise Unreadable(
            f"{quoted(misfit['.'].text)} needs a decimal comma, but {quoted(misfit[','].text)} on line "
            f"{misfit[','].line} needs a decimal point. Write them the same way.",
            misfit["."].line,
        )
    if decimal is None and not misfit:
        for cell, point, comma in zip(cells, readings["."], readings[","], strict=True):
            if point != comma:
                raise Unreadable(
                    f"the {what} {quoted(cell.text)} is ambiguous. Give {option('decimal', '.')} to read it as "
                    f"{point:.10g}, or {option('decimal', ',')} to read it as {comma:.10g}.",
                    cell.line,
                )
    mark = decimal or ("," if "." in misfit else ".")
    values = [value + 0.0 for value in readings[mark] if value is not None]
    for cell, value in zip(cells, values, strict=True):
        if not cell.typed and re.search("[, '’]" if mark == "." else "[., '’]", cell.text):
            notes.append(f"The {what}s were read with a decimal {_MARKS[mark]}: {quoted(cell.text)} is {value:.10g}.")
            break
    return values
