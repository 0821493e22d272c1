"""What is asked of an algorithm, and the program that it gives the event loop in return."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property

from ..laws import Law
from ..tracing.system import Level
from . import rows
from .prefetch import Prefetch, split_off_draws
from .rows import Row
from .tape import Block, Tape

# With more rows than this, 256 lanes of them would not stay in the processor's caches.
_MOST_ROWS_FOR_WIDE_FRAMES = 200


@dataclass(frozen=True)
class Tolerances:
    """The settings of the stepper."""

    rtol: float = 1e-8
    atol: float = 1e-12
    max_step: float = float("inf")
    max_steps: int = 1_000_000


@dataclass(frozen=True)
class Request:
    """What a program must do besides following the model.

    Attributes
    ----------
    horizon
        The time at which paths end.
    start_laws
        For each component, the law to draw its start from, or None if the start is given.
    level
        Where a path goes extinct.
    record
        Whether each jump is written down.
    keep, resume
        Whether a path that goes extinct leaves all that it needs to go on, and whether paths start
        from such a stop.
    """

    horizon: float
    start_laws: tuple[Law | None, ...]
    level: Level | None = None
    record: bool = False
    tolerances: Tolerances = Tolerances()
    keep: bool = False
    resume: bool = False


@dataclass(frozen=True)
class Program:
    """The tapes that move a path. They talk to the event loop through the rows of `rows.py`.

    Attributes
    ----------
    algorithm
        The name of the algorithm that built it.
    start
        Runs once on each new path, after `initial` and `loaded` are filled in.
    stages
        Run in turn in each round.
    observe
        Gives the state at an output time within the last stretch.
    loaded, kept
        The rows that the caller gives to a new path, and those it gets back at an extinction.
    overrides
        First values that differ from those that the rows declare.
    reach_row
        `END` may stand in for `REACH`, which saves a copy in each round.
    drawing
        The source of the first stage, if that stage makes every draw after `start`.
    """

    algorithm: str
    dimension: int
    horizon: float
    start: Tape
    stages: tuple[Tape, ...]
    observe: Tape
    loaded: tuple[Row, ...]
    kept: tuple[Row, ...]
    overrides: dict[Row, float] = field(default_factory=dict)
    reach_row: Row = rows.REACH
    drawing: Block | None = None

    @cached_property
    def prefetch(self) -> Prefetch | None:
        """The first stage in the form in which a lone path runs faster, if it has one."""
        return None if self.drawing is None else split_off_draws(self.drawing)

    @cached_property
    def _rows_of_tapes(self) -> list[Row]:
        tapes = (*self.stages, self.start, self.observe)
        return [row for tape in tapes for row in tape.reads + tape.writes]

    @cached_property
    def initial(self) -> dict[Row, float]:
        """The first value of each row that has one."""
        declared = {row: row.initial for row in self._rows_of_tapes if row.initial is not None}
        return declared | self.overrides

    @cached_property
    def all_rows(self) -> tuple[Row, ...]:
        """Every row that a tape or the loop uses, once each."""
        states = (*rows.BEFORE.first(self.dimension), *rows.AFTER.first(self.dimension))
        of_loop = (*states, *self.loaded, rows.SIGNAL, rows.HIT_TIME, rows.CHANNEL)
        return tuple(dict.fromkeys([*rows.STREAM, *self._rows_of_tapes, *of_loop]))

    @cached_property
    def width(self) -> int:
        """The number of lanes. Few stay in the cache; many share the cost of the masked stages."""
        main = next(stage for stage in self.stages if stage.mask is None)
        n_rows = main.n_temporaries + len({*main.reads, *main.writes})
        return 256 if self.drawing is None and n_rows <= _MOST_ROWS_FOR_WIDE_FRAMES else 128
