"""Step the state and the integrated rate together, and jump where that reaches an exponential draw.

Each round tries one adaptive step in every lane. The lanes whose step holds an event are then
packed together, the event is located on the dense output, and they jump.

Steps end at scheduled jumps, but never at an output time or at the horizon, which is why asking for
other times cannot change a path. A step past the horizon may find a hook undefined there; it is
then cut back like any other bad step, until the path is within rounding of the horizon.
"""

from __future__ import annotations

from ...tracing.graphs.graph import maximum, minimum
from ...tracing.system import System
from ...vm import rows
from ...vm.program import Program, Request
from ...vm.tape import Block
from .. import events
from ..base import Algorithm
from ..steppers.base import Stepper
from . import hazard, stepping_rows
from .advance import advance
from .diagnosis import SteppedDiagnosis
from .jump import jump
from .parts import Parts
from .rebounds import LEAVING_STEP

# Not round, so that its multiples by ten do not fall in step with a period.
_FIRST_STEP = 7.31e-4


class Stepped(Algorithm):
    """The stepped algorithm with one stepper. It applies wherever that stepper suits."""

    cost = 20
    diagnosis = SteppedDiagnosis

    def __init__(self, stepper: Stepper) -> None:
        self.stepper = stepper
        self.name = f"stepped, {stepper.name}"

    def applies(self, system: System, request: Request) -> bool:
        return self.stepper.suits(system, request)

    def build(self, system: System, request: Request) -> Program:
        parts = Parts(system, request, self.stepper)
        return Program(
            algorithm=self.name,
            dimension=system.dimension,
            horizon=request.horizon,
            start=_start(parts).assemble(),
            stages=tuple(stage.assemble() for stage in _stages(parts)),
            observe=_observe(parts).assemble(),
            loaded=events.loaded_rows(system, request),
            kept=events.kept_rows(system, request),
            # A path may start on a boundary.
            overrides={stepping_rows.NEXT_STEP: LEAVING_STEP if parts.rebounds else _FIRST_STEP},
        )


def _start(parts: Parts) -> Block:
    block = Block()
    t = block[rows.END]
    x = events.begin(parts.system, parts.request, block)
    hazard.draw_next_jump(parts.system, block, t, x, active=1.0)
    block[stepping_rows.LAST_JUMP] = t
    if parts.rebounds:
        parts.rebounds.begin(block, x)
    return block


def _stages(parts: Parts) -> list[Block]:
    """Return the stages of a round. All but the plain step run only in the lanes that need them."""
    stages = []

    # Prepare lanes that lie on a boundary, beside a pole, or before a switch of the drift.
    if parts.rebounds:
        stages.append(parts.rebounds.stage())
    if parts.poles:
        stages += parts.poles.stages()
    if parts.sliding:
        stages.append(parts.sliding.arrival(parts.shortest_step, parts.trials.atol))

    # Try a step.
    stages.append(advance(parts, slides=False))
    if parts.sliding:
        stages.append(advance(parts, slides=True))

    # Locate each event that the step holds, and fire the first.
    if parts.system.hazard_varies:
        stages.append(hazard.locate_jump(parts.load_step, parts.trials.hazard_tolerance))
    stages += [boundary.locate(parts.load_step) for boundary in parts.boundaries]
    stages.append(jump(parts))
    return stages


def _observe(parts: Parts) -> Block:
    block = Block()
    step = parts.load_step(block)
    time = block[rows.OUTPUT_TIME]
    if parts.system.drift is None:
        age = minimum(time, step.stop) - step.origin
        state = events.flow_from(parts.system, age, step.x)
    else:
        fraction = maximum((time - step.t) / step.h, 0.0)
        state = step.state(fraction)
    block.set_vector(rows.OBSERVED, state)
    block[rows.SIGNAL] = events.audit(state, step.x)
    return block
