"""Pieces of the reader's messages, which serve both Python and the command line."""

import shlex
from collections.abc import Iterable

LONGEST_QUOTE = 40  # characters


class Unreadable(ValueError):
    """A fault in a file. `read_census` puts the file's name before the message."""

    def __init__(self, cause: str, line: int | None = None) -> None:
        super().__init__(f"line {line}: {cause}" if line else cause)


def option(name: str, value: str) -> str:
    """Write an option as both a keyword and a flag."""
    # After a space, a value that starts with a dash would be taken for another flag.
    joint = "=" if value.startswith("-") else " "
    for_shell = shlex.quote(value) if value.isprintable() else "..."
    return f"{name}={value!r} (--{name}{joint}{for_shell})"


def quoted(text: str) -> str:
    """Quote text from a file, cut short and with control characters escaped."""
    if len(text) > LONGEST_QUOTE:
        text = text[: LONGEST_QUOTE - len("...")] + "..."
    return repr(text)


def listing(items: Iterable[str], most: int = 12) -> str:
    """Write "a, b and c". Items after the first `most` are only counted."""
    words = list(items)
    if len(words) > most:
        words[most:] = [f"{len(words) - most} more"]
    if len(words) <= 1:
        return "".join(words)
    return f"{', '.join(words[:-1])} and {words[-1]}"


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
    """Write "line 3", or "lines 3–5 and 9"."""
    distinct = set(numbers)
    noun = "lines" if len(distinct) > 1 else "line"
    return f"{noun} {runs(distinct)}"
