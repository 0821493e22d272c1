"""The parts that a model needs for being stepped, chosen once and shared by all its stages."""

from __future__ import annotations

from ...tracing.graphs.graph import Node, maximum, minimum
from ...tracing.hooks import Hook
from ...tracing.system import System
from ...vm import rows
from ...vm.program import Request
from ...vm.tape import Block
from ..steppers.base import Stepper
from .boundaries import Boundary, LevelBoundary, WhenBoundary
from .poles.finding import find_poles
from .poles.passage import Poles
from .rebounds import Rebounds
from .step import Step
from .stepping_rows import AGE
from .switching.sliding import Sliding
from .switching.switches import find_switches
from .trials import Trials

# As a share of the clock time: four units in its last place.
_SHORTEST_STEP = 2.0**-50
# A hook that runs in Python cannot be bounded, so its steps stay below this share of max(t, 1).
_LONGEST_UNBOUNDED_STEP = 1 / 64


def resolution(time: Node) -> Node:
    """Return the shortest step that surely changes this time."""
    return time * _SHORTEST_STEP + 1e-300


class Parts:
    """`rebounds`, `sliding` and `poles` are None for a model that has no need of them."""

    def __init__(self, system: System, request: Request, stepper: Stepper) -> None:
        self.system = system
        self.request = request
        self.stepper = stepper
        self.tolerances = request.tolerances

        self.whens = [
            WhenBoundary(system, c, channel.when, self.tolerances)
            for c, channel in enumerate(system.channels)
            if channel.when
        ]
        self.level = LevelBoundary(request.level, self.tolerances) if request.level else None
        self.boundaries: list[Boundary] = [*self.whens, *filter(None, [self.level])]
        self.rebounds = Rebounds(system) if self.whens else None

        switches = find_switches(system)
        self.sliding = Sliding(system, switches, self.tolerances) if switches else None

        poles = find_poles(system)
        self.trials = Trials(system, request, self.sliding, has_poles=bool(poles))
        self.poles = Poles(system, poles, self.trials.hazard_tolerance) if poles else None

    def shortest_step(self, block: Block) -> Node:
        return resolution(block[AGE if self.poles else rows.END])

    def longest_step(self, t: Node) -> Node:
        longest = t.graph.constant(min(self.tolerances.max_step, 1e300))
        if self._follows_a_hook_in_python():
            return minimum(longest, maximum(t, 1.0) * _LONGEST_UNBOUNDED_STEP)
        return longest

    def load_step(self, block: Block) -> Step:
        """Return the step that was tried in this round."""
        return Step.load(self.system, self.stepper, block, is_local=self.poles is not None)

    def _follows_a_hook_in_python(self) -> bool:
        system = self.system
        if system.drift and system.drift.slow and system.drift.reads(0):
            return True
        hooks = [hook for channel in system.channels for hook in (channel.rate, channel.when)]
        return any(isinstance(hook, Hook) and hook.slow and system.varies(hook) for hook in hooks)
