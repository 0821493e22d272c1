"""A report's tables as plain text, for a terminal of any width and encoding."""

from __future__ import annotations

import textwrap
import unicodedata
from collections.abc import Sequence
from itertools import zip_longest

from .report import Cell, Report, Table, shown

_GAP = "  "
_NARROWEST_COLUMN = 14
_WIDEST_PROSE = 100
_ASCII = {
    "±": "+/-",
    "→": "->",
    "∞": "inf",
    "≤": "<=",
    "≥": ">=",
    "−": "-",
    "–": "-",
    "—": "-",
    "²": "^2",
    "λ": "lambda",
}


def render(report: Report, width: int, encoding: str) -> str:
    """Return the text, wrapped to `width` if numbers allow, in characters that `encoding` has."""

    def prose(words: str) -> str:
        return paragraph(words, width, encoding)

    blocks = [f"{prose(report.title)}\n{prose(report.origin)}", prose(report.introduction)]
    for table in report.tables:
        blocks.append(f"{prose(table.title)}\n{prose(table.caption)}")
        blocks.append(_table(table, width, encoding))
    return "\n\n".join(blocks)


def paragraph(words: str, width: int, encoding: str) -> str:
    """Return prose, wrapped, in characters that `encoding` has."""
    return textwrap.fill(_spell(words, encoding), min(width, _WIDEST_PROSE))


def _spell(words: str, encoding: str) -> str:
    return "".join(c if c.encode(encoding, "ignore") else _substitute(c) for c in words)


def _substitute(character: str) -> str:
    """Spell a character in ASCII: from the list, by its Greek name, or without its accent."""
    if character in _ASCII:
        return _ASCII[character]
    name = unicodedata.name(character, "")
    if name.startswith("GREEK"):
        letter = name.split()[-1]
        return letter.capitalize() if character.isupper() else letter.lower()
    without_accents = unicodedata.normalize("NFKD", character).encode("ascii", "ignore").decode()
    return without_accents or "?"


def _table(table: Table, width: int, encoding: str) -> str:
    def spelled(row: Sequence[Cell]) -> list[str]:
        return [_spell(shown(cell), encoding) for cell in row]

    header = spelled(table.columns)
    body = [spelled(row) for row in table.rows]
    numeric = table.numeric_columns()
    widths = _column_widths([header, *body], numeric, width)

    lines = _row_lines(header, widths, numeric)
    lines.append(_GAP.join("-" * size for size in widths))
    for row in body:
        lines += _row_lines(row, widths, numeric)
    return "\n".join(lines)


def _column_widths(rows: list[list[str]], numeric: list[bool], width: int) -> list[int]:
    """Return the widths that the cells need, less what the widest columns of text can give up.

    A number is never wrapped, so the table may still be wider than `width`.
    """
    widths = []
    for column in zip(*rows, strict=True):
        lengths = [len(line) for cell in column for line in cell.split("\n")]
        widths.append(max(1, *lengths))
    excess = sum(widths) + len(_GAP) * (len(widths) - 1) - width
    text_columns = [k for k, is_numeric in enumerate(numeric) if not is_numeric]
    for _ in range(excess):
        size, widest = max(((widths[k], k) for k in text_columns), default=(0, 0))
        if size <= _NARROWEST_COLUMN:
            break
        widths[widest] -= 1
    return widths


def _row_lines(row: list[str], widths: list[int], numeric: list[bool]) -> list[str]:
    """Return the lines of one row: as many as its tallest cell has, once that is wrapped."""
    cells = [_wrap(cell, size) for cell, size in zip(row, widths, strict=True)]
    lines = []
    for parts in zip_longest(*cells, fillvalue=""):
        aligned = [
            part.rjust(size) if is_numeric else part.ljust(size)
            for part, size, is_numeric in zip(parts, widths, numeric, strict=True)
        ]
        lines.append(_GAP.join(aligned).rstrip())
    return lines


def _wrap(cell: str, width: int) -> list[str]:
    lines = []
    for line in cell.split("\n"):
        # The indent tells the rest of a cell from the next row.
        lines += textwrap.wrap(line, width, subsequent_indent=" ", break_on_hyphens=False)
    return lines
