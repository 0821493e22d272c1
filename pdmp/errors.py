"""The exceptions and warnings that pdmp raises."""

from __future__ import annotations

import os
import sys
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

from .ambient import sweep_context

_PACKAGE = os.path.dirname(__file__) + os.sep
_FILTERS = threading.RLock()


class NoInvariantLaw(ValueError):
    """The model has no stationary law, or none but the point mass at 0."""


class MethodNotApplicable(ValueError, NotImplementedError):
    """The route named by ``method=`` cannot answer this question for this model."""


class OutOfReach(MethodNotApplicable):
    """The solver has seen a region that it cannot follow, and that a simulation may never visit."""


class SimulationError(ValueError, RuntimeError):
    """A path could not be continued.

    Attributes
    ----------
    path : int
        The number of the path.
    time : float
        The clock time at which it stopped.
    state : float or ndarray
        Its state at that time.
    """

    def __init__(self, cause: str, path: int, time: float, state: object) -> None:
        # With all four in `args`, the error can be pickled back from another process.
        super().__init__(cause, path, time, state)
        self.path = path
        self.time = time
        self.state = state

    def __str__(self) -> str:
        return f"path {self.path}, at t = {self.time:.6g}, x = {self.state}: {self.args[0]}"


class TooManyJumps(SimulationError):
    """A path passed `max_jumps`."""


class ResultTooLarge(MemoryError, ValueError):
    """The result that was asked for would not fit in memory."""


class SlowModelWarning(UserWarning):
    """A hook could not be traced, so it runs as a Python callback."""


class RangeWarning(RuntimeWarning):
    """A state overflowed or underflowed the range of doubles."""


class AccuracyWarning(RuntimeWarning):
    """An answer is less accurate than was asked for."""


class SweepWarning(RuntimeWarning):
    """Some points of a sweep failed."""


def _renew_lock() -> None:
    """The thread that held the lock at a fork is not in the child, and would never release it."""
    global _FILTERS
    _FILTERS = threading.RLock()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_renew_lock)


@contextmanager
def ignoring(category: type[Warning]) -> Iterator[None]:
    """Ignore some warnings.

    Without the lock, two threads that did so at once would leave the filter in place for good.
    """
    with _FILTERS, warnings.catch_warnings():
        warnings.simplefilter("ignore", category)
        yield


def warn(message: str, category: type[Warning]) -> None:
    """Issue a warning that points at the first caller outside pdmp.

    In a sweep it is kept for a summary instead.
    """
    sweep = sweep_context()
    if sweep is not None:
        sweep.warnings.append((category.__name__, message))
        return
    level = 1
    frame = sys._getframe()
    while frame.f_back is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        level += 1
        frame = frame.f_back
    warnings.warn(message, category, stacklevel=level)
