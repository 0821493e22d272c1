"""The tables and figures of a study or an assessment, apart from how they will be shown."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

from ..estimate import with_error

if TYPE_CHECKING:
    from matplotlib.figure import Figure

#: The words that a page marks as alerts: for a failed check, and for a wrong printed value.
FAILED = "FAILED"
WRONG = "wrong"


def verdict(passed: bool) -> str:
    """Return the word for the result of a check."""
    return "ok" if passed else FAILED


@dataclass(frozen=True)
class Measured:
    """A simulated value and its standard error."""

    value: float
    error: float

    def __str__(self) -> str:
        # In a table, an error of 0 is worth showing.
        return with_error(self.value, self.error) + (" ± 0" if self.error == 0 else "")


Cell = str | float | Measured | None


def shown(cell: Cell) -> str:
    """Return a cell as a reader sees it. A CSV file keeps more digits."""
    if cell is None:
        return "—"
    return str(cell) if isinstance(cell, (str, Measured)) else f"{cell:.5g}"


@dataclass(frozen=True)
class Table:
    """Rows of cells. `name` is the stem of its file. `failures` names the checks that failed."""

    name: str
    title: str
    caption: str
    columns: Sequence[str]
    rows: Sequence[Sequence[Cell]]
    failures: Sequence[str] = ()

    def columns_holding(self, *kinds: type) -> list[bool]:
        """Tell for each column whether any of its cells is of one of these types."""
        columns = range(len(self.columns))
        return [any(isinstance(row[k], kinds) for row in self.rows) for k in columns]

    def numeric_columns(self) -> list[bool]:
        """Tell for each column whether it is aligned as numbers are."""
        return self.columns_holding(int, float, Measured)


@dataclass(frozen=True)
class Picture:
    """A figure. `name` is the stem of its file."""

    name: str
    title: str
    caption: str
    figure: Figure


@dataclass(frozen=True)
class Points:
    """A list of remarks, which only the page shows."""

    name: str
    title: str
    caption: str
    remarks: Sequence[str]


@dataclass(frozen=True)
class Report:
    """Results in reading order. `origin` is the version and the command that repeat them."""

    title: str
    introduction: str
    items: Sequence[Table | Picture | Points]
    origin: str = ""

    @property
    def tables(self) -> list[Table]:
        return [item for item in self.items if isinstance(item, Table)]

    @property
    def pictures(self) -> list[Picture]:
        return [item for item in self.items if isinstance(item, Picture)]

    @property
    def failures(self) -> list[str]:
        return [failure for table in self.tables for failure in table.failures]


@dataclass(frozen=True)
class Outcome:
    """How one study of several ended.

    `problems` holds its failed checks, or the error that left it with no page.
    """

    name: str
    summary: str
    seconds: float
    problems: Sequence[str] = ()
    finished: bool = True

    @property
    def verdict(self) -> str:
        return verdict(not self.problems)
