"""The questions that a model answers, each as a record of checked arguments.

A record's `read` is the only code that sees what the user passed. The routes receive the record,
and check nothing again. States and levels in it are those that the model carries, so they are in
ln x for a logarithmic model.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from .. import checks
from ..characteristics import Characteristics
from ..checks import Array, show
from ..errors import MethodNotApplicable, ignoring
from ..laws.mapped import LOG_OF_ZERO
from ..simulation import Budget, Starts, holds_laws, read_level, read_starts
from ..tracing.system import Level, System

#: Where a path is extinct: beyond two bounds, or where a function of the state is <= 0.
AnyLevel = Level | Callable[[Any], Any]


@dataclass(frozen=True)
class Question:
    """What every question has. Each row of `starts` gets an answer of its own."""

    model: Characteristics
    budget: Budget
    starts: Starts


@dataclass(frozen=True)
class Distribution(Question):
    """The law of the state at time `t`."""

    t: float

    @classmethod
    def read(cls, model: Characteristics, budget: Budget, x0: Any, t: Any) -> Self:
        start = read_one_start(model, x0)
        return cls(model, budget, start, checks.number("t", t, at_least=0))


@dataclass(frozen=True)
class Invariant(Question):
    """The stationary law, over time or `at` jumps. The start is `guessed` if none was given."""

    at: str
    guessed: bool

    @classmethod
    def read(cls, model: Characteristics, budget: Budget, x0: Any, at: str) -> Self:
        checks.choice("at", at, ("time", "after_jump", "before_jump"))
        guessed = x0 is None
        start = _guess_start(model, above=-np.inf) if guessed else read_one_start(model, x0)
        return cls(model, budget, start, at, guessed)


@dataclass(frozen=True)
class QuasiStationary(Question):
    """The long-run law of the paths that have not reached `level`. `guessed` is as above."""

    level: AnyLevel
    guessed: bool

    @classmethod
    def read(cls, model: Characteristics, budget: Budget, x0: Any, level: Any) -> Self:
        limit = read_level(model, level)
        low = limit.low if isinstance(limit, Level) else -np.inf
        guessed = x0 is None
        start = _guess_start(model, above=low) if guessed else read_one_start(model, x0)
        if isinstance(limit, Level) and start.examples().max() <= low:
            raise ValueError(f"x0, and the support, must reach above the level {level:g}")
        return cls(model, budget, start, limit, guessed)


@dataclass(frozen=True)
class TimeMoment(Question):
    """The mean, or the `variance`, of the time to reach `level`. `shape` is the answer's."""

    level: AnyLevel
    variance: bool
    shape: tuple[int, ...]

    @classmethod
    def read(
        cls, model: Characteristics, budget: Budget, x0: Any, level: Any, upper: Any, variance: bool
    ) -> Self:
        starts, shape = read_each_start(model, x0)
        return cls(model, budget, starts, read_level(model, level, upper), variance, shape)


@dataclass(frozen=True)
class Risk(Question):
    """The probability of reaching `level` by each of `times`, which never fall and may end in inf.

    A route gives a row for each start and a column for each time. `shape` is the user's answer's.
    `score` is as it was given, since only splitting uses it.
    """

    level: AnyLevel
    times: Array
    score: Any
    shape: tuple[int, ...]

    @classmethod
    def read(
        cls, model: Characteristics, budget: Budget, x0: Any, level: Any, t: Any, score: Any
    ) -> Self:
        starts, shape = read_each_start(model, x0)
        limit = read_level(model, level)
        times = checks.horizons("t", t)
        return cls(model, budget, starts, limit, times.ravel(), score, shape + times.shape)

    @property
    def finite_times(self) -> Array:
        return self.times[np.isfinite(self.times)]


def bounds(level: AnyLevel) -> tuple[float, float]:
    """Return the lower and the upper bound of a level, for a route that cannot take a function."""
    if not isinstance(level, Level):
        raise MethodNotApplicable(
            "this method needs a scalar state, and a level that is a number and not a function"
        )
    low = -np.inf if level.low == LOG_OF_ZERO else level.low
    return low, level.high


@dataclass(frozen=True)
class InitialStates:
    """The states in `x0`, in the user's units, and the `shape` in which they were given.

    `rows` has a row for each state. It is None if `x0` holds a law, or is no array of states; that
    counts as one start, which `read_starts` accepts or refuses.
    """

    x0: Any
    rows: Array | None
    shape: tuple[int, ...]

    @classmethod
    def read(cls, x0: Any, state_shape: tuple[int, ...]) -> Self:
        if holds_laws(x0):
            return cls(x0, None, ())
        states = checks.floats("x0", x0)
        n_axes = states.ndim - len(state_shape)
        if states.shape[n_axes:] != state_shape:
            return cls(x0, None, ())
        return cls(x0, states.reshape(-1, *state_shape), states.shape[:n_axes])

    @property
    def is_empty(self) -> bool:
        return not holds_laws(self.x0) and np.size(self.x0) == 0

    def each(self) -> list[Any]:
        """Return each start as an `x0` of its own."""
        return [self.x0] if self.rows is None else list(self.rows)

    def starts(self, model: Characteristics) -> Starts:
        """Return the starts as this model carries them, checked against its support."""
        return read_starts(model, self.x0 if self.rows is None else self.rows, None)


def read_each_start(model: Characteristics, x0: Any) -> tuple[Starts, tuple[int, ...]]:
    """Return the starts in `x0`, which may be an array of any shape, and that shape."""
    given = InitialStates.read(x0, model.state_shape)
    return given.starts(model), given.shape


def read_one_start(model: Characteristics, x0: Any) -> Starts:
    start, shape = read_each_start(model, x0)
    if shape:
        raise ValueError(
            f"x0 must be one state or a law, got {show(x0)}. To draw from these values, pass "
            "pdmp.mixture([(1, values)])"
        )
    return start


def _guess_start(model: Characteristics, above: float) -> Starts:
    """Return a start for a question about the long run: 1, or else a state in range."""
    low, high = model.outward((max(above, model.support[0]), model.support[1]))
    # Whole numbers come early, in case the state is a count.
    candidates = (1.0, np.floor(low) + 1, 2 * low, np.ceil(high) - 1, low / 2 + high / 2)
    x = next((x for x in candidates if low < x < high), high)
    start = read_one_start(model, np.full(model.state_shape, x))
    if model.flow is not None:
        # A flow is checked at the start. If that fails, the fault may be this guess's.
        try:
            with ignoring(UserWarning):
                System(model, start.examples())
        except ValueError as error:
            raise ValueError(
                f"{error}. This call tried the start {x:g}; if that is not a state, give x0="
            ) from error
    return start
