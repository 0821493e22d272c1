"""Choose the column of times and the column of counts, by their names and by what they hold.

Columns are passed around by index. `line` is that of the heading, for the messages.
"""

import re
import unicodedata
from collections.abc import Sequence

from .cells import Column
from .messages import Unreadable, listing, option, quoted
from .times import is_date, is_time, is_value

# Vocabularies, of words in lower case and without accents.
_TIME = re.compile(
    r"years?|yrs?|dates?|time|t|season|jahr|datum|annee|ano|anno|jaar|ar|vuosi|rok|fecha|год"
)
_COUNT = re.compile(
    r"counts?|n|nt|pop|population|popsize|abundance|numbers?|individuals|anzahl|effectifs?|antal"
)
# These do not make a column the counts, but they put another column's claim in doubt.
_MAYBE_COUNT = re.compile(
    r"total|adults?|juveniles?|(fe)?males?|pairs|estimated?|size|census|index"
)
_UNCERTAINTY = re.compile(r"se|sd|cv|ci|var|error|lower|upper|lcl|ucl")
_OTHER_UNIT = re.compile(r"days?|weeks?|months?|hours?")

# The start of what was meant as a number, readable or not: 12, ~12, ca. 12, or a formula.
_FIGURE = re.compile(r"(?:[~<>≈≥≤=(+-]|ca?\.? ?)? ?[.,]?\d|=")


def names_time(name: str, wanted: str | None) -> bool:
    """Tell whether a name is a usual one for the times, or the one that the user gave."""
    if _is_called(name, _TIME):
        return True
    return wanted is not None and not wanted.isdigit() and name.casefold() == wanted.casefold()


def named(columns: Sequence[Column], wanted: str, what: str, line: int) -> int:
    """Find a column by its name, or failing that by its number from 1. `what` is the option."""
    everything = range(len(columns))
    exact = [k for k in everything if columns[k].name == wanted]
    in_any_case = [k for k in everything if columns[k].name.casefold() == wanted.strip().casefold()]
    by_number = [k for k in everything if wanted == str(k + 1)]
    found = exact or in_any_case or by_number
    if not found:
        cause = f"nothing is called {quoted(wanted)}; there are"
        raise _must_choose(columns, everything, what, cause, line)
    if len(found) > 1:
        raise _must_choose(columns, found, what, "the name is used more than once:", line)
    return found[0]


def time_column(columns: Sequence[Column], wanted: str | None, taken: int | None, line: int) -> int:
    """Return the column that the user named, or the only likely one other than `taken`."""
    found = (
        _likely_times(columns, taken) if wanted is None else [named(columns, wanted, "time", line)]
    )
    if not found:
        cause = "no column looks like years or dates among"
        raise _must_choose(columns, range(len(columns)), "time", cause, line)
    if len(found) > 1:
        raise _must_choose(columns, found, "time", "several columns could hold the times:", line)

    column = columns[found[0]]
    if _mentions(column.name, _OTHER_UNIT) and not any(map(is_time, column.sample())):
        raise Unreadable(
            f"the times in {quoted(column.name)} are not in years. Convert them to years or dates.",
            line,
        )
    return found[0]


def count_column(columns: Sequence[Column], time: int, line: int) -> int:
    """Return the only column of figures, or the only one with a name that could be a count's."""
    others = [k for k in range(len(columns)) if k != time]
    if not others:
        raise Unreadable("there are times, but no counts.", line)
    found = _possible_counts(columns, others)
    if not found:
        raise _must_choose(columns, others, "count", "there are no numbers in", line)
    if len(found) == 1:
        return found[0]
    suggested = [k for k in found if _suggests_count(columns[k].name)]
    if len(suggested) == 1 and _is_called(columns[suggested[0]].name, _COUNT):
        return suggested[0]
    cause = "there is more than one series that could be the counts:"
    raise _must_choose(columns, found, "count", cause, line)


def _likely_times(columns: Sequence[Column], taken: int | None) -> list[int]:
    """Return the columns with the strongest evidence of holding the times."""
    samples = {k: column.sample() for k, column in enumerate(columns) if k != taken}
    with_values = {k for k in samples if _mostly(list(map(is_value, samples[k])))}
    with_times = {k for k in with_values if _mostly(list(map(is_time, samples[k])))}
    called_time = {k for k in samples if _is_called(columns[k].name, _TIME)}
    strongest_first = (
        called_time & with_times,
        {k for k in with_times if _mentions(columns[k].name, _TIME)},
        called_time & with_values,
        called_time,
        # Counts in the thousands look like years.
        {k for k in with_times if not _mentions(columns[k].name, _COUNT)},
    )
    return sorted(next(filter(None, strongest_first), ()))


def _possible_counts(columns: Sequence[Column], among: list[int]) -> list[int]:
    """Return the columns that are called counts or hold figures, less one of row numbers."""
    found = [k for k in among if _is_called(columns[k].name, _COUNT) or _holds_figures(columns[k])]
    if 0 in found and _holds_row_numbers(columns[0]):
        # Under "count", and with no rival, 1, 2, 3 are the counts after all.
        only_count = len(found) == 1 and _is_called(columns[0].name, _COUNT)
        if not only_count:
            found.remove(0)
    return found


def _holds_figures(column: Column) -> bool:
    # A column with faulty cells still qualifies, so that another is never read in its place.
    return _mostly([bool(_FIGURE.match(text)) and not is_date(text) for text in column.sample()])


def _holds_row_numbers(column: Column) -> bool:
    texts = column.sample()
    numbers = [str(k) for k in range(len(texts) + 1)]
    return len(texts) > 2 and texts in (numbers[:-1], numbers[1:])  # from 0, or from 1


def _suggests_count(name: str) -> bool:
    about_counts = _mentions(name, _COUNT) or _mentions(name, _MAYBE_COUNT)
    return about_counts and not _mentions(name, _UNCERTAINTY)


def _mostly(flags: Sequence[bool]) -> bool:
    return bool(flags) and 2 * sum(flags) >= len(flags)


def _words(name: str) -> list[str]:
    """Split "AnnéeSurvey_2" into "annee" and "survey"."""
    parted = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name)
    decomposed = unicodedata.normalize("NFKD", parted.casefold())
    unaccented = "".join(c for c in decomposed if not unicodedata.combining(c))
    return re.findall(r"[^\W\d_]+", unaccented)


def _mentions(name: str, vocabulary: re.Pattern[str]) -> bool:
    """Tell whether any word of a name is in a vocabulary."""
    return any(vocabulary.fullmatch(word) for word in _words(name))


def _is_called(name: str, vocabulary: re.Pattern[str]) -> bool:
    """Tell whether a whole name, less any unit in brackets, is in a vocabulary."""
    without_unit = re.sub(r"\(.*\)", "", name)
    return bool(vocabulary.fullmatch("".join(_words(without_unit))))


def _must_choose(
    columns: Sequence[Column], among: Sequence[int], what: str, cause: str, line: int
) -> Unreadable:
    """Return the error that lists some columns and asks for the option `what`."""
    names = [column.name for column in columns]
    shown = listing(f"{quoted(names[k])} (number {k + 1})" for k in among)
    first = among[0]
    example = names[first] if names.count(names[first]) == 1 else str(first + 1)
    cure = f"Choose by name or number, as in {option(what, example)}"
    return Unreadable(f"{cause} {shown}. {cure}.", line)
