"""Choose the column of times and the column of counts."""

import re
import unicodedata
from collections.abc import Sequence
from typing import NamedTuple

from .cells import Cell, is_missing
from .dates import is_date, is_time, is_value
from .messages import Unreadable, listing, option, quoted

_TIME = re.compile(r"years?|yrs?|dates?|time|t|season|jahr|datum|annee|ano|anno|jaar|ar|vuosi|rok|fecha|год")
_COUNT = re.compile(r"counts?|n|nt|pop|population|popsize|abundance|numbers?|individuals|anzahl|effectifs?|antal")
_ALSO_COUNT = re.compile(r"total|adults?|juveniles?|(fe)?males?|pairs|estimated?|size|census|index")
_SPREAD = re.compile(r"se|sd|cv|ci|var|error|lower|upper|lcl|ucl")
_OTHER_UNIT = re.compile(r"days?|weeks?|months?|hours?")
_FIGURE = re.compile(r"(?:[~<>≈≥≤=(+-]|ca?\.? ?)? ?[.,]?\d|=")


class Column(NamedTuple):
    name: str
    cells: list[Cell]

    def texts(self) -> list[str]:
        """Return the first cells that are not missing, which are enough to tell what a column holds."""
        return [cell.text for cell in self.cells if not is_missing(cell.text)][:200]


def _words(name: str) -> list[str]:
    parted = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name)
    plain = "".join(c for c in unicodedata.normalize("NFKD", parted.casefold()) if not unicodedata.combining(c))
    return re.findall(r"[^\W\d_]+", plain)


def _has(name: str, vocabulary: re.Pattern[str]) -> bool:
    return any(vocabulary.fullmatch(word) for word in _words(name))


def _is(name: str, vocabulary: re.Pattern[str]) -> bool:
    return bool(vocabulary.fullmatch("".join(_words(re.sub(r"\(.*\)", "", name)))))


def names_time(name: str, wanted: str | None) -> bool:
    return _is(name, _TIME) or (wanted is not None and not wanted.isdigit() and name.casefold() == wanted.casefold())


def _mostly(flags: Sequence[object]) -> bool:
    return bool(flags) and 2 * sum(map(bool, flags)) >= len(flags)


def _choose(columns: Sequence[Column], among: Sequence[int], what: str, cause: str, line: int) -> Unreadable:
    names = [column.name for column in columns]
    shown = [f"{quoted(names[k])} (number {k + 1})" for k in among]
    example = names[among[0]] if names.count(names[among[0]]) == 1 else str(among[0] + 1)
    return Unreadable(f"{cause} {listing(shown)}. Choose by name or number, as in {option(what, example)}.", line)


def named(columns: Sequence[Column], wanted: str, what: str, line: int) -> int:
    """Find a column by its name, or failing that by its number from 1."""
    everything = range(len(columns))
    found = [k for k in everything if columns[k].name == wanted]
    found = found or [k for k in everything if columns[k].name.casefold() == wanted.strip().casefold()]
    found = found or [k for k in everything if wanted == str(k + 1)]
    if not found:
        raise _choose(columns, everything, what, f"nothing is called {quoted(wanted)}; there are", line)
    if len(found) > 1:
        raise _choose(columns, found, what, "the name is used more than once:", line)
    return found[0]


def time_column(columns: Sequence[Column], wanted: str | None, taken: int | None, line: int) -> int:
    if wanted is not None:
        found = [named(columns, wanted, "time", line)]
    else:
        texts = {k: column.texts() for k, column in enumerate(columns) if k != taken}
        filled = [k for k in texts if _mostly([is_value(text) for text in texts[k]])]
        dated = [k for k in filled if _mostly([is_time(text) for text in texts[k]])]
        exact = [k for k in texts if _is(columns[k].name, _TIME)]
        found = (
            [k for k in exact if k in dated]
            or [k for k in dated if _has(columns[k].name, _TIME)]
            or [k for k in exact if k in filled]
            or exact
            or [k for k in dated if not _has(columns[k].name, _COUNT)]
        )
        if len(found) != 1:
            cause = "several columns could hold the times:" if found else "no column looks like years or dates among"
            raise _choose(columns, found or range(len(columns)), "time", cause, line)
    column = columns[found[0]]
    if _has(column.name, _OTHER_UNIT) and not any(map(is_time, column.texts())):
        raise Unreadable(f"the times in {quoted(column.name)} are not in years. Convert them to years or dates.", line)
    return found[0]


def _is_row_number(column: Column) -> bool:
    texts = column.texts()
    return len(texts) > 2 and any(texts == [str(k + start) for k in range(len(texts))] for start in (0, 1))


def count_column(columns: Sequence[Column], time: int, line: int) -> int:
    """Return the only column of figures, or the only one with a name that could be a count's."""
    others = [k for k in range(len(columns)) if k != time]
    # A column with a faulty cell stays in the running, so that another is never read in its place.
    found = [
        k
        for k in others
        if _is(columns[k].name, _COUNT)
        or _mostly([_FIGURE.match(text) and not is_date(text) for text in columns[k].texts()])
    ]
    if found[:1] == [0] and _is_row_number(columns[0]) and (len(found) > 1 or not _is(columns[0].name, _COUNT)):
        found = found[1:]
    if len(found) == 1:
        return found[0]
    likely = [k for k in found if _has(columns[k].name, _COUNT) or _has(columns[k].name, _ALSO_COUNT)]
    likely = [k for k in likely if not _has(columns[k].name, _SPREAD)]
    if len(likely) == 1 and _is(columns[likely[0]].name, _COUNT):
        return likely[0]
    if not others:
        raise Unreadable("there are times, but no counts.", line)
    cause = "there is more than one series that could be the counts:" if found else "there are no numbers in"
    raise _choose(columns, found or others, "count", cause, line)
