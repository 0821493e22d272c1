"""What a study returns: tables and figures, with no thought of where they will be shown."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

from ..estimate import with_error

if TYPE_CHECKING:
    from matplotlib.figure import Figure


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
    """Rows of cells. `name` is the stem of its file, and `failures` names the rows whose check failed."""

    name: str
    title: str
    caption: str
    columns: Sequence[str]
    rows: Sequence[Sequence[Cell]]
    failures: Sequence[str] = ()

    def holds(self, column: int, *kinds: type) -> bool:
        """Tell whether any cell of a column is of one of these types."""
        return any(isinstance(row[column], kinds) for row in self.rows)

    def is_numeric(self, column: int) -> bool:
        """Tell whether a column is aligned as numbers are."""
        return self.holds(column, int, float, Measured)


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
    """A study's results, in reading order. The registry fills in `origin`, the command that repeats them."""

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
    """How one study of several ended. `problems` holds its failed checks, or the error that left it with no page."""

    name: str
    summary: str
    seconds: float
    problems: Sequence[str] = ()
    finished: bool = True

    @property
    def verdict(self) -> str:
        return "FAILED" if self.problems else "ok"
