"""Ask the question at a list of points, on threads or an executor, and keep what goes wrong."""

from __future__ import annotations

import itertools
import math
import traceback
from collections.abc import Callable, Generator, Hashable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from .. import checks, errors, executors, parameters
from ..ambient import SweepContext, in_context
from ..characteristics import check_function
from ..checks import Array, show
from ..estimate import Estimate
from ..simulation.job import read_rng, usable_cores
from ..simulation.progress import Progress

Question = Callable[[Any], Any]

# Hooks are checked in full at the first few points, and then at intervals. A prime interval falls
# in step with few grids.
_FIRST_POINTS_CHECKED = 3
_POINTS_BETWEEN_CHECKS = 31
# Points go to the workers in groups, enough of them for the workers to end together.
_GROUPS_FOR_EACH_WORKER = 32
_LARGEST_GROUP_FOR_A_THREAD = 8
_LARGEST_GROUP_FOR_AN_EXECUTOR = 256


@dataclass(frozen=True)
class Point:
    """The parameters to change. Points with one `replicate` share their random numbers."""

    changes: dict[str, Any]
    replicate: int | None = None

    def __str__(self) -> str:
        settings = (f"{name}={parameters.text(value)}" for name, value in self.changes.items())
        return ", ".join(settings)


@dataclass(frozen=True)
class Outcome:
    """What the question gave at one point.

    `numbers` holds the value, the error and the logarithm along its first axis. It is None after a
    `failure`.
    """

    numbers: Array | None
    warnings: list[tuple[str, str]] = field(default_factory=list)
    simulated: bool = False
    failure: str = ""
    trace: str = ""
    # Hooks are traced for the solver and for simulation, and not for a formula.
    traced: bool = False


def check(model: Any, question: Question, names: Sequence[str]) -> None:
    # A string and a model's class have a `replace` too.
    if isinstance(model, (type, str)) or not hasattr(model, "replace"):
        raise TypeError(
            f"model must be a model, such as pdmp.Logistic(1.5, 1500, 0.5, 0.6), got {show(model)}"
        )
    check_function("question", question, "model")
    parameters.check_names(model, names)


def read_seed(rng: Any) -> int:
    return int(read_rng(rng).integers(2**63))


def as_numbers(answer: Any) -> Array:
    """Return an answer as the `numbers` of an `Outcome`. A plain number has NaN for its error."""
    if isinstance(answer, Estimate):
        return np.array([answer.value, answer.error, answer.log_value])
    if isinstance(answer, (float, int, np.integer)) and answer > 0:
        return np.array([answer, math.nan, math.log(answer)], float)
    if isinstance(answer, (list, tuple)) and any(isinstance(item, Estimate) for item in answer):
        return np.stack([as_numbers(item) for item in answer], axis=1)
    try:
        value = checks.floats("answer", answer)
    except TypeError:
        raise TypeError(
            f"question must return a number, an array or an Estimate, got {show(answer)}"
        ) from None
    with np.errstate(all="ignore"):
        return np.array([value, np.full(value.shape, np.nan), np.log(value)])


class Asker:
    """Asks at one point after another.

    The checks of the hooks are a large part of a short call, so most points trust a hook that
    passed them before. A failure, or a warning about a hook, ends that trust.
    """

    def __init__(self, model: Any, question: Question, seed: int, one_thread: bool) -> None:
        self.model = model
        self.question = question
        self.seed = seed
        self.one_thread = one_thread
        self._trusted: set[Hashable] = set()
        self._count = itertools.count()

    def __call__(self, point: Point) -> Outcome:
        k = next(self._count)
        check_in_full = k < _FIRST_POINTS_CHECKED or k % _POINTS_BETWEEN_CHECKS == 0
        trusted = () if check_in_full else self._trusted
        context = SweepContext(self.seed, point.replicate, self.one_thread, trusted)
        with in_context(context):
            try:
                numbers = as_numbers(self.question(self.model.replace(**point.changes)))
            except Exception as error:
                self._trusted.clear()
                failure = f"{type(error).__name__}: {error}"
                return Outcome(None, failure=failure, trace=traceback.format_exc())
        if any(kind in ("SlowModelWarning", "UserWarning") for kind, _ in context.warnings):
            self._trusted.clear()
        else:
            self._trusted.update(context.seen)
        return Outcome(numbers, context.warnings, context.simulated, traced=bool(context.seen))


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
    """Yield each point's number and outcome as it comes.

    `singly` keeps a finished point from waiting for others.
    """
    executors.check(executor)
    threads = usable_cores() if workers in (None, -1) else checks.whole("workers", workers)
    bar = Progress(len(points), progress, f"Asking at {len(points):,} points")
    with closing(bar), ExitStack() as stack:
        finished: Iterable[tuple[list[int], list[Outcome]]]
        if executor is None and (threads == 1 or len(points) < 2):
            ask = Asker(model, question, seed, one_thread=workers == 1)
            finished = (([k], [ask(point)]) for k, point in points.items())
        else:
            pool = executor or stack.enter_context(ThreadPoolExecutor(threads, "pdmp-sweep"))
            largest_group = _largest_group(executor, singly)
            # The points share out the cores, so each point's own calls keep to one.
            make_asker = partial(Asker, model, question, seed, one_thread=True)
            results = _ask_on(pool, make_asker, points, largest_group)
            finished = stack.enter_context(closing(results))
        n_done = 0
        for group, outcomes in finished:
            yield from zip(group, outcomes, strict=True)
            n_done += len(group)
            bar.show(n_done)


def _largest_group(executor: Any, singly: bool) -> int:
    if singly:
        return 1
    return _LARGEST_GROUP_FOR_A_THREAD if executor is None else _LARGEST_GROUP_FOR_AN_EXECUTOR


def _ask_on(
    pool: Any, make_asker: Callable[[], Asker], points: dict[int, Point], largest_group: int
) -> Generator[tuple[list[int], list[Outcome]], None, None]:
    """Return a generator of the numbers and the outcomes of each group of points, as it ends."""
    capacity = executors.capacity(pool)
    even_share = len(points) // (_GROUPS_FOR_EACH_WORKER * capacity)
    size = int(np.clip(even_share, 1, largest_group))
    asker = executors.Parcel(make_asker, pool)
    numbers = list(points)
    groups = (numbers[first : first + size] for first in range(0, len(numbers), size))

    def task(group: list[int]) -> Callable[[], list[Outcome]]:
        return partial(_ask_each, asker, [points[k] for k in group])

    tasks = ((group, task(group)) for group in groups)
    return executors.results(pool, tasks, window=2 * capacity)


def _ask_each(asker: executors.Parcel[Asker], points: list[Point]) -> list[Outcome]:
    return [asker.open()(point) for point in points]


def report_warnings(points: Sequence[Point], outcomes: Sequence[Outcome]) -> None:
    """Give each kind of warning once, with its first message and a count of the other points."""
    by_kind: dict[str, list[tuple[Point, str]]] = {}
    for point, outcome in zip(points, outcomes, strict=True):
        first_messages = dict(reversed(outcome.warnings))
        for kind, message in first_messages.items():
            by_kind.setdefault(kind, []).append((point, message))
    for kind, found in by_kind.items():
        point, message = found[0]
        more = f" and {len(found) - 1} more points" if len(found) > 1 else ""
        errors.warn(f"at {point}{more}: {message}", _category(kind))


def _category(name: str) -> type[Warning]:
    """An outcome holds a warning's name and not its class, so that a checkpoint can store it."""
    category = getattr(errors, name, None)
    if isinstance(category, type) and issubclass(category, Warning):
        return category
    return UserWarning
