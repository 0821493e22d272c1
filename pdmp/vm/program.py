"""What the event loop is given to run, and the rows through which the two talk.

Every lane has a value in each row. A round takes a lane from time `t` and state `x` over one stretch
of its path, and leaves these for the loop:

=========  ========================================================================================
end        the time at which the stretch ends, and the next one starts
after<i>   the state from which the next stretch starts; the loop puts x0 here
reach      output times below this belong to the stretch; NaN if the stretch could not be made
channel    the channel that fires at `end`, or -1; `before<i>` is the state just before it does
count      the number of jumps before this stretch
signal     0, or NaN for a failed jump; otherwise `HIT` for extinction at time `hit`, plus the number
           of components that overflowed or underflowed
=========  ========================================================================================

A path can be stopped and resumed. The rows `Program.kept` hold its state, time and clocks at an extinction, and
go back into the rows `Program.loaded`.

The `observe` tape reads `output_time` and the stretch's rows, and writes `observed<i>` and `signal`.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

from ..laws import Law
from ..tracing.system import Level
from .prefetch import Ahead, split
from .tape import STREAM_ROWS, Block, Tape

HIT = 1024.0


@dataclass(frozen=True)
class Tolerances:
    """The settings of the stepper."""

    rtol: float = 1e-8
    atol: float = 1e-12
    max_step: float = float("inf")
    max_steps: int = 1_000_000


@dataclass(frozen=True)
class Request:
    """What a program must do besides following the model. `start_laws` has a law or None for each component."""

    horizon: float
    start_laws: tuple[Law | None, ...]
    level: Level | None = None
    record: bool = False
    tolerances: Tolerances = Tolerances()
    keep: bool = False
    resume: bool = False


@dataclass(frozen=True)
class Program:
    """`initial` holds the rows that a new path starts with, before `start` runs on it."""

    dimension: int
    horizon: float
    start: Tape
    stages: tuple[Tape, ...]
    observe: Tape
    initial: dict[str, float]
    reach_row: str = "reach"
    # The source of the first stage, if that stage makes every draw after `start`.
    drawing: Block | None = None
    loaded: tuple[str, ...] = ()
    kept: tuple[str, ...] = ()

    @cached_property
    def ahead(self) -> Ahead | None:
        return None if self.drawing is None else split(self.drawing)

    @cached_property
    def rows(self) -> tuple[str, ...]:
        states = [f"{name}{i}" for name in ("before", "after") for i in range(self.dimension)]
        used = [row for tape in (*self.stages, self.start, self.observe) for row in tape.reads + tape.writes]
        return tuple(
            dict.fromkeys([*STREAM_ROWS, *used, *states, *self.initial, *self.loaded, "signal", "hit", "channel"])
        )

    @property
    def width(self) -> int:
        """The number of lanes. Few stay in the first-level cache; many share the cost of the masked stages."""
        main = next(stage for stage in self.stages if stage.mask is None)
        n_rows = main.n_temporaries + len({*main.reads, *main.writes})
        return 256 if self.drawing is None and n_rows <= 200 else 128
