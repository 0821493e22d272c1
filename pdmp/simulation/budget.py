"""How many paths an answer by simulation gets."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any, cast

import numpy as np

from .. import checks
from ..algorithms.selection import choose
from ..errors import AccuracyWarning, warn
from ..tracing.system import System
from ..vm.program import Request
from .job import Options, check_options, read_rng

DEFAULT_PATHS = 100_000
MAX_PATHS = 100_000_000
_FIRST_PATHS = 4096
# A law keeps its whole sample, so memory limits it sooner than `max_paths` does.
_MOST_PATHS_FOR_A_LAW = 10_000_000


class AnswerOptions(Options, total=False):
    """The keyword arguments of every question; `PDMP.mean_extinction_time` describes them."""

    n_paths: int | None
    max_paths: int
    rng: Any
    step_rtol: float


def cost_of_a_jump(system: System) -> int:
    """Return about how many times as long a jump takes as one whose time can be drawn outright."""
    if not system.compiled:
        return 500
    return choose(system, Request(horizon=np.inf, start_laws=())).cost


def read_budget(options: AnswerOptions) -> Budget:
    unknown = sorted(options.keys() - AnswerOptions.__annotations__.keys())
    if unknown:
        known = ", ".join(["method", *AnswerOptions.__annotations__])
        raise TypeError(f"unexpected keyword argument {unknown[0]!r}; the options are {known}")
    given: dict[str, Any] = {name: value for name, value in options.items() if value is not None}
    of_the_answer = {}
    for name in ("n_paths", "rtol", "rng", "max_paths"):
        if name in given:
            of_the_answer[name] = given.pop(name)
    # The rest are the options of each simulation, whose `rtol` a question calls `step_rtol`.
    given["rtol"] = given.pop("step_rtol", None)
    return Budget(**of_the_answer, options=cast(Options, given))


@dataclass
class Budget:
    """The checked options of a question.

    With `rtol`, paths are added until it is met, up to `n_paths` if that is given and else
    `max_paths`.
    """

    n_paths: int | None = None
    rtol: float | None = None
    rng: Any = None
    max_paths: int = MAX_PATHS
    options: Options = field(default_factory=Options)

    def __post_init__(self) -> None:
        if self.n_paths is not None:
            self.n_paths = checks.whole("n_paths", self.n_paths, at_least=2)
        if self.rtol is not None:
            self.rtol = checks.number("rtol", self.rtol, above=0)
            if self.rtol >= 1:
                raise ValueError(f"rtol must be below 1, got {self.rtol}")
        self.max_paths = checks.whole("max_paths", self.max_paths, at_least=2)
        self.rng = read_rng(self.rng)
        check_options(self.options)

    def for_a_law(self, default: int = DEFAULT_PATHS) -> int:
        """Return the size of a sample whose cdf has the standard error `rtol`."""
        wanted = default
        if self.rtol is not None:
            # The variance p (1 - p) / n is largest at the median.
            wanted = min(int(np.ceil(0.25 / self.rtol**2)), _MOST_PATHS_FOR_A_LAW)
        return self.n_paths or min(wanted, self.max_paths)

    def check(self, error: float) -> None:
        """Warn if the error that was reached misses `rtol`."""
        if self.rtol is not None and not error <= self.rtol * (1 + 1e-9):
            limit = "n_paths" if self.n_paths else "max_paths"
            warn(
                f"the simulation's standard error is {error:.2g} when its paths are spent, which "
                f"misses rtol = {self.rtol:g}; raise {limit}=",
                AccuracyWarning,
            )

    def totals(self, error: Callable[[], float], default: int = DEFAULT_PATHS) -> Iterator[int]:
        """Yield growing numbers of paths, until the relative `error()` is small enough."""
        if self.rtol is None:
            yield self.n_paths or min(default, self.max_paths)
            return
        most_paths = self.n_paths or self.max_paths
        n = min(_FIRST_PATHS, most_paths)
        while True:
            yield n
            reached = error()
            if reached <= self.rtol or n == most_paths:
                return
            # With no event yet there is no error to go by, so grow as fast as is allowed.
            shortfall = np.nan_to_num(reached / self.rtol, nan=9.0, posinf=9.0)
            # The error falls as 1 / sqrt(n). Overshoot a little, so that stopping seldom hangs on
            # the luck of the last few paths.
            growth = np.clip(1.1 * shortfall**2, 1.2, 16)
            n = int(min(n * growth, most_paths))
