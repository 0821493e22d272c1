"""`sweep`: an answer over a grid of parameters."""

from __future__ import annotations

import itertools
import math
import os
from contextlib import ExitStack, closing
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from .. import checks, parameters
from ..checks import Array, show
from ..errors import SweepWarning, warn
from . import points, unread
from .checkpoint import Checkpoint
from .points import Outcome, Point, Question


@dataclass(frozen=True, eq=False, repr=False)
class Sweep:
    """The answers over a grid, from `sweep`.

    Attributes
    ----------
    values : ndarray
        With an axis for each grid, in the order given, and then the axes of one answer. NaN at a point that failed.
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
    >>> found = pdmp.sweep(model, lambda m: m.mean_extinction_time(5, level=1), r=[0.5, 1, 2], K=[10, 100])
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
        extra = self.values.ndim - len(self.grids)
        return (*self.grids, *(["answer"] if extra == 1 else (f"answer_{k}" for k in range(extra))))

    @property
    def labels(self) -> dict[str, Any]:
        """The grids, with text for values that are not numbers."""
        return {
            name: grid if isinstance(grid, np.ndarray) else [parameters.text(value) for value in grid]
            for name, grid in self.grids.items()
        }

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        return np.array(self.values, dtype=dtype)

    def to_xarray(self) -> Any:
        """Return `values` as an ``xarray.DataArray``, with the errors as its coordinate ``error``."""
        try:
            import xarray
        except ImportError as error:
            raise ImportError("to_xarray needs xarray: pip install xarray") from error
        coords = self.labels
        spare = "error_" if "error" in coords else "error"
        return xarray.DataArray(self.values, {**coords, spare: (self.dims, self.errors)}, self.dims, name="value")

    def __repr__(self) -> str:
        axes = " × ".join(f"{name} ({size})" for name, size in zip(self.dims, self.values.shape, strict=True))
        return f"<Sweep over {axes}{f', {len(self.failures)} failed' if self.failures else ''}>"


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
        If some points fail; if all do, the error is raised. Also if nothing reads a parameter's new values.
    """
    points.check(model, question, list(grids))
    if not grids:
        raise TypeError("sweep needs the values of at least one parameter, such as r=[0.5, 1.0, 2.0]")
    listed = {name: _read_grid(name, grid) for name, grid in grids.items()}
    grids = {name: np.array(grid) if all(map(checks.is_number, grid)) else grid for name, grid in listed.items()}
    shape = tuple(map(len, grids.values()))
    checks.fits_in_memory(f"a grid of {math.prod(shape):,} points", 100.0 * math.prod(shape), "Use coarser grids")
    every = [Point(dict(zip(grids, values, strict=True))) for values in itertools.product(*listed.values())]
    seed, outcomes = points.read_seed(rng), dict[int, Outcome]()
    with ExitStack() as stack:
        store = None
        if checkpoint is not None:
            store = stack.enter_context(Checkpoint(checkpoint, model, question, grids, seed, rng is not None))
            seed = store.seed
            ask = partial(points.evaluate, model, question, seed=seed, workers=workers, executor=executor)
            outcomes = store.load(every, partial(ask, progress=progress))
        left = {k: point for k, point in enumerate(every) if k not in outcomes}
        found = points.evaluate(model, question, left, seed, workers, executor, progress, singly=store is not None)
        for k, outcome in stack.enter_context(closing(found)):
            outcomes[k] = outcome
            if store is not None:
                store.add(k, outcome)
    ordered = [outcomes[k] for k in range(len(every))]
    if all(outcome.numbers is None for outcome in ordered):
        _raise_again(model, question, every[0], ordered[0])
    result = _assemble(grids, every, ordered)
    without_effect = [name for axis, name in enumerate(grids) if _is_flat(result.values, axis)]
    unread.warn_of(model, question, grids, without_effect)
    return result


def _is_flat(values: Array, axis: int) -> bool:
    """Tell whether the answers are the same all along an axis, apart from those that failed."""
    lowest, highest = np.fmin.reduce(values, axis), np.fmax.reduce(values, axis)
    return values.shape[axis] > 1 and not (lowest < highest).any()


def _read_grid(name: str, grid: Any) -> list[Any]:
    if isinstance(grid, (str, dict, set)) or not np.iterable(grid):
        raise TypeError(f"{name} must be a sequence of values, such as {name}=[0.5, 1.0], got {show(grid)}")
    values = list(grid)
    if not values:
        raise ValueError(f"{name} must have at least one value")
    # Each number keeps its own type, so that a count stays an int beside a float such as inf.
    return [np.asarray(value).item() if checks.is_number(value) else value for value in values]


def _raise_again(model: Any, question: Question, point: Point, outcome: Outcome) -> None:
    """Raise the first failure here, so that it has its own type and traceback."""
    try:
        points.as_numbers(question(model.replace(**point.changes)))
    except Exception as error:
        error.add_note(f"pdmp: every point of the sweep failed; this is the first, {point}")
        raise
    raise RuntimeError(f"every point of the sweep failed. The first was {point}:\n{outcome.trace}")


def _assemble(grids: dict[str, Any], every: list[Point], outcomes: list[Outcome]) -> Sweep:
    shape = next(outcome.numbers.shape for outcome in outcomes if outcome.numbers is not None)
    numbers, failed = np.full((len(every), *shape), np.nan), []
    for k, (point, outcome) in enumerate(zip(every, outcomes, strict=True)):
        if outcome.numbers is not None and outcome.numbers.shape != shape:
            why = f"its answer has shape {outcome.numbers.shape[1:]}, but the first has {shape[1:]}"
            outcome = replace(outcome, numbers=None, failure=why, trace=why)
        if outcome.numbers is None:
            failed.append((point, outcome))
        else:
            numbers[k] = outcome.numbers
    values, errors, logs = np.moveaxis(numbers, 1, 0).reshape(3, *map(len, grids.values()), *shape[1:])
    points.report_warnings(every, outcomes)
    if failed:
        listed = "".join(f"\n  {point}: {outcome.failure}" for point, outcome in failed[:5])
        warn(f"{len(failed)} of {len(every)} points failed and are NaN; `failures` has them all:{listed}", SweepWarning)
    return Sweep(values, errors, logs, grids, [(point.changes, outcome.trace) for point, outcome in failed])
