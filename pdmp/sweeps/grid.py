"""`sweep`: an answer over a grid of parameters."""

from __future__ import annotations

import itertools
import math
import os
from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from .. import checks, parameters
from ..checks import Array, show
from ..errors import SweepWarning, warn
from . import points, unread
from .checkpoint import Checkpoint
from .points import Outcome, Point, Question

# A lower bound, for refusing a grid that cannot fit in memory.
_BYTES_PER_POINT = 100.0
_MOST_FAILURES_SHOWN = 5


@dataclass(frozen=True, eq=False, repr=False)
class Sweep:
    """The answers over a grid, from `sweep`.

    Attributes
    ----------
    values : ndarray
        With an axis for each grid, in the order given, and then the axes of one answer. NaN at a
        point that failed.
    errors, log_values : ndarray
        As in `Estimate`. The error is NaN where the question returned a plain number.
    grids : dict
        Each parameter's values.
    failures : list of (dict, str)
        The parameters of each point that failed, and its traceback.

    Examples
    --------
    >>> import pdmp
    >>> model = pdmp.HansonTuckwellB(r=1.0, K=10, rate=1.0)
    >>> def mean_time(m):
    ...     return m.mean_extinction_time(5, level=1)
    >>> found = pdmp.sweep(model, mean_time, r=[0.5, 1, 2], K=[10, 100])
    >>> found.values.round(1)
    array([[ 3.6,  4.8],
           [ 4.5,  9.4],
           [ 5.9, 22.1]])
    """

    values: Array
    errors: Array
    log_values: Array
    grids: dict[str, Any]
    failures: list[tuple[dict[str, Any], str]]

    @property
    def dims(self) -> tuple[str, ...]:
        """The name of each axis."""
        answer_axes = self.values.ndim - len(self.grids)
        if answer_axes == 1:
            return (*self.grids, "answer")
        return (*self.grids, *(f"answer_{k}" for k in range(answer_axes)))

    @property
    def labels(self) -> dict[str, Any]:
        """The grids, with text for values that are not numbers."""
        return {name: _labels(grid) for name, grid in self.grids.items()}

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        return np.array(self.values, dtype=dtype)

    def to_xarray(self) -> Any:
        """Return `values` as an ``xarray.DataArray``, whose coordinate ``error`` has the errors."""
        try:
            import xarray
        except ImportError as error:
            raise ImportError("to_xarray needs xarray: pip install xarray") from error
        coords = self.labels
        error_name = "error_" if "error" in coords else "error"
        coords[error_name] = (self.dims, self.errors)
        return xarray.DataArray(self.values, coords, self.dims, name="value")

    def __repr__(self) -> str:
        sizes = zip(self.dims, self.values.shape, strict=True)
        axes = " × ".join(f"{name} ({size})" for name, size in sizes)
        failed = f", {len(self.failures)} failed" if self.failures else ""
        return f"<Sweep over {axes}{failed}>"


def _labels(grid: Any) -> Any:
    return grid if isinstance(grid, np.ndarray) else [parameters.text(value) for value in grid]


def sweep(
    model: Any,
    question: Question,
    /,
    *,
    checkpoint: str | os.PathLike[str] | None = None,
    rng: Any = None,
    workers: int | None = None,
    executor: Any = None,
    progress: bool | None = None,
    **grids: Any,
) -> Sweep:
    """Ask a question of the model at every combination of some parameters' values.

    Parameters
    ----------
    model : model
    question : callable
        ``question(model)`` returns a number, an array or an `Estimate`.
    **grids : sequence
        The values of each parameter that is to vary. They may be laws.
    checkpoint : path, optional
        A folder that keeps each answer as it comes. The same call then resumes from there.
    rng : seed, optional
        Seeds the calls in `question` that have no `rng` of their own, alike at every point.
    workers, executor, progress
        As for `PDMP.simulate`. They share out the points.

    Warns
    -----
    SweepWarning
        If some points fail; if all do, the error is raised. Also if nothing reads a parameter's new
        values.
    """
    points.check(model, question, list(grids))
    if not grids:
        raise TypeError(
            "sweep needs the values of at least one parameter, such as r=[0.5, 1.0, 2.0]"
        )
    listed = {name: _read_grid(name, grid) for name, grid in grids.items()}
    grids = {name: _as_array_if_numbers(values) for name, values in listed.items()}
    every = _combinations(listed)
    seed = points.read_seed(rng)

    evaluate = partial(
        points.evaluate, model, question, workers=workers, executor=executor, progress=progress
    )
    if checkpoint is None:
        with closing(evaluate(dict(enumerate(every)), seed)) as found:
            outcomes = dict(found)
    else:
        with Checkpoint(checkpoint, model, question, grids, seed, rng is not None) as store:
            outcomes = _resume(store, every, partial(evaluate, seed=store.seed))

    ordered = [outcomes[k] for k in range(len(every))]
    if all(outcome.numbers is None for outcome in ordered):
        _raise_again(model, question, every[0], ordered[0])
    result = _assemble(grids, every, ordered)
    without_effect = [name for axis, name in enumerate(grids) if _is_flat(result.values, axis)]
    unread.warn_of(model, question, grids, without_effect)
    return result


def _read_grid(name: str, grid: Any) -> list[Any]:
    if isinstance(grid, (str, dict, set)) or not np.iterable(grid):
        raise TypeError(
            f"{name} must be a sequence of values, such as {name}=[0.5, 1.0], got {show(grid)}"
        )
    values = list(grid)
    if not values:
        raise ValueError(f"{name} must have at least one value")
    # Each number keeps its own type, so that a count stays an int beside a float such as inf.
    return [np.asarray(value).item() if checks.is_number(value) else value for value in values]


def _as_array_if_numbers(values: list[Any]) -> Any:
    return np.array(values) if all(map(checks.is_number, values)) else values


def _combinations(grids: dict[str, list[Any]]) -> list[Point]:
    """Return the points of the grid in C order, which is how a checkpoint numbers them."""
    size = math.prod(map(len, grids.values()))
    checks.fits_in_memory(
        f"a grid of {size:,} points", _BYTES_PER_POINT * size, "Use coarser grids"
    )
    combinations = itertools.product(*grids.values())
    return [Point(dict(zip(grids, values, strict=True))) for values in combinations]


def _resume(
    store: Checkpoint, every: list[Point], evaluate: Callable[..., Any]
) -> dict[int, Outcome]:
    """Return the outcome at every point, asking only at those that the checkpoint lacks."""
    outcomes = store.load(every, evaluate)
    missing = {k: point for k, point in enumerate(every) if k not in outcomes}
    with closing(evaluate(missing, singly=True)) as found:
        for k, outcome in found:
            outcomes[k] = outcome
            store.add(k, outcome)
    return outcomes


def _raise_again(model: Any, question: Question, point: Point, outcome: Outcome) -> None:
    """Raise the first failure here, so that it has its own type and traceback."""
    try:
        points.as_numbers(question(model.replace(**point.changes)))
    except Exception as error:
        error.add_note(f"pdmp: every point of the sweep failed; this is the first, {point}")
        raise
    raise RuntimeError(f"every point of the sweep failed. The first was {point}:\n{outcome.trace}")


def _assemble(grids: dict[str, Any], every: list[Point], outcomes: list[Outcome]) -> Sweep:
    """Arrange the answers on the grid, and warn of those that failed."""
    shape = next(outcome.numbers.shape for outcome in outcomes if outcome.numbers is not None)
    answer_shape = shape[1:]
    numbers = np.full((len(every), *shape), np.nan)
    failed = []
    for k, (point, outcome) in enumerate(zip(every, outcomes, strict=True)):
        if outcome.numbers is None:
            failed.append((point, outcome))
        elif outcome.numbers.shape != shape:
            own_shape = outcome.numbers.shape[1:]
            why = f"its answer has shape {own_shape}, but the first has {answer_shape}"
            failed.append((point, Outcome(None, failure=why, trace=why)))
        else:
            numbers[k] = outcome.numbers
    grid_shape = map(len, grids.values())
    values, errors, logs = np.moveaxis(numbers, 1, 0).reshape(3, *grid_shape, *answer_shape)

    points.report_warnings(every, outcomes)
    if failed:
        shown = failed[:_MOST_FAILURES_SHOWN]
        listed = "".join(f"\n  {point}: {outcome.failure}" for point, outcome in shown)
        warn(
            f"{len(failed)} of {len(every)} points failed and are NaN; `failures` has them "
            f"all:{listed}",
            SweepWarning,
        )
    failures = [(point.changes, outcome.trace) for point, outcome in failed]
    return Sweep(values, errors, logs, grids, failures)


def _is_flat(values: Array, axis: int) -> bool:
    """Tell whether the answers are the same all along an axis, apart from those that failed."""
    lowest = np.fmin.reduce(values, axis)
    highest = np.fmax.reduce(values, axis)
    return values.shape[axis] > 1 and not (lowest < highest).any()
