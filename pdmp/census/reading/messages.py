"""Pieces of the reader's messages, which serve both Python and the command line."""

import shlex
from collections.abc import Iterable


class Unreadable(ValueError):
    """A fault in a file. `read_census` puts the file's name before the message."""

    def __init__(self, cause: str, line: int | None = None) -> None:
        super().__init__(f"line {line}: {cause}" if line else cause)


def option(name: str, value: str) -> str:
    """Write an option as both a keyword and a flag."""
    joint = "=" if value.startswith("-") else " "
    return f"{name}={value!r} (--{name}{joint}{shlex.quote(value) if value.isprintable() else '...'})"


def quoted(text: str) -> str:
    """Quote text from a file, cut short and with control characters escaped."""
    return repr(text if len(text) <= 40 else text[:37] + "...")


def listing(items: Iterable[str], most: int = 12) -> str:
    words = list(items)
    if len(words) > most:
        words[most:] = [f"{len(words) - most} more"]
    return " and ".join([", ".join(words[:-1]), words[-1]] if len(words) > 1 else words)


def runs(numbers: Iterable[float]) -> str:
    """List numbers, with each run of consecutive ones as its two ends."""
    spans: list[list[float]] = []
    for number in sorted(set(numbers)):
        if spans and number == spans[-1][1] + 1:
            spans[-1][1] = number
        else:
            spans.append([number, number])
    return listing(f"{a:.7g}" if a == b else f"{a:.7g}–{b:.7g}" for a, b in spans)


def lines(numbers: Iterable[int]) -> str:
    distinct = set(numbers)
    return f"line{'s' * (len(distinct) > 1)} {runs(distinct)}"
