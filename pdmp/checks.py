"""Checks of arguments. Each comparison is written so that NaN fails it."""

from __future__ import annotations

import math
import numbers
import os
import reprlib
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .errors import ResultTooLarge

Array = NDArray[np.float64]
Index = NDArray[np.intp]
Mask = NDArray[np.bool_]

# The kinds of dtype that hold real numbers: float, signed, unsigned and bool.
_REAL_KINDS = "fiub"
# The files in which Linux gives a container's limit, for cgroups v2 and v1.
_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")
# A result of up to this many bytes is allowed without asking the system.
_SMALL_RESULT = 2**27


def show(value: object) -> str:
    """Return a short text for a value in a message."""
    if isinstance(value, (np.ndarray, np.generic)):
        value = value.tolist()
    return reprlib.repr(value)


def is_number(value: object) -> bool:
    """Tell whether a value is one real number, of Python or of NumPy."""
    if isinstance(value, (np.ndarray, np.generic)):
        return value.ndim == 0 and value.dtype.kind in _REAL_KINDS
    return isinstance(value, numbers.Real)


def number(
    name: str,
    value: Any,
    *,
    at_least: float | None = None,
    above: float | None = None,
    finite: bool = True,
) -> float:
    """Return one real number as a float, within the bounds given."""
    if not is_number(value):
        raise TypeError(f"{name} must be a number, got {show(value)}")
    result = float(value)
    good = math.isfinite(result) if finite else not math.isnan(result)
    wanted = "a finite number" if finite else "a number"
    if at_least is not None:
        good = good and result >= at_least
        wanted += f" >= {at_least:g}"
    if above is not None:
        good = good and result > above
        wanted += f" > {above:g}"
    if not good:
        raise ValueError(f"{name} must be {wanted}, got {show(value)}")
    return result


def whole(name: str, value: Any, *, at_least: int = 1) -> int:
    """Return a count. A float such as 1e6 is accepted if it is whole."""
    if not is_number(value) or isinstance(value, (bool, np.bool_)):
        raise TypeError(f"{name} must be a whole number, got {show(value)}")
    if not (math.isfinite(value) and value == int(value) and value >= at_least):
        raise ValueError(f"{name} must be a whole number >= {at_least}, got {show(value)}")
    return int(value)


def floats(name: str, value: Any) -> Array:
    """Return a fresh float array, refusing text, None, complex numbers and masked entries."""
    try:
        array = np.asarray(value)
        if array.dtype.kind == "O" and all(is_number(item) for item in array.flat):
            array = array.astype(float)
    except ValueError:
        array = np.asarray(None)  # A ragged list, which is refused below.
    if array.dtype.kind not in _REAL_KINDS or np.ma.is_masked(value):
        raise TypeError(f"{name} must be a number or an array of numbers, got {show(value)}")
    return np.array(array, dtype=float, order="C")


def times(name: str, value: Any, finite: bool = True) -> Array:
    """Return output times that start at or after 0 and never fall."""
    t = floats(name, value)
    flat = t.ravel()
    good = flat >= 0
    if finite:
        good &= np.isfinite(flat)
    if not good.all():
        wanted = "finite and >= 0" if finite else ">= 0"
        raise ValueError(f"{name} must be {wanted} (time starts at 0), got {flat[~good][0]}")
    falls = np.flatnonzero(flat[1:] < flat[:-1])
    if falls.size:
        k = falls[0]
        raise ValueError(
            f"{name} must be sorted in increasing order, got {flat[k]} before {flat[k + 1]}"
        )
    return t


def horizons(name: str, value: Any) -> Array:
    """Return the times by which a risk is wanted: at least one, and the last may be infinite."""
    t = times(name, value, finite=False)
    if not t.size:
        raise ValueError(f"{name} must hold at least one time")
    return t


def choice(name: str, value: object, options: tuple[str, ...]) -> str:
    """Return one of a fixed set of words."""
    if not isinstance(value, str) or value not in options:
        listed = ", ".join(map(repr, options))
        raise ValueError(f"{name} must be one of {listed}, got {show(value)}")
    return value


def _memory() -> float:
    """Return the bytes of memory that this process may use, or inf if that is not known."""
    limits = [math.inf]
    if hasattr(os, "sysconf"):
        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    for container_limit in _CONTAINER_LIMITS:
        try:
            limits.append(int(Path(container_limit).read_text()))
        except (OSError, ValueError):  # There is no such file, or it says "max".
            continue
    return min(limits)


def fits_in_memory(what: str, n_values: float, advice: str) -> None:
    """Refuse a result of `n_values` doubles that would take over three quarters of the memory."""
    size = 8.0 * n_values
    if size > _SMALL_RESULT and size > 0.75 * _memory():
        raise ResultTooLarge(
            f"{what} would take {size / 1e9:,.1f} GB, "
            f"and this machine has {_memory() / 1e9:,.1f} GB. {advice}"
        )
