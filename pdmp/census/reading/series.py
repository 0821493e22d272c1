"""A series of population counts."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ...checks import Array


@dataclass(frozen=True, eq=False, init=False)
class Census:
    """Counts of one population, in order of time.

    Parameters
    ----------
    t : array_like
        The times in years, rising, with none repeated. They need not be evenly spaced.
    count : array_like
        The count at each time: finite, and zero or more.
    source : str, optional
        Where the counts come from, such as a file's name.
    time_name, count_name : str, optional
        What the two columns are called.
    notes : iterable of str, optional
        Sentences that say how the file was read.

    Attributes
    ----------
    t, count : ndarray
        Read-only copies, as floats.

    Examples
    --------
    >>> import pdmp
    >>> census = pdmp.Census([2001, 2002, 2004], [44, 47, 39])
    >>> len(census), census.count
    (3, array([44., 47., 39.]))
    """

    t: Array
    count: Array
    source: str
    time_name: str
    count_name: str
    notes: tuple[str, ...]

    def __init__(
        self,
        t: ArrayLike,
        count: ArrayLike,
        *,
        source: str = "",
        time_name: str = "time",
        count_name: str = "count",
        notes: Iterable[str] = (),
    ) -> None:
        t = finite_series("t", t)
        count = finite_series("count", count)
        _check_census(t, count)
        # The class is frozen, so its attributes cannot be assigned.
        vars(self).update(
            t=t,
            count=count,
            source=str(source),
            time_name=str(time_name),
            count_name=str(count_name),
            notes=(notes,) if isinstance(notes, str) else tuple(notes),
        )

    def __len__(self) -> int:
        return len(self.t)

    def __repr__(self) -> str:
        source = f" from {self.source}" if self.source else ""
        return f"<Census{source}: {len(self)} counts, {self.t[0]:.7g} to {self.t[-1]:.7g}>"


def _check_census(t: Array, count: Array) -> None:
    if len(t) != len(count):
        raise ValueError(f"t and count must have the same length; got {len(t)} and {len(count)}")
    if not len(t):
        raise ValueError("a census needs at least one count")
    not_rising = np.diff(t) <= 0
    if not_rising.any():
        i = not_rising.argmax()
        if t[i] == t[i + 1]:
            raise ValueError(f"the time {t[i]:.10g} is repeated; give one count for each time")
        raise ValueError(f"t must be sorted; {t[i + 1]:.10g} comes after {t[i]:.10g}")
    negative = count < 0
    if negative.any():
        i = negative.argmax()
        raise ValueError(f"a count cannot be negative; got {count[i]:g} at time {t[i]:.10g}")


def finite_series(name: str, values: ArrayLike) -> Array:
    """Return a read-only float copy of `values`, which must be a row of finite numbers."""
    # NumPy would turn dates into days since 1970, and drop a mask, without a word.
    if np.asarray(values).dtype.kind in "mMc" or np.ma.is_masked(values):
        raise TypeError(
            f"{name} must be real numbers, not dates, durations, complex or masked values"
        )
    try:
        series = np.array(values, dtype=float)
    except (TypeError, ValueError) as error:
        raise TypeError(f"{name} must be real numbers: {error}") from None
    if series.ndim != 1:
        raise ValueError(f"{name} must be one-dimensional; got shape {series.shape}")
    finite = np.isfinite(series)
    if not finite.all():
        i = finite.argmin()
        raise ValueError(f"{name} must be finite; {name}[{i}] is {series[i]}")
    series.flags.writeable = False
    return series
