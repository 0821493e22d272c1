"""Read a column of numbers, with either decimal mark and the usual separators of thousands."""

import math
import re
from collections.abc import Sequence

from .cells import Cell
from .messages import LONGEST_QUOTE, Unreadable, option, quoted

_MARK_NAMES = {".": "point", ",": "comma"}

# By decimal mark, the value of each cell of a column; None where the cell does not suit the mark.
_Readings = dict[str, list[float | None]]


def _grammar(decimal: str, thousands: str) -> re.Pattern[str]:
    """Return the pattern of a number with this decimal mark."""
    whole_parts = [
        r"\d+",
        # 1,234,567, with the same separator throughout.
        rf"[1-9]\d{{0,2}}(?P<gap>[{thousands} '’])\d{{3}}(?:(?P=gap)\d{{3}})*",
    ]
    if thousands == ",":
        whole_parts.append(r"[1-9]\d?(?:,\d\d)+,\d{3}")  # 12,34,567, as in India
    whole = "|".join(whole_parts)
    mantissa = rf"(?:{whole})(?:[{decimal}]\d*)?|[{decimal}]\d+"
    return re.compile(rf"[+-]?(?:{mantissa})(?:[eE][+-]?\d+)?")


_NUMBER = {".": _grammar(".", thousands=","), ",": _grammar(",", thousands=".")}


def is_number(text: str) -> bool:
    """Tell whether a text is a number under either decimal mark."""
    return any(grammar.fullmatch(text) for grammar in _NUMBER.values())


def read_numbers(
    cells: Sequence[Cell], decimal: str | None, what: str, notes: list[str]
) -> list[float]:
    """Read a column with one decimal mark: the one given, or the only one that suits every cell.

    `what` is "count" or "time", for the messages.
    """
    readings = {mark: [_read(cell, mark) for cell in cells] for mark in _MARK_NAMES}
    _check_numeric(cells, readings, what)
    if decimal is None:
        decimal = _infer_mark(cells, readings, what)
    elif misfit := _first_misfit(cells, readings[decimal]):
        raise Unreadable(
            f"the {what} {quoted(misfit.text)} is not a number under {option('decimal', decimal)}.",
            misfit.line,
        )
    # No value is None by now. Adding 0 turns -0 into 0.
    values = [value + 0.0 for value in readings[decimal] if value is not None]

    # One example shows the user how any cell that could be misunderstood was read.
    doubtful = re.compile("[, '’]" if decimal == "." else "[., '’]")
    for cell, value in zip(cells, values, strict=True):
        if not cell.typed and doubtful.search(cell.text):
            example = f"{quoted(cell.text)} is {value:.10g}"
            notes.append(f"The {what}s were read with a decimal {_MARK_NAMES[decimal]}: {example}.")
            break
    return values


def _read(cell: Cell, decimal: str) -> float | None:
    if cell.typed:
        return float(cell.text)
    if not _NUMBER[decimal].fullmatch(cell.text):
        return None
    ungrouped = re.sub(rf"[^\d{decimal}eE+-]", "", cell.text)
    return float(ungrouped.replace(",", "."))


def _check_numeric(cells: Sequence[Cell], readings: _Readings, what: str) -> None:
    """Refuse a cell that is a finite number under neither mark."""
    for cell, point, comma in zip(cells, readings["."], readings[","], strict=True):
        if any(value is not None and math.isfinite(value) for value in (point, comma)):
            continue
        cure = "Correct it"
        if what == "count":
            cure += f", or give {option('missing', cell.text[:LONGEST_QUOTE])} if it means no count"
        raise Unreadable(f"the {what} {quoted(cell.text)} is not a number. {cure}.", cell.line)


def _first_misfit(cells: Sequence[Cell], values: list[float | None]) -> Cell | None:
    return cells[values.index(None)] if None in values else None


def _infer_mark(cells: Sequence[Cell], readings: _Readings, what: str) -> str:
    """Return the mark that suits every cell. If both do, they must give the same values."""
    needs_comma = _first_misfit(cells, readings["."])
    needs_point = _first_misfit(cells, readings[","])
    if needs_comma and needs_point:
        raise Unreadable(
            f"{quoted(needs_comma.text)} needs a decimal comma, but {quoted(needs_point.text)} "
            f"on line {needs_point.line} needs a decimal point. Write them the same way.",
            needs_comma.line,
        )
    if needs_comma:
        return ","
    if needs_point:
        return "."
    for cell, point, comma in zip(cells, readings["."], readings[","], strict=True):
        if point != comma:
            raise Unreadable(
                f"the {what} {quoted(cell.text)} is ambiguous. "
                f"Give {option('decimal', '.')} to read it as {point:.10g}, "
                f"or {option('decimal', ',')} to read it as {comma:.10g}.",
                cell.line,
            )
    return "."
