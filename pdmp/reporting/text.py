"""A report's tables as plain text, for a terminal of any width and encoding."""

from __future__ import annotations

import textwrap
import unicodedata
from itertools import zip_longest

from .report import Report, Table, shown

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
    """Return the text, wrapped to `width` where numbers allow, in characters that `encoding` has."""

    def prose(words: str) -> str:
        return paragraph(words, width, encoding)

    blocks = [f"{prose(report.title)}\n{prose(report.origin)}", prose(report.introduction)]
    for table in report.tables:
        blocks += [f"{prose(table.title)}\n{prose(table.caption)}", _grid(table, width, encoding)]
    return "\n\n".join(blocks)


def paragraph(words: str, width: int, encoding: str) -> str:
    """Return prose, wrapped, in characters that `encoding` has."""
    return textwrap.fill(_spell(words, encoding), min(width, _WIDEST_PROSE))


def _spell(words: str, encoding: str) -> str:
    return "".join(c if c.encode(encoding, "ignore") else _substitute(c) for c in words)


def _substitute(character: str) -> str:
    if character in _ASCII:
        return _ASCII[character]
    name = unicodedata.name(character, "")
    if name.startswith("GREEK"):
        return name.split()[-1].capitalize() if character.isupper() else name.split()[-1].lower()
    return unicodedata.normalize("NFKD", character).encode("ascii", "ignore").decode() or "?"


def _grid(table: Table, width: int, encoding: str) -> str:
    rows = [[_spell(shown(cell), encoding).split("\n") for cell in row] for row in (table.columns, *table.rows)]
    numeric = [table.is_numeric(k) for k in range(len(table.columns))]
    widths = [max(1, *(len(line) for cell in column for line in cell)) for column in zip(*rows, strict=True)]
    for _ in range(sum(widths) + len(_GAP) * (len(widths) - 1) - width):
        room, widest = max((0 if number else widths[k], k) for k, number in enumerate(numeric))
        if room > _NARROWEST_COLUMN:
            widths[widest] -= 1

    lines = []
    for row in rows:
        cells = [
            [part for line in cell for part in textwrap.wrap(line, size, subsequent_indent=" ", break_on_hyphens=False)]
            for cell, size in zip(row, widths, strict=True)
        ]
        for parts in zip_longest(*cells, fillvalue=""):
            aligned = zip(parts, widths, numeric, strict=True)
            lines.append(_GAP.join(part.rjust(n) if number else part.ljust(n) for part, n, number in aligned).rstrip())
        if row is rows[0]:
            lines.append(_GAP.join("-" * size for size in widths))
    return "\n".join(lines)
