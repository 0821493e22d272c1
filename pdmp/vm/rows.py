"""Rows of one number for each lane, and those through which the event loop and a program talk.

A round takes each lane over one stretch of its path, from time `START` and state `X`, and leaves
its outcome in the rows below. An algorithm declares any further rows in the module that uses them.

Every program must write START, X, COUNT, END, AFTER, REACH and SIGNAL in each round. To record
jumps it also writes CHANNEL and BEFORE; with a level, HIT_TIME; to keep stopped paths, HIT_STATE.
"""

from __future__ import annotations

from collections.abc import Iterator


class Row:
    """One number for each lane. Two rows are the same only if they are one object.

    Parameters
    ----------
    name : str
        A label for whoever reads a tape. Nothing looks a row up by it.
    initial : float, optional
        The value with which each path starts. Without one, a row must be written before it is read.
    """

    __slots__ = ("initial", "name")

    def __init__(self, name: str, initial: float | None = None) -> None:
        self.name = name
        self.initial = initial

    def __repr__(self) -> str:
        return f"<Row {self.name}>"


class RowVector:
    """A row for each component, channel or stage. Each is made when it is first asked for."""

    def __init__(self, name: str, initial: float | None = None) -> None:
        self.name = name
        self.initial = initial
        self._rows: dict[int, Row] = {}

    def __getitem__(self, index: int) -> Row:
        if index not in self._rows:
            # With setdefault, two threads that compile at once still get the same row.
            self._rows.setdefault(index, Row(f"{self.name}[{index}]", self.initial))
        return self._rows[index]

    def __iter__(self) -> Iterator[Row]:
        """Yield the rows that have been made so far."""
        return iter(list(self._rows.values()))

    def first(self, size: int) -> tuple[Row, ...]:
        return tuple([self[index] for index in range(size)])


class RowMatrix:
    """A `RowVector` for each component."""

    def __init__(self, name: str) -> None:
        self.name = name
        self._vectors: dict[int, RowVector] = {}

    def __getitem__(self, index: int) -> RowVector:
        return self._vectors.setdefault(index, RowVector(f"{self.name}[{index}]"))


# The stretch of this round begins at time START, in state X, after COUNT jumps. The program
# does the counting, one round late: the jump at END may lie past the horizon, and never happen.
START = Row("start")
X = RowVector("x")
COUNT = Row("count", initial=0.0)

# It ends at time END, in state AFTER, and the next begins there. The loop puts x0 into AFTER.
END = Row("end", initial=0.0)
AFTER = RowVector("after")

# The channel that fires at END, or -1, and the state just before it does.
CHANNEL = Row("channel", initial=-1.0)
BEFORE = RowVector("before")

# Output times below REACH belong to the stretch. It is NaN if the stretch could not be made.
REACH = Row("reach")

# SIGNAL is NaN after a failed jump. Otherwise it is the number of components that overflowed or
# underflowed, plus HIT if the path went extinct, which it did at HIT_TIME and in state HIT_STATE.
SIGNAL = Row("signal")
HIT = 1024.0
HIT_TIME = Row("hit time")
HIT_STATE = RowVector("hit state")

# The tape that observes reads OUTPUT_TIME and the stretch's rows. It writes OBSERVED and SIGNAL.
OUTPUT_TIME = Row("output time")
OBSERVED = RowVector("observed")

# The four words of the path's SFC64 generator. They are integers, and only kernels read them.
STREAM = RowVector("stream").first(4)
