"""Ask the question at a list of points, on threads or on an executor, and keep whatever goes wrong."""

from __future__ import annotations

import itertools
import math
import traceback
from collections.abc import Callable, Generator, Hashable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from .. import checks, errors, executors, parameters
from ..ambient import AMBIENT, Ambient
from ..characteristics import check_function
from ..checks import Array, show
from ..estimate import Estimate
from ..simulation.job import read_rng, usable_cores
from ..simulation.progress import Progress

Question = Callable[[Any], Any]

_POINTS_BETWEEN_CHECKS = 31


@dataclass(frozen=True)
class Point:
    changes: dict[str, Any]
    replicate: int | None = None

    def __str__(self) -> str:
        return ", ".join(f"{name}={parameters.text(value)}" for name, value in self.changes.items())


@dataclass(frozen=True)
class Outcome:
    """`numbers` holds the value, the error and the logarithm along its first axis. It is None after a `failure`."""

    numbers: Array | None
    warnings: list[tuple[str, str]] = field(default_factory=list)
    simulated: bool = False
    failure: str = ""
    trace: str = ""
    # Whether hooks were traced, as they are for the solver and for simulation, and not for a formula.
    traced: bool = False


def check(model: Any, question: Question, names: Sequence[str]) -> None:
    if isinstance(model, type) or not hasattr(model, "replace") or isinstance(model, str):
        raise TypeError(f"model must be a model, such as pdmp.Logistic(1.5, 1500, 0.5, 0.6), got {show(model)}")
    check_function("question", question, "model")
    parameters.check_names(model, names)


def read_seed(rng: Any) -> int:
    return int(read_rng(rng).integers(2**63))


def as_numbers(answer: Any) -> Array:
    if isinstance(answer, Estimate):
        return np.array([answer.value, answer.error, answer.log_value])
    if isinstance(answer, (float, int, np.integer)) and answer > 0:
        return np.array([answer, math.nan, math.log(answer)], float)
    if isinstance(answer, (list, tuple)) and any(isinstance(item, Estimate) for item in answer):
        return np.stack([as_numbers(item) for item in answer], axis=1)
    try:
        value = checks.floats("answer", answer)
    except TypeError:
        raise TypeError(f"question must return a number, an array or an Estimate, got {show(answer)}") from None
    with np.errstate(all="ignore"):
        return np.array([value, np.full(value.shape, np.nan), np.log(value)])


class Asker:
    """Asks at one point after another. The hooks' checks are a large part of a short call, so only some repeat them."""

    def __init__(self, model: Any, question: Question, seed: int, one_thread: bool) -> None:
        self.model, self.question, self.seed, self.one_thread = model, question, seed, one_thread
        self._trusted, self._count = set[Hashable](), itertools.count()

    def __call__(self, point: Point) -> Outcome:
        in_full = (k := next(self._count)) < 3 or k % _POINTS_BETWEEN_CHECKS == 0
        ambient = Ambient(self.seed, point.replicate, self.one_thread, () if in_full else self._trusted)
        token = AMBIENT.set(ambient)
        try:
            numbers = as_numbers(self.question(self.model.replace(**point.changes)))
        except Exception as error:
            self._trusted.clear()
            return Outcome(None, failure=f"{type(error).__name__}: {error}", trace=traceback.format_exc())
        finally:
            AMBIENT.reset(token)
        if any(kind in ("SlowModelWarning", "UserWarning") for kind, _ in ambient.warnings):
            self._trusted.clear()
        else:
            self._trusted.update(ambient.seen)
        return Outcome(numbers, ambient.warnings, ambient.simulated, traced=bool(ambient.seen))


def _ask_each(asker: executors.Parcel[Asker], points: list[Point]) -> list[Outcome]:
    return [asker.open()(point) for point in points]


def evaluate(
    model: Any,
    question: Question,
    points: dict[int, Point],
    seed: int,
    workers: int | None,
    executor: Any,
    progress: bool | None,
    singly: bool = False,
) -> Generator[tuple[int, Outcome], None, None]:
    """Yield each point's number and outcome as it comes. `singly` keeps a finished point from waiting for others."""
    executors.check(executor)
    threads = usable_cores() if workers in (None, -1) else checks.whole("workers", workers)
    numbers = list(points)
    with ExitStack() as stack:
        bar = stack.enter_context(closing(Progress(len(points), progress, f"Asking at {len(points):,} points")))
        if executor is None and (threads == 1 or len(points) < 2):
            ask = Asker(model, question, seed, workers == 1)
            found: Any = (([k], [ask(points[k])]) for k in numbers)
        else:
            pool = executor or stack.enter_context(ThreadPoolExecutor(threads, "pdmp-sweep"))
            capacity = executors.capacity(pool)
            size = 1 if singly else int(np.clip(len(points) // (32 * capacity), 1, 8 if executor is None else 256))
            asker = executors.Parcel(partial(Asker, model, question, seed, True), pool)
            groups = (numbers[first : first + size] for first in range(0, len(numbers), size))
            tasks = ((group, partial(_ask_each, asker, [points[k] for k in group])) for group in groups)
            found = stack.enter_context(closing(executors.results(pool, tasks, 2 * capacity)))
        done = 0
        for group, outcomes in found:
            yield from zip(group, outcomes, strict=True)
            bar.show(done := done + len(group))


def report_warnings(points: Sequence[Point], outcomes: Sequence[Outcome]) -> None:
    """Give each kind of warning once."""
    kinds: dict[str, list[tuple[Point, str]]] = {}
    for point, outcome in zip(points, outcomes, strict=True):
        for kind, message in dict(reversed(outcome.warnings)).items():
            kinds.setdefault(kind, []).append((point, message))
    for kind, found in kinds.items():
        (point, message), more = found[0], f" and {len(found) - 1} more points" * (len(found) > 1)
        category = getattr(errors, kind, None)
        is_ours = isinstance(category, type) and issubclass(category, Warning)
        errors.warn(f"at {point}{more}: {message}", category if is_ours else UserWarning)  # type: ignore[arg-type]
